"""Where the taps of both hops come from."""

from linklevel.channels.files import load
from linklevel.channels.models import Fading, Model, Recorded, awgn, exponential
from linklevel.channels.tdl import tdl_powers
from linklevel.custom import is_channel_file
from linklevel.link import Link


def model_of(link: Link) -> Model:
    """The link's channel model. A channel file is read and checked here."""
    if is_channel_file(link.channel):
        model: Recorded = load(link.channel, link.normalize_channel)
        if model.antennas != link.antennas:
            raise ValueError(
                f'channel = "{link.channel}" has G of shape {model.hops[0].shape} and H of shape '
                f"{model.hops[1].shape}, as (draws, receive, transmit, taps). That needs "
                f'antennas = "{model.antennas}", but antennas = "{link.antennas}"'
            )
        return model
    if link.channel == "awgn":
        return awgn(link.antenna_counts)
    if link.channel == "exponential":
        powers = exponential(link.channel_taps, link.delay_spread, link.normalize_channel)
    else:
        powers = tdl_powers(link.channel, link.delay_spread)
    return Fading(link.antenna_counts, powers, link.antenna_correlation)
