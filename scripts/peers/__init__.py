"""The other libraries in the benchmark. None of them is a dependency."""

import ctypes
import subprocess
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any


class Unavailable(Exception):
    """Why a peer cannot run here."""


def require(module: str, package: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise Unavailable(f"it needs `pip install {package}`") from None


def compiled(source: str, library: str | None, package: str) -> Any:
    """The function `decode` of one of the C or C++ files beside this one."""
    with tempfile.TemporaryDirectory() as folder:
        built = f"{folder}/peer.so"
        path = Path(__file__).with_name(source)
        compiler = "c++" if path.suffix == ".cpp" else "cc"
        command = [compiler, "-O3", "-march=native", "-shared", "-fPIC", str(path), "-o", built]
        try:
            subprocess.run(
                command + ([f"-l{library}"] if library else []), check=True, capture_output=True
            )
        except (OSError, subprocess.CalledProcessError):
            raise Unavailable(f"it needs {compiler} and Debian's {package}") from None
        return ctypes.CDLL(built).decode
