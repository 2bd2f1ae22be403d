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
from blocks.kernels.arrays import Array, Reals, Samples, frames_first, frames_last
from blocks.kernels.fft import idft
from blocks.kernels.jit import kernel
from linklevel.batches.draw import Stream
from linklevel.batches.passage import Passage
from linklevel.chains.interleaving import interleavers_of
from linklevel.design.receiver import Receiver
from linklevel.link import Link
from linklevel.settings.custom import points_of
from linklevel.system.network import RECEIVER

_FAIR_SHARE = 0.2  # of the frames keep their symbols
_HARMLESS = 2.0  # variance of the log weight below which ordinary symbols do as well


class Tails(NamedTuple):
    """Of one decision in each stream."""

    exponents: Reals  # (frames, streams): its chance to be wrong is about exp(-this)
    tilts: Reals  # (frames, streams): what makes such an error typical
    taps: Samples  # (frames, streams, streams, lags): of the interference


def interferes(link: Link) -> bool:
    return link.waveform.in_time and link.equalizer != "zf"


def tails_of(link: Link, receiver: Receiver) -> Tails:
    """By the saddle point, with the interference as equal steps of either sign.

    They have its variance and kurtosis. Being bounded, it does far less harm than Gaussian noise.
    """
    mse, taps = receiver.mse[:, :, 0], idft(receiver.error_covariance, "backward")
    taps[:, range(link.streams), range(link.streams), 0] = 0
    powers = power(taps)
    variance = powers.sum(axis=(2, 3)) / 2 + 1e-30 * mse
    step = np.sqrt(3 / 16 * np.einsum("fmnk,fmnk->fm", powers, powers) / variance + 1e-40 * mse)
    noise = np.maximum(mse * (1 - mse) / 2 - variance, 1e-9 * mse)
    distance, tilts = ways_of(link.modulation)[0] * (1 - mse), np.zeros_like(mse)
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


def steered(passage: Passage) -> Passage:
    """A batch that has yet to run, with other bits and weights if its estimator needs them."""
    link, draw = passage.link, passage.draw
    if link.estimator != "importance" or not interferes(link):
        return passage
    points, ways = blocks.constellation(link.modulation), ways_of(link.modulation)[1]
    exponents, tilts, taps = tails_of(link, passage.design.receivers[RECEIVER])
    # Times the tilt: what symbol n of each stream adds to symbol 0 of a stream, conjugated
    pushes = np.ascontiguousarray(taps.swapaxes(1, 2) * -tilts[:, :, None, None])
    shares = np.exp(exponents.min(axis=1, keepdims=True) - exponents)
    shares *= (shares > 1e-3) & (power(pushes).sum(axis=(2, 3)) > 2 * _HARMLESS)
    shares *= (exponents < 200) * (1 - _FAIR_SHARE) / np.maximum(shares.sum(1, keepdims=True), 1)

    order, width = interleavers_of(link)[1].order, link.bits_per_symbol
    places = np.arange(width - 1, -1, -1)
    bits = interleavers_of(link)[0](passage.signal("bits")).reshape(
        len(taps), link.streams, -1, width
    )
    labels = np.ascontiguousarray((bits.astype(np.intp) << places).sum(axis=3))
    luck = draw.generator(Stream.RARE_EVENTS).random((len(taps), 3 + labels[0].size))
    weights = np.empty(len(taps))
    _tilt(pushes, np.ascontiguousarray(shares), points, ways, luck, labels, weights)
    bits = (labels[..., None] >> places & 1).reshape(len(taps), -1)[:, order]
    passage.signals["bits"] = frames_first(frames_last(bits, np.uint8))
    passage.channels = replace(passage.channels, weights=passage.channels.weights * weights)
    return passage


@cache
def ways_of(modulation: str) -> tuple[float, Array]:
    """Half the least distance between points, and the directions that it lies in."""
    points = blocks.constellation(points_of(modulation))
    steps = (points[:, None] - points).ravel()
    least = np.abs(steps[steps != 0]).min()
    return least / 2, np.unique((steps[np.isclose(abs(steps), least)] / least).round(9))


@kernel
def _tilt(
    pushes: Array, shares: Array, points: Array, ways: Array, luck: Array, labels: Array, out: Reals
) -> None:
    """Each symbol's odds are multiplied by exp(its push along one way, on one decision).

    A frame's weight is its ordinary chance over the mixture of all such choices. The constellation
    is the same seen from any of the ways, so one sum normalises all of a stream's choices.
    """
    frames, streams, count = labels.shape
    odds, sent, pushed = np.empty(len(points)), np.empty((streams, 2 * count), np.complex128), 0j
    for f in range(frames):
        left, logs = luck[f, 0], np.zeros(streams)
        target, way = int(luck[f, 1] * count), ways[int(luck[f, 2] * len(ways))]
        for m in range(streams):
            chosen, left = 0 <= left < shares[f, m], left - shares[f, m]
            for i in range(streams * count * (shares[f, m] > 0)):
                push, total = (pushes[f, m, i // count, i % count] * way).conjugate(), 0.0
                most = abs(push) * 2
                for p in range(len(points)):
                    total += np.exp((push * points[p]).real - most)
                    odds[p] = total
                logs[m] += np.log(total / len(points)) + most
                if chosen:
                    label = np.searchsorted(odds[:-1], luck[f, 3 + i] * total)
                    labels[f, i // count, (i + target) % count] = label
        for m in range(streams):
            for n in range(2 * count):
                sent[m, n] = points[labels[f, m, n % count]]
        mixture = 1 - shares[f].sum()
        for m in range(streams):
            for n in range(count * (shares[f, m] > 0)):
                pushed = 0j
                for other in range(streams):
                    for i in range(count):
                        pushed += pushes[f, m, other, i].conjugate() * sent[other, n + i]
                for way in ways:
                    ratio = np.exp(min((pushed * way.conjugate()).real - logs[m], 600.0))
                    mixture += shares[f, m] * ratio / (count * len(ways))
        out[f] = 1 / mixture
