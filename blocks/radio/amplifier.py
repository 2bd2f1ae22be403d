"""A power amplifier, and the pulse shaping around it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from blocks.kernels.arrays import (
    Array,
    Reals,
    Samples,
    frames_first,
    frames_last,
    precision,
    real_type,
    shaped,
)
from blocks.kernels.elementary import exp, log
from blocks.kernels.fft import dft, idft
from blocks.kernels.jit import kernel
from blocks.radio.band import Band

_TILE = 512
LEAST_ROLLOFF = 1e-9  # far less than a subcarrier, and far more than rounding


def oversampling(rolloff: float) -> int:
    """Return the oversampling factor: at least 4, and enough to hold both adjacent channels."""
    if not 0 <= rolloff <= 1:
        raise ValueError(f"rolloff = {rolloff} must be from 0 to 1")
    return max(4, math.ceil(3 * (1 + rolloff)))


@lru_cache(maxsize=32)
def raised_cosine(samples: int, rolloff: float, channel: int = 0) -> Reals:
    """Return the pulse's power on each subcarrier of an oversampled block, in our channel or a
    neighbour, +-1.

    A roll-off of 0 is taken as the limit: the subcarrier on the band's edge is ours, not the
    neighbour's.
    """
    count = oversampling(rolloff) * samples
    rolloff = max(rolloff, LEAST_ROLLOFF)
    subcarriers = np.fft.ifftshift(np.arange(count) - count // 2)
    beyond = np.abs(subcarriers / samples - channel * (1 + rolloff)) - 0.5
    edge = np.clip(2 * beyond / rolloff, -1, 1)
    return 0.5 - 0.5 * np.sin(0.5 * np.pi * edge)


@dataclass(frozen=True)
class PulseShaper:
    """Oversample circularly with a root-raised-cosine pulse, keeping the mean power a sample.

    (frames, antennas, samples) -> (frames, antennas, oversampling x samples)

    The oversampling is 4 up to a roll-off of 1/3, and 3 (1 + rolloff), rounded up, beyond that.
    Given a `band`, the pulse is the plain interpolation of its subcarriers, at the power of a
    subcarrier.

    >>> PulseShaper()(np.ones((1, 1, 2))).real
    array([[[1., 1., 1., 1., 1., 1., 1., 1.]]])
    """

    rolloff: float = 0.22
    band: Band | None = None

    def __call__(self, signal: Samples) -> Samples:
        signal = shaped("the pulse shaper's input", signal, "frames", "antennas", "samples")
        frames, antennas, samples = signal.shape
        factor = oversampling(self.rolloff)
        if self.band:
            fine = Band(self.band.tones, factor * self.band.tones)
            return fine.synthesised(factor**0.5 * self.band.analysed(signal))
        pulse = np.sqrt(factor * raised_cosine(samples, self.rolloff)).reshape(factor, samples, 1)
        real = real_type(kind := precision(signal))
        images: Array = (
            frames_last(dft(signal), kind).view(real)[:, None] * pulse.astype(real)
        ).view(kind)
        return idft(frames_first(images.reshape(antennas, -1, frames)))


@dataclass(frozen=True)
class MatchedFilter:
    """Filter with the same pulse, and sample at the symbol rate: the inverse of `PulseShaper`.

    (frames, antennas, oversampling x samples) -> (frames, antennas, samples)

    >>> MatchedFilter()(PulseShaper()(np.array([[[1, 2, 3]]]))).real
    array([[[1., 2., 3.]]])
    """

    rolloff: float = 0.22
    band: Band | None = None

    def __call__(self, signal: Samples) -> Samples:
        signal = shaped("the matched filter's input", signal, "frames", "antennas", "samples")
        frames, antennas, count = signal.shape
        factor = oversampling(self.rolloff)
        if self.band:
            fine = Band(self.band.tones, factor * self.band.tones)
            return self.band.synthesised(factor**-0.5 * fine.analysed(signal))
        if count % factor:
            raise ValueError(f"a frame of {count} samples is not oversampled {factor} times")
        pulse = np.sqrt(raised_cosine(count // factor, self.rolloff) / factor).reshape(factor, -1)
        real = real_type(kind := precision(signal))
        images: Array = (
            frames_last(dft(signal), kind).view(real).reshape(antennas, factor, -1, 2 * frames)
        )
        return idft(frames_first(np.einsum("aikf,ik->akf", images, pulse.astype(real)).view(kind)))


@dataclass(frozen=True)
class Amplifier:
    """Rapp's amplifier, x / (1 + |x / saturation|^(2p))^(1 / (2p)) with p the `smoothness`.

    (frames, antennas, samples) -> (frames, antennas, samples)

    With a smoothness of None it clips the magnitude.

    >>> Amplifier(2.0, smoothness=None)(np.array([[[1, 5j]]]))
    array([[[1.+0.j, 0.+2.j]]])
    """

    saturation: float
    smoothness: float | None = 3.0

    def __call__(self, signal: Samples) -> Samples:
        signal = shaped("the amplifier's input", signal, "frames", "antennas", "samples")
        p = self.smoothness
        if not (self.saturation > 0 and (p is None or p > 0)):
            raise ValueError("the amplifier's saturation and smoothness must be above 0")
        stored = frames_last(signal, precision(signal))
        out = np.empty_like(stored)
        _amplify(stored.reshape(-1), 1 / self.saturation, float(p or 0), out.reshape(-1))
        return frames_first(out)


@kernel
def _amplify(signal: Array, scale: float, p: float, out: Array) -> None:
    """Apply Rapp's model.

    Clip, and round the knee by the lesser of the load and its inverse: nothing overflows.
    """
    gain = np.empty(_TILE)
    knee = np.empty(_TILE)
    term = np.empty(_TILE)
    for start in range(0, len(signal), _TILE):
        given = signal[start : start + _TILE]
        sent = out[start:]
        for n in range(len(given)):
            load = (given[n].real * scale) ** 2 + (given[n].imag * scale) ** 2
            gain[n] = 1 / math.sqrt(max(load, 1.0))
            knee[n] = term[n] = min(load, gain[n] * gain[n]) + 1e-30
        if p % 1 or p > 8:
            for n in range(len(given)):
                term[n] = exp(p * log(knee[n]))
        else:
            for _ in range(int(p) - 1):
                for n in range(len(given)):
                    term[n] *= knee[n]
        if p:
            for n in range(len(given)):
                term[n] = log(1 + term[n])
            for n in range(len(given)):
                gain[n] *= exp(term[n] * (-0.5 / p))
        for n in range(len(given)):
            sent[n] = complex(given[n].real * gain[n], given[n].imag * gain[n])
