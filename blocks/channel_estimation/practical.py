"""An LMMSE channel estimator that finds its own statistics in the pilots of each frame.

It tries a family of power delay profiles and SNRs, and takes the pair under which the received
pilots are most likely. That gives the noise power too. It then chooses the Doppler spread in the
same way, and applies the Wiener filter of those statistics across subcarriers and symbols.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blocks.channel_estimation.pilots import Pilots
from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Reals, Samples, precision

_SEGMENT = 72  # pilots that are filtered together. A wide band has several, which overlap.
_SNRS = 10 ** np.arange(-1.5, 9.1, 0.25)
_MOST_WEAKEST_SNR = 30
# Delays are in radians from one pilot to the next.
_UNIFORM_HALF_WIDTHS = np.append(0, np.geomspace(0.01, 2.4, 10))
_LAPLACIAN_SPREADS = np.geomspace(0.01, 0.5, 6)
_DOPPLER_PHASES = np.append(0, np.geomspace(0.03, 2.4, 11))  # from one pilot symbol to the next


@dataclass(frozen=True, eq=False)
class PracticalEstimator:
    """Estimate the channel from pilots at any scale, with no knowledge of noise or statistics.

    (frames, antennas, pilot symbols x subcarriers) -> (frames, antennas, streams, data symbols x
    subcarriers)

    With `in_fft_order`, the second half of the subcarriers are the negative frequencies. A delay of
    a fraction of a sample makes the channel jump between the two halves.
    """

    pilots: Pilots
    in_fft_order: bool = False

    def __call__(self, received: Samples) -> Samples:
        streams = [
            channel
            for comb in self._combs(received)
            for channel in _interpolated(comb, _fit(comb), self.pilots)
        ]
        estimate: Samples = np.stack(streams, axis=2).astype(precision(received))
        if shift := self._shift:
            estimate = np.roll(estimate, -shift, axis=-1)
            estimate[:, :, 1::2] *= (-1) ** (shift // 2)  # The shift has moved their cover code.
        return estimate.reshape(*estimate.shape[:3], -1)

    def noise_power(self, received: Samples) -> Reals:
        """Return each frame's power of all that the channel does not explain, per subcarrier."""
        fits = [_fit(comb).noise * comb.amplitude**2 for comb in self._combs(received)]
        return np.mean(fits, axis=0)

    @property
    def _shift(self) -> int:
        """Return the cyclic shift into rising order, if the pattern of the pilots allows one."""
        count = self.pilots.subcarriers
        return count // 2 if self.in_fft_order and count % 4 == 0 else 0

    def _combs(self, received: Samples) -> list["_Comb"]:
        pilots = self.pilots
        values = np.moveaxis(pilots.without_sequence(received), -1, 0)
        values = np.roll(values, self._shift, axis=-1) if self._shift else values
        combs = []
        for offset in range(-(-pilots.streams // 2)):
            streams = min(2, pilots.streams - 2 * offset)
            amplitude = float(pilots.signs[2 * offset, offset])
            on_comb: Array = values[..., offset::2] / amplitude
            delay = _mean_delay(on_comb, streams)
            count = on_comb.shape[-1]
            phasors = np.exp(1j * np.outer(delay, range(count))).astype(values.dtype)
            centred = np.ascontiguousarray(on_comb) * phasors[:, None, None]
            length = min(count, _SEGMENT)
            steps = -(-3 * (count - length) // (2 * length))
            starts = np.linspace(0, count - length, steps + 1).astype(int)
            segments = centred[..., starts[:, None] + np.arange(length)]
            combs.append(_Comb(segments, starts, delay, offset, streams, amplitude))
        return combs


class _Comb(NamedTuple):
    """The least-squares estimates on every second subcarrier, which one or two streams share."""

    segments: Samples  # (frames, antennas, pilot symbols, segments, pilots), less the mean delay
    starts: Array
    delay: Reals
    offset: int  # of its first subcarrier
    streams: int
    amplitude: float


class _Fit(NamedTuple):
    """Each frame's most likely statistics, and its pilots in the eigenvectors of that profile."""

    profile: Array
    snr: Reals
    noise: Reals
    coefficients: Samples


class _Profiles(NamedTuple):
    """For each delay profile: the pilots' covariance, and that with every subcarrier."""

    values: Reals  # (profiles, pilots)
    vectors: Reals  # (profiles, pilots, pilots)
    outputs: Reals  # (streams, profiles, pilots, subcarriers), from each eigenvector


def _mean_delay(values: Samples, streams: int) -> Reals:
    """Return the centre of the part of each frame's delay profile that stands above the noise."""
    from scipy import fft

    size = 2 * fft.next_fast_len(values.shape[-1])
    profile = power(fft.ifft(values, size)).mean(axis=(1, 2))
    # The second stream's alternating signs move its profile by half of all delays.
    profile = profile.reshape(len(values), streams, -1).mean(axis=1)
    looks = streams * values.shape[1] * values.shape[2]
    floor = np.median(profile, axis=1, keepdims=True) * (1 + 6 / np.sqrt(looks))
    above = (profile - np.minimum(floor, 0.5 * profile.max(axis=1, keepdims=True))).clip(0)
    return (
        np.angle(above @ np.exp(2j * np.pi * streams * np.arange(size // streams) / size)) / streams
    )


@lru_cache(maxsize=16)
def _profiles(length: int, streams: int) -> _Profiles:
    def correlations(apart: Reals) -> Reals:
        uniform = np.sinc(_UNIFORM_HALF_WIDTHS[:, None, None] * apart / np.pi)
        laplacian = 1 / (1 + (_LAPLACIAN_SPREADS[:, None, None] * apart) ** 2 / 2)
        return np.concatenate([uniform, laplacian])

    places = np.arange(length)
    signs = (-1.0) ** np.outer(range(streams), places)
    covariance = correlations(np.subtract.outer(places, places * 1.0)) * (signs.T @ signs)
    values, vectors = np.linalg.eigh(covariance)
    # The subcarriers from one below the first pilot to two above the last
    across = correlations(np.subtract.outer(places, np.arange(-1, 2 * length + 1) / 2))
    outputs = vectors.mT @ (signs[:, None, :, None] * across)
    return _Profiles(values.clip(0), vectors, outputs)


def _fit(comb: _Comb) -> _Fit:
    """Maximise the pilots' Gaussian likelihood, in which the noise power has a closed form."""
    frames, *_, length = comb.segments.shape
    profiles = _profiles(length, comb.streams)
    rows = comb.segments.reshape(frames, -1, length)
    parts = np.concatenate([rows.real, rows.imag], axis=1)
    projected = parts.reshape(-1, length) @ profiles.vectors.astype(parts.dtype)
    projected = projected.reshape(len(projected), *parts.shape)
    energies = np.einsum("jfri,jfri->jfi", projected, projected).astype(float) / rows[0].size
    variances = 1 + profiles.values[:, :, None] * _SNRS  # over that of the noise
    noises = energies @ (1 / variances) + np.finfo(float).tiny
    costs = np.log(noises) + np.log(variances).mean(axis=1, keepdims=True)
    costs[..., _SNRS * np.finfo(parts.dtype).eps > 0.1] = np.inf  # Rounding would pass for signal.
    # Where the channel drowns the noise in every direction, the pilots cannot tell a higher SNR.
    costs += np.where(variances.min(axis=1, keepdims=True) > _MOST_WEAKEST_SNR, np.inf, 0)
    profile, snr = np.divmod(costs.swapaxes(0, 1).reshape(frames, -1).argmin(axis=1), len(_SNRS))
    each = np.arange(frames)
    real, imaginary = np.split(projected[profile, each], 2, axis=1)
    coefficients = (real + 1j * imaginary).reshape(comb.segments.shape)
    return _Fit(profile, _SNRS[snr], noises[profile, each, snr], coefficients)


def _interpolated(comb: _Comb, fit: _Fit, pilots: Pilots) -> list[Samples]:
    """Return each stream's channel: (frames, antennas, data symbols, subcarriers)."""
    frames, antennas, symbols, count, length = fit.coefficients.shape
    profiles = _profiles(length, comb.streams)
    snrs = fit.snr[:, None] * profiles.values[fit.profile]
    filtered, in_time = _along_time(fit, snrs, pilots)
    rows = filtered.reshape(frames, -1, length) * fit.snr[:, None, None]
    kind = comb.segments.dtype
    real = comb.segments.real.dtype

    places = np.arange(pilots.subcarriers) - comb.offset
    segment = abs(places[:, None] - (2 * comb.starts + length - 1)).argmin(axis=1)
    within = places - 2 * comb.starts[segment] + 1
    delayed = np.exp(-0.5j * np.outer(comb.delay, places))[:, None, None]
    channels = []
    for stream, outputs in enumerate(profiles.outputs):
        output = outputs.astype(real)[fit.profile]
        spread = rows.real.astype(real) @ output + 1j * (rows.imag.astype(real) @ output)
        spread = spread.reshape(frames, antennas, symbols, count, -1)[..., segment, within]
        signs = (-1.0) ** (stream * comb.starts[segment])
        channels.append(in_time[:, None].astype(kind) @ (spread * (signs * delayed).astype(kind)))
    return channels


def _along_time(fit: _Fit, snrs: Reals, pilots: Pilots) -> tuple[Samples, Samples]:
    """Return the filtered modes in time, and the (frames, data symbols, modes) interpolation.

    A steady rotation, such as a residual CFO, is taken out first. Jakes's model describes the rest.
    """
    from scipy.special import j0

    known = np.array(pilots.blocks, float)
    wanted = np.array(pilots.data_blocks, float)
    coefficients = fit.coefficients
    looks = coefficients.shape[1] * coefficients.shape[3]
    covariances = np.einsum("fapsi,faqsi->fipq", coefficients, coefficients.conj())
    gap = float(np.diff(known).mean()) if len(known) > 1 else 1.0
    neighbours = np.trace(covariances, -1, axis1=2, axis2=3)
    rotation = np.angle((neighbours * snrs / (1 + snrs)).sum(axis=1)) / gap
    back = np.exp(-1j * np.outer(rotation, known))
    covariances = (covariances * (back[:, :, None] * back[:, None].conj())[:, None]).real

    shifts = _DOPPLER_PHASES[: None if len(known) > 1 else 1, None, None] / gap
    values, vectors = np.linalg.eigh(j0(shifts * np.subtract.outer(known, known)))
    squares = np.einsum("dpm,dqm->pqdm", vectors, vectors).reshape(len(known) ** 2, -1)
    energies = (covariances.reshape(*snrs.shape, -1) @ squares).reshape(*snrs.shape, *values.shape)
    variances = 1 + snrs[:, :, None, None] * values.clip(0)
    costs = energies / (fit.noise[:, None, None, None] * variances) + looks * np.log(variances)
    doppler = costs.sum(axis=(1, 3)).argmin(axis=1)

    to_modes = vectors[doppler].mT * back[:, None]
    modes = to_modes[:, None] @ coefficients.reshape(*coefficients.shape[:3], -1)
    chosen = variances[np.arange(len(snrs)), :, doppler].mT
    filtered = modes.reshape(coefficients.shape) / chosen[:, None, :, None]
    in_time = (j0(shifts * np.subtract.outer(wanted, known)) @ vectors)[doppler]
    return filtered, in_time * np.exp(1j * np.outer(rotation, wanted))[:, :, None]
