"""A hop's taps through the user's block."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from blocks.kernels.arrays import Samples, frames_first, frames_last
from linklevel.channels.maxima import MAX_BLOCK_LENGTH
from linklevel.channels.models import Fading, Hops, Recorded
from linklevel.channels.pulses import as_gains, as_taps
from linklevel.link.checks import checked_taps
from linklevel.link.draw import Draw
from linklevel.link.hooks import Hooks
from linklevel.settings.grid import Grid
from linklevel.settings.network import Network


def moments_of_user_taps(grid: Grid, network: Network, draw: Draw, hooks: Hooks) -> list[Hops]:
    """Return the draw's taps at each moment, as the user's blocks make them.

    For each other moment, a block gets the same random numbers again.
    """
    moments = [dict(hops) for hops in draw.moments]
    size = grid.size
    bits = hooks.batch.generator.bit_generator

    def again(state: Any, name: str, check: Callable[..., Any], taps: Samples) -> Samples:
        bits.state = state
        return hooks.run(name, len(taps), check, taps)

    for hop in network.drawn.values():
        if (name := f"{hop.kind}_taps") in hooks.user_code:
            check = partial(
                checked_taps, hop, len(hop.levels) * draw.frames, max(size, MAX_BLOCK_LENGTH)
            )
            block = partial(again, bits.state, name, check)
            source = draw.model.sources[hop.name]
            for hops in moments:
                hops[hop.name] = _changed(name, block, source, size, hops[hop.name])
    return moments


def stands_still(moments: list[Hops], hop: str) -> bool:
    """Return whether a hop's taps are the same at all moments."""
    now = moments[0][hop]
    then = moments[-1][hop]
    return np.array_equal(now, then) and (now.ndim == 4 or (now == now[:, :, :, :1]).all())


def _changed(
    name: str,
    block: Callable[[Samples], Samples],
    source: Fading | Recorded,
    size: int,
    taps: Samples,
) -> Samples:
    """Pass a hop's taps through the user's block, at each moment if the hop is time-varying."""
    if taps.ndim == 5:
        moments = [_changed(name, block, source, size, then) for then in np.moveaxis(taps, 3, 0)]
        return frames_first(np.stack([frames_last(then) for then in moments], axis=2))
    if not source.delays:
        return block(taps)
    if (gains := as_gains(block(as_taps(taps, source.delays, size)), source.delays, size)) is None:
        raise ValueError(
            f"with an fft_size, a model's paths keep their delays, so the block {name!r} may only "
            "scale and mix the taps that it gets: for delays of your own, set channel = "
            '"exponential"'
        )
    return frames_first(frames_last(gains))
