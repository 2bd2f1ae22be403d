"""The network: its nodes, the hops between them, and who receives what."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from linklevel.channels.maxima import CDL_PROFILES, has_paths, unit_ns_of
from linklevel.settings import choices
from linklevel.settings.declared import CHANNEL_SETTINGS, ORDINALS, Settings
from linklevel.settings.tables import RELAYS, Relaying

RECEIVER = "receiver"
REAL_UNITS = {"delay_spread": "delay_spread_ns", "doppler": "doppler_hz"}


class Node(NamedTuple):
    """The source, a relay or the destination."""

    name: str
    antennas: int
    relaying: Relaying | None = None  # None at the source and the destination
    array: str | None = None  # the geometry of its antennas

    @property
    def amplifies(self) -> bool:
        """Return whether it passes on what it receives, noise and all.

        Other transmitters have the symbols.
        """
        return self.relaying is not None and not self.relaying.decodes

    @property
    def selective(self) -> bool:
        return self.relaying is not None and self.relaying.selective

    @property
    def role(self) -> str:
        """Return whose settings and columns it has: "source" or "relay"."""
        return "relay" if self.relaying else self.name

    def block(self, name: str) -> str:
        """Return what a block of its transmitter, before the precoder, is called."""
        return f"{self.name}_{name}" if self.relaying else name


class Channel(dict[str, Any]):
    """The channel settings of one hop, each also an attribute. Real units are converted."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]

    @property
    def is_file(self) -> bool:
        return choices.is_channel_file(self.channel)

    @property
    def fades(self) -> bool:
        """Return whether it comes from one of the random models."""
        return self.channel != "awgn" and not self.is_file

    @property
    def is_cdl(self) -> bool:
        return self.channel in CDL_PROFILES

    @property
    def moves(self) -> bool:
        """Return whether it varies within a frame."""
        return bool(self.doppler) if self.fades else self["is_moving_file"]

    @property
    def unused(self) -> set[str]:
        """Return the channel settings that have no effect under its model."""
        tdl = has_paths(self.channel)
        exponential = self.channel == "exponential"
        spreads = (tdl or exponential) and not unit_ns_of(self.channel)
        unused = {
            "channel_taps": not exponential,
            "delay_spread": not spreads or self.delay_spread_ns is not None,
            "delay_spread_ns": not spreads,
            "doppler": not self.fades or self.doppler_hz is not None,
            "doppler_hz": not self.fades,
            "normalize_channel": not (exponential or self.is_file),
            "antenna_correlation": not self.fades,
            "rician_k_db": not self.fades,
        }
        return {name for name, applies in unused.items() if applies}


@dataclass(frozen=True, eq=False)
class Hop:
    """The channel from one node to another. `levels` has the relative power of each user on it."""

    name: str
    kind: str  # the name in its settings and its swap, which relays side by side share
    transmitter: Node
    receiver: Node
    receiver_name: str  # the receiver's blocks for this hop start with it
    channel: Channel
    overridden: frozenset[str]  # the channel settings that it does not take from the link
    gain: float  # of its power, with the geometry's
    levels: tuple[float, ...] = (1.0,)  # further gains: one for each user, whose hop it is

    def setting(self, name: str) -> str:
        """Return the name under which this channel setting reaches the hop."""
        return f"{self.kind}_{name}" if name in self.overridden else name

    @property
    def cause_of_motion(self) -> str:
        """Return the setting that makes it vary in time, if it does."""
        if self.channel.is_file:
            return self.setting("channel")
        return self.setting("doppler" if self.channel.doppler_hz is None else "doppler_hz")

    def block(self, name: str) -> str:
        """Return what a block of its receiver, from the equalizer on, is called."""
        return name if self.receiver_name == RECEIVER else f"{self.receiver_name}_{name}"


Route = tuple[Hop, ...]


