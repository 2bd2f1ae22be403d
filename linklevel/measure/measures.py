"""The measures that give one number a frame: the built-in ones, and the user's."""

from collections.abc import Callable

import numpy as np

from blocks.kernels.arrays import Reals
from linklevel.batches.checks import call
from linklevel.batches.passage import Passage
from linklevel.system.network import RECEIVER


def _sinr_db(passage: Passage) -> Reals:
    worst = passage.design.receivers[RECEIVER].biased_mse.mean(axis=2).max(axis=1)
    return 10 * np.log10(np.maximum((1 - worst) / worst, 1e-30))


def _information(passage: Passage) -> Reals:
    names = (stage.name for stage in reversed(passage.link.chains.receiver))
    llrs = passage.signal(next(n for n in names if n not in ("decoder", "buffer", "rate_recovery")))
    wrongness = llrs * (2.0 * passage.signal("encoder") - 1)
    return 1 - np.logaddexp(0, np.minimum(wrongness, 1e100)).mean(axis=1) / np.log(2)


_BUILT_IN: dict[str, Callable[[Passage], Reals]] = {
    "capacity": lambda passage: passage.design.capacity,
    "sinr_db": _sinr_db,
    "information": _information,
}


def values_of(passage: Passage) -> dict[str, Reals]:
    """Of a batch that has run, and has kept all its signals."""
    return {
        name: _BUILT_IN[name](passage) if function is None else _own(passage, name, function)
        for name, function in passage.own.measure.items()
    }


def _own(passage: Passage, name: str, function: Callable[..., object]) -> Reals:
    output = call(what := f"the measure {name!r}", function, passage.batch)
    values = np.asarray(output if isinstance(output, list | tuple | np.ndarray) else None)
    if values.shape != (passage.frames,) or values.dtype.kind not in "biuf":
        came = (
            f"{values.dtype} of shape {values.shape}"
            if values.ndim
            else f"a {type(output).__name__}"
        )
    elif not (usable := np.abs(values.astype(float)) < 1e100).all():
        came = f"NaN, infinite or overflowing values for {(~usable).sum()} frames"
    else:
        return values.astype(float)
    raise ValueError(
        f"{what} must return a real number for each frame, of shape ({passage.frames},), but "
        f"returned {came}"
    )
