"""`Study.optimize`: the best values of a few numbers, for each curve of a study.

A grid finds the valley, and scipy's Nelder-Mead its bottom. All places meet the same frames, so the
objective is a fixed function of the place, and an interrupted run retraces its steps.
"""

import hashlib
import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from linklevel.study.columns import varying
from linklevel.study.display import WIDTH
from linklevel.study.folder import RESULTS, load
from linklevel.study.objective import Objective, Score
from linklevel.study.presentation import presentation_of
from linklevel.study.recipe import Recipe
from linklevel.study.result import Result, Results, insert_before
from linklevel.study.runner import Folder, Runner
from linklevel.study.subject import Request, Subject, Table
from linklevel.values import is_number, refuse
from linklevel.warning import warn

OPTIMUM = "optimum.csv"
OBJECTIVE = "objective.csv"
_GRID = {1: 9, 2: 5, 3: 4}  # values of each name, by the number of names
_LINE = 9  # values of each name through the best place
_DIAGONAL = 0.02, 0.04, 0.07, 0.12, 0.2, 0.35  # shares of the ranges
_STEPS = 100  # into which a range is divided, at least
_MOST_EVALUATIONS = 25  # of Nelder-Mead, for each name
_WIDEST_OWN_RANGE = 1  # of a setting that needs no range from the user
Place = tuple[Any, ...]
Draw = Callable[[Path, Results, list[dict[str, Any]], str], None]


class Span(NamedTuple):
    """The range of one setting or parameter."""

    name: str
    low: float
    high: float
    whole: bool

    @property
    def step(self) -> float:
        return (
            1 if self.whole else 10 ** math.floor(math.log10((self.high - self.low) / _STEPS * 2))
        )

    def at(self, share: float) -> Any:
        return self.snapped(self.low + share * (self.high - self.low))

    def snapped(self, value: float) -> Any:
        """Return the nearest round value. Those read well, and come up again."""
        value = min(max(round(round(value / self.step) * self.step, 12), self.low), self.high)
        return int(value) if self.whole else float(value)


class Optimum(Results):
    """The rows of an optimisation, which print as a few lines each."""

    column = ""

    def __repr__(self) -> str:
        return "\n".join(textwrap.fill(self._line(row), WIDTH) for row in self) or "[]"

    def _repr_html_(self) -> None:
        return None

    def name_of(self, row: Result) -> str:
        """Return what tells a row from the others."""
        inputs = presentation_of(self).inputs_of(self)
        apart = [n for n in varying(self, inputs) if n not in row["optimized"].split("+")]
        labels = [each["label"] for each in self]
        apart = [] if all(labels) and len(set(labels)) == len(labels) else apart
        words = (f"{name} = {_text(row.get(name))}" for name in apart)
        return ", ".join(filter(None, [row["label"], *words]))

    def _line(self, row: Result) -> str:
        best = (
            f"{n} = {_text(row[n])} ({_text(row[f'{n}_low'])} to {_text(row[f'{n}_high'])} do as "
            "well)"
            for n in row["optimized"].split("+")
            if row[f"{n}_low"] is not None
        )
        found = [*best, f"{self.column} = {_text(row.get(self.column))}", row.get("reason")]
        return ": ".join(filter(None, [self.name_of(row), ", ".join(filter(None, found))]))


