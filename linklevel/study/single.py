"""One link, from Python."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from blocks.kernels.arrays import Array
from linklevel.chains import batch as chain
from linklevel.chains.own import Builders
from linklevel.measure.tally import measured_mse
from linklevel.settings.link import Link
from linklevel.study.doubts import Doubts
from linklevel.study.point import Request, prepare
from linklevel.study.result import Result
from linklevel.study.runner import run
from linklevel.study.workers import announcing_compilation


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
) -> Result:
    """Run exactly `frames` frames (default 10,000), or stop earlier at a `precision`.

    `workers` is the number of processes, by default every core; `scheduler` is a Dask client or
    address. Neither changes the result. `swap` maps a block's name to a function that builds its
    replacement from the `Batch`, and `after` to one that builds a block to follow it. They find
    your `parameters` in the batch. `papr` adds the peak-to-average power ratios.

    >>> result = simulate(Link(ebn0_source_db=60, ebn0_relay_db=60), frames=10)
    >>> result.bits, result.bit_errors
    (2560, 0)
    """
    request = Request.of(
        link, swap, after, parameters, frames=frames, seed=seed, precision=precision, papr=papr
    )
    return run([request], workers=workers, scheduler=scheduler)[0]


def trace(
    link: Link,
    frames: int = 1,
    seed: int = 1,
    *,
    swap: Builders | None = None,
    after: Builders | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> dict[str, Array]:
    """The information "bits" and each block's output, for the first frames that `simulate` runs.

    >>> trace(Link(), frames=4)["source_prefix"].shape
    (4, 2, 80)
    """
    (point,) = prepare([Request.of(link, swap, after, parameters, frames=frames, seed=seed)])
    doubts, runs, mses = Doubts(), [], np.zeros(2)
    with announcing_compilation():
        doubts.before([point])
        for batch in point.batches():
            runs.append(chain.run(batch))
            mses += batch.design.mse.mean(axis=(1, 2)).sum(), measured_mse(batch, runs[-1]).sum()
    doubts.after(point, *mses / point.record.frames)
    return {name: np.concatenate([signals[name] for signals in runs]).copy() for name in runs[0]}
