"""Estimates of the CFO that need only one pilot symbol: from repetitions, and from the data."""

import numpy as np
from scipy import fft

import blocks
from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Reals, Samples
from linklevel.pilots import practical_estimator
from linklevel.synchronization.carrier import Carrier, stretches

_RESIDUAL_CFOS = np.linspace(-0.08, 0.08, 321)  # subcarrier spacings
_DECISION_PASSES = 2
_GUARD = 4  # subcarriers on each side of a narrow allocation, within which a CFO may move it


def cfos_from_repetitions(
    carrier: Carrier, samples: Samples, starts: Array, slots: Array, coarse: Reals
) -> Reals:
    """Refine coarse CFOs, in subcarrier spacings, by Moose's estimator.

    The cyclic prefixes give a CFO apart from whole spacings. Pilots on every second subcarrier
    have two equal halves, which give it apart from two spacings, free of inter-symbol interference.
    Both count by their precision. `starts` and `slots` are (rows of `samples`, frames in a row).
    """
    samples = _within_the_allocation(carrier, samples)
    bodies = starts[..., None] + carrier.bodies[slots]
    size = carrier.size
    pilots = carrier.pilots
    cfos = coarse * carrier.tells_slots
    total = np.zeros(len(samples))
    if pilots.streams <= 2 and size % 2 == 0 and len(set(carrier.offsets[::2] % 2)) == 1:
        firsts = bodies[..., list(pilots.blocks)] - carrier.advance
        cycles, precision = _rotation(samples, firsts, size // 2, size // 2)
        cfos = _nearest(2 * cycles - carrier.offsets[0], cfos, period=2)
        # Acquisition knows the CFO to a quarter of a spacing, which a weak signal's halves do not.
        cfos = np.clip(cfos, coarse - 0.5, coarse + 0.5) if carrier.tells_slots else cfos
        total = precision / 4
    elif not carrier.prefix:
        return coarse
    if not carrier.prefix:
        return cfos
    cycles, precision = _rotation(samples, bodies - carrier.prefix, carrier.prefix, size)
    from_prefixes = _nearest(cycles, coarse if carrier.tells_slots else cfos, period=1)
    return cfos + (from_prefixes - cfos) * precision / (total + precision)


def cfos_from_the_data(carrier: Carrier, subcarriers: Samples) -> Reals:
    """Return the small CFO that is left in demodulated frames with only one pilot symbol.

    Decisions refine two guesses, which are 0 and the CFO that lines up the data's fourth powers.
    The one that leaves the symbols nearer to the constellation wins.
    """
    link = carrier.link
    pilots = carrier.pilots
    frames, antennas, *_ = subcarriers.shape
    mixes_symbols = link.scheme.pairs or link.waveform.spreading.over == "frame"
    if len(pilots.blocks) > 1 or mixes_symbols or link.grid.repeated:
        return np.zeros(frames)
    estimator = practical_estimator(link, pilots.streams)
    received = subcarriers[:, :, pilots.blocks[0]]
    gains = (estimator.noise_power(received) + np.finfo(np.float32).tiny) ** -0.5
    data = subcarriers[:, :, list(pilots.data_blocks)].reshape(frames, antennas, -1)
    scale = gains.astype(np.float32)[:, None, None]
    noise = np.eye(antennas, dtype=complex)[None, :, :, None]
    csi = blocks.Csi(estimator(received * scale), noise, blocks=len(pilots.data_blocks))
    estimates = blocks.Lmmse(csi, link.waveform.pair)(data * scale)

    shape = frames, pilots.streams, len(pilots.data_blocks), -1
    weights = 1 / (np.broadcast_to(estimates.variance, estimates.symbols.shape) + 0.01)
    weights = weights.reshape(shape)
    symbols = np.nan_to_num(estimates.symbols).reshape(shape)
    bodies = carrier.bodies[0]
    radians = (
        2 * np.pi * (bodies[list(pilots.data_blocks)] - bodies[pilots.blocks[0]]) / carrier.size
    )
    expected = np.mean(blocks.constellation(link.points) ** 4)
    # Symbols far outside the constellation are those of faded subcarriers.
    sums = np.where(abs(symbols) < 1.8, symbols**4, 0).sum(axis=(1, 3)) * expected.conj()
    fits = (sums @ np.exp(-4j * np.outer(radians, _RESIDUAL_CFOS))).real
    guesses = np.zeros(frames), _RESIDUAL_CFOS[fits.argmax(axis=1)]
    cfos, distances = zip(
        *(_by_decisions(link.points, symbols, weights, radians, guess) for guess in guesses),
        strict=True,
    )
    return np.where(distances[0] <= distances[1], *cfos)


def _by_decisions(
    points: object, symbols: Samples, weights: Reals, radians: Reals, cfos: Reals
) -> tuple[Reals, Reals]:
    """Return the CFOs that best fit the nearest points, and the weighted distance from those."""
    rows = symbols.shape[1] * symbols.shape[2]
    for _ in range(_DECISION_PASSES):
        rotated = symbols * np.exp(-1j * np.outer(cfos, radians))[:, None, :, None]
        llrs = blocks.Demapper(points, 1e-4)(rotated.reshape(len(symbols), rows, -1))
        nearest = blocks.Mapper(points, rows)(blocks.HardDecision()(llrs)).reshape(symbols.shape)
        sums = (weights * rotated * nearest.conj()).sum(axis=(1, 3))
        cfos = cfos + sums.imag @ radians / (abs(sums) @ radians**2 + np.finfo(float).tiny)
    return cfos, (weights * power(rotated - nearest)).sum(axis=(1, 2, 3))


def _within_the_allocation(carrier: Carrier, samples: Samples) -> Samples:
    """Filter out the noise beside an allocation that fills less than half of the FFT."""
    if 2 * (len(carrier.offsets) + 2 * _GUARD) > carrier.size:
        return samples
    count = fft.next_fast_len(samples.shape[2])
    offsets = fft.fftfreq(count) * carrier.size
    is_kept = abs(offsets - carrier.offsets.mean()) < len(carrier.offsets) / 2 + _GUARD
    return np.asarray(fft.ifft(fft.fft(samples, count) * is_kept))


def _rotation(samples: Samples, firsts: Array, length: int, lag: int) -> tuple[Reals, Reals]:
    """Return the phase, in cycles, between stretches that are `lag` apart, and its precision."""
    firsts = firsts.reshape(len(samples), -1)
    early, late = (stretches(samples, firsts + apart, length) for apart in (0, lag))
    axes = 1, 2, 3
    product = (late * early.conj()).sum(axis=axes, dtype=complex)
    energies = [power(each).sum(axis=axes, dtype=float) for each in (early, late)]
    coherence = abs(product) ** 2 / (energies[0] * energies[1] + np.finfo(float).tiny)
    coherence = coherence.clip(1e-12, 1 - 1e-6)
    return np.angle(product) / (2 * np.pi), early[0].size * coherence / (1 - coherence)


def _nearest(values: Reals, targets: Reals, period: float) -> Reals:
    """Add whole periods to the values, to bring them nearest to the targets."""
    return values + period * np.round((targets - values) / period)
