"""Importance sampling of a single carrier's symbols.

Behind an MMSE equalizer, a deep fade leaves as much interference as noise, and a rare error needs
rare neighbours. So most frames pick one decision, and draw the other symbols to push it over.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

import blocks
from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Reals, Samples, folded, frames_first, frames_last
from blocks.kernels.fft import idft
from blocks.kernels.jit import helper, kernel
from blocks.modulation.constellations import PI_OVER_2_BPSK
from linklevel.link import Link
from linklevel.link.draw import Stream
from linklevel.link.interleavers import interleavers_of
from linklevel.receivers.linear import LinearEqualizer
from linklevel.settings.choices import points_of
from linklevel.settings.network import RECEIVER
from linklevel.simulation.batch import SimulatedBatch

_FAIR_SHARE = 0.2  # of the frames keep their symbols
_HARMLESS = 2.0  # variance of the log weight below which ordinary symbols do as well


class Tails(NamedTuple):
    """The tail of one decision's error in each stream. Blocks that differ are `folded`."""

    exponents: Reals  # (frames, streams): its chance to be wrong is about exp(-this)
    tilts: Reals  # (frames, streams): what makes such an error typical
    taps: Samples  # (frames, streams, streams, lags): of the interference


def interferes(link: Link) -> bool:
    return not link.waveform.per_subcarrier and not link.detection.forces


def steers_symbols(link: Link) -> bool:
    """Return whether importance sampling biases the symbols too.

    An estimating receiver has no design until the symbols have been sent.
    """
    plain = link.waveform.in_time and link.points != PI_OVER_2_BPSK
    plain = plain and link.code == "none" and "(" not in link.modulation
    plain = plain and link.waveform.detector == "linear"
    return interferes(link) and plain and not link.estimates


