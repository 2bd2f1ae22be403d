"""The guard against a matplotlib back end that a notebook names and this environment lacks."""

import os
import sys
from contextlib import suppress


def survive_missing_backend() -> None:
    """Import matplotlib, which CommPy needs too, even if its back end is missing."""
    if (named := os.environ.get("MPLBACKEND")) and "matplotlib" not in sys.modules:
        del os.environ["MPLBACKEND"]
        try:
            import matplotlib
        finally:
            os.environ["MPLBACKEND"] = named
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = named
