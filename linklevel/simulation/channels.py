"""The channels of a link's frames alone, for `ChannelRealizations.draw`."""

from linklevel.channels.drawn import ChannelRealizations
from linklevel.link import Link
from linklevel.link.draw import draw_of_frames
from linklevel.link.user_code import UserCode
from linklevel.settings.essential import essential
from linklevel.settings.hop_models import model_of
from linklevel.simulation import stages
from linklevel.study.options import option


def drawn(
    link: Link, frames: int, seed: int
) -> tuple[ChannelRealizations, ChannelRealizations | None]:
    """Return the hops of the first frames of a seed, with their estimates, and the interferers."""
    if not isinstance(link, Link):
        raise ValueError(f"link must be a Link, not a {type(link).__name__}")
    link = essential(getattr(link, "_plain", link))
    model = model_of(link.network, link.grid, link.relay_noise)
    draw = draw_of_frames(link, model, option("seed", seed), range(option("frames", frames)))
    batch = stages.with_channels(link, draw, UserCode())
    return batch.channels, batch.configuration.interferers