class Optimization:
    """The optimisations of all curves of a study."""

    def __init__(
        self,
        subject: Subject,
        requests: list[Request],
        tables: list[Table],
        over: Any,
        objective: Objective,
    ) -> None:
        typed = over.split(",") if isinstance(over, str) else over
        if not isinstance(typed, Sequence) or not 1 <= len(typed) <= len(_GRID):
            refuse("over", over, "must name one to three settings or parameters")
        if any(request.precision for request in requests):
            raise ValueError("precision would give each value other frames: give frames instead")
        self._subject = subject
        self._tables = tables
        self._objective = objective
        curves: dict[str, tuple[tuple[str, ...], list[Request]]] = {}
        for request in requests:
            experiment = request.experiment
            names = tuple(dict.fromkeys(experiment.searched(n, "ber", tables)[1] for n in typed))
            inputs = {n: v for n, v in experiment.inputs(names[0]).items() if n not in names}
            identity = inputs, request.label, request.seed, request.frames, experiment.code
            curves.setdefault(repr(identity), (names, []))[1].append(request)
        self._curves = [
            (group[0], [self._span(name, group) for name in names])
            for names, group in curves.values()
        ]
        if objective.targets:
            sought = objective.search(subject, tables, [r for r, _ in self._curves]).overs
            if both := [span.name for span in self._curves[0][1] if span.name in sought]:
                raise ValueError(f"over names {both[0]}, which is what the target is met with")

    @property
    def flags(self) -> dict[str, Any]:
        """Return the flags of `linklevel optimize` that ask this question."""
        return {"over": [span.name for span in self._curves[0][1]]} | self._objective.flags

    def run(
        self,
        out: Folder,
        workers: int | None,
        scheduler: Any,
        progress: bool | None,
        memory_gb: float | None,
        recipe: Recipe,
        draw: Draw,
    ) -> Results:
        """Return a row for each curve."""
        subject = self._subject
        question = subject.names_of([r for r, _ in self._curves]), [s for _, s in self._curves]
        name = hashlib.sha256(repr((question, self._objective)).encode()).hexdigest()[:24]
        rows = Optimum()
        rows.column = self._objective.column
        tried = []
        with Runner(subject, out, workers, scheduler, progress, name, memory_gb, recipe) as runner:
            scores_of = partial(self._objective.scores, runner, subject, self._tables)
            for number, (request, spans) in enumerate(self._curves):
                runner.announce(f"Optimising ({len(self._curves) - number} to go)")
                landscape = _Landscape(request, spans, scores_of)
                best = landscape.best()
                rows.append(self._row(runner, landscape, best))
                tried += self._tried(number, request, landscape)
            runner.end_progress()
            subject.presentation.align(rows)
            if runner.store:
                runner.store.write(RESULTS, load(runner.store.folder, [subject]))
                runner.store.write(OPTIMUM, rows)
                runner.store.write(OBJECTIVE, tried)
                draw(runner.store.folder, rows, tried, self._objective.column)
        return rows

    def _span(self, name: str, requests: list[Request]) -> Span:
        experiment = requests[0].experiment
        values = {request.experiment.value_of(name) for request in requests} - {None}
        if not all(map(is_number, values)):
            raise ValueError(f"over names {name}, which must have numbers as its values")
        whole = experiment.is_whole(name)
        if len(values) > 1:
            return Span(name, min(values), max(values), whole)
        if name not in experiment.parameters:
            number = self._subject.settings[name].parse
            if number.high - number.low <= _WIDEST_OWN_RANGE:
                return Span(name, number.low, number.high, whole)
        raise ValueError(f"over names {name}, which needs a range: give it two values")

    def _row(self, runner: Runner, landscape: "_Landscape", best: Place) -> Result:
        """Measure the best place on fresh frames, and add the ranges that do as well."""
        request = landscape.request_at(best)
        objective = self._objective
        if objective.targets:
            (row,) = objective.search(self._subject, self._tables, [request]).rows(runner, True)
        else:
            (outcome,) = runner.run([request])
            if not isinstance(outcome, Result):
                raise outcome
            row = outcome
        columns: dict[str, Any] = {"optimized": "+".join(span.name for span in landscape.spans)}
        for axis, span in enumerate(landscape.spans):
            low, high = landscape.as_good_as(best, axis)
            columns |= {f"{span.name}_low": low, f"{span.name}_high": high}
            if (low, high) == (span.low, span.high):
                warn(
                    f"no value of {span.name} can be told from the best: run more frames, or "
                    f"check that it acts on {objective.column}"
                )
        insert_before(row, "version", columns)
        return row

    def _tried(self, number: int, request: Request, landscape: "_Landscape") -> list[Table]:
        names = [span.name for span in landscape.spans]
        return [
            {"curve": number + 1, "name": request.label, **dict(zip(names, place, strict=True))}
            | {self._objective.column: self._objective.sign * score.value}
            for place, score in sorted(landscape.scores.items())
            if math.isfinite(score.value)
        ]


