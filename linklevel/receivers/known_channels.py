"""The hops on the subcarriers, as the nodes know them."""

from collections.abc import Mapping
from dataclasses import dataclass

from blocks.kernels.arrays import Samples
from blocks.radio.delays import Delays
from linklevel.channels.drawn import ChannelRealizations
from linklevel.channels.models import Hops, Model
from linklevel.channels.response import Response, UsersResponse
from linklevel.settings.network import Hop
from linklevel.settings.system import System

Known = Mapping[str, Response]  # each hop


@dataclass(frozen=True, eq=False)
class Knowledge:
    """The frequency responses as the nodes know them.

    The transmitters know the first block. The receivers know so many `blocks`.
    """

    transmitters: Known
    receivers: Known
    channels: ChannelRealizations
    blocks: int = 1


def responses(link: System, model: Model, hops: Hops, blocks: int = 1) -> dict[str, Response]:
    return {
        name: response_of(link, link.network.drawn[name], taps, model.sources[name].delays, blocks)
        for name, taps in hops.items()
    }


def response_of(
    link: System, hop: Hop, taps: Samples, delays: Delays | None = None, blocks: int = 1
) -> Response:
    """Return a hop's frequency response, with the rows of its transmitter's precoder."""
    whole = Response(taps, link.grid.band.whole, delays, blocks)
    if link.users == 1 or (link.layers > 1 and hop.transmitter.amplifies):
        return whole
    return UsersResponse(whole, link.sharing, len(hop.levels) > 1)


def over_all_noise(link: System, model: Model, hops: Hops) -> Hops:
    """Return the taps as transmitters take them, to whom interferers are more white noise."""
    if not link.interferers:
        return hops
    noises = {name: 1 + link.interference_at(link.network.drawn[name], model) for name in hops}
    return {name: taps * noises[name] ** -0.5 for name, taps in hops.items()}


def knowledge_of(link: System, channels: ChannelRealizations) -> Knowledge:
    """Return the estimates that the transmitters and the receivers have of these channels."""
    model = channels.model
    known = dict(channels.estimated)
    then = now = responses(link, model, over_all_noise(link, model, channels.old_estimated))
    blocks = link.grid.blocks if channels.moving and not link.pilot_interval else 1
    for hop, taps in channels.moving.items() if blocks > 1 else ():
        if motion := model.sources[hop].motion:  # an estimate's error lasts through the frame
            known[hop] = motion.means(taps) + (known[hop] - channels.true[hop])[:, :, :, None]
    if link.csi_age or blocks > 1 or link.interferers:
        now = responses(link, model, known, blocks)
    return Knowledge(then, now, channels, blocks)
