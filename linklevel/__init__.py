"""Link-level simulation of MIMO links, over one hop or a relay, with SC-FDE and OFDM.

Only the names in `__all__` are public. They load on first use, which keeps the command line quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from linklevel.link import Link
from linklevel.shadow import check_blocks
from linklevel.version import VERSION as __version__

if TYPE_CHECKING:
    from linklevel.api import Study, load, plot, simulate
    from linklevel.channels.files.importing import import_channel
    from linklevel.experiment.abstraction import abstraction
    from linklevel.experiment.comparing import compare
    from linklevel.experiment.exit_charts import exit_chart
    from linklevel.experiment.explaining import explain
    from linklevel.experiment.power import transmit_power
    from linklevel.experiment.tracing import trace
    from linklevel.link.batch import Batch
    from linklevel.nodes.channels import Channels
    from linklevel.nodes.harq import Harq
    from linklevel.nodes.receiver import Receiver, Relay
    from linklevel.nodes.transmitter import Transmitter
    from linklevel.plots.curve_files import load_curve
    from linklevel.recordings.receiving import receive
    from linklevel.recordings.transmitting import transmit
    from linklevel.study.diversity import diversity_order
    from linklevel.study.result import Result

__all__ = [
    "Batch",
    "Channels",
    "Harq",
    "Link",
    "Receiver",
    "Relay",
    "Result",
    "Study",
    "Transmitter",
    "__version__",
    "abstraction",
    "compare",
    "diversity_order",
    "exit_chart",
    "explain",
    "import_channel",
    "load",
    "load_curve",
    "plot",
    "receive",
    "simulate",
    "trace",
    "transmit",
    "transmit_power",
]

_HOMES = dict.fromkeys(("Study", "load", "plot", "simulate"), "api") | {
    "Batch": "link.batch",
    "Channels": "nodes.channels",
    "Harq": "nodes.harq",
    "Receiver": "nodes.receiver",
    "Relay": "nodes.receiver",
    "Transmitter": "nodes.transmitter",
    "Result": "study.result",
    "import_channel": "channels.files.importing",
    "abstraction": "experiment.abstraction",
    "transmit_power": "experiment.power",
    "compare": "experiment.comparing",
    "load_curve": "plots.curve_files",
    "exit_chart": "experiment.exit_charts",
    "explain": "experiment.explaining",
    "diversity_order": "study.diversity",
    "receive": "recordings.receiving",
    "transmit": "recordings.transmitting",
    "trace": "experiment.tracing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'linklevel' has no attribute {name!r}")
    return getattr(import_module(f"linklevel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


check_blocks()