@dataclass(frozen=True, eq=False)
class Network:
    """Each route leads from the source to the destination. The precoders serve the first."""

    routes: tuple[Route, ...]
    # The routes among which one is selected in each frame. It then takes the place of the first.
    candidates: tuple[Route, ...] = ()
    full_duplex: bool = False

    @cached_property
    def drawn(self) -> dict[str, Hop]:
        """Return all hops that have a channel, whether or not a signal crosses them."""
        return self.hops | {hop.name: hop for route in self.candidates for hop in route}

    @cached_property
    def hops(self) -> dict[str, Hop]:
        # The direct hop is drawn right after the first route, so more relays change neither.
        routes = self.routes[0], *sorted(self.routes[1:], key=len)
        return {hop.name: hop for route in routes for hop in route}

    @property
    def source(self) -> Node:
        return self.routes[0][0].transmitter

    @property
    def last(self) -> Hop:
        """Return the hop into the destination on the first route."""
        return self.routes[0][-1]

    @cached_property
    def relays(self) -> list[Node]:
        return [hop.transmitter for route in self.routes for hop in route[1:]]

    @cached_property
    def transmitters(self) -> list[Node]:
        """Return the source and the relays, in the order in which they transmit."""
        return [self.source, *self.relays]

    @property
    def slots(self) -> list[list[Node]]:
        """Return the nodes that transmit in each time slot."""
        return [self.transmitters] if self.full_duplex else [[node] for node in self.transmitters]

    @cached_property
    def amplifies(self) -> bool:
        return any(node.amplifies for node in self.relays)

    @cached_property
    def decodes(self) -> bool:
        return any(not node.amplifies for node in self.relays)

    @cached_property
    def fades(self) -> bool:
        return any(hop.channel.fades for hop in self.hops.values())

    @cached_property
    def moves(self) -> bool:
        return any(hop.channel.moves for hop in self.hops.values())

    @cached_property
    def sides(self) -> list[Hop]:
        """Return the other hops into the destination."""
        return [route[-1] for route in self.routes[1:]]

    @cached_property
    def receptions(self) -> dict[str, list[Hop]]:
        """Return, under each receiver's name, the hops whose signals its equalizer gets
        together.
        """
        if not self.decodes:
            return {RECEIVER: [self.last, *self.sides]}
        return {hop.receiver_name: [hop] for hop in self.hops.values()}

    def into(self, relay: Node) -> Hop:
        return next(hop for hop in self.hops.values() if hop.receiver == relay)

    def out_of(self, transmitter: Node) -> Hop:
        """Return the hop that its precoder serves."""
        return next(hop for hop in self.drawn.values() if hop.transmitter == transmitter)

    def origin(self, hop: Hop) -> Node:
        """Return the node whose symbols cross this hop."""
        return (
            self.origin(self.into(hop.transmitter))
            if hop.transmitter.amplifies
            else hop.transmitter
        )


def antenna_counts(settings: Settings) -> tuple[int, int, int]:
    counts = [int(count) for count in settings.antennas.split("x")]
    return counts[0], 0 if settings.relay == "none" else counts[1], counts[-1]


def _channel_of(settings: Settings, of_hop: dict[str, Any]) -> Channel:
    channel = Channel({name: getattr(settings, name) for name in CHANNEL_SETTINGS} | of_hop)
    channel |= {
        real: None for name, real in REAL_UNITS.items() if name in of_hop and real not in of_hop
    }
    channel["is_moving_file"] = channel.channel in settings._moving_files
    channel["delay_spread_ns"] = unit_ns_of(channel.channel) or channel.delay_spread_ns
    channel["sample_rate"] = None
    if spacing := 1e3 * (settings.tone_spacing_khz or 0):
        rate = channel["sample_rate"] = spacing * (settings.fft_size or settings.block_length)
        if channel.delay_spread_ns is not None:
            channel["delay_spread"] = channel.delay_spread_ns * 1e-9 * rate
        if channel.doppler_hz is not None:
            channel["doppler"] = channel.doppler_hz / spacing
    vars(channel).update(channel)  # Python finds these several times as fast.
    return channel


def network_of(settings: Settings) -> Network:
    """Return the nodes, the hops and the routes that the settings describe."""
    first, middle, last = antenna_counts(settings)
    source = Node("source", first, array=settings.source_array)
    destination = Node("destination", last, array=settings.destination_array)
    given = dict(settings._of_hops)

    def hop(
        kind: str,
        transmitter: Node,
        receiver: Node,
        receiver_name: str,
        gain: float = 1.0,
        of: str = "",
    ) -> Hop:
        of_hop = {n: given[f"{kind}_{n}"] for n in CHANNEL_SETTINGS if f"{kind}_{n}" in given}
        channel = _channel_of(settings, of_hop)
        gain *= 10 ** (channel.gain_db / 10)
        users = range(settings.users if transmitter == source else 1)
        levels = tuple(10 ** (-user * settings.user_step_db / 10) for user in users)
        return Hop(
            of + kind,
            kind,
            transmitter,
            receiver,
            receiver_name,
            channel,
            frozenset(of_hop),
            gain,
            levels,
        )

    def route(relays: list[Node], receiver_name: str = RECEIVER, of: str = "") -> Route:
        nodes = [source, *relays, destination]
        receiver_names = [*(node.name for node in relays), receiver_name]
        gains = [1.0] * len(receiver_names)
        if relays and (position := settings.relay_position) is not None:
            gains[:2] = (
                length**-settings.path_loss_exponent for length in (position, 1 - position)
            )
        return tuple(
            hop(f"{ORDINALS[n]}_hop", nodes[n], nodes[n + 1], receiver_names[n], gains[n], of)
            for n in range(len(receiver_names))
        )

    if not middle:
        return Network((route([]),))
    names = "relay", *(f"{ordinal}_relay" for ordinal in ORDINALS[1:])
    relays = [Node(name, middle, RELAYS[settings.relay], settings.relay_array) for name in names]
    routes = [route(relays[: settings.hops - 1])]
    beside = relays[1 : settings.relays if settings.hops == 2 else 1]
    others = [route([node], f"via_{node.name}", f"{node.name}_") for node in beside]
    candidates = (routes[0], *others) if others and settings.selection != "all" else ()
    routes += [] if candidates else others
    if settings.direct_link_db is not None:
        gain = 10 ** (settings.direct_link_db / 10)
        routes.append((hop("direct_hop", source, destination, "direct", gain),))
    return Network(tuple(routes), candidates, settings.self_interference_db is not None)
