"""One link, from Python."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from blocks.kernels.arrays import Array
from linklevel.batches.own import Builders
from linklevel.channels.knowledge import Channels
from linklevel.link import Link
from linklevel.measure.tally import Tally, expectations
from linklevel.settings.values import Number
from linklevel.study.describing.request import Request
from linklevel.study.results.result import Result
from linklevel.study.running.point import prepare
from linklevel.study.running.runner import run
from linklevel.study.running.warnings import Warnings
from linklevel.study.running.workers import announcing_compilation


def simulate(
    link: Link,
    frames: int | None = None,
    seed: int = 1,
    *,
    workers: int | None = None,
    swap: Builders | None = None,
    after: Builders | None = None,
    parameters: Mapping[str, Any] | None = None,
    precision: float | None = None,
    papr: bool = False,
    scheduler: Any = None,
    measure: Any = None,
    memory_gb: float | None = None,
) -> Result:
    """Run exactly `frames` frames (default 10,000), or stop earlier at a `precision`.

    `workers` is the number of processes, by default every core; `scheduler` is a Dask client or
    address. Neither changes the result. `swap` maps a block's name to a function that builds its
    replacement from the `Batch`, and `after` to one that builds a block to follow it. They find
    your `parameters` in the batch. `papr` adds the peak-to-average power ratios. `measure`
    maps names to functions that give one number a frame from the batch, or names built-in ones.
    `memory_gb` is the most that each worker may take, by default 1.

    >>> result = simulate(Link(ebn0_source_db=60, ebn0_relay_db=60), frames=10)
    >>> result.bits, result.bit_errors
    (2560, 0)
    """
    options = {"frames": frames, "seed": seed, "precision": precision, "papr": papr}
    request = Request.of(link, swap, after, parameters, measure=measure, **options)
    return run([request], workers=workers, scheduler=scheduler, memory_gb=memory_gb)[0]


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
    at the `_moments`, which count the frame's samples.

    >>> trace(Link(), frames=4)["source_prefix"].shape
    (4, 2, 80)
    """
    (point,) = prepare([Request.of(link, swap, after, parameters, frames=frames, seed=seed)])
    start = Number(0, 10**12, whole=True)("start", start)
    warnings, runs, tally = Warnings(), [], Tally()
    with announcing_compilation():
        warnings.before([point])
        for passage in point.batches(start + point.record.frames, start):
            runs.append(passage.run() | _taps(passage.channels))
            tally += expectations(passage)
    warnings.after(point, tally)
    skipped = start % point.record.batch_size
    return {name: _in_a_row([own[name] for own in runs])[skipped:].copy() for name in runs[0]}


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
    return np.concatenate([np.pad(own, [*inner, (0, longest - own.shape[-1])]) for own in batches])
