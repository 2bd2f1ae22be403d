"""`Study.find`: the searches of all curves, run side by side."""

import hashlib
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from linklevel.study.best_of import BestOfSearch, Variants, names_among
from linklevel.study.columns import CHANNEL_GAIN, GAIN, sort_key
from linklevel.study.crossing import FLOOR, Found, Problem, Rate, Trial, crossing, tolerance_at
from linklevel.study.curve import Curve
from linklevel.study.folder import REQUIRED, RESULTS, load
from linklevel.study.gain import LEAST_BATCHES, REACH, Chunks, crossing_between, gain_of
from linklevel.study.recipe import Recipe
from linklevel.study.result import Result, Results, insert_before, presented
from linklevel.study.runner import Folder, Runner
from linklevel.study.subject import Request, Subject, Table
from linklevel.study.target import SHARE, WORST, Target, flow_among
from linklevel.values import Number, Switch
from linklevel.version import VERSION
from linklevel.warning import warn

# Expected at the target, in a first look at a point
_ERRORS_TO_BRACKET = {"ber": 40, "fer": 10, "outage": 10, SHARE: 10}
_MOST_FRAMES = 20_000_000  # unless the target is so low that a first look takes a thousandth of it
_MOST_GAIN_ROUNDS = 4
Ends = dict[int, tuple[Result | None, Found]]  # of each curve: its last point, and what it found


