"""What a node's amplifiers do to its signal: mean gain, EVM, ACLR and spectrum."""

import math
from typing import NamedTuple

import numpy as np

from blocks import constellation
from blocks.kernels.algebra import energy
from blocks.kernels.arrays import Array, Reals, frames_last, regrouped
from blocks.kernels.fft import dft
from blocks.radio.amplifier import oversampling, raised_cosine
from linklevel.channels.models import Model
from linklevel.link import Link, stages
from linklevel.link.draw import Draw, batch_size
from linklevel.link.own import Own
from linklevel.link.passage import Passage
from linklevel.receivers.impairment import Amplification, Amplifications
from linklevel.settings.network import Node

_BINS = 64  # of the spectrum
_CALIBRATION_SEED = 0
_FIXED_FRAMES, _FIXED_BATCHES = 8000, 40  # at most, on which a fixed gain is checked
_SLACK = 1.005  # on a relay's mean energy: about what one batch can tell


class Sums(NamedTuple):
    """Energies, over all antennas and frames. Stored as a list, which the spectrum continues."""

    given: float
    sent: float  # after the matched filter
    real: float  # of the correlation between the two
    imag: float
    channel: float
    below: float
    above: float

    @property
    def gain(self) -> complex:
        return complex(self.real, self.imag) / self.given if self.given else 1

    @property
    def distortion(self) -> float:
        rest = self.sent - abs(self.gain) ** 2 * self.given
        return rest if rest > 1e-13 * self.sent else 0.0

    @property
    def evm(self) -> float | None:
        useful = abs(self.gain) ** 2 * self.given
        return math.sqrt(self.distortion / useful) if useful else None

    @property
    def aclr_db(self) -> float | None:
        leak = max(self.below, self.above, 1e-30 * self.channel)
        return 10 * math.log10(self.channel / leak) if self.channel else None


def amplifier_sums(link: Link, signals: dict[str, Array], node: str) -> list[float]:
    given, sent = (
        frames_last(signals[f"{node}_{name}"]).ravel() for name in ("precoder", "matched_filter")
    )
    count = oversampling(link.rolloff) * link.block_length
    tones = frames_last(dft(regrouped(signals[f"{node}_amplifier"], -1, count))).view(float)
    spectrum = np.einsum("akf,akf->k", tones, tones)
    bands = [(_channel(link, number) * spectrum).sum() for number in (0, -1, 1)]
    # Not BLAS, whose sums depend on its number of threads.
    energies = [np.einsum("n,n->", part.view(float), part.view(float)) for part in (given, sent)]
    cross = np.einsum("n,n->", given.conj(), sent)
    bins = _bins(len(spectrum))
    means = np.bincount(bins, np.fft.fftshift(spectrum)) / np.bincount(bins)
    return [float(value) for value in (*energies, cross.real, cross.imag, *bands, *means)]


def parted(stored: list[float]) -> tuple[Sums, Reals]:
    """The sums, and the spectrum from the lowest frequency up."""
    return Sums(*stored[: len(Sums._fields)]), np.array(stored[len(Sums._fields) :])


def frequencies(block_length: int, rolloff: float) -> Reals:
    """Of the spectrum's bins, in symbol rates."""
    bins = _bins(count := oversampling(rolloff) * block_length)
    return np.bincount(bins, np.arange(count) - count // 2) / np.bincount(bins) / block_length


def _channel(link: Link, number: int) -> Reals:
    """The weight of each oversampled tone in our channel, 0, or in a neighbour."""
    tones = link.block_length
    if not link.grid.fft_size:
        return raised_cosine(tones, link.rolloff, number)
    inside = np.arange(oversampling(link.rolloff) * tones) < tones
    return np.roll(1.0 * inside, number * round((1 + link.rolloff) * tones) - tones // 2)


def _bins(count: int) -> Array:
    return np.arange(count) * min(_BINS, count) // count


def calibrated(link: Link, model: Model, own: Own) -> Amplifications:
    """Each node's level, mean gain and distortion, measured on a batch of its own, in turn."""
    known: dict[str, Amplification] = {}

    def trial(last: str, index: int = 0) -> Passage:
        draw = Draw(link, model, _CALIBRATION_SEED, index, batch_size(link, model))
        stages.send(passage := stages.ready(link, draw, own, dict(known)), None, last)
        return passage

    for node in link.network.senders:
        level = 1.0
        if may_overspend(link, node):
            level = _level(trial(f"{node.name}_precoder"), node)
            known |= {node.name: Amplification(level=level)} if level < 1 else {}
        if node.amplifies and not link.scheme.adapts:
            batches = range(min(-(-_FIXED_FRAMES // batch_size(link, model)), _FIXED_BATCHES))
            sent = (trial(name := f"{node.name}_precoder", n).signal(name) for n in batches)
            level = _fixed_level(link, node, np.concatenate(list(map(energy, sent))))
            known |= {node.name: Amplification(level=level)} if level != 1 else {}
        if link.has_amplifiers:
            signals = trial(f"{node.name}_matched_filter").signals
            sums, _ = parted(amplifier_sums(link, signals, node.name))
            if sums.distortion or abs(sums.gain - 1) > 1e-12:
                tones = signals[f"{node.name}_precoder"].size // link.grid.size * link.block_length
                known[node.name] = Amplification(sums.gain, sums.distortion / tones, level)
    return known


def may_overspend(link: Link, node: Node) -> bool:
    """Whether it forwards wrong decisions, which favour a constellation's outer points."""
    if not node.relaying or node.amplifies or node.selective:
        return False
    return bool(np.ptp(abs(constellation(link.points))) > 1e-9)


def _fixed_level(link: Link, relay: Node, energies: Reals) -> float:
    """1, unless the relay misses its budget beyond chance, as the best of several does."""
    shares = energies / (link.whole_budget_of(relay) * link.grid.blocks)
    missed = abs(shares.mean() - 1) > 4 * shares.std() / math.sqrt(len(shares))
    return float(shares.mean() ** -0.5) if missed else 1.0


def _level(passage: Passage, relay: Node) -> float:
    """What brings the relay's mean energy down to that which the right words would have."""
    names, precoder = list(passage.chains.steps), passage.default(f"{relay.name}_precoder")
    given = (
        passage.signal(names[names.index(f"{n}_precoder") - 1]) for n in ("source", relay.name)
    )
    right, decided = (energy(precoder(each[:, : passage.link.streams])).sum() for each in given)
    return math.sqrt(right / decided) if decided > _SLACK * right else 1.0
