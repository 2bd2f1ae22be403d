"""The precoders of the source and the relays, from the channels as the transmitters know them."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from blocks.kernels.algebra import adjoint, compose, energy, inverse, product
from blocks.kernels.arrays import Reals, Samples, frames_first
from blocks.kernels.filtering import Factors, matrices_of
from blocks.kernels.modes import Modes
from linklevel.precoding.allocation import Powers, forwarding_powers, single_hop_powers
from linklevel.precoding.gmd import equalize_pivots
from linklevel.precoding.phases import compact_phases
from linklevel.receivers.eigenmodes import Eigenmodes, eigenmodes_of
from linklevel.receivers.forwarding import received_energy
from linklevel.receivers.known_channels import Known
from linklevel.receivers.paths import Paths
from linklevel.receivers.prediction import error_predictor, ldl
from linklevel.settings.hop_models import model_of
from linklevel.settings.network import Hop, Node
from linklevel.settings.system import System
from linklevel.settings.tables import Precoding


class Precoder(NamedTuple):
    """A node's filter, (frames, antennas, inputs, subcarriers), and what its design gave on the
    way.
    """

    filter: Samples | Factors
    powers: Reals | None = None  # on the modes
    eigenmodes: Eigenmodes | None = None  # at the end of its hop

    @property
    def response(self) -> Samples:
        return matrices_of(self.filter)


Precoders = dict[str, Precoder]  # of each transmitter


def is_blind(scheme: Precoding, transmitter: Node) -> bool:
    """Return whether stream m simply leaves from antenna m, apart from a rotation."""
    return not scheme.beams and not transmitter.amplifies


def modes_of(link: System, known: Known, hop: Hop) -> Modes:
    return known[hop.name].modes(link.streams, is_blind(link.scheme, hop.transmitter))


def precoders_of(link: System, known: Known, allocate: Callable[..., Powers]) -> Precoders:
    """Return the precoders of the link's `precoding`.

    `allocate` turns the modes' gains into powers.
    """
    network = link.network
    route = link.network.routes[0]
    if link.layers > 1:
        return completed(link, known, {network.source.name: _layered(link, known, network.source)})
    if link.scheme.pairs or (not link.scheme.relay_filters and network.amplifies):
        ports = link.ports_of(network.source)
        subcarriers = link.grid.subcarriers
        shape = len(known[route[0].name].taps), network.source.antennas, ports, subcarriers
        level = np.sqrt(link.source_budget / (ports * subcarriers))
        source = Precoder(_scaled_identity(link.dtype, np.full(shape[0], level), shape))
        return completed(link, known, {network.source.name: _shaped(link, source)})
    modes = [modes_of(link, known, hop) for hop in route]
    powers = allocate(*(of_hop.gains for of_hop in modes), *[None] * (2 - len(modes)))
    if network.amplifies:
        precoders = _along(link, modes, powers)
    else:
        precoders = [
            _one_hop(link, hop.transmitter, modes[n], powers[n]) for n, hop in enumerate(route)
        ]
    made = {hop.transmitter: precoders[n] for n, hop in enumerate(route)}
    if link.grid.shaped:  # the AF relays are then designed for what they receive
        made = {
            node: _shaped(link, precoder) for node, precoder in made.items() if not node.amplifies
        }
    return completed(link, known, {node.name: precoder for node, precoder in made.items()})


def completed(link: System, known: Known, precoders: Precoders) -> Precoders:
    """Return these precoders, and for each other relay in turn the best behind those before it."""
    precoders, plan = dict(precoders), planned(link, known, precoders)
    for relay in link.network.relays:
        if relay.name not in precoders:
            precoders[relay.name] = relay_for(plan, relay)
            plan.precoders[relay.name] = precoders[relay.name].filter
    return precoders


def planned(link: System, known: Known, precoders: Precoders) -> Paths:
    return Paths(link, known, {name: precoder.filter for name, precoder in precoders.items()})


def relay_for(plan: Paths, relay: Node) -> Precoder:
    """Return a relay's precoder behind any others: a gain, or the optimum on the modes that it
    receives.
    """
    link = plan.link
    known = plan.hops
    onward = link.network.out_of(relay)
    budget = link.budget_of(relay)
    if not relay.amplifies and link.layers > 1:
        return _layered(link, known, relay)
    if not relay.amplifies:
        modes = modes_of(link, known, onward)
        return _shaped(
            link, _one_hop(link, relay, modes, single_hop_powers(link, modes.gains, budget))
        )
    csi = plan.csi(link.network.into(relay))
    if not link.scheme.relay_filters:
        if link.scheme.adapts:
            received = link.sharing.pooled(received_energy(csi))
        else:
            received = np.full(len(csi.channel), _mean_received(link, relay))
        level = np.sqrt(budget / received)
        shape = len(level), relay.antennas, relay.antennas, link.grid.subcarriers
        return Precoder(_scaled_identity(link.dtype, level, shape))
    count = min(link.received_streams, relay.antennas, onward.receiver.antennas)
    eigenmodes = eigenmodes_of([csi]).strongest(count)
    modes = known[onward.name].modes(count)
    y = forwarding_powers(link, eigenmodes.signal, modes.gains, budget)
    precoder = _relay(link.phases, eigenmodes, modes, y, *_forwarded(eigenmodes, modes, y))
    return precoder if count == link.received_streams else precoder._replace(eigenmodes=None)


def _layered(link: System, known: Known, transmitter: Node) -> Precoder:
    """Return the precoder for MU-MIMO, in which all users have the same subcarriers.

    For users on the same subcarriers.

    A relay deals the streams of all their words to its antennas.
    """
    users = link.users
    streams = link.streams
    subcarriers = link.grid.subcarriers
    frames = len(known[link.network.out_of(transmitter).name].taps) // users
    stored: Samples = np.zeros(
        (transmitter.antennas, streams, subcarriers, users, frames), link.dtype
    )
    shares = (
        np.divide(link.levels_of(transmitter), users) if transmitter.relaying else np.ones(users)
    )
    for user, stream in np.ndindex(users, streams):
        antenna = (
            (user * streams + stream) % transmitter.antennas if transmitter.relaying else stream
        )
        stored[antenna, stream, :, user] = np.sqrt(
            shares[user] * link.budget_of(transmitter) / (streams * subcarriers)
        )
    response = frames_first(stored.reshape(*stored.shape[:3], -1))
    if link.scheme.rotates and link.criterion == "maxmse":
        response = product(response, _even_mixing(streams))
    return _shaped(link, Precoder(response))


def _mean_received(link: System, relay: Node) -> float:
    """Return the energy of a block, if all pairs of antennas have the hop's mean gain."""
    hop = link.network.into(relay)
    model = model_of(link.network, link.grid, link.relay_noise)
    sent = link.budget_of(hop.transmitter) * link.crowd_on(hop)
    signal = sent * float(model.tap_powers[hop.name].sum())
    return relay.antennas * (
        signal + link.grid.subcarriers * (1 + link.interference_at(hop, model))
    )


