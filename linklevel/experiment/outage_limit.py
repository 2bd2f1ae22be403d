"""The level below which no code and no receiver could meet a frame error rate on a link."""

import math

import numpy as np
from scipy.stats import binom

from linklevel.experiment.point import LinkPoint, points_of
from linklevel.experiment.setup import Setup
from linklevel.study.crossing import Found
from linklevel.study.result import Result
from linklevel.study.subject import Request

_OUTAGES, _MOST_FRAMES, _LEAST_OUTAGES = 100, 200_000, 20
_CLOSE_DB = 1.0  # over which the logarithm of the information counts as a line


def limit_of(request: Request, found: Result) -> Found:
    """Where that share of the frames have less mutual information than they carry.

    It takes at least the frames of the search that has `found` a level, and so shares their luck.
    """
    over, start, target = found.over, found.required_db, found.target_fer
    setup, seed = request.experiment, request.seed
    assert isinstance(setup, Setup)
    link, frames = setup.link, max(math.ceil(_OUTAGES / target), found.frames)
    frames = min(frames, request.frames or frames, _MOST_FRAMES)
    causes = {
        "it is that of one transmission": link.transmissions > 1,
        "it is that of one user": link.users > 1,
        "the model may not hold for your blocks": bool(setup.own),
        f"{frames:,} frames have too few outages": frames * target < _LEAST_OUTAGES,
    }
    if cause := next((text for text, applies in causes.items() if applies), None):
        return Found(reason=f"limit_db is empty: {cause}")
    if link.estimates:  # the best receiver may know more than the pilots tell
        setup = setup.at("rejection", "ideal").at("channel_estimator", "perfect")
    carried = link.information_bits / (len(link.grid.data_blocks) * link.grid.tones)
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
