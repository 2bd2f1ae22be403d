"""The precoders of the source and the relays, from the channels as the transmitters know them."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from blocks.kernels.algebra import adjoint, compose, energy, inverse, product
from blocks.kernels.arrays import Reals, Samples, frames_first
from blocks.kernels.modes import Modes
from linklevel.precoding.allocation import Powers, forwarding_powers, own_powers
from linklevel.precoding.gmd import equalize_pivots
from linklevel.precoding.phases import compact_phases
from linklevel.receivers.eigenmodes import Observation, observe
from linklevel.receivers.forwarding import received_energy
from linklevel.receivers.known_channels import Known
from linklevel.receivers.paths import Paths
from linklevel.receivers.prediction import error_predictor, ldl
from linklevel.settings.hop_models import model_of
from linklevel.settings.network import Hop, Node
from linklevel.settings.system import System


class Precoder(NamedTuple):
    """A node's filter, (frames, antennas, inputs, tones), and what its design gave on the way."""

    response: Samples
    powers: Reals | None = None  # on the modes
    observation: Observation | None = None  # at the end of its hop


Precoders = dict[str, Precoder]  # of each sender


def is_blind(link: System, sender: Node) -> bool:
    """Whether stream m simply leaves from antenna m, apart from a rotation."""
    return not link.scheme.beams and not sender.amplifies


def modes_of(link: System, known: Known, hop: Hop) -> Modes:
    return known[hop.name].modes(link.streams, is_blind(link, hop.sender))


def precoders_of(link: System, known: Known, allocate: Callable[..., Powers]) -> Precoders:
    """Under the link's `precoding`. `allocate` shares out the budgets, given the modes' gains."""
    network, route = link.network, link.network.routes[0]
    if link.layers > 1:
        return completed(link, known, {network.source.name: _layered(link, known, network.source)})
    if link.scheme.pairs or (not link.scheme.relay_filters and network.amplifies):
        ports, tones = link.ports_of(network.source), link.grid.tones
        shape = len(known[route[0].name].taps), network.source.antennas, ports, tones
        level = np.sqrt(link.source_budget / (ports * tones))
        source = Precoder(_scaled_identity(link, np.full(shape[0], level), shape))
        return completed(link, known, {network.source.name: _shaped(link, source)})
    modes = [modes_of(link, known, hop) for hop in route]
    powers = allocate(*(of_hop.gains for of_hop in modes), *[None] * (2 - len(modes)))
    if network.amplifies:
        precoders = _along(link, modes, powers)
    else:
        precoders = [_one_hop(link, hop.sender, modes[n], powers[n]) for n, hop in enumerate(route)]
    made = {hop.sender: precoders[n] for n, hop in enumerate(route)}
    if link.grid.shaped:  # the relays that amplify are then designed for what they hear
        made = {
            node: _shaped(link, precoder) for node, precoder in made.items() if not node.amplifies
        }
    return completed(link, known, {node.name: precoder for node, precoder in made.items()})


def completed(link: System, known: Known, precoders: Precoders) -> Precoders:
    """These, and for each other relay in turn the best behind those before it."""
    precoders, plan = dict(precoders), planned(link, known, precoders)
    for relay in link.network.relays:
        if relay.name not in precoders:
            precoders[relay.name] = relay_for(plan, relay)
            plan.precoders[relay.name] = precoders[relay.name].response
    return precoders


def planned(link: System, known: Known, precoders: Precoders) -> Paths:
    return Paths(link, known, {name: precoder.response for name, precoder in precoders.items()})


def relay_for(plan: Paths, relay: Node) -> Precoder:
    """A relay's precoder behind any others: a gain, or the optimum on the modes that it hears."""
    link, known = plan.link, plan.hops
    onward, budget = link.network.out_of(relay), link.budget_of(relay)
    if not relay.amplifies and link.layers > 1:
        return _layered(link, known, relay)
    if not relay.amplifies:
        modes = modes_of(link, known, onward)
        return _shaped(link, _one_hop(link, relay, modes, own_powers(link, modes.gains, budget)))
    slot = plan.slot(link.network.into(relay))
    if not link.scheme.relay_filters:
        if link.scheme.adapts:
            heard = link.sharing.pooled(received_energy(slot))
        else:
            heard = np.full(len(slot.channel), _mean_heard(link, relay))
        level = np.sqrt(budget / heard)
        shape = len(level), relay.antennas, relay.antennas, link.grid.tones
        return Precoder(_scaled_identity(link, level, shape))
    count = min(link.heard_streams, relay.antennas, onward.listener.antennas)
    seen, modes = observe([slot]).strongest(count), known[onward.name].modes(count)
    y = forwarding_powers(link, seen.signal, modes.gains, budget)
    precoder = _relay(link, seen, modes, y, *_forwarded(seen, modes, y))
    return precoder if count == link.heard_streams else precoder._replace(observation=None)


def _layered(link: System, known: Known, sender: Node) -> Precoder:
    """For users on the same tones. A relay deals the streams of all their words to its antennas."""
    users, streams, tones = link.users, link.streams, link.grid.tones
    frames = len(known[link.network.out_of(sender).name].taps) // users
    stored: Samples = np.zeros((sender.antennas, streams, tones, users, frames), link.dtype)
    shares = np.divide(link.levels_of(sender), users) if sender.relaying else np.ones(users)
    for user, stream in np.ndindex(users, streams):
        antenna = (user * streams + stream) % sender.antennas if sender.relaying else stream
        stored[antenna, stream, :, user] = np.sqrt(
            shares[user] * link.budget_of(sender) / (streams * tones)
        )
    response = frames_first(stored.reshape(*stored.shape[:3], -1))
    if link.scheme.rotates and link.criterion == "maxmse":
        response = product(response, _even_mixing(streams))
    return _shaped(link, Precoder(response))


