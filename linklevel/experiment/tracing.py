"""Every signal of some frames."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from blocks.kernels.arrays import Array
from linklevel.channels.drawn import ChannelRealizations
from linklevel.experiment.point import LinkPoint, point_of
from linklevel.experiment.run_warnings import RunWarnings
from linklevel.link import Link
from linklevel.link.user_code import Builders
from linklevel.metrics.counting import expectations
from linklevel.metrics.link_tally import LinkTally
from linklevel.nodes.frames import by_frame
from linklevel.simulation import stages
from linklevel.simulation.batch import SimulatedBatch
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
    total_frames: int | None = None,
) -> dict[str, Array]:
    """Return the information "bits", each block's output and each hop's `_taps`.

    The frames are those that `simulate` runs, from the one numbered `start` on. Of a hop that
    moves, `_taps` are the first block's mean, `_block_taps` each block's, and `_moving_taps` those
    at the `_moments`, which count the frame's samples. What each of several users has for itself
    is (frames, users, ...).

    What a block of yours draws for one frame can depend on the size of its batch. Such a block
    therefore gets whole batches, as in a long run. To replay the last, shorter batch of a run, give
    that run's frames as `total_frames`.

    >>> trace(Link(), frames=4)["source_prefix"].shape
    (4, 2, 80)
    """
    point = point_of(link, frames, seed, swap=swap, after=after, parameters=parameters)
    start = Number(0, 10**12, whole=True)("start", start)
    end = start + point.record.frames
    total_frames = Number(end, 10**13, whole=True, optional=True)("total_frames", total_frames)
    cautions = RunWarnings()
    runs = []
    tally = LinkTally()
    with announcing_compilation():
        cautions.before([point])
        for batch, signals in _batches(point, start, end, total_frames):
            signals = signals | _taps(batch.channels)
            runs.append({name: by_frame(each, batch.frames) for name, each in signals.items()})
            tally += LinkTally(**expectations(batch))
    cautions.after(point, tally)
    skipped = start % point.record.batch_size
    wanted = slice(skipped, skipped + point.record.frames)
    return {name: _in_a_row([run[name] for run in runs])[wanted].copy() for name in runs[0]}


def _batches(
    point: LinkPoint, start: int, end: int, total_frames: int | None
) -> Iterator[tuple[SimulatedBatch, dict[str, Array]]]:
    """Yield the batches that hold the frames from `start` to `end`, each with its signals."""
    size = point.record.batch_size
    for first in range(start - start % size, end, size):
        whole = min(first + size, total_frames or first + size)
        batch = next(point.batches(min(end, whole), first))
        signals = stages.send(batch)
        if end < whole and point.user_code and batch.has_drawn_for_user:
            batch = next(point.batches(whole, first))
            signals = stages.send(batch)
        yield batch, signals


def _taps(channels: ChannelRealizations) -> dict[str, Array]:
    shown = {f"{hop}_taps": taps for hop, taps in channels.shown(channels.true).items()}
    for hop, taps in channels.shown(channels.moving).items():
        if motion := channels.model.sources[hop].motion:
            shown[f"{hop}_block_taps"] = motion.means(taps)
            shown[f"{hop}_moving_taps"] = taps
            shown[f"{hop}_moments"] = np.tile(motion.moments, (len(taps), 1))
    return shown


def _in_a_row(batches: list[Array]) -> Array:
    """Concatenate the batches of one signal.

    The user's taps may differ in number from batch to batch.
    """
    if batches[0].ndim == 1:
        return np.concatenate(batches)
    longest = max(batch.shape[-1] for batch in batches)
    inner = [(0, 0)] * (batches[0].ndim - 1)
    return np.concatenate(
        [np.pad(part, [*inner, (0, longest - part.shape[-1])]) for part in batches]
    )
