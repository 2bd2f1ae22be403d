"""The union bound on a convolutional code's error rates, with its excess taken out.

The decoder's errors are the events on its path, and an event can be there only if it beats the
right path: if T, the sum of the signed LLRs on its wrong bits, is negative. So

    bit errors = sum over the events of bits x P(T < 0) x P(on the decoder's path | T < 0).

The bound takes the last factor for 1. Here events are drawn for each frame. Given the symbols that
were sent, T is Gaussian, so its chance is exact. For a few of the events, the frame's own noise is
changed just so that T < 0, as it would be in such a case, and the decoder tells the last factor.

An event that the noise brings about more easily than the drawing does is better counted. So the two
share each event in proportion to their chances of meeting it, and nothing is biased.
"""

import math
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from blocks.kernels.algebra import product
from blocks.kernels.arrays import Array, Reals
from blocks.kernels.fft import idft
from blocks.kernels.jit import helper, kernel
from linklevel.link.draw import Stream
from linklevel.metrics.events import layout_of, sums_of
from linklevel.settings.signalling import Signalling
from linklevel.simulation.batch import SimulatedBatch
from linklevel.simulation.stages import without_noise

_DECODED = 8  # of a frame's events
# a single carrier's correlated noise makes them far more unequal
_DRAWN = 16
_DRAWN_IN_TIME = 128
_CROWDED = 3.0  # a sum over the events beyond which they overlap so much that counting does better


def exponents_of(bits_per_symbol: int, waveform: Signalling, mse: Reals) -> Reals:
    """Return half of each bit's SINR. A single carrier gets less, which favours the longer
    events.
    """
    exponents = (1 - mse) / mse / bits_per_symbol
    return exponents if waveform.per_subcarrier else exponents * (1 - 0.2 * (1 - mse))


def bounded_errors(batch: SimulatedBatch) -> tuple[Reals, Reals]:
    """Return unbiased estimates of each frame's bit errors and of its frame error."""
    link = batch.link
    frames = batch.frames
    bits = batch.signal("bits")
    code, sent, places, _ = layout_of(link)
    mse = np.ascontiguousarray(batch.design.mse)
    sums = sums_of(link, exponents_of(link.bits_per_symbol, link.waveform, mse))
    llrs = batch.signal("deinterleaver")
    clean = np.ascontiguousarray(without_noise(batch, link.network.hops, "deinterleaver"))
    signs = np.ascontiguousarray(1.0 - 2.0 * batch.signal("encoder"))
    trellis = *sums, sent, *code.branches
    noise = *_covariances(batch, mse, places), signs, clean
    generator = batch.draw.generator(Stream.RARE_EVENTS)
    seeds = generator.bit_generator.random_raw(batch.draw.size)

    inputs = np.zeros((frames, _DECODED, link.information_bits), np.uint8)
    spans = np.zeros((frames, _DECODED, 2), np.intp)
    wrong, covariances = np.zeros((2, frames, _DECODED, link.coded_bits))
    counted = np.zeros((2, frames))
    shares = np.zeros(frames)
    mistakes = np.ascontiguousarray(batch.signal("decoder") ^ bits)
    drawn = _DRAWN if link.waveform.per_subcarrier else _DRAWN_IN_TIME
    _count(trellis, noise, drawn, mistakes, counted)
    _choose(trellis, noise, drawn, seeds, inputs, spans, wrong, covariances, shares)

    mean, given = (np.einsum("fen,fn->fe", wrong, values) for values in (clean, llrs))
    deviation = np.sqrt(np.maximum(np.einsum("fen,fen->fe", wrong, covariances), 1e-300))
    log_chance = log_ndtr(-np.clip(mean / deviation, -40, 40))
    log_uniforms = np.log(generator.random((frames, _DECODED)) + 1e-300)
    beaten = mean + deviation * ndtri_exp(log_chance + log_uniforms)
    covariances *= ((beaten - given) * (deviation > 1e-149) / deviation**2)[..., None]
    covariances += llrs[:, None]
    decoded = link.coding.decoder(covariances.reshape(frames * _DECODED, -1)).reshape(inputs.shape)

    astray = (decoded ^ bits[:, None]) != inputs
    steps = np.arange(link.information_bits)
    astray &= steps < spans[..., 1:]
    on_path = ~(astray & (steps >= spans[..., :1] - code.memory)).any(axis=2)
    errors = (on_path * inputs.sum(axis=2)).sum(axis=1)
    lost = (~astray.any(axis=2)).sum(axis=1)
    return counted[0] + shares * errors, counted[1] + shares * lost  # lost by its first event