def _mean_heard(link: System, relay: Node) -> float:
    """The energy of a block, if all pairs of antennas have the hop's mean gain."""
    hop, model = link.network.into(relay), model_of(link.network, link.grid, link.relay_noise)
    sent = link.budget_of(hop.sender) * link.crowd_on(hop)
    signal = sent * float(model.tap_powers[hop.name].sum())
    return relay.antennas * (signal + link.grid.tones * (1 + link.interference_at(hop, model)))


def seen_along(
    link: System, modes: list[Modes], powers: Powers
) -> tuple[list[Observation], list[Reals]]:
    """What arrives behind each hop before the source's rotation, and each relay's gains."""
    seen = [Observation(_to_streams(link, modes[0]), modes[0].left, modes[0].gains * powers[0])]
    amplifications: list[Reals] = []
    for of_hop, y in zip(modes[1:], powers[1:], strict=False):
        onward, amplification = _forwarded(seen[-1], of_hop, y)
        seen, amplifications = [*seen, onward], [*amplifications, amplification]
    return seen, amplifications


def rotated(link: System, seen: Observation) -> tuple[Samples | None, Observation]:
    """The rotation of the streams that the criterion asks for, and the observation under it."""
    if not link.scheme.rotates:
        return None, seen
    if link.waveform.feeds_back:
        rotation, seen = _equal_feedback(link, seen)
    elif link.criterion == "maxmse":
        rotation = _even_mixing(link.streams)
    else:
        return None, seen
    return rotation, seen._replace(to_streams=product(adjoint(rotation), seen.to_streams))


def _along(link: System, modes: list[Modes], powers: Powers) -> list[Precoder]:
    """Of the source and the relays that amplify. The source's rotation depends on them all."""
    seen, amplifications = seen_along(link, modes, powers)
    response, turned, seen[-1] = _sending(link, link.network.source, modes[0], powers[0], seen[-1])
    seen = [observed._replace(to_streams=seen[-1].to_streams) for observed in seen]
    precoders = [Precoder(response, powers[0], seen[0]._replace(left=turned.left))]
    for n, amplification in enumerate(amplifications, 1):
        heard = precoders[-1].observation
        assert heard is not None
        precoders.append(_relay(link, heard, modes[n], powers[n], seen[n], amplification))
    return precoders


def _shaped(link: System, precoder: Precoder) -> Precoder:
    if not link.grid.shaped:
        return precoder
    response = precoder.response * link.shaping
    kept = energy(precoder.response) / np.maximum(energy(response), 1e-300)
    return Precoder(response * np.sqrt(kept)[:, None, None, None])


def _scaled_identity(link: System, levels: Reals, shape: tuple[int, ...]) -> Samples:
    stored: Samples = np.zeros((*shape[1:], shape[0]), link.dtype)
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
    blind = is_blind(link, link.network.source)
    return modes.right if blind else _identity(link.streams, link.streams)


def _one_hop(link: System, sender: Node, modes: Modes, x: Reals) -> Precoder:
    seen = Observation(_to_streams(link, modes), modes.left, modes.gains * x)
    response, modes, seen = _sending(link, sender, modes, x, seen)
    return Precoder(response, x, seen._replace(left=modes.left))


def _forwarded(heard: Observation, modes: Modes, y: Reals) -> tuple[Observation, Reals]:
    """What the next node sees of the modes that a relay has heard, and the relay's gain on each."""
    amplification = y / (heard.signal + heard.noise)
    gain = modes.gains * amplification
    noise = gain * heard.noise
    noise += 1
    return Observation(heard.to_streams, modes.left, gain * heard.signal, noise), amplification


def _relay(
    link: System, heard: Observation, modes: Modes, y: Reals, seen: Observation, gain: Reals
) -> Precoder:
    if link.phases == "low-papr":
        modes = compact_phases(modes, gain * heard.signal, seen.to_streams)
    response = compose(modes.right, np.sqrt(gain), heard.left)
    return Precoder(response, y, seen._replace(left=modes.left))


def _sending(
    link: System, sender: Node, modes: Modes, x: Reals, seen: Observation
) -> tuple[Samples, Modes, Observation]:
    """The precoder of a node that has the symbols; and its modes and the observation, turned."""
    identity, (rotation, seen) = _identity(link.streams, link.streams), rotated(link, seen)
    if is_blind(link, sender):
        mixing = identity if rotation is None else adjoint(rotation)
        return compose(_identity(sender.antennas, link.streams), np.sqrt(x), mixing), modes, seen
    if link.phases == "low-papr":
        modes = compact_phases(modes, x, seen.to_streams)
    return compose(modes.right, np.sqrt(x), seen.to_streams), modes, seen


def _equal_feedback(link: System, seen: Observation) -> tuple[Samples, Observation]:
    """The rotation V that gives all streams of a DFE the same MSE, and the feedback under it."""
    covariance = compose(seen.to_streams, seen.mse, seen.to_streams)
    taps, residual = error_predictor(covariance, seen.mse, link.feedback_taps)
    rotation, lower, mse = equalize_pivots(*ldl(residual))
    # Rotating the streams turns the predictor T into V^H T V, so it needs no second solve.
    taps = product(product(inverse(lower), adjoint(rotation)), product(taps, rotation))
    return rotation, seen._replace(feedback=(taps, mse))
