"""A notebook's shell names a matplotlib back end that another environment may lack."""

import os
import sys
from contextlib import suppress


def survive_missing_backend() -> None:
    """matplotlib, which CommPy imports too, would refuse to load. Files need no back end."""
    if (named := os.environ.get("MPLBACKEND")) and "matplotlib" not in sys.modules:
        del os.environ["MPLBACKEND"]
        try:
            import matplotlib
        finally:
            os.environ["MPLBACKEND"] = named
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = named
