"""A batch whose frames each go out with their own MCS."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from linklevel.adaptation.choice import chosen_mcs
from linklevel.adaptation.curves import McsCurve
from linklevel.channels.models import Model
from linklevel.link import Link
from linklevel.link.draw import Draw
from linklevel.link.user_code import UserCode
from linklevel.metrics.calibration import calibrated
from linklevel.metrics.counting import count, needed_signals
from linklevel.metrics.link_tally import LinkTally
from linklevel.receivers.impairment import Amplifications
from linklevel.simulation import stages


def adapted(
    link: Link,
    draw: Draw,
    user_code: UserCode,
    amplifications: Amplifications,
    curves: Sequence[McsCurve],
    papr: bool,
) -> LinkTally:
    """Send the frames of each MCS as a batch of their own, and return the tally of all."""
    whole = stages.with_channels(link, draw, user_code, amplifications)
    chosen = chosen_mcs(whole, curves)
    total = LinkTally(frames_of_mcs=np.bincount(chosen).tolist())
    for mcs in np.unique(chosen).tolist():
        fixed = _with_mcs(link, mcs)
        calibration = (
            calibrated(fixed, draw.model, user_code) if user_code else _levels(fixed, draw.model)
        )
        batch = stages.ready_for_some(fixed, whole, np.flatnonzero(chosen == mcs), calibration)
        stages.send(batch, needed_signals(fixed, papr))
        tally = count(batch, papr)
        batch.release()
        bits = fixed.information_bits
        arrived = tally.frames - tally.frame_errors
        total += replace(tally, sent_bits=bits * tally.frames, delivered_bits=bits * arrived)
    whole.release()
    return total


@lru_cache(maxsize=1024)
def _with_mcs(link: Link, mcs: int) -> Link:
    return link.changed(mcs=mcs)


@lru_cache(maxsize=1024)
def _levels(link: Link, model: Model) -> Amplifications:
    return calibrated(link, model, UserCode())