def tails_of(link: Link, receiver: LinearEqualizer) -> Tails:
    """Return the tails by the saddle-point method, with the interference as equal steps of either
    sign.

    They have its variance and kurtosis. Being bounded, it does far less harm than Gaussian noise.
    """
    count = max(receiver.mse.shape[2] // link.grid.subcarriers, 1)
    mse = folded(receiver.mse, count)[:, :, 0]
    taps = idft(folded(receiver.error_covariance, count), "backward")
    taps[:, range(link.streams), range(link.streams), 0] = 0
    powers = power(taps)
    variance = powers.sum(axis=(2, 3)) / 2 + 1e-30 * mse
    step = np.sqrt(3 / 16 * np.einsum("fmnk,fmnk->fm", powers, powers) / variance + 1e-40 * mse)
    noise = np.maximum(mse * (1 - mse) / 2 - variance, 1e-9 * mse)
    distance = ways_of(link.modulation)[0] * (1 - mse)
    tilts = np.zeros_like(mse)
    for _ in range(5):
        lean = np.tanh(tilts * step)
        missing = distance - noise * tilts - variance / step * lean
        tilts += missing / (noise + variance * (1 - lean**2))
    push = tilts * step
    log_cosh = np.where(
        push < 20, np.log1p(2 * np.sinh(np.minimum(push, 20) / 2) ** 2), push - 0.693
    )
    exponents = tilts * (distance - noise * tilts / 2) - variance / step**2 * log_cosh
    return Tails(np.maximum(exponents, 0), tilts, taps)


def steered(batch: SimulatedBatch) -> SimulatedBatch:
    """Return a batch that has yet to run, with other bits and weights if its estimator
    needs them.
    """
    link = batch.link
    draw = batch.draw
    if link.estimation.coded or not link.estimation.steers or not steers_symbols(link):
        return batch
    if "bits" in batch.user_code:  # The weights would be those of our bits.
        return batch
    points = blocks.constellation(link.modulation)
    ways = ways_of(link.modulation)[1]
    frames = batch.frames
    count = len(link.grid.data_blocks)
    tails = tails_of(link, batch.design.receivers[RECEIVER])
    # Each with a row for every stream of every block
    exponents, tilts, taps = (
        np.resize(array, (count, frames, *array.shape[1:]))
        .swapaxes(0, 1)
        .reshape(frames, -1, *array.shape[2:])
        for array in (*tails[:2], tails.taps.swapaxes(1, 2))
    )
    # Times the tilt: what symbol n of each stream adds to symbol 0 of a stream, conjugated
    pushes = np.ascontiguousarray(taps * -tilts[:, :, None, None])
    shares = np.exp(exponents.min(axis=1, keepdims=True) - exponents)
    shares *= (shares > 1e-3) & (power(pushes).sum(axis=(2, 3)) > 2 * _HARMLESS)
    shares *= (exponents < 200) * (1 - _FAIR_SHARE) / np.maximum(shares.sum(1, keepdims=True), 1)

    interleaver, inverse = interleavers_of(link)
    width = link.bits_per_symbol
    places = np.arange(width - 1, -1, -1)
    bits = interleaver(batch.signal("bits")).reshape(frames, link.streams, count, -1, width)
    labels = np.ascontiguousarray((bits.astype(np.intp) << places).sum(axis=4))
    uniforms = draw.generator(Stream.RARE_EVENTS).random(
        (frames, 3 + link.streams * link.grid.subcarriers)
    )
    weights = np.empty(frames)
    _tilt(pushes, np.ascontiguousarray(shares), points, ways, uniforms, labels, weights)
    bits = inverse((labels[..., None] >> places & 1).reshape(frames, -1))
    batch.signals["bits"] = frames_first(frames_last(bits, np.uint8))
    batch.configuration.known_channels = replace(
        batch.channels, weights=batch.channels.weights * weights
    )
    return batch


@cache
def ways_of(modulation: str) -> tuple[float, Array]:
    """Return half the least distance between points, and the directions in which it lies."""
    points = blocks.constellation(points_of(modulation))
    steps = (points[:, None] - points).ravel()
    least = np.abs(steps[steps != 0]).min()
    return least / 2, np.unique((steps[np.isclose(abs(steps), least)] / least).round(9))


@kernel
def _tilt(
    pushes: Array,
    shares: Array,
    points: Array,
    ways: Array,
    uniforms: Array,
    labels: Array,
    out: Reals,
) -> None:
    """Draw the biased symbols.

    Each symbol's odds are multiplied by exp(its push along one way, on one decision).

    A frame's weight is its ordinary chance over the mixture of all such choices. The constellation
    is the same seen from any of the ways, so one sum normalises all of a stream's choices.
    """
    frames, streams, blocks, count = labels.shape
    odds = np.empty(len(points))
    sent = np.empty((streams, 2 * count), np.complex128)
    for f in range(frames):
        left = uniforms[f, 0]
        mixture = 1 - shares[f].sum()
        target = int(uniforms[f, 1] * count)
        way = ways[int(uniforms[f, 2] * len(ways))]
        for block in range(blocks):
            of_block = labels[f, :, block]
            logs = np.zeros(streams)
            rows = pushes[f, block * streams :]
            odds_of = shares[f, block * streams :]
            for m in range(streams):
                chosen = 0 <= left < odds_of[m]
                left = left - odds_of[m]
                for i in range(streams * count * (odds_of[m] > 0)):
                    push = (rows[m, i // count, i % count] * way).conjugate()
                    total = 0.0
                    most = abs(push) * 2
                    for p in range(len(points)):
                        total += np.exp((push * points[p]).real - most)
                        odds[p] = total
                    logs[m] += np.log(total / len(points)) + most
                    if chosen:
                        label = np.searchsorted(odds[:-1], uniforms[f, 3 + i] * total)
                        of_block[i // count, (i + target) % count] = label
            for m in range(streams):
                for n in range(2 * count):
                    sent[m, n] = points[of_block[m, n % count]]
            for m in range(streams):
                if odds_of[m] > 0:
                    mixture += odds_of[m] * _mean_ratio(rows[m], sent, ways, logs[m])
        out[f] = 1 / mixture


@helper
def _mean_ratio(pushes: Array, sent: Array, ways: Array, log_sum: float) -> float:
    """Return the symbols' likelihood ratio, biased to ordinary, averaged over all decisions and
    directions.
    """
    streams, count = pushes.shape
    total = 0.0
    for n in range(count):
        pushed = 0j
        for m in range(streams):
            for i in range(count):
                pushed += pushes[m, i].conjugate() * sent[m, n + i]
        for way in ways:
            total += np.exp(min((pushed * way.conjugate()).real - log_sum, 600.0))
    return total / (count * len(ways))
