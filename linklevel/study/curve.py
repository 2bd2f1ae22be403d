"""A curve of a search: a point, and the number that is varied from there."""

from dataclasses import replace
from typing import Any, NamedTuple

from linklevel.study.crossing import Trial
from linklevel.study.progress import chunk_end
from linklevel.study.subject import Request

_STEPS_DB = 4, 8, 12, 18, 26, 36, 48, 64, 84, 110, 150, 200, 300
_ROUGH = 0.3  # the precision at which a first look at a point may stop


class Curve(NamedTuple):
    """A point, and the setting `over` that a search varies from there."""

    request: Request  # its first
    over: str
    given: list[Any]  # the values that the study gave that

    def requests(self, trial: Trial) -> list[Request]:
        """Return a trial's points.

        They end with a whole chunk, so that a longer run reuses all of them.
        """
        experiments = [self.request.experiment.at(self.over, place) for place in trial.places]
        frames = 0
        size = experiments[0].sizes.batch
        while frames < trial.frames:
            frames = chunk_end(frames, size)
        frames = min(frames, self.request.frames or frames)
        precision = _ROUGH if trial.rough else None
        return [
            replace(self.request, experiment=experiment, frames=frames, precision=precision)
            for experiment in experiments
        ]

    @property
    def ladder(self) -> list[float]:
        """Return the values that the search tries first."""
        experiment = self.request.experiment
        given = self.given
        if experiment.is_level(self.over):
            start = min(given, default=0.0)
            steps = [start + sign * step for step in _STEPS_DB for sign in (-1, 1)]
            return [start, *(min(max(step, -100.0), 200.0) for step in steps)]
        if len(set(given)) > 1 and not any(isinstance(value, str) for value in given):
            return given
        return experiment.ladder(self.over)
