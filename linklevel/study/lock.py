"""Keeping a second run out of a result folder."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder's lock.

    Where the file system has no flock, the lock is the existence of a file.
    """
    lock = FileLock(folder / ".lock", timeout=0)
    advice = ""
    if not _has_flock(folder):
        lock = SoftFileLock(folder / ".running", timeout=0.2)
        advice = f'. If that run was killed, delete "{lock.lock_file}"'
    with ExitStack() as stack:
        try:
            stack.enter_context(lock)
        except Timeout:
            raise ValueError(f'out = "{folder}" is in use by another run{advice}') from None
        yield


def _has_flock(folder: Path) -> bool:
    """Return whether flock works here. filelock would take some of its errors for a held lock."""
    try:
        import fcntl
    except ImportError:  # Windows has locks of its own
        return True
    with tempfile.TemporaryFile(dir=folder) as trial:
        try:
            fcntl.flock(trial.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
