"""One link, from Python."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from blocks._arrays import Array
from linklevel.chains import batch as chain
from linklevel.chains.draw import Draw
from linklevel.chains.swap import Swap
from linklevel.link import Link
from linklevel.study.point import Point, Request, prepare
from linklevel.study.result import Result
from linklevel.study.runner import run
from linklevel.study.workers import announcing_compilation


def simulate(
    link: Link,
    frames: int | None = None,
    seed: int = 1,
    *,
    workers: int | None = None,
    swap: Swap | None = None,
    precision: float | None = None,
    papr: bool = False,
    scheduler: Any = None,
) -> Result:
    """Run exactly `frames` frames (default 10,000), or stop earlier at a `precision`.

    `workers` is the number of processes, by default every core; `scheduler` is a Dask client or
    address. Neither changes the result. `swap` maps a block's name to a function that builds its
    replacement from the `Batch`. `papr` adds the peak-to-average power ratios.

    >>> result = simulate(Link(ebn0_source_db=60, ebn0_relay_db=60), frames=10)
    >>> result.bits, result.bit_errors
    (2560, 0)
    """
    request = Request.of(link, swap, frames=frames, seed=seed, precision=precision, papr=papr)
    return run([request], workers=workers, scheduler=scheduler)[0]


def trace(
    link: Link, frames: int = 1, seed: int = 1, *, swap: Swap | None = None
) -> dict[str, Array]:
    """The information "bits" and each block's output, for the first frames that `simulate` runs.

    >>> trace(Link(), frames=4)["source_prefix"].shape
    (4, 2, 80)
    """
    (point,) = prepare([Request.of(link, swap, frames=frames, seed=seed)])
    with announcing_compilation():
        runs = [chain.run(batch) for batch in batches(point)]
    return {name: np.concatenate([signals[name] for signals in runs]).copy() for name in runs[0]}


def batches(point: Point) -> Iterator[chain.Batch]:
    """The point's batches, not yet run."""
    record, swap = point.record, point.fingerprint.swap if point.fingerprint else {}
    for index, start in enumerate(range(0, record.frames, record.batch_size)):
        frames = min(record.batch_size, record.frames - start)
        yield chain.Batch(
            point.link, Draw(point.link, point.model, record.seed, index, frames), swap
        )
