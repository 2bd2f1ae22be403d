"""The SNR below which no code and no receiver could meet a frame error rate on a link."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import binom

from linklevel.experiment.point import LinkPoint, points_of
from linklevel.experiment.setup import Setup
from linklevel.link import Link
from linklevel.metrics.model_columns import empty_columns
from linklevel.settings.declared import SETTINGS
from linklevel.study.crossing import Found
from linklevel.study.result import Result
from linklevel.study.subject import Request

_OUTAGES = 100
_MOST_FRAMES = 200_000
_LEAST_OUTAGES = 20
_CLOSE_DB = 1.0  # over which the logarithm of the information counts as a line
# A receiver models these as Gaussian noise. They are not, so it can beat that model's outage.
_NOT_GAUSSIAN = (
    "adc_bits",
    "image_rejection_db",
    "phase_noise",
    "phase_noise_mask",
    "frequency_offset",
    "csi_error_db",
    "pilot_interval",
)


def limit_of(request: Request, found: Result) -> Found:
    """Return the SNR at which the target share of frames have less mutual information than data.

    It takes at least the frames of the search that has `found` a level, and so shares their luck.
    """
    over = found.over
    start = found.required_db
    if start is None:
        return Found()
    target = found.target_fer
    setup = request.experiment
    seed = request.seed
    assert isinstance(setup, Setup)
    link = setup.link
    frames = max(math.ceil(_OUTAGES / target), found.frames)
    frames = min(frames, request.frames or frames, _MOST_FRAMES)
    if empty := empty_columns(link, ["limit_db"]):
        return Found(reason=empty["limit_db"])
    if setup.user_code:
        return Found(reason="limit_db is empty: the model may not hold for your blocks")
    if frames * target < _LEAST_OUTAGES:
        return Found(reason=f"limit_db is empty: {frames:,} frames have too few outages")
    setup = replace(setup, link=with_ideal_receivers(link))
    carried = carried_bits(link)
    frames = max(frames, setup.sizes.least_frames)
    low, high = binom.interval(0.95, frames, target)
    ranks = np.array([round(frames * target), high, max(low - 1, 0)], int).clip(0, frames - 1)

    def surplus(level: float) -> np.ndarray:
        (point,) = points_of([Request(setup.at(over, level), frames, seed=seed)])
        assert isinstance(point, LinkPoint)
        each = np.concatenate([batch.design.mutual_information for batch in point.batches()])
        return np.log(np.sort(each)[ranks].clip(1e-30) / carried)

    places = [start - 2, start - 4]
    surpluses = list(map(surplus, places))
    for _ in range(8):
        slopes = (surpluses[-1] - surpluses[-2]) / (places[-1] - places[-2])
        if not (slopes > 0).all():
            break
        levels = places[-1] - surpluses[-1] / slopes
        if min(abs(levels[0] - place) for place in places[-2:]) <= _CLOSE_DB:
            return Found(float(levels[0]), float(levels.min()), float(levels.max()))
        places.append(float(np.clip(levels[0], places[-1] - 20, places[-1] + 20).clip(-100, 200)))
        if places[-1] == places[-2]:
            break
        surpluses.append(surplus(places[-1]))
    return Found(reason="limit_db is empty: the mutual information does not rise with the level")


def carried_bits(link: Link) -> float:
    """Return the information bits on a data subcarrier, in all streams together."""
    return link.information_bits / (len(link.grid.data_blocks) * link.grid.subcarriers)


def with_ideal_receivers(link: Link) -> Link:
    """Return the link whose receivers know the channel, and have only noise and interferers.

    No impairment of a receiver can add information, so its limit also holds for the real link.
    """
    ideal: dict[str, Any] = {name: SETTINGS[name].default for name in _NOT_GAUSSIAN}
    ideal |= {"rejection": "ideal", "channel_estimator": "perfect", "estimator": "count"}
    return replace(link, **ideal, equalizer="mmse")