class Search:
    """The searches of all curves of a study."""

    def __init__(
        self,
        subject: Subject,
        requests: list[Request],
        tables: list[Table],
        targets: dict[str, Any],
        over: Any,
        tolerance: Any,
        gain: bool = False,
        flow: Any = None,
        best_of: Any = None,
        variants: Variants | None = None,
    ) -> None:
        """Check the question. Curves that differ only in `best_of` compete."""
        given = [name for name, target in targets.items() if target is not None]
        if len(given) != 1:
            raise ValueError("give one target: ber or fer, or outage or throughput_share")
        (self.rate,) = given
        self._gain = Switch()("gain", gain)
        most = {"ber": 0.499, SHARE: 1 - 1e-9}.get(self.rate, 0.999)
        self.target = Number(1e-15, most)(self.rate, targets[self.rate])
        self._aim = 1 - self.target if self.rate == SHARE else self.target
        self._tolerance = Number(1e-6, 100, optional=True)("tolerance_db", tolerance)
        self._subject = subject
        curves = dict[str, Curve]()
        for request in requests:
            experiment, name = request.experiment.searched(over, self.rate, tables)
            identity = experiment.inputs(name), request.label, request.seed, experiment.code
            curve = Curve(replace(request, experiment=experiment), name, [])
            curve = curves.setdefault(repr(identity), curve)
            value = experiment.value_of(name)
            named = name in experiment.parameters or any(name in table for table in tables)
            if value is not None and named:
                curve.given.append(value)
        self._best_of = names_among(best_of, tables)
        self._variants = variants or Variants()
        self._fields = self._rivals(list(curves.values()))
        self._curves = [field[0] for field in self._fields]
        self._ties = dict[int, str]()
        fields = [[curve.request.experiment for curve in field] for field in self._fields]
        overs = {curve.over for curve in self._curves}
        self._costs = {name: subject.costs(fields, self._best_of, name) for name in overs}
        self._watched = Target(self.rate, "" if flow is None else self._flow(flow))
        self._problems = [self._problem(curve) for curve in self._curves]
        if self._gain:
            self._check_gain()

    def run(
        self,
        out: Folder,
        workers: int | None,
        scheduler: Any,
        progress: bool | None,
        finish: Callable[[Results, list[Result]], None] | None = None,
        memory_gb: float | None = None,
        amend: Callable[[Results], None] | None = None,
        recipe: Recipe | None = None,
    ) -> Results:
        """Return a row for each curve.

        `amend` may add to the rows. `finish` gets them and the points in the locked folder.
        """
        with Runner(
            self._subject, out, workers, scheduler, progress, self._name(), memory_gb, recipe
        ) as runner:
            self._choose(runner)
            ends = self._crossings(runner)
            gains = self._gains(runner, ends) if self._gain else {}
            self._run_at_crossings(runner, ends)
            gains = self._charged_gains(gains, ends)
            runner.end_progress()
            found = Results.of(
                self._row(curve, *ends[n], gains.get(n, Found()), self._ties.get(n, ""))
                for n, curve in enumerate(self._curves)
            )
            for n, (curve, row) in enumerate(zip(self._curves, found, strict=True)):
                if self._gain:
                    more = self._costs[curve.over].gain_columns(
                        found[0], row, gains.get(n, Found())
                    )
                    insert_before(row, "reason", more)
            reasons = [row.reason for row in found if row.reason]
            if amend:
                amend(found)
            if runner.store:
                points = load(runner.store.folder, [self._subject])
                runner.store.write(RESULTS, points)
                runner.store.write(REQUIRED, found)
                if finish:
                    finish(found, points)
        if reasons:
            warn(
                f"{len(reasons)} of {len(found)} curves have no full answer, and their `reason` "
                f"says why. The first: {reasons[0]}"
            )
        return found

    def rows(self, runner: Runner, listed: bool) -> list[Result]:
        """Return each curve's crossing, as one round of a larger study."""
        ends = self._crossings(runner, listed)
        self._run_at_crossings(runner, ends, listed)
        return [self._row(curve, *ends[n], Found(), "") for n, curve in enumerate(self._curves)]

    @property
    def flags(self) -> dict[str, Any]:
        """Return the flags of `linklevel find` that ask this question."""
        return {
            self.rate: self.target,
            "over": self.overs[0] if len(self.overs) == 1 else None,
            "tolerance_db": self._tolerance,
            "gain": self._gain,
            "flow": self._watched.flow or None,
            "best_of": self._best_of or None,
        }

    @property
    def chosen(self) -> list[Any]:
        """Return the request of each row, once the search has run."""
        return [curve.request for curve in self._curves]

    @property
    def overs(self) -> list[str]:
        """Return the numbers that the curves are searched over."""
        return sorted(self._costs)

    def _rivals(self, curves: list[Curve]) -> list[list[Curve]]:
        if not self._best_of:
            return [[curve] for curve in curves]
        fields = dict[str, list[Curve]]()
        looks = self._subject.presentation
        for curve in curves:
            request, over, _ = curve
            if over in self._best_of:
                raise ValueError(f"best_of names {over}, which is the number that is sought")
            if not request.experiment.is_level(over):
                raise ValueError(f"best_of takes the least Eb/N0 or SNR, but over = {over!r}")
            inputs = request.experiment.inputs(over)
            free = {n for name in self._best_of for n in (name, *looks.decided_by([inputs], name))}
            fixed = {name: value for name, value in inputs.items() if name not in free}
            fixed = self._subject.shared_by_candidates(request.experiment, fixed)
            identity = fixed, over, request.label, request.seed, request.experiment.code
            fields.setdefault(repr(identity), []).append(curve)
        if self._variants.values:  # These candidates come with the likeliest first.
            return list(fields.values())
        return [sorted(field, key=self._values_of) for field in fields.values()]

    def _values_of(self, curve: Curve) -> list[tuple[str, float]]:
        return sort_key(map(curve.request.experiment.value_of, self._best_of))

    def _choose(self, runner: Runner) -> None:
        """Replace each curve with the best of those that compete with it."""
        contests = {
            n: BestOfSearch(
                field,
                self._best_of,
                self._variants,
                self._problems[n],
                self._rate_of,
                self._costs[field[0].over],
            ).run()
            for n, field in enumerate(self._fields)
            if field[1:] or self._variants.values
        }
        wanted = {n: next(best_of_search) for n, best_of_search in contests.items()}
        while wanted:
            arrived = iter(runner.run([r for some in wanted.values() for r in some], listed=False))
            for n, requests in list(wanted.items()):
                try:
                    wanted[n] = contests[n].send([next(arrived) for _ in requests])
                except StopIteration as end:
                    self._curves[n], self._ties[n] = end.value
                    self._problems[n] = self._problem(self._curves[n])
                    del wanted[n]
            runner.announce(f"Choosing ({len(wanted)} to go)" if wanted else "Measuring")

    def _rate_of(self, outcome: Result | ValueError) -> Rate | None:
        usable = isinstance(outcome, Result) and not self._fault_of(outcome)
        return self._watched.of(outcome) if usable else None  # type: ignore[arg-type]

    def _crossings(self, runner: Runner, listed: bool = True) -> Ends:
        searches = [crossing(problem) for problem in self._problems]
        trials = dict(enumerate(map(next, searches)))
        ends = Ends()
        while trials:
            requests = [r for n, trial in trials.items() for r in self._curves[n].requests(trial)]
            arrived = iter(runner.run(requests, listed))
            for n, trial in list(trials.items()):
                outcomes = [next(arrived) for _ in trial.places]
                results = [result for result in outcomes if isinstance(result, Result)]
                if cause := next(filter(None, map(self._fault_of, outcomes)), None):
                    ends[n] = results[0] if results else None, Found(reason=cause)
                    del trials[n]
                    continue
                try:
                    trials[n] = searches[n].send(list(map(self._watched.of, results)))
                except StopIteration as end:
                    ends[n] = results[0], end.value
                    del trials[n]
        return ends

    def _run_at_crossings(self, runner: Runner, ends: Ends, listed: bool = True) -> None:
        """Run a curve's last point at its crossing, where a cost depends on the SNR."""
        requests = {
            n: self._curves[n].requests(Trial([round(found.value, 3)], last.frames))[0]
            for n, (last, found) in ends.items()
            if last and found.value is not None
            if self._costs[self._curves[n].over].depend_on_level
        }
        results = runner.run(list(requests.values()), listed) if requests else []
        for n, result in zip(requests, results, strict=True):
            if isinstance(result, Result):
                ends[n] = result, ends[n][1]

    def _charged_gains(self, gains: dict[int, Found], ends: Ends) -> dict[int, Found]:
        """Return the gains between the levels as they are reported, with their charges."""
        charges = {n: self._charge(self._curves[n], ends[n][0]) for n in gains}
        return gains | {
            n: gain.moved(charges[0][0] - charges[n][0], math.hypot(charges[0][1], charges[n][1]))
            for n, gain in gains.items()
            if n
        }

    def _charge(self, curve: Curve, last: Result | None) -> tuple[float, float]:
        return self._costs[curve.over].charge_db(last) if last else (0.0, 0.0)

    def _fault_of(self, outcome: Result | ValueError) -> str | None:
        """Return why a point tells nothing of the rate, or None."""
        if not isinstance(outcome, Result):
            return str(outcome)
        return outcome.reason if outcome.get(self.rate, 0) is None else None

    def _flow(self, typed: Any) -> str:
        each = [curve.request.experiment.sizes.flows for curve in self._curves]
        flow = flow_among(typed, list(dict.fromkeys(name for flows in each for name in flows)))
        if flow != WORST and (lacking := [flows for flows in each if flows and flow not in flows]):
            raise ValueError(
                f"flow = {flow!r} is not in every curve: one has {', '.join(lacking[0])}"
            )
        return flow

    def _check_gain(self) -> None:
        curves = self._curves
        others = {over for request, over, _ in curves if not request.experiment.is_level(over)}
        if len(curves) < 2 or len(others) > 1:
            raise ValueError("gain compares curves, so it needs two or more with the same `over`")
        if any(problem.whole for problem in self._problems):
            raise ValueError(f"gain cannot interpolate {curves[0].over}, which is a whole number")
        if any(GAIN in (over, *request.experiment.parameters) for request, over, _ in curves):
            raise ValueError("gain writes the column gain_db, so search over another number")

    def _gains(self, runner: Runner, ends: Ends) -> dict[int, Found]:
        """Return each curve's gain over the first.

        The crossings in `ends` become those that the gains are the differences of.
        """
        curves = self._curves
        problems = self._problems
        live = [n for n in range(len(curves)) if ends[n][1].value is not None]
        if live[:1] != [0]:
            return {}
        places = {}
        most = max(problem.most_frames for problem in problems)
        tolerance = tolerance_at(problems[0], ends[0][1].value or 0)
        for n in live:
            value = ends[n][1].value or 0
            first, *_, last = problems[n].ladder
            near = (value + side * REACH * tolerance for side in (-1, 1))
            places[n] = [round(min(max(place, first), last), 6) for place in near]
        frames = max(
            max(
                getattr(ends[n][0], "frames", 0),
                LEAST_BATCHES * curves[n].request.experiment.sizes.batch,
            )
            for n in live
        )
        for _ in range(_MOST_GAIN_ROUNDS):
            trials = (curves[n].requests(Trial(places[n], min(frames, most))) for n in live)
            results = iter(runner.run([r for pair in trials for r in pair]))
            crossings = {}
            for n in live:
                pair = [
                    r
                    for r in (next(results), next(results))
                    if isinstance(r, Result) and not self._fault_of(r)
                ]
                errors = [self._errors_of(runner, result) for result in pair]
                rates = list(map(self._watched.of, pair))
                if pair[1:] and (found := crossing_between(self._aim, places[n], rates, errors)):
                    crossings[n] = found
                    ends[n] = pair[0], found.found._replace(reason=ends[n][1].reason)
            gains = {
                n: gain_of(crossings[0], other, tolerance)
                for n, other in crossings.items()
                if 0 in crossings and other.rises == crossings[0].rises
            }
            half = max(((g.high or 0) - (g.value or 0) for g in gains.values()), default=0)
            if frames >= most or (len(gains) == len(live) and half <= tolerance):
                break
            frames = math.ceil(frames * min(max(1.1 * (half / tolerance) ** 2, 1.5), 4))
        for n in set(live) - gains.keys():
            ends[n] = (
                ends[n][0],
                ends[n][1]._replace(
                    reason="a gain needs the first curve's slope at both crossings"
                ),
            )
        return gains | {0: Found(0.0, 0.0, 0.0)}

    def _errors_of(self, runner: Runner, result: Result) -> Chunks:
        chunks = runner.chunks_of(result).items()
        return {chunk: self._watched.errors_in(result, tally) for chunk, tally in chunks}

    def _name(self) -> str:
        names = self._subject.names_of([c.request for field in self._fields for c in field])
        overs = [curve.over for curve in self._curves] + (["gain"] if self._gain else [])
        overs += filter(None, [self._watched.flow])
        overs += [*self._best_of, *map(repr, self._variants.values.items())]
        question = names, self.rate, self._problems
        return hashlib.sha256(repr((question, overs)).encode()).hexdigest()[:24]

    def _problem(self, curve: Curve) -> Problem:
        request, over, given = curve
        ladder = []
        experiment = request.experiment
        for value in sorted(set(curve.ladder)):
            with suppress(ValueError):
                experiment.at(over, value)
                ladder.append(value)
        if len(ladder) < 2:
            experiment.at(over, max(curve.ladder))
            raise ValueError(f"{over} can take only one value here")
        bits, _, least_frames, flows = experiment.sizes
        bits //= len(flows) if flows and self._watched.flow else 1
        least = _ERRORS_TO_BRACKET[self.rate] / self._aim / (bits if self.rate == "ber" else 1)
        least = max(math.ceil(least), 128 if self.rate == SHARE else 480, least_frames)
        return Problem(
            self._aim,
            ladder,
            start=ladder.index(min(given, default=0)) if experiment.is_level(over) else None,
            tolerance=self._tolerance or (0.1 if over.endswith("_db") else None),
            whole=experiment.is_whole(over),
            least_frames=min(least, request.frames or least),
            most_frames=request.frames or max(_MOST_FRAMES, 1000 * least),
            capped=request.frames is not None,
            chance=0.5 if self.rate == "ber" else 1.0,
        )

    def _row(
        self, curve: Curve, last: Result | None, found: Found, gain: Found, ties: str
    ) -> Result:
        request, over, _ = curve
        looks = self._subject.presentation
        inputs = request.experiment.inputs(over)
        gains = {}
        inputs |= {name: None for name in inputs if last and last.get(name, 0) is None}
        if self._gain:
            gains = dict(zip((GAIN, "gain_low_db", "gain_high_db"), gain, strict=False))
            gains |= {CHANNEL_GAIN: inputs.pop(GAIN)} if GAIN in inputs else {}
        level = found.value if request.experiment.is_level(over) else None
        found = found.moved(*self._charge(curve, last))
        if found.reason.startswith(FLOOR) and self._subject.about_a_floor:
            found = found._replace(reason=f"{found.reason}. {self._subject.about_a_floor}")
        columns = {
            **inputs,
            "label": request.label,
            looks.code: last[looks.code] if last else "",
            "seed": request.seed,
            "over": over,
            f"target_{self.rate}": self.target,
            **({"flow": self._watched.flow} if self._watched.flow else {}),
            "required_db": found.value,
            "required_low_db": found.low,
            "required_high_db": found.high,
            **gains,
            **(self._costs[over].columns(last, level) if last else {}),
            **({"best_of": "+".join(self._best_of), "ties": ties} if self._best_of else {}),
            "reason": found.reason,
            "frames": last.frames if last else 0,
            "version": VERSION,
        }
        return presented(columns, looks)
