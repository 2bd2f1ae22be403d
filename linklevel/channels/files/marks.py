"""What `linklevel import` writes beside the taps. Nothing heavy is imported here."""

import zipfile
from contextlib import suppress
from pathlib import Path

IMPORTED = b"linklevel import"  # the comment of an archive whose layout needs no doubt
SAMPLE_RATE = "sample_rate"  # in Hz
TIME_STEP = "time_step"  # in seconds
# Behind an array's name: the delays of its paths in seconds, and their gains if it holds taps
DELAYS = "_delays"
PATHS = "_paths"


def imported_names(file: str | Path) -> list[str]:
    """Return the arrays of a file that `linklevel import` has written, and else none."""
    unreadable = suppress(OSError, ValueError, zipfile.BadZipFile)  # Reading it will say why.
    with unreadable, zipfile.ZipFile(Path(file).expanduser()) as archive:
        if archive.comment == IMPORTED:
            return [name.removesuffix(".npy") for name in archive.namelist()]
    return []


def varies_in_time(file: str) -> bool:
    return TIME_STEP in imported_names(file)