def _covariances(batch: SimulatedBatch, mse: Reals, places: Array) -> tuple[Array, Array]:
    """Return a table of the LLRs' covariances for each frame, and each bit's group, row and column.

    Two bits of one group find theirs at the sum of the first's row and the second's column.
    """
    link = batch.link
    error = batch.design.error_covariance
    streams = batch.link.streams
    noise: Array = (error - product(error, error)) * (8 / link.bits_per_symbol)
    stream, symbol, axis, group = places.T
    if link.waveform.per_subcarrier:
        noise = noise[..., np.arange(mse.shape[2]) % noise.shape[3]]
        group = symbol
        rows = 0 * symbol
        columns = symbol
    else:
        subcarriers = noise.shape[3]
        mse = mse[:, :, :1]
        noise = idft(noise, "backward")[..., np.arange(-subcarriers, subcarriers)]
        rows = symbol % subcarriers
        columns = subcarriers - symbol % subcarriers
    scales = mse[:, :, None] * mse[:, None]
    count = noise.shape[3]
    table = np.empty((len(mse), streams, streams, count, 3))
    table[..., 1] = noise.real / scales
    table[..., 2] = noise.imag / scales
    table[..., 0] = -table[..., 2]
    rows = 3 * (stream * streams * count + rows) + axis
    columns = 3 * (stream * count + columns) + 1 - axis
    return table.reshape(len(mse), -1), np.array([group, rows, columns], np.uintp)


@kernel
def _count(trellis: Any, noise: Any, drawn: int, mistakes: Array, out: Array) -> None:
    """Store the share of the decoder's bit errors and frame errors that is left to counting."""
    frames, steps = mistakes.shape
    hit = np.empty(len(trellis[3]), np.uintp)
    for f in range(frames):
        total = trellis[2][:, f].sum()
        end = 0
        for first in range(steps):
            if mistakes[f, first] and first >= end:
                before = end
                end, count, odds = _event(trellis, f, first, np.uint64(0), mistakes[f], hit)
                share = 1.0
                if 0 < total <= _CROWDED:
                    share = _counting_share(noise, f, hit[:count], drawn * odds / total)
                out[0, f] += share * mistakes[f, first:end].sum()
                out[1, f] += share * (before == 0)


