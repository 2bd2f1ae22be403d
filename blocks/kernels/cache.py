"""The files in which a kernel's compiled forms are kept."""

import hashlib
import pickle
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.serialize import dumps


class FilePerKey:
    """A replacement for numba's cache index, which numbers its data files without a lock.

    Two processes that compile for different types or processors could take the same number, and
    one would later run the other's code. Here a file is named after its key, and holds that too.
    """

    def __init__(self, folder: Path, name: str) -> None:
        self._stem = folder / f"{name}.{sys.implementation.cache_tag}"

    def load(self, key: Any) -> Any:
        """Return the compiled kernel under this key, or None."""
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            stored, data = pickle.loads(self._path(key).read_bytes())
            return data if stored == key else None

    def save(self, key: Any, data: Any) -> None:
        """Store a compiled kernel atomically, if the folder can be written to."""
        partial = self._path(key).with_suffix(f".{uuid.uuid4().hex[:12]}")
        try:
            partial.write_bytes(dumps((key, data)))
            partial.replace(self._path(key))
        except OSError:  # a full disk only costs the next run its head start
            partial.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._stem.parent.glob(f"{self._stem.name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        return Path(f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:20]}.nbc")
