"""The results that earlier releases got wrong. Such points have other keys, and so run again."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from blocks.coding.ldpc_family import LdpcCode
from blocks.coding.nr_graph import is_decodable
from blocks.coding.polar import PolarCode
from blocks.coding.polar_structure import is_split
from blocks.radio.amplifier import LEAST_ROLLOFF
from linklevel.channels.maxima import TDL_PROFILES
from linklevel.channels.models import Fading, Model
from linklevel.link import Link
from linklevel.metrics.calibration import may_overspend


class Run(NamedTuple):
    """What decides whether a correction concerns a point."""

    link: Link  # the essential one
    model: Model
    papr: bool
    measures: Collection[str]

    @property
    def fading(self) -> list[Fading]:
        return [hop.source for hop in self.model.hops if isinstance(hop.source, Fading)]


class Correction(NamedTuple):
    """A corrected result: its entry in the key, the first right format, and what was wrong."""

    entry: tuple[str, str]  # in the key of a point that it applies to
    since: int  # the first format of the result folder that has it
    wrong: str
    applies: Callable[[Run], bool]


def _never_decodes(run: Run) -> bool:
    return isinstance(code := run.link.coding, LdpcCode) and not is_decodable(*code.lengths)


def _ignored_the_direct_link(run: Run) -> bool:
    network = run.link.network
    alone = network.decodes and len(network.routes) == 2 and len(network.routes[1]) == 1
    return alone and not network.relays[0].selective


def _ignored_other_slots(run: Run) -> bool:
    network = run.link.network
    differs = network.decodes and (bool(network.sides) or network.relays[0].selective)
    return differs and "sinr_db" in run.measures


def _lost_its_feedback(run: Run) -> bool:
    """Return whether the streams' errors could lie 80 dB apart, by zero forcing or at a very high
    SNR.
    """
    link = run.link
    alike = any(source.correlation or source.ray for source in run.fading)
    extreme = alike and link.source_budget > 1e7 * link.grid.subcarriers
    return link.waveform.feeds_back and link.streams > 1 and (link.detection.forces or extreme)


def _had_short_pilots(run: Run) -> bool:
    link = run.link
    return link.standard == "nr" and link.waveform.in_time and link.resource_blocks < 5


# fmt: off
CORRECTIONS = (
    Correction(("before", "another block"), 2, "BERs with a short prefix",
               lambda run: run.link.prefix < run.model.taps - 1),
    Correction(("edge", "ours"), 3, "ACLRs at a roll-off of 0",
               lambda run: run.link.rolloff < LEAST_ROLLOFF and run.link.block_length % 2 == 0),
    Correction(("peaks", "of the pulse"), 3, "PAPRs with an amplifier",
               lambda run: run.papr and run.link.has_amplifiers),
    Correction(("ray", "turns"), 3, "error rates with csi_age and a line of sight",
               lambda run: run.link.csi_age > 0 and any(source.ray for source in run.fading)),
    Correction(("spread", "kept"), 3, "error rates of a TDL with rician_k_db",
               lambda run: run.link.channel in TDL_PROFILES and run.link.rician_k_db is not None),
    Correction(("ldpc", "refused"), 3, "error rates of LDPC words that never decode",
               _never_decodes),
    Correction(("importance", "steered"), 3,
               'error rates of estimator = "importance", which missed rare fades',
               lambda run: run.link.estimator == "importance"),
    Correction(("bound", "unbiased"), 3, 'error rates of estimator = "bound", which were too high',
               lambda run: run.link.estimator == "bound"),
    Correction(("direct", "counted"), 4, "capacities and outages of df with a direct link",
               _ignored_the_direct_link),
    Correction(("sinr", "of all slots"), 4, "SINRs behind DF relays", _ignored_other_slots),
    Correction(("word", "new data"), 4, "error rates of HARQ through a DF relay",
               lambda run: run.link.codewords_change),
    Correction(("level", "within budget"), 4, "error rates of df with QAM, which passed its budget",
               lambda run: any(may_overspend(run.link, n) for n in run.link.network.relays)),
    Correction(("feedback filter", "stable"), 4, "results of sc-dfe on very unequal streams",
               _lost_its_feedback),
    Correction(("ray shift", "the standard's"), 4, "error rates of tdl-d and tdl-e in motion",
               lambda run: any(s.ray_shift and (s.motion or run.link.csi_age) for s in run.fading)),
    Correction(("short pilots", "tables"), 4, "the pilots of NR below 5 resource blocks",
               _had_short_pilots),
    Correction(("polar", "split"), 4, "error rates of polar words that the standard splits",
               lambda run: isinstance(code := run.link.coding, PolarCode)
               and is_split(*code.lengths)),
    Correction(("information", "best scale"), 4, "information and fer_limit",
               lambda run: "information" in run.measures),
    Correction(("noma", "at each turn"), 5, "capacities, outages and SINRs under NOMA",
               lambda run: run.link.cancels_codewords),
    Correction(("rnti", "of each user"), 5, "error rates of NR users on the same subcarriers",
               lambda run: run.link.standard == "nr" and run.link.layers > 1),
    Correction(("users' draws", "apart"), 5, "results of users on a channel file of one array",
               lambda run: any(hop.users_span for hop in run.model.hops)),
)
# fmt: on


def corrections_of(run: Run) -> list[Correction]:
    return [correction for correction in CORRECTIONS if correction.applies(run)]
