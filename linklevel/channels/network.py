"""A link's hops: which it has, their gains, and the model of their taps."""

from linklevel.channels.files.native import load
from linklevel.channels.models import Fading, Hop, Model, Shapes, awgn, exponential
from linklevel.channels.tdl import tdl_paths, tdl_powers
from linklevel.settings.custom import TDL_PROFILES, is_channel_file
from linklevel.settings.declared import MAX_BLOCK_LENGTH
from linklevel.settings.link import Link


def hop_shapes(link: Link) -> Shapes:
    source, relay, destination = link.antenna_counts
    if link.relay == "none":
        return (("first_hop", destination, source),)
    shapes: Shapes = ("first_hop", relay, source), ("second_hop", destination, relay)
    return shapes if link.direct_link_db is None else (*shapes, ("direct_hop", destination, source))


def hop_gains(link: Link) -> dict[Hop, float]:
    """What the geometry multiplies each hop's power by."""
    gains: dict[Hop, float] = {hop: 1.0 for hop, _, _ in hop_shapes(link)}
    if link.relay != "none" and link.relay_position is not None:
        gains["first_hop"] = link.relay_position**-link.path_loss_exponent
        gains["second_hop"] = (1 - link.relay_position) ** -link.path_loss_exponent
    if link.relay != "none" and link.direct_link_db is not None:
        gains["direct_hop"] = 10 ** (link.direct_link_db / 10)
    return gains


def model_of(link: Link) -> Model:
    """The link's channel model. A channel file is read and checked here."""
    shapes = hop_shapes(link)
    if is_channel_file(link.channel):
        return load(link, shapes)
    if link.channel == "awgn":
        return awgn(shapes, link.antenna_counts)
    if link.channel in TDL_PROFILES:
        ray, powers = tdl_powers(link.channel, link.delay_spread, link.rician_k_db)
        return Fading(shapes, powers, link.antenna_correlation, ray)
    ray, powers = 0.0, (1.0,)
    if link.channel == "exponential":
        powers = exponential(link.channel_taps, link.delay_spread, link.normalize_channel)
    if link.rician_k_db is not None:
        factor = 10 ** (link.rician_k_db / 10)
        ray = sum(powers) * factor / (factor + 1)
        powers = tuple(power / (factor + 1) for power in powers)
    return Fading(shapes, powers, link.antenna_correlation, ray)


def check_model(link: Link) -> None:
    if link.channel in TDL_PROFILES and link.rician_k_db is not None:
        last, plain = (
            tdl_paths(link.channel, k_db)[1].max() * link.delay_spread
            for k_db in (link.rician_k_db, None)
        )
        if last > max(MAX_BLOCK_LENGTH, 2 * plain):
            raise ValueError(
                f"rician_k_db = {link.rician_k_db:g} leaves the paths of {link.channel} so weak "
                f"that delay_spread = {link.delay_spread:g} needs {last:,.0f} taps: lower either"
            )


def taps_of(link: Link) -> dict[Hop, int]:
    return {hop: len(powers) for hop, powers in model_of(link).tap_powers.items()}
