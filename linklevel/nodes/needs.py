"""What each node must be told: which channels, and which signals of the other nodes."""

from functools import lru_cache

from linklevel.settings.network import Hop, Network, Node
from linklevel.settings.system import System


def hops_into(network: Network, node: Node) -> list[Hop]:
    """Return the hops whose signals a node receives, that of the main route first."""
    return [hop for hop in network.hops.values() if hop.receiver == node]


def channels_needed(link: System, node: Node) -> dict[str, str]:
    """Return the hops that a node must know, each with the part of the node that needs it."""
    needed: dict[str, str] = {}
    if node in link.network.transmitters:
        needed |= dict.fromkeys(_for_precoder(link, node), "precoder")
    if not (node.amplifies or link.estimates):
        for hop in hops_into(link.network, node):
            needed |= dict.fromkeys(_for_effective_channel(link, hop), "equalizer")
    return needed


def interferers_needed(link: System, node: Node) -> list[str]:
    """Return the hops for which a node must know the interferers' channels."""
    if node.amplifies and not link.scheme.adapts:
        return []
    needed = []
    for hop in hops_into(link.network, node):
        route = _amplified_up_to(link, hop)
        if link.rejection != "ideal" and not node.amplifies:
            # It still needs the gains of the relays, which follow from all that those receive.
            route = route[:-1] if link.scheme.adapts and not link.estimates else []
        needed += [each.name for each in route if link.inr_at(each.receiver)]
    return needed


@lru_cache(maxsize=1024)
def side_information(link: System, node: Node) -> dict[str, str]:
    """Return the other nodes' signals that a node may be told.

    Each comes with the reason why the node cannot do without it, or with "" if it can.
    """
    names = {}
    for hop in () if node.amplifies else hops_into(link.network, node):
        origin = link.network.origin(hop)
        if link.waveform.feeds_back:
            names[origin.block("known_symbols")] = ""
        if link.tracked:
            names[origin.block("mapper")] = ""
        if link.waveform.feeds_back and link.feedback == "genie":
            names[origin.block("mapper")] = 'feedback = "genie" feeds back the symbols sent'
        if origin.selective:
            names[origin.block("check")] = "a selective relay may have stayed silent"
        if origin.relaying and link.transmissions > 1:
            names[origin.block("decoder")] = "under HARQ, a relay's codeword may have changed"
    if node.selective and not link.coding.has_crc:
        names["bits"] = "without a CRC, a selective relay checks its decisions against the truth"
    return names


def _for_precoder(link: System, node: Node) -> list[str]:
    network = link.network
    scheme = link.scheme
    onward = network.out_of(node)
    if node.amplifies:
        before = network.into(node)
        if scheme.relay_filters:
            return [*_for_effective_channel(link, before), onward.name]
        return _for_effective_channel(link, before) if scheme.adapts else []
    rotates_for_dfe = scheme.rotates and link.waveform.feeds_back and link.layers == 1
    if not (scheme.beams or rotates_for_dfe):
        return []
    return [hop.name for hop in network.routes[0]] if network.amplifies else [onward.name]


def _for_effective_channel(link: System, hop: Hop) -> list[str]:
    """Return the hops that decide the effective channel at the end of this hop.

    The effective channel is the product of the precoders and the hops since the last encoder.
    """
    return [
        *_for_precoder(link, hop.transmitter),
        *(each.name for each in _amplified_up_to(link, hop)),
    ]


def _amplified_up_to(link: System, hop: Hop) -> list[Hop]:
    if not hop.transmitter.amplifies:
        return [hop]
    return [*_amplified_up_to(link, link.network.into(hop.transmitter)), hop]
