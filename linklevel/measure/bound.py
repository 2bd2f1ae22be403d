"""The union bound on a convolutional code's error rates, given each frame's channel.

An error event leaves the right path through the trellis and joins it again. With x the sent signs
on its wrong bits and u = x / mse, it wins if u^T z < 0. The equalizer's output z has the mean T x
and, with the other symbols taken as Gaussian, the covariance C less the share of those bits.

With that correlation, an event's chance is no product over its bits, and cannot be summed on the
trellis. The product of exp(-SINR / 2) can. So events are drawn in proportion to that product,
and each is weighted with its true chance over it, which leaves the sum without bias.

On a bad channel the events overlap, and their sum is many times the truth. A few such channels
would carry the mean, so there the frame's counted errors stand in for the bound. A second set of
events makes that choice, which therefore biases neither. Counted errors are rare, so the interval
must allow for those not yet seen, and the bounds of these frames limit how many that can be.
"""

import math
from typing import NamedTuple

import numpy as np

from blocks.coding.convolutional_family import convolutional
from blocks.kernels.algebra import product
from blocks.kernels.arrays import Array, Reals
from blocks.kernels.fft import idft
from blocks.kernels.jit import helper, kernel
from linklevel.batches.draw import Stream
from linklevel.batches.passage import Passage
from linklevel.chains.interleaving import interleavers_of

EVENTS = 12  # drawn in each frame, twice
# A frame's bound on its BER beyond which its events overlap too much. Correlated noise favours long
# events, which overlap sooner.
LOOSE = {"block": 1e-4, "tone": 3e-3}
_OUTLIER = 30  # times that, a sum in a frame that is not loose comes from one such long event
LEAST_FRAMES = 5000  # that a fading link needs to meet its bad channels, before it may stop
_DIVERGED = 0.1  # a Chernoff sum a trellis step beyond which no events need be drawn to know that


class Loose(NamedTuple):
    """Sums over the frames whose errors are counted instead."""

    frames: float = 0
    lost: float = 0
    weight: float = 0
    bounds: float = 0  # on their bit errors, weighted


def bounded_errors(passage: Passage, counted: Array) -> tuple[Reals, Reals, list[float]]:
    """The bounds on each frame's bit errors and on its loss, and the batch's `Loose` sums."""
    link, draw, code = passage.link, passage.draw, convolutional(passage.link.code)
    steps, outputs = link.information_bits + code.memory, len(code.generators)
    # Of each bit before puncturing: its stream, symbol and axis, or -1 if it is not sent.
    places = np.full((steps * outputs, 3), -1, np.intp)
    shape = link.streams, link.block_length, link.bits_per_symbol
    places[code.sent(steps)] = np.transpose(np.unravel_index(interleavers_of(link)[1].order, shape))
    seeds = draw.generator(Stream.ERROR_EVENTS).bit_generator.random_raw(draw.size)
    sums = np.zeros((2, 2, passage.frames))
    mse = np.ascontiguousarray(passage.design.mse)
    _sum_events(
        *_statistics(passage),
        mse,
        link.waveform.per_tone,
        places,
        *code.branches,
        code.memory,
        seeds,
        sums,
    )
    (trial, _), (errors, lost) = sums
    limit = LOOSE[link.waveform.spreading.over] * link.information_bits
    loose, weights = trial > limit, passage.channels.weights
    left = Loose(
        frames=loose.sum(),
        lost=(counted[loose] > 0).sum(),
        weight=weights @ loose,
        bounds=weights[loose] @ np.minimum(errors[loose], link.information_bits / 2),
    )
    errors = np.where(loose, counted, np.minimum(errors, _OUTLIER * limit))
    lost = np.where(loose, counted > 0, np.minimum(lost, np.minimum(errors, 1)))
    return errors, lost, list(map(float, left))


def _statistics(passage: Passage) -> tuple[Array, Array]:
    """E = I - T, and rest = C - I + 2 E: (frames, streams, streams, tones or lags)."""
    link, error = passage.link, passage.design.error_covariance
    rest = error
    if link.modulation == "bpsk":  # only the real axis carries symbols, and it has half the noise
        mirrored = error if link.waveform.per_tone else np.roll(error[..., ::-1], 1, axis=3)
        real = (error + mirrored.conj()) / 2
        error, rest = real, product(real, real) + (error - product(error, error)) / 2
    if not link.waveform.per_tone:
        error, rest = idft(error, "backward"), idft(rest, "backward")
    return np.ascontiguousarray(error), np.ascontiguousarray(rest)