def seen_along(
    link: System, modes: list[Modes], powers: Powers
) -> tuple[list[Eigenmodes], list[Reals]]:
    """Return what arrives behind each hop before the source's rotation, and each relay's gains."""
    eigenmodes = [
        Eigenmodes(_to_streams(link, modes[0]), modes[0].left, modes[0].gains * powers[0])
    ]
    amplifications: list[Reals] = []
    for of_hop, y in zip(modes[1:], powers[1:], strict=False):
        onward, amplification = _forwarded(eigenmodes[-1], of_hop, y)
        eigenmodes = [*eigenmodes, onward]
        amplifications = [*amplifications, amplification]
    return eigenmodes, amplifications


def rotated(link: System, eigenmodes: Eigenmodes) -> tuple[Samples | None, Eigenmodes]:
    """Return the rotation of the streams that the criterion asks for, and the observation
    under it.
    """
    if not link.scheme.rotates:
        return None, eigenmodes
    if link.waveform.feeds_back:
        rotation, eigenmodes = _equal_feedback(link.feedback_taps, eigenmodes)
    elif link.criterion == "maxmse":
        rotation = _even_mixing(link.streams)
    else:
        return None, eigenmodes
    return rotation, eigenmodes._replace(
        to_streams=product(adjoint(rotation), eigenmodes.to_streams)
    )


