"""Every signal of some frames."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from blocks.kernels.arrays import Array
from linklevel.channels.drawn import Channels
from linklevel.experiment.doubts import Doubts
from linklevel.experiment.point import point_of
from linklevel.link import Link, stages
from linklevel.link.own import Builders
from linklevel.metrics.counting import expectations
from linklevel.metrics.link_tally import LinkTally
from linklevel.study.workers import announcing_compilation
from linklevel.values import Number


def trace(
    link: Link,
    frames: int = 1,
    seed: int = 1,
    *,
    swap: Builders | None = None,
    after: Builders | None = None,
    parameters: Mapping[str, Any] | None = None,
    start: int = 0,
) -> dict[str, Array]:
    """The information "bits", each block's output and each hop's `_taps`.

    The frames are those that `simulate` runs, from the one numbered `start` on. Of a hop that
    moves, `_taps` are the first block's mean, `_block_taps` each block's, and `_moving_taps` those
    at the `_moments`, which count the frame's samples. What each of several users has for itself
    is (frames, users, ...).

    >>> trace(Link(), frames=4)["source_prefix"].shape
    (4, 2, 80)
    """
    point = point_of(link, frames, seed, swap=swap, after=after, parameters=parameters)
    start = Number(0, 10**12, whole=True)("start", start)
    doubts, runs, tally = Doubts(), [], LinkTally()
    with announcing_compilation():
        doubts.before([point])
        for passage in point.batches(start + point.record.frames, start):
            signals = stages.send(passage) | _taps(passage.channels)
            runs.append({name: _by_frame(each, passage.frames) for name, each in signals.items()})
            tally += LinkTally(**expectations(passage))
    doubts.after(point, tally)
    skipped = start % point.record.batch_size
    return {name: _in_a_row([run[name] for run in runs])[skipped:].copy() for name in runs[0]}


def _by_frame(signal: Array, frames: int) -> Array:
    if len(signal) == frames:
        return signal
    return signal.reshape(-1, frames, *signal.shape[1:]).swapaxes(0, 1)


def _taps(channels: Channels) -> dict[str, Array]:
    shown = {f"{hop}_taps": taps for hop, taps in channels.shown(channels.true).items()}
    for hop, taps in channels.shown(channels.moving).items():
        if motion := channels.model.sources[hop].motion:
            shown[f"{hop}_block_taps"], shown[f"{hop}_moving_taps"] = motion.means(taps), taps
            shown[f"{hop}_moments"] = np.tile(motion.moments, (len(taps), 1))
    return shown


def _in_a_row(batches: list[Array]) -> Array:
    """The user's taps may differ in number from batch to batch."""
    if batches[0].ndim == 1:
        return np.concatenate(batches)
    longest, inner = max(batch.shape[-1] for batch in batches), [(0, 0)] * (batches[0].ndim - 1)
    return np.concatenate(
        [np.pad(part, [*inner, (0, longest - part.shape[-1])]) for part in batches]
    )
