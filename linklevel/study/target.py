"""The rate that a search aims at: that of all flows together, of one, or of the worst."""

from dataclasses import dataclass
from statistics import fmean
from typing import Any

from linklevel.study.crossing import Rate
from linklevel.study.interval import transmissions, waste, worst_of
from linklevel.study.result import Result
from linklevel.study.tally import Tally
from linklevel.values import Choice

SHARE = "throughput_share"  # its search is that of an error rate: the share that is wasted
WORST = "worst"


def flow_among(typed: Any, flows: list[str], others: tuple[str, ...] = (WORST,)) -> str:
    """Return the flow that the user has named, or raise `ValueError`."""
    if not flows:
        raise ValueError(f"flow = {typed!r} needs frames with several flows, such as users")
    return typed if typed in flows else Choice((*flows, *others))("flow", typed)


@dataclass(frozen=True)
class Target:
    """The rate that a search aims at.

    A point with a single flow answers with that, whichever is asked for.
    """

    rate: str
    flow: str = ""

    def of(self, result: Result) -> Rate:
        rates = [self._of_flow(result, flow) for flow in self._flows(result)]
        return Rate(*worst_of(list(rates))) if rates[1:] else rates[0]

    def errors_in(self, result: Result, part: Tally) -> float:
        """Return what some of a result's frames add to it."""
        flow = max(self._flows(result), key=lambda flow: self._of_flow(result, flow).value)
        whole, part = (tally.of_flow(flow) if flow else tally for tally in (result._tally, part))
        if self.rate == SHARE and whole.repeats:
            return _wasted(whole, part)
        return {"ber": part.errors, "outage": part.outages.total}.get(self.rate, part.lost_frames)

    def _flows(self, result: Result) -> list[str]:
        flows = list(result._tally.flows)
        if not (flows and self.flow):
            return [""]
        return [self.flow] if self.flow in flows else flows

    def _of_flow(self, result: Result, flow: str) -> Rate:
        tally = result._tally.of_flow(flow) if flow else result._tally
        if self.rate == SHARE and tally.repeats:
            return Rate(*waste(tally))
        name = "_".join(filter(None, ["fer" if self.rate == SHARE else self.rate, flow]))
        return Rate(*(result[name + end] for end in ("", "_low", "_high")))


def _wasted(whole: Tally, part: Tally) -> float:
    """Return what some frames add to the wasted share, which to first order is a mean over the
    frames.
    """
    if whole.flows:
        return fmean(_wasted(whole.of_flow(name), part.of_flow(name)) for name in whole.flows)
    share = waste(whole)[0]
    weight = transmissions(part) / transmissions(whole)
    return part.frames * (share + weight * (waste(part)[0] - share))
