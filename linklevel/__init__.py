"""Link-level simulation of MIMO links, over one hop or a relay, with SC-FDE and OFDM.

Only the names in `__all__` are public. They load on first use, which keeps the command line quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from linklevel.settings.link import Link
from linklevel.shadow import check_blocks
from linklevel.version import VERSION as __version__

if TYPE_CHECKING:
    from linklevel.chains.batch import Batch
    from linklevel.channels.files.importing import import_channel
    from linklevel.plots.results import plot
    from linklevel.study.result import Result
    from linklevel.study.single import simulate, trace
    from linklevel.study.storage.folder import load
    from linklevel.study.sweep import Study

__all__ = [
    "Batch",
    "Link",
    "Result",
    "Study",
    "__version__",
    "import_channel",
    "load",
    "plot",
    "simulate",
    "trace",
]

_HOMES = {
    "Batch": "chains.batch",
    "Result": "study.result",
    "Study": "study.sweep",
    "import_channel": "channels.files.importing",
    "load": "study.storage.folder",
    "plot": "plots.results",
    "simulate": "study.single",
    "trace": "study.single",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'linklevel' has no attribute {name!r}")
    return getattr(import_module(f"linklevel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


check_blocks()
Link._chains_of = lambda link: import_module("linklevel.chains.nodes").chains_of(link)
Link._taps_of = lambda link: import_module("linklevel.channels.network").taps_of(link)
