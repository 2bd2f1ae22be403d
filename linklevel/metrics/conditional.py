"""The conditional estimator: each bit's exact error probability, given channel and symbols."""

import math
from functools import cache, partial

import numpy as np

import blocks
from blocks.kernels.algebra import power, product
from blocks.kernels.arrays import Array, Reals, frames_last
from blocks.kernels.jit import helper, kernel
from blocks.modulation.constellations import label_length, turned
from linklevel.link.blockwise import blockwise
from linklevel.link.user_code import changes_only_designs
from linklevel.receivers.known_channels import responses
from linklevel.settings.network import RECEIVER
from linklevel.simulation.batch import SimulatedBatch
from linklevel.simulation.stages import without_noise

_BEYOND_FLOAT = 27.0  # erfc(27) is below 1e-318


def conditional_errors(batch: SimulatedBatch) -> tuple[Reals, Array]:
    """Return each frame's expected bit errors. Its frame error is still counted.

    Bit errors are counted too behind a code, a nonlinear receiver or a block of the user's.
    """
    wrong = (batch.signal("decoder") != batch.signal("bits")).sum(axis=1)
    link = batch.link
    is_exact = link.has_exact_error_probabilities and changes_only_designs(link, batch.user_code)
    return expected_errors(batch) if is_exact else wrong.astype(float), wrong > 0


def expected_errors(batch: SimulatedBatch) -> Reals:
    """Return the mean number of bit errors in each frame, over the noise.

    The frames pass through the same blocks once more without noise, which keeps all interference as
    it is. Where subcarriers leak or a prefix is too short, a relay's noise reaches the slicer
    through a filter that is not circular, and it is also in the pilots. It then stays in the
    signal, and only the other noise is averaged.
    """
    link = batch.link
    design = batch.design
    network = batch.link.network
    variance: Reals = np.zeros(1)
    averaged: list[str] = []
    leaks = link.frequency_offset or link.phase_noise or network.moves or link.estimates
    true = responses(link, batch.draw.model, batch.channels.true)
    parts = np.split(design.equalizer, len(network.routes), axis=2)
    for route, through in zip(network.routes, parts, strict=True):
        for hop in reversed(route):
            variance = variance + power(through).sum(axis=2)
            averaged = [*averaged, hop.name]
            if hop is route[0] or leaks or link.prefix < batch.draw.model.spans[hop.name] - 1:
                break
            received = product(through, true[hop.name].subcarriers)
            through = product(received, design.filters[hop.transmitter.name])
    variance = link.waveform.spreading.averaged(variance)
    signal = without_noise(batch, averaged)
    receiver = design.receivers[RECEIVER]
    gain = 1 - receiver.biased_mse
    if receiver.scale is not None:
        gain = gain / np.where(receiver.scale > 0, receiver.scale, np.inf)

    errors = np.zeros(batch.frames)
    unturn = partial(turned, link.points, back=True)
    signal, sent = (
        blockwise(unturn, len(link.grid.data_blocks))(symbols)
        for symbols in (signal, batch.signal("mapper"))
    )
    _add_probabilities(
        frames_last(signal),
        frames_last(sent),
        frames_last(gain, np.float64),
        frames_last(np.sqrt(variance), np.float64),
        *_boundaries(link.modulation),
        errors,
    )
    return errors


@cache
def _boundaries(modulation: str) -> tuple[Array, Array]:
    """Return the lines at which each bit's decision flips: Re(z / direction) = threshold.

    Returns directions (bits, 2) and sorted thresholds (bits, 2, most), padded with infinity. A bit
    has lines across at most two directions, which are orthogonal, so their noise is independent.
    """
    points = blocks.constellation(modulation)
    width = label_length(points)
    directions = np.ones((width, 2), np.complex128)
    thresholds = np.full((width, 2, 16), np.inf)
    distances = np.abs(points[:, None] - points)
    neighbours = np.argwhere(np.isclose(distances, np.sort(distances[0])[1]))
    for bit in range(width):
        lines: dict[float, set[float]] = {}
        for i, j in neighbours[(neighbours[:, 0] ^ neighbours[:, 1]) == 1 << bit]:
            angle = round(np.angle(points[i] - points[j]) / np.pi, 9) % 1
            middle = (points[i] + points[j]) / 2 * np.exp(-1j * np.pi * angle)
            lines.setdefault(angle, set()).add(round(middle.real, 12))
        for axis, (angle, places) in enumerate(lines.items()):
            directions[bit, axis] = np.exp(1j * np.pi * angle)
            thresholds[bit, axis, : len(places)] = sorted(places)
    return directions, thresholds


@kernel
def _add_probabilities(
    z: Array,
    sent: Array,
    gain: Array,
    deviation: Array,
    directions: Array,
    thresholds: Array,
    errors: Array,
) -> None:
    """Add up each bit's error probability.

    A bit is wrong if the noise takes z across an odd number of its lines from the sent point.
    """
    streams, count, frames = z.shape
    for m in range(streams):
        for n in range(count):
            k = min(n, gain.shape[1] - 1)
            for f in range(frames):
                if gain[m, k, f] <= 0 or deviation[m, k, f] == 0:
                    errors[f] += 0.5 * len(directions)
                    continue
                scale = 1 / deviation[m, k, f]
                for bit in range(len(directions)):
                    wrong = 0.0
                    for axis in range(2):
                        turn = directions[bit, axis].conjugate()
                        origin = (sent[m, n, f] * turn).real
                        centre = (z[m, n, f] * turn).real
                        above = 0.0
                        below = 0.0
                        sign = 1.0
                        for line in range(thresholds.shape[2]):
                            threshold = thresholds[bit, axis, line]
                            if threshold == np.inf:
                                break
                            distance = (gain[m, k, f] * threshold - centre) * scale
                            if threshold < origin:
                                below = _tail(-distance) - below
                            else:
                                above = above + sign * _tail(distance)
                                sign = -sign
                        wrong += (above + below) * (1 - 2 * wrong)
                    errors[f] += wrong


@helper
def _tail(distance: float) -> float:
    """Return the chance that one axis of a unit complex Gaussian exceeds `distance`."""
    return 0.5 * math.erfc(distance) if distance < _BEYOND_FLOAT else 0.0
