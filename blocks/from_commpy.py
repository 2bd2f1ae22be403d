"""CommPy's modules, which are slow to import and so wait until they are needed."""

import warnings
from functools import cache
from importlib import import_module
from typing import Any


@cache
def commpy(module: str) -> Any:
    """Import a module of CommPy, without the warnings about backslashes in its docstrings."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*invalid escape sequence")
        return import_module(f"commpy.{module}")
