"""`channel_domain = "frequency"`: hops that multiply each subcarrier, and what they leave out."""

import re

import numpy as np

import blocks
from blocks.kernels.arrays import Samples
from blocks.radio.offset import leakage
from linklevel.channels.drawn import ChannelRealizations
from linklevel.channels.models import Model
from linklevel.channels.response import Response
from linklevel.link.step import Block
from linklevel.settings.grid import Grid
from linklevel.settings.network import Hop
from linklevel.settings.system import System
from linklevel.values import ImpossibleError

# A profile's last paths may pass the prefix if their interference is below this share of its power.
_MOST_LATE = 10**-3.5
_ON_SAMPLES = re.compile(
    r".*(modulator|pilots|precoder|gate|prefix|hop|interference|prefix_removal|gain_control|pilot_removal|stacking)"
)
_FROM_SAMPLES = re.compile(r".*(equalizer|tones)")


def on_subcarriers(
    grid: Grid, channels: ChannelRealizations, hop: str, noise: Samples | None
) -> Block:
    """Return a hop's block. A time-varying hop multiplies each block by its mean over the block."""
    source = channels.model.sources[hop]
    taps = channels.true[hop]
    if source.motion and hop in channels.moving:
        taps = source.motion.means(channels.moving[hop])
    response = Response(taps, grid.band.whole, source.delays).subcarriers
    band = grid.signal_band.whole
    through = blocks.CircularFilter(response, band, band)

    def arrive(signal: Samples) -> Samples:
        received = through(signal)
        return received if noise is None else np.add(received, noise, out=received)

    return arrive


def needs_samples(name: str, is_swapped: bool) -> bool:
    """Return whether a user's block in this place, or after it, would expect samples in time."""
    if name.endswith("_hop_pilots"):  # A sounding stays in the time domain.
        return False
    return bool(_ON_SAMPLES.fullmatch(name) or (is_swapped and _FROM_SAMPLES.fullmatch(name)))


def left_out(link: System, model: Model, hop: Hop) -> float:
    """Return the share of a hop's signal that would be interference in the time domain."""
    motion = model.sources[hop.name].motion
    ici = leakage(motion.correlation(np.arange(motion.samples)))[1:].sum() if motion else 0
    return float(ici) + _late_share(link, model, hop)


def check_prefix(link: System, model: Model) -> None:
    """Raise `ImpossibleError` if the cyclic prefix is too short to take the hops as circular."""
    for hop in link.network.hops.values():
        if _late_share(link, model, hop) > (_MOST_LATE if model.sources[hop.name].delays else 0):
            raise ImpossibleError(
                f'channel_domain = "frequency" needs a prefix of {model.spans[hop.name] - 1} '
                f'samples for this channel, but prefix = {link.prefix}: set channel_domain = "time"'
            )


def _late_share(link: System, model: Model, hop: Hop) -> float:
    powers = model.tap_powers[hop.name]
    late = 2 * np.clip((model.lags(hop.name) - link.prefix) / link.grid.size, 0, 1)
    return float(late @ powers / powers.sum()) if powers.any() else 0.0
