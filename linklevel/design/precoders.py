"""The precoders of the source and the relay, from the channels as the transmitters know them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from blocks.kernels.algebra import adjoint, compose, energy, inverse, product
from blocks.kernels.arrays import Reals, Samples, frames_first
from linklevel.design.allocation import Powers, allocate, forwarding_powers
from linklevel.design.gmd import equalize_pivots
from linklevel.design.modes import Modes, Response, strongest_modes
from linklevel.design.observation import Observation
from linklevel.design.phases import compact_phases
from linklevel.design.prediction import error_predictor, ldl
from linklevel.settings.link import Link

Allocate = Callable[[Reals, Reals | None], Powers]


class Precoder(NamedTuple):
    """A node's filter, (frames, antennas, inputs, tones), and what its design gave on the way."""

    response: Samples
    powers: Reals | None = None  # on the modes
    observation: Observation | None = None  # at the next node that demodulates


Precoders = tuple[Precoder, Precoder | None]


def source_is_blind(link: Link) -> bool:
    """Whether stream m simply leaves from antenna m, apart from a rotation."""
    return link.precoding in ("rop", "ups", "naive")


def relay_is_blind(link: Link) -> bool:
    return link.relay == "df" and source_is_blind(link)


def precoders_of(
    link: Link, first: Response, second: Response | None, powers: Allocate
) -> Precoders:
    """Under the link's `precoding`. `powers` shares out the budgets, given the modes' gains."""
    if link.precoding == "naive" and link.relay == "af":
        shape = len(first.taps), link.antenna_counts[0], link.streams, link.block_length
        level = np.sqrt(link.source_budget / (link.streams * link.block_length))
        source = _scaled_identity(np.full(shape[0], level), shape)
        return Precoder(source), relay_for(link, first, second, source)
    one = first.modes(link.streams, source_is_blind(link))
    if second is None:
        return _one_hop(link, one, powers(one.gains, None)[0], link.antenna_counts[0]), None
    two = second.modes(link.streams, relay_is_blind(link))
    x, y = powers(one.gains, two.gains)
    if link.relay == "df":
        return _one_hop(link, one, x, link.antenna_counts[0]), _one_hop(
            link, two, y, second.taps.shape[2]
        )
    received = one.gains * x
    seen, amplification = _forwarded(_to_streams(link, one), received, two, y)
    source, one, seen = _sending(link, one, x, seen, link.antenna_counts[0])
    return Precoder(source, x), _relay(link, one, two, received, amplification, y, seen)


def relay_for(
    link: Link, first: Response, second: Response | None, source: Samples
) -> Precoder | None:
    """The relay's precoder behind any source's: a gain, or the optimum on the modes of G P."""
    if second is None:
        return None
    antennas = link.antenna_counts[1]
    if link.relay == "df":
        two = second.modes(link.streams, relay_is_blind(link))
        return _one_hop(link, two, allocate(link, two.gains, two.gains)[1], antennas)
    arriving = product(first.tones, source)
    if link.precoding == "naive":
        level = np.sqrt(link.relay_budget / (energy(arriving) + antennas * link.block_length))
        return Precoder(
            _scaled_identity(level, (len(level), antennas, antennas, link.block_length))
        )
    one, two = strongest_modes(arriving, link.streams), second.modes(link.streams)
    y = forwarding_powers(link, one.gains, two.gains, link.relay_budget)
    seen, amplification = _forwarded(one.right, one.gains, two, y)
    return _relay(link, one, two, one.gains, amplification, y, seen)


def relay_energy(relay: Samples, arriving: Samples) -> Reals:
    """What a relay that amplifies sends in each frame, given G P: the signal and its own noise."""
    return energy(product(relay, arriving)) + energy(relay)


def _scaled_identity(levels: Reals, shape: tuple[int, ...]) -> Samples:
    stored = np.zeros((*shape[1:], shape[0]), np.complex128)
    for m in range(shape[2]):
        stored[m, m] = levels
    return frames_first(stored)


def _identity(rows: int, columns: int) -> Samples:
    return np.eye(rows, columns, dtype=np.complex128)[None, :, :, None]


def _to_streams(link: Link, modes: Modes) -> Samples:
    return modes.right if source_is_blind(link) else _identity(link.streams, link.streams)


def _one_hop(link: Link, modes: Modes, x: Reals, antennas: int) -> Precoder:
    seen = Observation(_to_streams(link, modes), modes.left, modes.gains * x)
    response, modes, seen = _sending(link, modes, x, seen, antennas)
    return Precoder(response, x, seen._replace(left=modes.left))


def _forwarded(
    to_streams: Samples, received: Reals, two: Modes, y: Reals
) -> tuple[Observation, Reals]:
    """What the destination sees of modes that reach the relay with this SNR, and their gain."""
    amplification = y / (received + 1)
    noise = two.gains * amplification
    return Observation(to_streams, two.left, noise * received, noise + 1), amplification


def _relay(
    link: Link,
    one: Modes,
    two: Modes,
    received: Reals,
    amplification: Reals,
    y: Reals,
    seen: Observation,
) -> Precoder:
    if link.phases == "low-papr":
        two = compact_phases(two, amplification * received, seen.to_streams)
    response = compose(two.right, np.sqrt(amplification), one.left)
    return Precoder(response, y, seen._replace(left=two.left))


def _sending(
    link: Link, modes: Modes, x: Reals, seen: Observation, antennas: int
) -> tuple[Samples, Modes, Observation]:
    """The precoder of a node that has the symbols; and its modes and the observation, turned."""
    identity, rotation = _identity(link.streams, link.streams), None
    rotates = link.precoding not in ("rop", "naive")
    if rotates and link.chain == "sc-dfe":
        rotation, seen = _equal_feedback(link, seen)
    elif rotates and link.criterion == "maxmse":
        rotation = np.fft.fft(identity, axis=1, norm="ortho")
    if rotation is not None:
        seen = seen._replace(to_streams=product(adjoint(rotation), seen.to_streams))
    if source_is_blind(link):
        mixing = identity if rotation is None else adjoint(rotation)
        return compose(_identity(antennas, link.streams), np.sqrt(x), mixing), modes, seen
    if link.phases == "low-papr":
        modes = compact_phases(modes, x, seen.to_streams)
    return compose(modes.right, np.sqrt(x), seen.to_streams), modes, seen


def _equal_feedback(link: Link, seen: Observation) -> tuple[Samples, Observation]:
    """The rotation V that gives all streams of a DFE the same MSE, and the feedback under it."""
    covariance = compose(seen.to_streams, seen.mse, seen.to_streams)
    taps, residual = error_predictor(covariance, link.feedback_taps)
    rotation, lower, mse = equalize_pivots(*ldl(residual))
    # Rotating the streams turns the predictor T into V^H T V, so it needs no second solve.
    taps = product(product(inverse(lower), adjoint(rotation)), product(taps, rotation))
    return rotation, seen._replace(feedback=(taps, mse))