@kernel
def _choose(
    trellis: Any,
    noise: Any,
    drawn: int,
    seeds: Array,
    inputs: Array,
    spans: Array,
    wrong: Array,
    covariances: Array,
    shares: Array,
) -> None:
    """Draw events by their products, and choose among those by their exact chances.

    `wrong` gets the sent signs on an event's wrong bits, and `covariances` each LLR's with T.
    """
    frames, chosen, steps = inputs.shape
    hit = np.empty(len(trellis[3]), np.uintp)
    scratch = np.empty(steps, np.uint8)
    firsts = np.empty(drawn, np.intp)
    patterns = np.empty(drawn, np.uint64)
    worth = np.empty(drawn)
    for f in range(np.uintp(frames)):
        starts = trellis[2][:, f].cumsum()
        seed = seeds[f]
        total = 0.0
        if not 0 < starts[-1] <= _CROWDED:
            continue
        for n in range(drawn):
            seed, log_uniforms = _uniform(seed)
            firsts[n] = np.searchsorted(
                starts[:-1], (n + log_uniforms) / drawn * starts[-1], "right"
            )
            patterns[n] = (seed ^ (seed >> np.uint64(29))) | np.uint64(1)
            _, count, odds = _event(trellis, f, firsts[n], patterns[n], scratch, hit)
            if odds > 0:
                total += _counting_share(noise, f, hit[:count], drawn * odds / starts[-1])
            worth[n] = total
        shares[f] = total / chosen
        log_uniforms = _uniform(seed)[1]
        for e in range(chosen):
            n = np.searchsorted(worth[:-1], (e + log_uniforms) * shares[f], "right")
            end, count, _ = _event(trellis, f, firsts[n], patterns[n], inputs[f, e], hit)
            spans[f, e, 0] = firsts[n]
            spans[f, e, 1] = end
            for j in hit[:count]:
                wrong[f, e, j] = sign = noise[2][f, j]
                for i in range(wrong.shape[2]):
                    covariances[f, e, i] += sign * _covariance(noise, f, i, j)


@helper
def _event(
    trellis: Any, f: int, first: int, seed: np.uint64, inputs: Array, hit: Array
) -> tuple[int, int, float]:
    """Draw an error event.

    Return its end, the number of its wrong bits, which go into `hit`, and their product.

    With a seed its `inputs` are drawn, in proportion to that product. Without one they are given.
    """
    branches, onward, _, sent, words, labels = trellis
    outputs = words.shape[1]
    half = len(labels) // 2
    given = seed == 0
    pack, lane = divmod(np.uintp(f), np.uintp(onward.shape[3]))
    t = first
    state = 0
    bit = 1
    odds = 1.0
    count = 0
    while True:
        word = labels[state, bit]
        for n in range(outputs):
            if words[word, n] and sent[t * outputs + n] >= 0:
                hit[count] = sent[t * outputs + n]
                count += 1
        if t < len(inputs):
            inputs[t] = bit
        odds *= branches[pack, t, word, lane]
        t = t + 1
        state = (state >> 1) + bit * half
        if state == 0:
            return t, count, odds
        seed, log_uniforms = _uniform(seed)
        if t >= len(inputs):
            bit = 0
        elif given:
            bit = 1 if inputs[t] else 0
        else:
            by_zero = (
                branches[pack, t, labels[state, 0], lane] * onward[pack, t + 1, state >> 1, lane]
            )
            bit = 1 if log_uniforms * onward[pack, t, state, lane] >= by_zero else 0


@helper
def _counting_share(noise: Any, f: int, hit: Array, expected: float) -> float:
    """Return the share of an event that is left to Monte Carlo counting, given how often it is
    `expected`.
    """
    signs = noise[2]
    clean = noise[3]
    mean = 0.0
    variance = 1e-300
    for n in range(len(hit)):
        i = hit[n]
        others = 0.0
        for m in range(n):
            others += signs[f, hit[m]] * _covariance(noise, f, i, hit[m])
        mean += signs[f, i] * clean[f, i]
        variance += _covariance(noise, f, i, i) + 2 * signs[f, i] * others
    chance = 0.5 * math.erfc(mean / math.sqrt(2 * max(variance, 1e-300)))
    return chance / (chance + expected) if expected > 0 else 1.0


@helper
def _covariance(noise: Any, f: int, i: int, j: int) -> float:
    """Return the covariance of the LLRs of two coded bits."""
    table = noise[0]
    keys = noise[1]
    return table[f, keys[1, i] + keys[2, j]] if keys[0, i] == keys[0, j] else 0.0


@helper
def _uniform(seed: np.uint64) -> tuple[np.uint64, float]:
    """Return a step of Knuth's 64-bit linear congruential generator, and its top bits as a
    fraction.
    """
    seed = seed * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return seed, float(seed >> np.uint64(11)) * 2.0**-53
