"""A hop's taps through the user's block."""

from collections.abc import Callable

import numpy as np

from blocks.kernels.arrays import Samples, frames_first, frames_last
from linklevel.channels.models import Fading, Recorded
from linklevel.channels.paths import as_gains, as_taps


def changed_taps(
    name: str,
    block: Callable[[Samples], Samples],
    source: Fading | Recorded,
    size: int,
    taps: Samples,
) -> Samples:
    """A hop that moves goes through it at each moment, and paths go as the taps that users see."""
    if taps.ndim == 5:
        moments = [changed_taps(name, block, source, size, own) for own in np.moveaxis(taps, 3, 0)]
        return frames_first(np.stack([frames_last(own) for own in moments], axis=2))
    if not source.delays:
        return block(taps)
    if (gains := as_gains(block(as_taps(taps, source.delays, size)), source.delays, size)) is None:
        raise ValueError(
            f"with an fft_size, a TDL's paths keep their delays, so the block {name!r} may only "
            "scale and mix the taps that it gets: for delays of your own, set channel = "
            '"exponential"'
        )
    return frames_first(frames_last(gains))
