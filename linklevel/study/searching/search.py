"""`Study.find`: the searches of all curves, run side by side."""

import hashlib
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

from linklevel.batches.draw import batch_size
from linklevel.measure.interval import transmissions, waste
from linklevel.measure.limits import empty_rates
from linklevel.measure.tally import Tally
from linklevel.settings.declared import EVERY_SETTING, LEVELS, NODE_LEVELS, settings_of
from linklevel.settings.levels import BOTH_LEVELS
from linklevel.settings.values import Number, Switch, refuse, suggestion
from linklevel.study.describing.combinations import Table
from linklevel.study.describing.request import Request
from linklevel.study.results.columns import CHANNEL_GAIN, GAIN, as_inputs, level_of
from linklevel.study.results.folder import REQUIRED, RESULTS, load
from linklevel.study.results.progress import chunk_end
from linklevel.study.results.result import Result, Results
from linklevel.study.running.point import Point, attempted
from linklevel.study.running.runner import Folder, Runner
from linklevel.study.searching.crossing import Found, Problem, Rate, Trial, crossing, tolerance_at
from linklevel.study.searching.gain import LEAST_BATCHES, REACH, Chunks, crossing_between, gain_of
from linklevel.system.essential import unused_settings
from linklevel.system.models import model_of
from linklevel.version import VERSION
from linklevel.warning import warn

SHARE = "throughput_share"  # its search is that of an error rate: the share that is wasted
_STEPS_DB = 4, 8, 12, 18, 26, 36, 48, 64, 84, 110, 150, 200, 300
_ERRORS_TO_BRACKET = {
    "ber": 40,
    "fer": 10,
    "outage": 10,
    SHARE: 10,
}  # expected at the target, in a first look at a point
_MOST_GAIN_ROUNDS = 4
Ends = dict[int, tuple[Result | None, Found]]  # of each curve: its last point, and what it found
_ROUGH = 0.3  # the precision at which such a look may stop
_MOST_FRAMES = 20_000_000  # unless the target is so low that a first look takes a thousandth of it


