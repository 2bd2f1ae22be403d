"""What the demodulated pilots show: whether a frame is there, its delay and its residual CFO."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import betainc

from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Reals, Samples
from linklevel.synchronization.carrier import Carrier, stretches

FALSE_ALARM = 1e-6  # the most probability that noise passes for a frame, in each frame's length
MOST_COHERENCE = 0.999  # which keeps a logarithm finite without noise
_OVERSAMPLING = 4  # of the delay profiles


class Measurement(NamedTuple):
    """Each frame's remaining delay in samples, and its remaining CFO in subcarrier spacings.

    `chances` bounds the probability that noise alone would look as much like a frame.
    """

    chances: Reals
    delays: Reals
    cfos: Reals


def measured(carrier: Carrier, subcarriers: Samples) -> Measurement:
    """Measure the pilots of demodulated frames: (frames, antennas, symbols, subcarriers)."""
    responses = _impulse_responses(carrier, subcarriers)
    sharing = min(carrier.pilots.streams, 2)
    # A second stream on the same subcarriers appears half of all delays later.
    profiles = power(responses).sum(axis=(1, 2)).reshape(len(responses), sharing, -1).sum(axis=1)
    looks = _independent_looks(responses) * sharing
    chances = _chance_of_noise(profiles[:, ::_OVERSAMPLING], looks)
    delays = _first_paths(carrier, profiles)
    chances[abs(delays) >= carrier.size / 8 + carrier.prefix] = np.inf
    if carrier.offsets.size == carrier.size and carrier.size % 4:
        delays = delays.round()  # The estimator could not follow the jump that a fraction leaves.
    return Measurement(chances, delays, _residual_cfos(carrier, responses))


def corrected(carrier: Carrier, subcarriers: Samples, slots: Array, found: Measurement) -> Samples:
    """Return the demodulated frames without the delays and the CFOs that were found."""
    subcarriers = carrier.without_cfos(subcarriers, slots, found.cfos)
    subcarriers *= carrier.delay_factors(-found.delays)[:, None, None]
    return subcarriers


def log_chances_of_prefixes(
    carrier: Carrier, samples: Samples, starts: Array, slots: Array
) -> Reals:
    """Return the log of the probability that white noise repeats as well as the cyclic prefixes do.

    `starts` and the result are (frames, starts tried).
    """
    frames, antennas, count = samples.shape
    firsts = starts[..., None] + carrier.bodies[slots][:, None] - carrier.prefix
    firsts = np.minimum(firsts, count - carrier.size - carrier.prefix).reshape(frames, -1)
    shape = frames, antennas, starts.shape[1], -1
    early, late = (
        stretches(samples, firsts + lag, carrier.prefix).reshape(shape) for lag in (0, carrier.size)
    )
    energies = [power(each).sum(axis=(1, 3), dtype=float) for each in (early, late)]
    products = (late * early.conj()).sum(axis=(1, 3), dtype=complex)
    coherences = power(products) / (energies[0] * energies[1] + np.finfo(float).tiny)
    return (antennas * early.shape[3] - 1) * np.log1p(-coherences.clip(0, MOST_COHERENCE))


def _impulse_responses(carrier: Carrier, subcarriers: Samples) -> Samples:
    """Return the first pilots' oversampled responses: (frames, antennas, symbols, delays)."""
    pilots = carrier.pilots
    estimates = subcarriers[:, :, list(pilots.blocks), ::2] * pilots.sequences.conj()
    in_rising_order = np.argsort(carrier.offsets[::2])
    count = estimates.shape[3] + estimates.shape[3] % 2
    return np.asarray(fft.ifft(estimates[..., in_rising_order], _OVERSAMPLING * count))


def _independent_looks(responses: Samples) -> Reals:
    """Return as how many independent responses those of all antennas and symbols count.

    They are fewer where antennas receive the same signal, or a symbol lies outside the recording.
    """
    rows = responses[..., ::_OVERSAMPLING].astype(complex)
    energies = power(rows).sum(axis=(1, 3)) + np.finfo(np.float32).tiny
    rows = rows.reshape(*rows.shape[:2], -1)
    products = power(rows @ rows.conj().mT).sum(axis=(1, 2))
    antennas = energies.sum(axis=1) ** 2 / np.maximum(products, np.finfo(float).tiny)
    symbols = energies.sum(axis=1) ** 2 / (energies**2).sum(axis=1)
    return np.minimum(antennas, rows.shape[1]) * symbols


def _chance_of_noise(profiles: Reals, looks: Reals) -> Reals:
    """Return a bound on the probability that noise gathers as much energy in a few delays.

    In noise, each delay's energy is the sum of `looks` exponentials. The share of any w among the n
    delays then has a beta distribution. The bound counts all n places and all widths tried.
    """
    count = profiles.shape[1]
    widths = [1 << n for n in range(max(count // 4, 1).bit_length())]
    running = np.pad(np.tile(profiles, 2).cumsum(axis=1, dtype=float), [(0, 0), (1, 0)])
    totals = running[:, count] + np.finfo(float).tiny
    chances = []
    for width in widths:
        most = (running[:, width : width + count] - running[:, :count]).max(axis=1)
        chances.append(betainc((count - width) * looks, width * looks, (1 - most / totals).clip(0)))
    return np.min(chances, axis=0) * count * len(widths)


def _first_paths(carrier: Carrier, profiles: Reals) -> Reals:
    """Return the delay, in samples, of the first strong path at or just before the strongest."""
    count = profiles.shape[1]
    step = carrier.size / (2 * count * min(carrier.pilots.streams, 2))  # samples per delay
    peaks = profiles.argmax(axis=1)
    around = np.arange(-int(0.75 * carrier.prefix / step) - 1, 2)
    nearby = np.take_along_axis(profiles, (peaks[:, None] + around) % count, axis=1)
    middle = nearby[:, 1:-1]
    floor = np.median(profiles, axis=1, keepdims=True)
    is_path = (middle >= nearby[:, :-2]) & (middle >= nearby[:, 2:])
    is_path &= middle >= np.maximum(0.25 * middle[:, -1:], np.minimum(8 * floor, middle[:, -1:]))
    firsts = peaks + around[1:-1][is_path.argmax(axis=1)]
    return ((firsts + count // 2) % count - count // 2) * step


def _residual_cfos(carrier: Carrier, responses: Samples) -> Reals:
    """Return the CFO that the phase between neighbouring pilot symbols shows, in spacings."""
    symbols = list(carrier.pilots.blocks)
    if len(symbols) == 1:
        return np.zeros(len(responses))
    # Weighting each delay by its energy leaves out the noise between the paths.
    products = (responses[:, :, 1:] * responses[:, :, :-1].conj()).sum(axis=(1, 2))
    total = (products * power(responses).sum(axis=(1, 2))).sum(axis=1, dtype=complex)
    gap = np.diff(carrier.bodies[0, symbols]).mean() / carrier.size
    return np.angle(total) / (2 * np.pi * gap)
