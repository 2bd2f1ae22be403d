"""Whether a user's block repeats its random numbers from batch to batch."""

from typing import Any

import numpy as np

from linklevel.experiment.point import LinkPoint
from linklevel.link.draw import Draw
from linklevel.simulation import stages
from linklevel.study.generators import repetition_warning, states_of

_COPIES = 3


def repetition_in(point: LinkPoint) -> str | None:
    """Return the warning, if a block draws from a generator that the batch has not seeded.

    The trial's frames are copies of one frame, so they come to differ only where a block draws
    random numbers. It runs twice, with other seeds for the user's code.
    """
    fingerprint = point.fingerprint
    if not (point.user_code and fingerprint and fingerprint.may_seed):
        return None
    if point.record.frames <= point.record.batch_size:
        return None
    before = states_of(fingerprint.generators)
    first, second = (_trial(point, seed) for seed in range(2))
    what = f"your {' or '.join(point.user_code.names)}"
    if states_of(fingerprint.generators) != before:
        return repetition_warning(what, is_kept_outside=True)
    for name, signal in first.items():
        rows = signal.reshape(-1, _COPIES, signal[0].size)
        tolerance = 1e-4 * np.abs(rows[np.isfinite(rows)]).max(initial=0)
        if not np.allclose(rows, rows[:, :1], rtol=0, atol=tolerance):
            if np.array_equal(signal, second[name]):
                return repetition_warning(what, is_kept_outside=False)
            break
    return None


def _trial(point: LinkPoint, seed: int) -> dict[str, Any]:
    draw = Draw(point.link, point.model, 0, 0, 1).first_frame_repeated(_COPIES)
    draw.user_seed = seed
    return stages.send(stages.ready(point.link, draw, point.user_code))