class _Landscape:
    """One curve's objective, at the places that have been tried."""

    def __init__(
        self, request: Request, spans: list[Span], scores_of: Callable[[list[Request]], list[Score]]
    ) -> None:
        self._request = request
        self.spans = spans
        self._scores_of = scores_of
        self.scores: dict[Place, Score] = {}

    def request_at(self, place: Place) -> Request:
        experiment = self._request.experiment
        for span, value in zip(self.spans, place, strict=True):
            experiment = experiment.at(span.name, value)
        return replace(self._request, experiment=experiment)

    def best(self) -> Place:
        """Return the best place, or raise `ValueError` if none has a value."""
        from scipy.optimize import minimize  # slow to import

        count = _GRID[len(self.spans)]
        shares = (np.arange(count) + 0.5) / count
        self._try(product(*([span.at(share) for share in shares] for span in self.spans)))
        if math.isinf(self.scores[self._leader()].value):
            raise ValueError(f"no value can be judged: {self.scores[self._leader()].reason}")
        start = np.array(
            [
                (v - s.low) / (s.high - s.low)
                for s, v in zip(self.spans, self._leader(), strict=True)
            ]
        )
        steps = np.diag(np.where(start < 0.5, 0.5, -0.5) / count)
        options = {"initial_simplex": np.vstack([start, start + steps]), "fatol": np.inf}
        options |= {"xatol": 1 / _STEPS, "maxfev": _MOST_EVALUATIONS * len(start)}
        minimize(
            self._at, start, method="Nelder-Mead", bounds=[(0, 1)] * len(start), options=options
        )
        for _ in range(4):  # The lines through the best may hold a better place.
            leader = self._leader()
            self._try_diagonals(leader)
            for axis in range(len(leader)):
                self.as_good_as(leader, axis)
            if self._leader() == leader:
                break
        return self._leader()

    def as_good_as(self, best: Place, axis: int) -> tuple[Any, Any]:
        """Return the least and the greatest value of one name that cannot be told from the best.

        Each end lies halfway to the first value that can. It lies further out if the other names
        can make up for that.
        """
        span = self.spans[axis]

        def moved(value: Any) -> Place:
            return *best[:axis], value, *best[axis + 1 :]

        self._try(moved(span.at(share)) for share in np.linspace(0, 1, _LINE))
        while True:
            line = sorted(place[axis] for place in self.scores if place == moved(place[axis]))
            ties = [v for v in line if self._ties_with(moved(v), best)]
            below = max((v for v in line if v < ties[0]), default=ties[0])
            above = min((v for v in line if v > ties[-1]), default=ties[-1])
            gaps = (below, ties[0]), (ties[-1], above)
            fine = max(ties[-1] - ties[0], (span.high - span.low) / 10) / 5
            middles = {span.snapped((a + b) / 2) for a, b in gaps if b - a > fine} - set(line)
            if not middles:
                low, high = (round((a + b) / 2, 12) for a, b in gaps)
                ends = [*(ties if span.whole else (low, high))]
                ends += [place[axis] for place in self.scores if self._ties_with(place, best)]
                return min(ends), max(ends)
            self._try(map(moved, sorted(middles)))

    def _ties_with(self, place: Place, best: Place) -> bool:
        return not self.scores[place].is_worse_than(self.scores[best])

    def _try_diagonals(self, best: Place) -> None:
        """Go out from the best in two names at once, for as long as that does as well."""
        spans = self.spans
        ways = [way for way in product((-1, 0, 1), repeat=len(best)) if np.count_nonzero(way) == 2]
        for reach in _DIAGONAL:
            places = {
                way: tuple(
                    span.snapped(value + sign * reach * (span.high - span.low))
                    for span, value, sign in zip(spans, best, way, strict=True)
                )
                for way in ways
            }
            self._try(places.values())
            ways = [way for way, place in places.items() if self._ties_with(place, best)]

    def _leader(self) -> Place:
        """Return the best place so far. Of several equal ones, it is that nearest their middle."""
        least = min(score.value for score in self.scores.values())
        equal = sorted(place for place, score in self.scores.items() if score.value == least)
        shares = np.array(equal, float) / [span.high - span.low for span in self.spans]
        return equal[int(np.argmin(np.linalg.norm(shares - shares.mean(axis=0), axis=1)))]

    def _at(self, shares: Sequence[float]) -> float:
        place = tuple(span.at(share) for span, share in zip(self.spans, shares, strict=True))
        self._try([place])
        return min(self.scores[place].value, 1e300)

    def _try(self, places: Iterable[Place]) -> None:
        requests = {}
        for place in (place for place in places if place not in self.scores):
            try:
                requests[place] = self.request_at(place)
            except ValueError as error:
                self.scores[place] = Score(reason=str(error))
        if requests:
            self.scores.update(zip(requests, self._scores_of([*requests.values()]), strict=True))


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else "none" if value is None else str(value)