def _along(link: System, modes: list[Modes], powers: Powers) -> list[Precoder]:
    """Return the precoders of the source and the AF relays.

    The source's rotation depends on them all.
    """
    eigenmodes, amplifications = seen_along(link, modes, powers)
    response, turned, eigenmodes[-1] = _sending(
        link, link.network.source, modes[0], powers[0], eigenmodes[-1]
    )
    eigenmodes = [
        observed._replace(to_streams=eigenmodes[-1].to_streams) for observed in eigenmodes
    ]
    precoders = [Precoder(response, powers[0], eigenmodes[0]._replace(left=turned.left))]
    for n, amplification in enumerate(amplifications, 1):
        received = precoders[-1].eigenmodes
        assert received is not None
        precoders.append(
            _relay(link.phases, received, modes[n], powers[n], eigenmodes[n], amplification)
        )
    return precoders


def _shaped(link: System, precoder: Precoder) -> Precoder:
    if not link.grid.shaped:
        return precoder
    response = precoder.response * link.shaping
    kept = energy(precoder.response) / np.maximum(energy(response), 1e-300)
    return Precoder(response * np.sqrt(kept)[:, None, None, None])


def _scaled_identity(dtype: type, levels: Reals, shape: tuple[int, ...]) -> Samples:
    stored: Samples = np.zeros((*shape[1:], shape[0]), dtype)
    for m in range(shape[2]):
        stored[m, m] = levels
    return frames_first(stored)


@cache
def _identity(rows: int, columns: int) -> Samples:
    return np.eye(rows, columns, dtype=np.complex128)[None, :, :, None]


@cache
def _even_mixing(streams: int) -> Samples:
    return np.fft.fft(_identity(streams, streams), axis=1, norm="ortho")


def _to_streams(link: System, modes: Modes) -> Samples:
    blind = is_blind(link.scheme, link.network.source)
    return modes.right if blind else _identity(link.streams, link.streams)


def _one_hop(link: System, transmitter: Node, modes: Modes, x: Reals) -> Precoder:
    eigenmodes = Eigenmodes(_to_streams(link, modes), modes.left, modes.gains * x)
    response, modes, eigenmodes = _sending(link, transmitter, modes, x, eigenmodes)
    return Precoder(response, x, eigenmodes._replace(left=modes.left))


def _forwarded(received: Eigenmodes, modes: Modes, y: Reals) -> tuple[Eigenmodes, Reals]:
    """Return what the next node sees of the modes that a relay has received, and the relay's gain
    on each.
    """
    amplification = y / (received.signal + received.noise)
    gain = modes.gains * amplification
    noise = gain * received.noise
    noise += 1
    return Eigenmodes(received.to_streams, modes.left, gain * received.signal, noise), amplification


def _relay(
    phases: str, received: Eigenmodes, modes: Modes, y: Reals, eigenmodes: Eigenmodes, gain: Reals
) -> Precoder:
    if phases == "low-papr":
        modes = compact_phases(modes, gain * received.signal, eigenmodes.to_streams)
    response = Factors(modes.right, np.sqrt(gain), received.left)
    return Precoder(response, y, eigenmodes._replace(left=modes.left))


def _sending(
    link: System, transmitter: Node, modes: Modes, x: Reals, eigenmodes: Eigenmodes
) -> tuple[Factors, Modes, Eigenmodes]:
    """Return the precoder of a node that has the symbols, and the hop's modes and eigenmodes under
    it.
    """
    identity = _identity(link.streams, link.streams)
    rotation, eigenmodes = rotated(link, eigenmodes)
    if is_blind(link.scheme, transmitter):
        mixing = identity if rotation is None else adjoint(rotation)
        return (
            Factors(_identity(transmitter.antennas, link.streams), np.sqrt(x), mixing),
            modes,
            eigenmodes,
        )
    if link.phases == "low-papr":
        modes = compact_phases(modes, x, eigenmodes.to_streams)
    return Factors(modes.right, np.sqrt(x), eigenmodes.to_streams), modes, eigenmodes


def _equal_feedback(feedback_taps: int, eigenmodes: Eigenmodes) -> tuple[Samples, Eigenmodes]:
    """Return the rotation V that gives all streams of a DFE the same MSE, and the feedback under
    it.
    """
    covariance = compose(eigenmodes.to_streams, eigenmodes.mse, eigenmodes.to_streams)
    taps, residual = error_predictor(covariance, eigenmodes.mse, feedback_taps)
    rotation, lower, mse = equalize_pivots(*ldl(residual))
    # Rotating the streams turns the predictor T into V^H T V, so it needs no second solve.
    taps = product(product(inverse(lower), adjoint(rotation)), product(taps, rotation))
    return rotation, eigenmodes._replace(feedback=(taps, mse))
