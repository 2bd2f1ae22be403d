"""What an optimisation minimises or maximises, and how two of its values are told apart."""

import math
from dataclasses import replace
from statistics import fmean, stdev
from typing import Any, NamedTuple

from scipy.special import stdtrit

from linklevel.study.options import most_frames
from linklevel.study.result import Result
from linklevel.study.runner import Runner
from linklevel.study.search import Search
from linklevel.study.subject import Request, Subject, Table
from linklevel.values import is_number, refuse, suggestion

_RUNS = 6  # into which a value's frames are split, each with a seed of its own
_OTHER_SEEDS = 101  # the lowest bit in which those differ from the study's seed
_OF_A_SEARCH = "required_db", "saturation_db", "total_db", "output_db"


class Score(NamedTuple):
    """The objective at one place, with its sign such that less is better."""

    value: float = math.inf
    runs: tuple[float, ...] = ()  # its values on frames that all places share
    reach: float = 0.0  # half its confidence interval, where it has no such runs
    reason: str = ""  # why it has no value

    def is_worse_than(self, best: "Score") -> bool:
        """Return whether it is worse beyond chance, by a paired t-test if there are `runs`."""
        if math.isinf(self.value):
            return True
        if not self.runs:
            return self.value - best.value > math.hypot(self.reach, best.reach)
        gaps = [ours - theirs for ours, theirs in zip(self.runs, best.runs, strict=True)]
        return bool(fmean(gaps) > stdtrit(len(gaps) - 1, 0.975) * stdev(gaps) / len(gaps) ** 0.5)


class Objective(NamedTuple):
    """A column of a run or, with a target, of a search. `sign` is 1 to minimise it, or else -1."""

    column: str
    sign: int
    targets: dict[str, Any]
    tolerance_db: Any

    @classmethod
    def of(
        cls, minimize: Any, maximize: Any, targets: dict[str, Any], tolerance_db: Any
    ) -> "Objective":
        """Check the user's arguments."""
        targets = {name: target for name, target in targets.items() if target is not None}
        if targets and minimize is None is maximize:
            minimize = _OF_A_SEARCH[0]
        if (minimize is None) == (maximize is None):
            raise ValueError("give one column, either to minimize or to maximize")
        column = str(maximize if minimize is None else minimize).strip()
        if not targets and column == _OF_A_SEARCH[0]:
            raise ValueError(f"{column} needs a target: ber or fer, or outage or throughput_share")
        if targets and (column not in _OF_A_SEARCH or maximize):
            raise ValueError(f"with a target, minimize one of {', '.join(_OF_A_SEARCH)}")
        if tolerance_db is not None and not targets:
            refuse("tolerance_db", tolerance_db, "has no use without a target, such as fer")
        return cls(column, 1 if maximize is None else -1, targets, tolerance_db)

    @property
    def flags(self) -> dict[str, Any]:
        aim = {"minimize" if self.sign > 0 else "maximize": self.column}
        return aim | self.targets | {"tolerance_db": self.tolerance_db}

    def scores(
        self, runner: Runner, subject: Subject, tables: list[Table], requests: list[Request]
    ) -> list[Score]:
        """Return the objective of each request, on other frames than those of its own seed."""
        if self.targets:
            others = [replace(r, seed=r.seed ^ 1 << _OTHER_SEEDS) for r in requests]
            rows = self.search(subject, tables, others).rows(runner, listed=False)
            return list(map(self._of_a_crossing, rows))
        runs = [_run_of(request, n) for request in requests for n in range(_RUNS)]
        outcomes = runner.run(runs, listed=False)
        return [self._of_runs(outcomes[n : n + _RUNS]) for n in range(0, len(runs), _RUNS)]

    def search(self, subject: Subject, tables: list[Table], requests: list[Request]) -> Search:
        return Search(subject, requests, tables, self.targets, None, self.tolerance_db)

    def _of_a_crossing(self, row: Result) -> Score:
        if row.required_db is None:
            return Score(reason=row.reason)
        reach = (row.required_high_db - row.required_low_db) / 2
        return Score(self._value_in(row) or 0.0, reach=reach)

    def _of_runs(self, outcomes: list[Any]) -> Score:
        values = []
        for outcome in outcomes:
            if not isinstance(outcome, Result):
                return Score(reason=str(outcome))
            if (value := self._value_in(outcome)) is None:
                return Score(reason=outcome.get("reason") or f"{self.column} is empty")
            values.append(value)
        return Score(fmean(values), tuple(values))

    def _value_in(self, row: Result) -> float | None:
        what = "minimize" if self.sign > 0 else "maximize"
        results = list(row)[list(row).index("seed") + 1 :]
        if self.column not in results:
            refuse(what, self.column, f"is not a result: {suggestion(self.column, results)}")
        if (value := row[self.column]) is not None and not is_number(value):
            refuse(what, self.column, "must be a column of numbers")
        return None if value is None else self.sign * float(value)


def _run_of(request: Request, number: int) -> Request:
    frames = math.ceil(most_frames(request.frames, None) / _RUNS)
    frames = max(frames, request.experiment.sizes.least_frames)
    return replace(request, frames=frames, seed=request.seed ^ (number + 1) << _OTHER_SEEDS)
