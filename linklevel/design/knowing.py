"""The hops on the tones, as the nodes know them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from blocks.radio.offset import leakage
from linklevel.channels.knowledge import Channels
from linklevel.channels.models import Hops, Model
from linklevel.design.estimation import error_variances
from linklevel.design.modes import Response
from linklevel.system.system import System

Known = Mapping[str, Response]  # each hop


@dataclass(frozen=True, eq=False)
class Knowledge:
    """The transmitters know the first block. The receivers know so many `blocks`.

    `errors` and `leaks` are the power, for one pair of antennas on one tone, that the receivers'
    estimate misses and that moves to other tones.
    """

    transmitters: Known
    receivers: Known
    errors: Mapping[str, float] = field(default_factory=dict)
    leaks: Mapping[str, float] = field(default_factory=dict)
    blocks: int = 1


def responses(link: System, model: Model, hops: Hops, blocks: int = 1) -> dict[str, Response]:
    band = link.grid.band
    return {h: Response(taps, band, model.sources[h].delays, blocks) for h, taps in hops.items()}


def knowledge_of(link: System, channels: Channels) -> Knowledge:
    model, known = channels.model, dict(channels.estimated)
    then = now = responses(link, model, channels.old_estimated)
    blocks = link.grid.blocks if channels.moving and not link.pilot_interval else 1
    for hop, taps in channels.moving.items() if blocks > 1 else ():
        if motion := model.sources[hop].motion:  # an estimate's error lasts through the frame
            known[hop] = motion.means(taps) + (known[hop] - channels.true[hop])[:, :, :, None]
    if link.csi_age or blocks > 1:
        now = responses(link, model, known, blocks)
    return Knowledge(then, now, error_variances(link, model), leaks_of(model), blocks)


def leaks_of(model: Model) -> dict[str, float]:
    return {
        hop: float(model.tap_powers[hop].sum())
        * float(leakage(motion.correlation(np.arange(motion.samples)))[1:].sum())
        for hop, source in model.sources.items()
        if (motion := source.motion)
    }