@kernel
def _sum_events(
    error: Array,
    rest: Array,
    mse: Array,
    per_tone: bool,
    places: Array,
    words: Array,
    labels: Array,
    memory: int,
    seeds: Array,
    sums: Array,
) -> None:
    """onward[t, s] sums the products of all paths from state s at step t to their first return."""
    states, outputs = len(labels), words.shape[1]
    steps, half = len(places) // outputs, states // 2
    sinr, branch = np.zeros(len(places)), np.empty((steps, len(words)))
    onward, starts = np.zeros((steps + 1, states)), np.empty(steps - memory)
    wrong, signs = np.empty(len(places), np.intp), np.empty(len(places))
    onward[:, 0] = 1
    for f in range(len(error)):
        branch[:] = 1
        for n in range(len(places)):
            if places[n, 0] >= 0:
                wrong[0], signs[0] = n, 1.0
                sinr[n] = _snr(error[f], rest[f], mse[f], per_tone, places, wrong, signs, 1)
                factor = math.exp(-0.5 * sinr[n])
                for word in range(len(words)):
                    branch[n // outputs, word] *= factor if words[word, n % outputs] else 1.0
        total = 0.0
        for t in range(steps - 1, -1, -1):
            free = 1.0 if t < len(starts) else 0.0  # the tail takes only zeros
            for s in range(1, states):
                by_zero = branch[t, labels[s, 0]] * onward[t + 1, s >> 1]
                by_one = branch[t, labels[s, 1]] * onward[t + 1, (s >> 1) + half]
                onward[t, s] = min(by_zero + free * by_one, 1e200)
            if free:
                starts[t] = branch[t, labels[0, 1]] * onward[t + 1, half]
                total += starts[t]
        if total > _DIVERGED * steps:
            sums[:, :, f] = np.inf
        if not 1e-280 < total <= _DIVERGED * steps:
            continue

        seed, first, passed = seeds[f], 0, 0.0
        for drawn in range(2 * EVENTS):
            run, event = divmod(drawn, EVENTS)
            if event == 0:
                first, passed = 0, 0.0
            seed, luck = _uniform(seed)
            while (
                first < len(starts) - 1
                and passed + starts[first] <= (event + luck) / EVENTS * total
            ):
                passed, first = passed + starts[first], first + 1
            t, state, bit, bits, count, exponent = first, 0, 1, 0, 0, 0.0
            while True:
                for n in range(t * outputs, (t + 1) * outputs):
                    if words[labels[state, bit], n % outputs] and places[n, 0] >= 0:
                        seed, luck = _uniform(seed)
                        wrong[count], signs[count] = n, 1.0 if luck < 0.5 else -1.0
                        count, exponent = count + 1, exponent + 0.5 * sinr[n]
                t, state, bits = t + 1, (state >> 1) + bit * half, bits + bit
                if state == 0:
                    break
                seed, luck = _uniform(seed)
                by_zero = branch[t, labels[state, 0]] * onward[t + 1, state >> 1]
                bit = 1 if t < len(starts) and luck * onward[t, state] >= by_zero else 0
            snr = _snr(error[f], rest[f], mse[f], per_tone, places, wrong, signs, count)
            share = math.exp(math.log(total / EVENTS) + exponent + _log_tail(snr))
            sums[run, 0, f] += bits * share
            sums[run, 1, f] += share


@helper
def _snr(
    error: Array,
    rest: Array,
    mse: Array,
    per_tone: bool,
    places: Array,
    wrong: Array,
    signs: Array,
    count: int,
) -> float:
    """The squared mean of u^T z over its variance, with the sign of the mean.

    The terms in I cancel between u^T C u and |T u|^2, which leaves u^T rest u - |E u|^2.
    """
    mean = variance = 0.0
    for i in range(count):
        m, n, axis = places[wrong[i], 0], places[wrong[i], 1], places[wrong[i], 2]
        own = signs[i] / mse[m, n if per_tone else 0]
        leak = spread = 0.0
        for j in range(count):
            stream, symbol, turn = (
                places[wrong[j], 0],
                places[wrong[j], 1],
                axis - places[wrong[j], 2],
            )
            if per_tone and symbol != n:
                continue
            k = n if per_tone else n - symbol
            other = signs[j] / mse[stream, n if per_tone else 0]
            e, c = error[m, stream, k], rest[m, stream, k]
            leak += other * (turn * e.imag if turn else e.real)
            spread += other * (turn * c.imag if turn else c.real)
        mean += signs[i] * (own - leak)
        variance += own * spread - leak * leak
    return mean * abs(mean) / variance if variance > 1e-12 * abs(mean) else 0.0


@helper
def _log_tail(snr: float) -> float:
    """log Q(sqrt(snr))."""
    if snr > 1000:
        return -0.5 * (snr + math.log(2 * math.pi * snr))
    return math.log(0.5 * math.erfc(math.copysign(math.sqrt(0.5 * abs(snr)), snr)))


@helper
def _uniform(seed: np.uint64) -> tuple[np.uint64, float]:
    """A step of Knuth's 64-bit linear congruential generator, and its top bits as a fraction."""
    seed = seed * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return seed, float(seed >> np.uint64(11)) * 2.0**-53
