"""Link-level simulation of two-hop amplify-and-forward MIMO relay links.

Only the names in `__all__` are public. They load on first use, which keeps the command line quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from linklevel.link import Link
from linklevel.version import VERSION as __version__

if TYPE_CHECKING:
    from linklevel.chains.batch import Batch
    from linklevel.plots.ber import plot
    from linklevel.study.result import Result
    from linklevel.study.single import simulate, trace
    from linklevel.study.store import load
    from linklevel.study.sweep import Study

__all__ = ["Batch", "Link", "Result", "Study", "__version__", "load", "plot", "simulate", "trace"]

_HOMES = {
    "Batch": "chains.batch",
    "Result": "study.result",
    "Study": "study.sweep",
    "load": "study.store",
    "plot": "plots.ber",
    "simulate": "study.single",
    "trace": "study.single",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'linklevel' has no attribute {name!r}")
    return getattr(import_module(f"linklevel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