class Search:
    def __init__(
        self,
        requests: list[Request],
        tables: list[Table],
        targets: dict[str, Any],
        over: Any,
        tolerance: Any,
        gain: bool = False,
    ) -> None:
        given = [name for name, target in targets.items() if target is not None]
        if len(given) != 1:
            raise ValueError("give one target: ber or fer, or outage or throughput_share")
        (self.rate,), self._gain = given, Switch()("gain", gain)
        most = {"ber": 0.499, SHARE: 1 - 1e-9}.get(self.rate, 0.999)
        self.target = Number(1e-15, most)(self.rate, targets[self.rate])
        self._aim = 1 - self.target if self.rate == SHARE else self.target
        self._tolerance = Number(1e-6, 100, optional=True)("tolerance_db", tolerance)
        # Each curve: its first request, what is searched, and the values that the study gave that.
        self._curves: dict[str, tuple[Request, str, list[Any]]] = {}
        for request in requests:
            name, request = _over(request, over), _for_search(request, self.rate, over)
            if name == "ebn0_db" and (
                both := [n for n in NODE_LEVELS if any(n in t for t in tables)]
            ):
                raise ValueError(BOTH_LEVELS.format(" and ".join(both)))
            inputs = _inputs(request, name)
            own = [
                (n, id(build))
                for n, build in (*request.own.swap.items(), *request.own.after.items())
            ]
            curve = self._curves.setdefault(
                repr((inputs, request.label, request.seed, own)), (request, name, [])
            )
            given = request.own.parameters.get(name, getattr(request.link, name, None))
            if given is not None and (
                name in request.own.parameters or any(name in t for t in tables)
            ):
                curve[2].append(given)
        self._problems = [self._problem(*curve) for curve in self._curves.values()]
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
    ) -> Results:
        """`finish` gets the rows and the points while the folder is still locked."""
        curves = list(self._curves.values())
        searches = [crossing(problem) for problem in self._problems]
        trials, ends = dict(enumerate(map(next, searches))), Ends()
        with Runner(out, workers, scheduler, progress, self._name(), memory_gb) as runner:
            while trials:
                requests = [
                    r for n, trial in trials.items() for r in _requests(*curves[n][:2], trial)
                ]
                results = iter(runner.run(requests))
                for n, trial in list(trials.items()):
                    outcomes = [next(results) for _ in trial.places]
                    own = [result for result in outcomes if isinstance(result, Result)]
                    if refusal := next((e for e in outcomes if not isinstance(e, Result)), None):
                        ends[n] = None, Found(reason=str(refusal))
                        del trials[n]
                        continue
                    try:
                        trials[n] = searches[n].send([self._rate_of(result) for result in own])
                    except StopIteration as end:
                        ends[n] = own[0], end.value
                        del trials[n]
            gains = self._gains(runner, ends) if self._gain else {}
            runner.end_progress()
            found = Results.of(
                self._row(request, over, *ends[n], gains.get(n, Found()), runner.idle)
                for n, (request, over, _) in enumerate(curves)
            )
            if runner.store:
                points = load(runner.store.folder)
                runner.store.write(RESULTS, points)
                runner.store.write(REQUIRED, found)
                if finish:
                    finish(found, points)
        if reasons := [row.reason for row in found if row.reason]:
            warn(
                f"{len(reasons)} of {len(found)} curves have no full answer, and their `reason` "
                f"says why. The first: {reasons[0]}"
            )
        return found

    def _check_gain(self) -> None:
        curves = list(self._curves.values())
        if len(curves) < 2 or len({over for _, over, _ in curves} - set(LEVELS)) > 1:
            raise ValueError("gain compares curves, so it needs two or more with the same `over`")
        if any(problem.whole for problem in self._problems):
            raise ValueError(f"gain cannot interpolate {curves[0][1]}, which is a whole number")
        if any(over == GAIN or GAIN in own.own.parameters for own, over, _ in curves):
            raise ValueError("gain writes the column gain_db, so search over another number")

    def _gains(self, runner: Runner, ends: Ends) -> dict[int, Found]:
        """The crossings in `ends` become those that the gains are the differences of."""
        curves, problems = list(self._curves.values()), self._problems
        live = [n for n in range(len(curves)) if ends[n][1].value is not None]
        if live[:1] != [0]:
            return {}
        places, most = {}, max(problem.most_frames for problem in problems)
        tolerance = tolerance_at(problems[0], ends[0][1].value or 0)
        for n in live:
            value, (first, *_, last) = ends[n][1].value or 0, problems[n].ladder
            near = (value + side * REACH * tolerance for side in (-1, 1))
            places[n] = [round(min(max(place, first), last), 6) for place in near]
        frames = max(
            max(getattr(ends[n][0], "frames", 0), LEAST_BATCHES * _batch_size(curves[n][0]))
            for n in live
        )
        for _ in range(_MOST_GAIN_ROUNDS):
            trials = (_requests(*curves[n][:2], Trial(places[n], min(frames, most))) for n in live)
            results, crossings = iter(runner.run([r for own in trials for r in own])), {}
            for n in live:
                pair = [r for r in (next(results), next(results)) if isinstance(r, Result)]
                errors = [self._errors_of(runner, result) for result in pair]
                rates = [self._rate_of(result) for result in pair]
                if pair[1:] and (found := crossing_between(self._aim, places[n], rates, errors)):
                    crossings[n] = found
                    ends[n] = pair[0], found.found._replace(reason=ends[n][1].reason)
            gains = {
                n: gain_of(crossings[0], own, tolerance)
                for n, own in crossings.items()
                if 0 in crossings and own.rises == crossings[0].rises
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
        total: Any = attrgetter(
            {"ber": "errors", "outage": "outages.total"}.get(self.rate, "lost_frames")
        )
        if self.rate == SHARE and result._tally.repeats:
            total = partial(_wasted, result._tally)
        return {chunk: total(tally) for chunk, tally in runner.chunks_of(result).items()}

    def _name(self) -> str:
        firsts = attempted([request for request, _, _ in self._curves.values()], False, math.inf)
        names = [first.record.name if isinstance(first, Point) else str(first) for first in firsts]
        question = names, self.rate, self._problems
        overs = [name for _, name, _ in self._curves.values()]
        overs += ["gain"] * self._gain
        return hashlib.sha256(repr((question, overs)).encode()).hexdigest()[:24]

    def _problem(self, request: Request, over: str, given: list[Any]) -> Problem:
        ladder = []
        for value in sorted(set(_ladder(request, over, given))):
            with suppress(ValueError):
                _at(request, over, value)
                ladder.append(value)
        if len(ladder) < 2:
            _at(request, over, max(_ladder(request, over, given)))
            raise ValueError(f"{over} can take only one value on this link")
        in_db, bits = over.endswith("_db"), request.link.information_bits
        least = math.ceil(
            _ERRORS_TO_BRACKET[self.rate] / self._aim / (bits if self.rate == "ber" else 1)
        )
        least = max(least, 128 if self.rate == SHARE else 480, model_of(request.link).least_frames)
        return Problem(
            self._aim,
            ladder,
            start=ladder.index(min(given, default=0)) if _is_level(request, over) else None,
            tolerance=self._tolerance or (0.1 if in_db else None),
            whole=over not in request.own.parameters and EVERY_SETTING[over].parse.whole,
            least_frames=min(least, request.frames or least),
            most_frames=request.frames or max(_MOST_FRAMES, 1000 * least),
            capped=request.frames is not None,
            chance=0.5 if self.rate == "ber" else 1.0,
        )

    def _rate_of(self, result: Result) -> Rate:
        if self.rate == SHARE and result._tally.repeats:
            return Rate(*waste(result._tally))
        name = "fer" if self.rate == SHARE else self.rate
        return Rate(*(result[name + end] for end in ("", "_low", "_high")))

    def _row(
        self,
        request: Request,
        over: str,
        last: Result | None,
        found: Found,
        gain: Found,
        idle: list[str],
    ) -> Result:
        inputs, gains = _inputs(request, over), {}
        inputs |= {name: None for name in idle if name in inputs.keys() - request.own.parameters}
        if self._gain:
            gains = dict(zip((GAIN, "gain_low_db", "gain_high_db"), gain, strict=False))
            gains[CHANNEL_GAIN] = inputs.pop(GAIN)
        return Result(
            **inputs,
            label=request.label,
            swap=last.swap if last else "+".join(request.own.names),
            seed=request.seed,
            over=over,
            **{f"target_{self.rate}": self.target},
            required_db=found.value,
            required_low_db=found.low,
            required_high_db=found.high,
            **gains,
            reason=found.reason,
            frames=last.frames if last else 0,
            version=VERSION,
        )


def _wasted(whole: Tally, part: Tally) -> float:
    """As if the share were a mean over the frames, which to first order it is."""
    share, weight = waste(whole)[0], transmissions(part) / transmissions(whole)
    return part.frames * (share + weight * (waste(part)[0] - share))


def _for_search(request: Request, rate: str, over: Any) -> Request:
    """Without what the search does not look at, since a point's stopping rule would."""
    link = request.link
    if rate != "outage" and link.outage_rate is not None:
        link = replace(link, outage_rate=None)
    elif rate == "outage" and link.outage_rate is None and _over(request, over) != "outage_rate":
        raise ValueError("a search for an outage needs the rate that it refers to: set outage_rate")
    elif rate == "outage" and (empty := empty_rates(replace(link, outage_rate=1), ())):
        raise ValueError(empty["outage"])
    return replace(request, link=link, own=replace(request.own, measure={}))


def _batch_size(request: Request) -> int:
    return batch_size(request.link, model_of(request.link))


def _over(request: Request, typed: Any) -> str:
    link, parameters = request.link, request.own.parameters
    if typed is None:
        return level_of([settings_of(link)])
    numeric = [name for name, own in EVERY_SETTING.items() if isinstance(own.parse, Number)]
    name = typed if typed in parameters else str(typed).strip().lower().replace("-", "_")
    if name not in (*numeric, *parameters):
        refuse(
            "over",
            typed,
            f"is not a number of the link: {suggestion(name, [*numeric, *parameters])}",
        )
    if name in NODE_LEVELS and link.ebn0_db is not None:
        raise ValueError(BOTH_LEVELS.format(f'over = "{name}"'))
    if name not in parameters and name in unused_settings(link):
        refuse("over", typed, f"has no effect on {link}")
    return name


def _inputs(request: Request, over: str) -> dict[str, Any]:
    """The settings and parameters that the search leaves as they are."""
    link = _at(request, over, 0).link if _is_level(request, over) else request.link
    gone = over, *(NODE_LEVELS if over == "ebn0_db" else ())
    inputs = as_inputs(settings_of(link), request.own.parameters)
    return {name: value for name, value in inputs.items() if name not in gone}


def _is_level(request: Request, over: str) -> bool:
    return over in LEVELS and over not in request.own.parameters


def _ladder(request: Request, over: str, given: list[Any]) -> list[float]:
    if _is_level(request, over):
        start = min(given, default=0.0)
        steps = [start + sign * step for step in _STEPS_DB for sign in (-1, 1)]
        return [start, *(min(max(step, -100.0), 200.0) for step in steps)]
    if len(set(given)) > 1 and not any(isinstance(value, str) for value in given):
        return given
    if over in request.own.parameters:
        raise ValueError(f"a search over the parameter {over} needs its range: give it two numbers")
    number = EVERY_SETTING[over].parse
    if over.endswith("_db"):
        return [float(value) for value in range(-60, 61, 6) if value >= number.low]
    if over == "relay_position":
        return [step / 20 for step in range(1, 20)]
    if number.whole:
        values = 0, *(2**n for n in range(13)), *[int(number.high)] * (number.high < 100)
        return [value for value in values if number.low <= value <= number.high]
    return [max(number.low, 0), *(value for n in range(-7, 7) if (value := 2.0**n) <= number.high)]


def _at(request: Request, over: str, value: Any) -> Request:
    if over in request.own.parameters:
        return replace(
            request, own=replace(request.own, parameters={**request.own.parameters, over: value})
        )
    freed: Any = dict.fromkeys(NODE_LEVELS if over == "ebn0_db" else ())
    return replace(request, link=replace(request.link, **freed | {over: value}))


def _requests(request: Request, over: str, trial: Trial) -> list[Request]:
    """They end with a whole chunk, so that a longer run of the same point reuses all of them."""
    requests = [_at(request, over, place) for place in trial.places]
    frames, size = 0, _batch_size(requests[0])
    while frames < trial.frames:
        frames = chunk_end(frames, size)
    frames = min(frames, request.frames or frames)
    return [
        replace(own, frames=frames, precision=_ROUGH if trial.rough else None) for own in requests
    ]
