"""The other libraries in the benchmark. None of them is a dependency."""

from importlib import import_module
from typing import Any


class Unavailable(Exception):
    """Why a peer cannot run here."""


def require(module: str, package: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise Unavailable(f"it needs `pip install {package}`") from None
