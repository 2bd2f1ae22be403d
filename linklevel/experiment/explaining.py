"""`explain`: why a link's BER is so high."""

import os
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from blocks.kernels.arrays import Reals
from linklevel.experiment.causes import Cause, causes_of
from linklevel.experiment.error_places import error_places
from linklevel.experiment.links import LINKS
from linklevel.experiment.point import memory_limit, point_of
from linklevel.experiment.setup import Setup
from linklevel.link import Link
from linklevel.link.user_code import Builders
from linklevel.study.display import WIDTH
from linklevel.study.options import option
from linklevel.study.result import Result
from linklevel.study.runner import Runner
from linklevel.study.subject import Request

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FRAMES = 2000
_NAMED_FRAMES = 8
_UNEVEN = 1.5  # the ratio of two error rates from which it is worth a word
_LEAST_ERRORS = 30  # on which such a word rests


@dataclass(frozen=True, repr=False)
class Explanation:
    """What limits a link. It prints as a few lines.

    `causes` has a dict for each, the greatest first, with its `cause` and `setting`, the `ber` and
    `fer` without it, and the `gain`: the link's BER over that one. `lost_frames` are the numbers of
    the frames with errors, of which `in_outage` had less mutual information than data. `raw_ber` is
    the BER before the decoder, as (streams, data blocks, symbols of a block).
    """

    link: Link
    result: Result
    causes: list[dict[str, Any]]
    lost_frames: list[int]
    in_outage: int | None
    raw_ber: Reals
    reason: str = ""  # why `in_outage` is None

    def figure(self) -> "Figure":
        """Draw the BER without each cause, and where in the frame the errors lie."""
        from linklevel.experiment.explanation_figure import figure_of

        return figure_of(self.link, self.result, self.causes, self.raw_ber)

    def __repr__(self) -> str:
        result = self.result
        lines = [
            f"The BER is {result.ber:.2e}, and the FER {result.fer:.2e}, over {result.frames:,} "
            "frames."
        ]
        if not self.lost_frames:
            return f"{lines[0]} No frame was lost: run more frames, or lower the SNR."
        sentences = (textwrap.fill(text, WIDTH) for text in self._sentences())
        return "\n".join([*lines, "", *self._table(), "", *sentences])

    def _table(self) -> list[str]:
        cells = [["Without", "which comes from", "the BER is", ""]]
        for cause in (cause for cause in self.causes if cause["ber"] is not None):
            gain = cause["gain"]
            change = "no errors" if not cause["ber"] else f"{gain:.3g} times lower"
            change = f"{1 / gain:.3g} times higher" if gain < 1 else change
            change = "about the same" if 0.95 < gain < 1.05 else change
            cells.append([cause["cause"], cause["setting"], f"{cause['ber']:.2e}", change])
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]

    def _sentences(self) -> Iterator[str]:
        for cause in (cause for cause in self.causes if cause["reason"]):
            yield f"It cannot run without {cause['cause']} ({cause['setting']}): {cause['reason']}."
        noises = (cause for cause in self.causes if cause["cause"].startswith("noise"))
        if any((cause["gain"] or 1) < 0.95 for cause in noises):
            cure = "" if self.link.detection.robust else ': equalizer = "robust" helps the receiver'
            yield f"Less noise does harm, since the design then trusts a model that is wrong{cure}."
        lost = len(self.lost_frames)
        if self.in_outage is None:
            yield f"{lost:,} frames were lost. Their outage is not known: {self.reason}."
        else:
            rest = (
                "a code could have saved"
                if self.link.code == "none"
                else "were lost by the code or the receiver"
            )
            yield (
                f"Of {lost:,} lost frames, {self.in_outage:,} were in outage, where the channel "
                f"could not carry their rate. The other {lost - self.in_outage:,} {rest}."
            )
        yield f"Before the decoder, the errors {self._places()}."
        first = self.lost_frames[0]
        numbers = ", ".join(map(str, self.lost_frames[:_NAMED_FRAMES]))
        own = f", total_frames={self.result.frames}, swap=..." if self.result.swap else ""
        yield (
            f"The first lost frames are {numbers}. To replay one: "
            f"ll.trace(link, seed={self.result.seed}, start={first}{own})"
        )

    def _places(self) -> str:
        raw = self.raw_ber
        bits = self.result.frames * self.link.users * self.link.bits_per_symbol * raw.size
        unit = "subcarriers" if self.link.waveform.per_subcarrier else "symbols"
        eighths = np.array_split(np.arange(raw.shape[2]), min(8, raw.shape[2]))
        parts = (
            {f"stream {n + 1}": each.mean() for n, each in enumerate(raw)},
            {f"block {n}": raw[:, i].mean() for i, n in enumerate(self.link.grid.data_blocks)},
            {f"{unit} {some[0]} to {some[-1]}": raw[..., some].mean() for some in eighths},
        )
        crowded = []
        for rates in parts:
            worst = max(rates, key=rates.__getitem__)
            others = [rate for name, rate in rates.items() if name != worst]
            is_sure = rates[worst] * bits / len(rates) >= _LEAST_ERRORS
            if others and is_sure and rates[worst] > _UNEVEN * np.median(others):
                crowded.append(f"{worst} ({rates[worst] / sum(rates.values()):.0%} of them)")
        return f"gather in {', and in '.join(crowded)}" if crowded else "are spread evenly"


