"""What a node's amplifiers do to its signal: mean gain, EVM, ACLR and spectrum."""

import math
from typing import NamedTuple

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples, frames_last, regrouped
from blocks.kernels.fft import dft
from blocks.radio.amplifier import oversampling, raised_cosine
from linklevel.link import Link

_BINS = 64  # of the spectrum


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
        return aclr_db_of(self.channel, self.below, self.above)


def amplifier_sums(link: Link, signals: dict[str, Array], node: str) -> list[float]:
    """Return the energies from which a node's gain, EVM, ACLR and spectrum follow."""
    given, sent = (
        frames_last(signals[f"{node}_{name}"]).ravel() for name in ("precoder", "matched_filter")
    )
    bands = bands_of(
        link, spectrum := spectrum_of(link.block_length, link.rolloff, signals[f"{node}_amplifier"])
    )
    # Not BLAS, whose sums depend on its number of threads.
    energies = [np.einsum("n,n->", part.view(float), part.view(float)) for part in (given, sent)]
    cross = np.einsum("n,n->", given.conj(), sent)
    bins = _bins(len(spectrum))
    means = np.bincount(bins, np.fft.fftshift(spectrum)) / np.bincount(bins)
    return [float(value) for value in (*energies, cross.real, cross.imag, *bands, *means)]


def spectrum_of(block_length: int, rolloff: float, signal: Samples) -> Reals:
    """Return the energy on each subcarrier of an amplifier's output."""
    count = oversampling(rolloff) * block_length
    subcarriers = frames_last(dft(regrouped(signal, -1, count))).view(float)
    return np.einsum("akf,akf->k", subcarriers, subcarriers)


def bands_of(link: Link, spectrum: Reals) -> list[float]:
    """Return the energy in our channel, in the one below and in the one above."""
    return [(_channel(link, number) * spectrum).sum() for number in (0, -1, 1)]


def aclr_db_of(channel: float, below: float, above: float) -> float | None:
    return 10 * math.log10(channel / max(below, above, 1e-30 * channel)) if channel else None


def parted(stored: list[float]) -> tuple[Sums, Reals]:
    """Return the sums, and the spectrum from the lowest frequency up."""
    return Sums(*stored[: len(Sums._fields)]), np.array(stored[len(Sums._fields) :])


def frequencies(block_length: int, rolloff: float) -> Reals:
    """Return the frequencies of the spectrum's bins, in symbol rates."""
    bins = _bins(count := oversampling(rolloff) * block_length)
    return np.bincount(bins, np.arange(count) - count // 2) / np.bincount(bins) / block_length


def _channel(link: Link, number: int) -> Reals:
    """Return the weight of each oversampled subcarrier in our channel, 0, or in a neighbour."""
    subcarriers = link.block_length
    if not link.grid.fft_size:
        return raised_cosine(subcarriers, link.rolloff, number)
    inside = np.arange(oversampling(link.rolloff) * subcarriers) < subcarriers
    return np.roll(
        1.0 * inside, number * round((1 + link.rolloff) * subcarriers) - subcarriers // 2
    )


def _bins(count: int) -> Array:
    return np.arange(count) * min(_BINS, count) // count
