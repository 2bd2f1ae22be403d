"""Whether the user's blocks leave the estimates as good as the receiver takes them to be.

A frame's surprise is its estimates' squared error over the variance that the LLRs assume, in dB.
The link's own blocks can cause one too, as where `mmse` ignores an offset. So where there is any,
the same frames also run without the user's, and only the difference counts.
"""

import math
from typing import NamedTuple

import numpy as np

from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Reals
from linklevel.link import Link
from linklevel.link.chains import chains_of
from linklevel.link.detection import sliced
from linklevel.link.user_code import UserCode
from linklevel.settings.network import Hop
from linklevel.simulation import stages
from linklevel.simulation.batch import SimulatedBatch

_BATCHES = 4  # a point's first, which are looked at
_FELT_DB = 0.5
_SIGMAS = 3.5
_NOISE_DB = 10 / math.log(10)  # the spread of one symbol's surprise


class Sums(NamedTuple):
    """One receiver's sums over the frames. A tally stores those of all receivers in one list."""

    frames: float
    surprise: float
    usual: float  # without the user's blocks
    squared_difference: float
    chance: float  # the variance that the noise alone gives a surprise


def misfit_of(surprises: list[float]) -> tuple[int, float] | None:
    """Return the number of the first receiver that is wrong beyond chance, and by how many dB."""
    for number, row in enumerate(np.reshape(surprises, (-1, len(Sums._fields)))):
        if not (sums := Sums(*row)).frames:
            continue
        _, surprise, usual, squares, chance = row / sums.frames
        excess = surprise - np.clip(surprise, min(usual, 0), max(usual, 0))
        spread = math.sqrt(max(squares - (surprise - usual) ** 2, chance) / sums.frames)
        if abs(excess) > max(_FELT_DB, _SIGMAS * spread):
            return number, float(excess)
    return None


def blocks_in_path(link: Link, user_code: UserCode) -> list[str]:
    """Return the user's blocks between the symbols and their estimates, which no design follows."""
    followed = {f"{node.name}_amplifier" for node in link.network.transmitters}
    followed |= {
        n.block(name) for n in link.network.transmitters for name in ("mapper", "known_symbols")
    }
    steps = chains_of(link, user_code.opened(link)).steps.values()
    names = [step.name for step in steps if step.kind == "signal" and step.name not in followed]
    names += [hop.block("csi") for hop, *_ in link.network.receptions.values()]
    return [name for name in names if name in user_code]


def surprises_of(batch: SimulatedBatch) -> list[float]:
    """Return the `Sums` of each receiver in turn. Empty where there is nothing to look for."""
    link = batch.link
    user_code = batch.user_code
    if batch.draw.index >= _BATCHES or not (names := blocks_in_path(link, user_code)):
        return []
    hops = [hop for hop, *_ in link.network.receptions.values()]
    found = [_surprise(batch, hop) for hop in hops]
    plain = None
    sums = list[float]()
    for hop, (surprise, symbols) in zip(hops, found, strict=True):
        usual = surprise
        if symbols.any() and abs(surprise[symbols > 0].mean()) > _FELT_DB / 2:
            if plain is None:
                plain = stages.ready(
                    link, batch.draw, user_code.without(names), batch.configuration.amplifications
                )
                stages.send(plain, last="demapper")
            usual = _surprise(plain, hop)[0]
        surprise, usual, symbols = (values[symbols > 0] for values in (surprise, usual, symbols))
        terms = symbols > 0, surprise, usual, (surprise - usual) ** 2, _NOISE_DB**2 / symbols
        sums += [float(term.sum()) for term in terms]
    return sums


def _surprise(batch: SimulatedBatch, hop: Hop) -> tuple[Reals, Array]:
    """Return how badly each frame's errors fit their predicted MSEs, and on how many symbols that
    rests.
    """
    link = batch.link
    receiver = batch.design.receivers[hop.receiver_name].by_user(batch.link.sharing)
    transmitter = link.network.origin(hop)
    mse = receiver.biased_mse.astype(float)
    sent = batch.signal(transmitter.block("mapper"))
    estimates = link.sharing.unstacked(sliced(link, batch.calls[hop.receiver.name], hop, sent))
    if receiver.scale is not None and not receiver.told:
        estimates = estimates * receiver.scale
    looked_at = np.broadcast_to(mse < 0.999, sent.shape)
    if transmitter.selective:
        looked_at = looked_at & (batch.signal(transmitter.block("check"))[:, :, None] > 0)
    if {hop.block("equalizer"), hop.block("demapper")} <= batch.user_code.swap.keys():
        looked_at = np.zeros_like(looked_at)  # their LLRs assume nothing of ours
    errors = power(estimates - (1 - mse) * sent) / np.where(looked_at, mse * (1 - mse), np.inf)
    symbols = looked_at.sum(axis=(1, 2))
    means = errors.sum(axis=(1, 2)) / np.maximum(symbols, 1)
    return np.where(symbols > 0, 10 * np.log10(means.clip(1e-30, 1e30)), 0), symbols
