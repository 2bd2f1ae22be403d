"""Writing files so that a failure loses nothing."""

import os
import tempfile
from pathlib import Path


def make_folder(out: str | os.PathLike[str]) -> Path:
    """Return the folder `out`, made if need be, and known to be writable."""
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        problem = "it is a file" if folder.is_file() else error.strerror
        raise ValueError(f'out = "{folder}" cannot be used as a folder: {problem}') from None
    return folder


def write_whole(path: Path, data: bytes) -> None:
    """Replace a file at once or not at all."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
