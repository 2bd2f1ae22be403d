"""Whether a user's experiment repeats its random numbers from batch to batch."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linklevel.study.flows import Frames, flows_of
from linklevel.study.generators import states_of

_MOST_FRAMES = 240  # in each of the two trial batches
_SHIFTS = 30  # of the frames, which show how often errors coincide by chance
_DEVIATIONS = 8


def repeats_itself(
    experiment: Callable[[Frames], Any], parameters: Mapping[str, Any], batch_size: int
) -> bool:
    """Run two batches, and return whether they have the same noise."""
    frames = min(batch_size, _MOST_FRAMES)
    outputs = []
    errors = []
    global_states = []
    is_ours_used = False

    def recorded(batch: Frames) -> Any:
        outputs.append(experiment(batch))
        return outputs[-1]

    for index in range(2):
        batch = Frames(frames, 0, index, parameters, index * batch_size)
        ours = batch.generator, batch._global_bits
        before = states_of(ours)
        errors.append(np.hstack(list(flows_of(recorded, batch).values())))
        is_ours_used |= states_of(ours) != before
        global_states.append(batch._global_bits.random_raw())
    if global_states[0] == global_states[1]:  # It has called np.random.seed.
        return True
    if not is_ours_used and _are_equal(*outputs):
        return True
    return _errors_coincide(*errors)


def _are_equal(one: Any, other: Any) -> bool:
    if isinstance(one, Mapping):
        return all(_are_equal(one[name], other[name]) for name in one)
    return np.array_equal(one, other)


def _errors_coincide(one: NDArray[np.bool_], other: NDArray[np.bool_]) -> bool:
    """Return whether errors fall on the same bits of the same frames far more often than by chance.

    Other pairings of the frames give the chance, so a bit that is always weak does not count.
    """
    shifts = range(1, min(len(one), _SHIFTS + 1))
    by_chance = [_frames_in_common(one, np.roll(other, shift, axis=0)) for shift in shifts]
    if len(by_chance) < _SHIFTS // 3:
        return False
    found = _frames_in_common(one, other)
    return bool(found > np.mean(by_chance) + _DEVIATIONS * max(float(np.std(by_chance)), 0.4))


def _frames_in_common(one: NDArray[np.bool_], other: NDArray[np.bool_]) -> float:
    """Return a sum to which each frame adds from 0 to 1, by the errors that both have there."""
    either = (one | other).sum(axis=1)
    both = (one & other).sum(axis=1)
    return float(np.sqrt(both / np.maximum(either, 1)).sum())