def explain(
    link: Link,
    frames: int | None = None,
    seed: int | None = None,
    *,
    swap: Builders | None = None,
    after: Builders | None = None,
    parameters: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    memory_gb: float | None = None,
) -> Explanation:
    """Tell what limits a link, by running the same frames without each cause in turn.

    The causes are each hop's noise, the impairments, channel estimation, a short cyclic prefix,
    other users, and your blocks. `frames` is 2,000 by default, and errors are always counted. `out`
    is a file for the figure. The other arguments are those of `simulate`.
    """
    setup = Setup.of(link, swap=swap, after=after, parameters=parameters).at("estimator", "count")
    code: Any = {"swap": swap, "after": after, "parameters": parameters}
    frames = _FRAMES if frames is None else frames
    point = point_of(setup.link, frames, option("seed", seed), memory_limit(memory_gb), **code)
    if out is not None:
        from linklevel.plots.figure import picture_path

        out = picture_path(out)
    request = Request(setup, point.record.frames, seed=point.record.seed)
    causes = causes_of(setup)
    with Runner(LINKS, workers=workers, memory_gb=memory_gb) as runner:
        (result,) = runner.run([request])
        assert isinstance(result, Result)
        with warnings.catch_warnings(
            action="ignore", category=UserWarning
        ):  # of links not asked for
            requests = [replace(request, experiment=c.without) for c in causes if c.without]
            outcomes = iter(runner.run(requests, listed=False))
    rows = [_row(cause, result, next(outcomes) if cause.without else None) for cause in causes]
    rows.sort(key=lambda row: (row["ber"] is None, row["ber"] or 0, row["mse_measured"] or 0))
    places = error_places(point)
    found = places.lost, places.in_outage, places.raw_ber, places.reason
    explanation = Explanation(setup.link, result, rows, *found)
    if out is not None:
        from linklevel.plots.figure import save

        save(explanation.figure(), out)
    return explanation


def _row(cause: Cause, result: Result, without: Result | ValueError | None) -> dict[str, Any]:
    row: dict[str, Any] = {"cause": cause.name, "setting": cause.setting}
    names = "ber", "fer", "mse_measured"
    if not isinstance(without, Result):
        return row | dict.fromkeys((*names, "gain")) | {"reason": cause.reason or str(without)}
    gain = result.ber / without.ber if without.ber else np.inf if result.ber else 1.0
    return row | {name: without[name] for name in names} | {"gain": gain, "reason": ""}
