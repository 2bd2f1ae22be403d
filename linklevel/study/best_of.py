"""Which of several candidates meets a target error rate at the lowest cost.

The cost is the Eb/N0 or SNR, plus whatever else a candidate spends. All candidates run at one cost,
that at which the leader meets the target. Each run is longer than the last, and drops those that
are clearly worse.

Curves may cross, so a lower error rate at one SNR need not mean a lower required SNR. In the end,
every loser must therefore be seen to miss the target just below the winner's cost. Those that do
not are ranked by their own crossings.

The frames are those of another seed, so the choice does not bias the winner's later measurement.
"""

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from linklevel.study.crossing import Found, Problem, Rate, Trial, crossing
from linklevel.study.curve import Curve
from linklevel.study.subject import Costs, Request, Table
from linklevel.values import refuse, suggestion

T = TypeVar("T")
Running = Generator[list[Request], list[Any], T]
Look = tuple[float, int | None]  # frames, in those of a first look, and how many rivals go on
_HEATS: tuple[Look, ...] = (0.45, None), (1.4, 8)
_FINALS: tuple[Look, ...] = (4, 4), (10, 3), (25, 2)
_FINE_DB = 0.12  # a tolerance below this is worth the last look
_HOPELESS_DB = 3  # a leader this far behind the best gets no variants
_MARGIN_DB = 0.5  # A loser that misses the target this far below the winner's cost is ruled out.
_OTHER_SEED = 1 << 100
_OUT_OF_REACH_DB = 26  # above the start: where rivals meet while none is known to reach the target


def names_among(typed: Any, tables: list[Table]) -> list[str]:
    """Return the clean value of `best_of`."""
    if typed is None:
        return []
    items = typed.split(",") if isinstance(typed, str) else typed
    if not isinstance(items, Sequence) or not items:
        refuse("best_of", typed, "must name one or more settings")
    given = [n for t in tables for n in (*t, *t.get("parameters", ())) if _is_swept(n, t)]
    names = [n if n in given else str(n).strip().lower().replace("-", "_") for n in items]
    for name in names:
        if name not in given:
            hint = f"give it some, or {suggestion(name, given)}" if given else "give it some"
            raise ValueError(f"best_of names {name!r}, but the study has no values of it: {hint}")
    return list(dict.fromkeys(names))


def _is_swept(name: str, table: Table) -> bool:
    return isinstance(table.get(name), list) or name in table.get("parameters", ())


class Standing(NamedTuple):
    """A candidate's error rate at the point where the candidates are compared."""

    rate: Rate
    rival: int
    trace: Any  # equal for rivals that have run the same frames to the same end


class Variants(NamedTuple):
    """Whatever differs from a leader in one of these `values` enters too.

    Each value of the input `apart` has a leader of its own, since what is best depends on it.
    `admits` has the last word on a variant, and is told which input was varied.
    """

    values: Mapping[str, Sequence[Any]] = {}
    apart: str = ""
    admits: Callable[[Request, str], bool] = lambda request, name: True


class BestOfSearch:
    """The search for the best candidate, which drops the others as soon as they are beaten."""

    def __init__(
        self,
        rivals: list[Curve],
        names: list[str],
        variants: Variants,
        problem: Problem,
        rate_of: Callable[[Any], Rate | None],
        costs: Costs,
    ) -> None:
        self._rivals = list(rivals)
        self._names = names
        self._variants = variants
        self._problem = problem
        self._rate_of = rate_of
        self._costs = costs
        self._level = problem.ladder[problem.start or 0]  # with the surcharge
        self._surcharges: dict[int, float] = {}
        self._rested: dict[int, float] = {}  # those that left unbeaten, and their longest look
        self._misses: dict[int, float] = {}  # the highest cost at which each has missed the target
        self._rates: dict[int, dict[float, float]] = {}  # each one's error rate at each cost

    def run(self) -> Running[tuple[Curve, str]]:
        """Return the winner, and in words the candidates that cannot be told from it."""
        field = list(range(len(self._rivals)))
        if self._variants.values or not self._costs.depend_on_level:
            field = yield from self._at_a_common_cost()
        if field and self._costs.depend_on_level:
            field = yield from self._by_own_crossings(field, self._problem.tolerance)
        elif field and (overlooked := (yield from self._overlooked(field[0]))):
            ranked = yield from self._by_own_crossings([field[0], *overlooked], self._margin / 2)
            field = list(dict.fromkeys(ranked + field)) if field[0] in ranked else ranked
        if not field:  # The search for its crossing will say why.
            return self._rivals[0], ""
        winner, *ties = field
        level = round(self._level - self._surcharges.get(winner, 0), 1)
        words = dict.fromkeys(self._difference(n, winner) for n in ties)
        return self._rivals[winner]._replace(given=[self._within(level)]), "; ".join(words)

    @property
    def _margin(self) -> float:
        return max(_MARGIN_DB, 2 * (self._problem.tolerance or 0))

    def _at_a_common_cost(self) -> Running[list[int]]:
        """Return the candidate with the lowest error rate there, followed by its ties."""
        families: dict[Any, list[int]] = {}
        for n, rival in enumerate(self._rivals):
            kind = self._variants.apart and rival.request.experiment.value_of(self._variants.apart)
            families.setdefault(kind, []).append(n)
        opened = list[tuple[list[int], float]]()
        for family in families.values():
            start = self._level
            if not (yield from self._settle(family[0])):
                self._level = start + _OUT_OF_REACH_DB * (not opened)
            opened.append(((yield from self._heats([], family)), self._level))
        least = min((level for field, level in opened if field), default=self._level)
        improved = []
        for field, self._level in opened:
            while field and self._level < least + _HOPELESS_DB and (more := self._vary(field[0])):
                field = yield from self._heats(field, more)
            improved.append((self._level, field))
        improved = sorted(entry for entry in improved if entry[1]) or [(least, [])]
        self._level, field = improved[0]
        if late := [n for _, behind in improved[1:] for n in behind]:
            field = yield from self._thinned(field + late, _HEATS)
        fine = (self._problem.tolerance or 0) < _FINE_DB
        field = yield from self._thinned(field, _FINALS[: 2 + fine])
        for length in sorted(set(self._rested.values())) if field else ():
            rested = [n for n, longest in self._rested.items() if longest == length]
            best, *others = yield from self._look([field[0], *rested], length)
            field += [other.rival for other in others if not _is_beaten(other.rate, best.rate)]
        return list(dict.fromkeys(field))

    def _overlooked(self, winner: int) -> Running[list[int]]:
        """Return the losers that may meet the target at a clearly lower cost than the winner."""
        if not (yield from self._raise_to_target(winner)):
            return []
        reached = self._level
        self._level -= self._margin
        suspects = [n for n in range(len(self._rivals)) if n != winner]
        for length, _ in (*_HEATS, *_FINALS[:2]):
            suspects = [n for n in suspects if self._misses.get(n, -math.inf) < self._level - 0.01]
            standings = (yield from self._look(suspects, length)) if suspects else []
            suspects = [standing.rival for standing in standings]
        self._level = reached
        return [s.rival for s in standings if s.rate.value <= self._problem.target]

    def _raise_to_target(self, winner: int) -> Running[bool]:
        """Raise the cost until this candidate meets the target. Return False if it cannot run."""
        target = self._problem.target
        rates = self._rates.setdefault(winner, {})
        for step in (0, 1, 2, 4, 8, 16):
            self._level += step
            if (step or not rates) and not (yield from self._look([winner], _FINALS[0][0])):
                return False
            good = min((cost for cost in rates if rates[cost] <= target), default=math.inf)
            bad = max((cost for cost in rates if cost < good), default=good)
            if good - bad <= max(step, 2) and rates[good] and bad < good:
                share = math.log(rates[bad] / target) / math.log(rates[bad] / rates[good])
                self._level = bad + share * (good - bad)
                break
            if good <= self._level + 0.01:
                self._level = good
                break
        return True

    def _note(self, rival: int, cost: float, rate: Rate) -> None:
        self._rates.setdefault(rival, {})[round(cost, 2)] = rate.value
        if rate.low > self._problem.target:
            self._misses[rival] = max(cost, self._misses.get(rival, -math.inf))

    def _by_own_crossings(self, field: list[int], tolerance: float | None) -> Running[list[int]]:
        """Return the candidate that meets the target at the lowest cost, followed by its ties."""
        searches = {n: crossing(self._problem._replace(tolerance=tolerance)) for n in field}
        trials = {n: next(search) for n, search in searches.items()}
        found: dict[int, Found] = {}
        while trials:
            outcomes = iter((yield [r for n in trials for r in self._requests(n, trials[n])]))
            for n, trial in list(trials.items()):
                rates = [self._rate_of(next(outcomes)) for _ in trial.places]
                del trials[n]
                try:
                    if all(rates):
                        trials[n] = searches[n].send(list(filter(None, rates)))
                except StopIteration as end:
                    found[n] = end.value
        crossings = {n: (f.value, f.low, f.high) for n, f in found.items() if f.value is not None}
        if not crossings:
            return []
        frames = self._problem.least_frames
        outcomes = iter((yield [self._request(n, crossings[n][0], frames) for n in crossings]))
        self._surcharges |= {n: self._costs.surcharge_db(next(outcomes)) for n in crossings}
        costs = {
            n: Rate(*((level or 0) + self._surcharges[n] for level in levels))
            for n, levels in crossings.items()
        }
        best, *others = sorted(costs, key=costs.__getitem__)
        self._level = costs[best].value
        return [best, *(n for n in others if not _is_beaten(costs[n], costs[best]))]

    def _heats(self, field: list[int], waiting: list[int]) -> Running[list[int]]:
        """Let candidates enter in growing groups, so that most of them meet a strong leader."""
        room = 6 if not field else len(waiting)
        while waiting:
            field = yield from self._thinned(field + waiting[:room], _HEATS)
            waiting = waiting[room:]
            room = 3 * room
        return field

    def _thinned(self, field: list[int], looks: Sequence[Look]) -> Running[list[int]]:
        """Return the candidates that are not beaten, the best first."""
        target = self._problem.target
        for length, room in looks:
            if len(field) < 2:
                break
            ranks = sorted((yield from self._look(field, length)), key=_by_rate)
            for _ in range(4):
                if not ranks or ranks[0].rate.low / 1.5 < target < 1.5 * ranks[0].rate.high:
                    break
                if not (yield from self._settle(ranks[0].rival)):
                    break
                ranks = sorted((yield from self._look(_unbeaten(ranks), length)), key=_by_rate)
            unbeaten = _unbeaten(ranks)
            twins = {s.trace: s.rival for s in reversed(ranks)}
            field = [n for n in unbeaten if n in twins.values()][:room]
            self._rested |= {n: length for n in unbeaten if n not in field}
        return field

    def _look(self, field: list[int], length: float) -> Running[list[Standing]]:
        """Return the standings of the candidates that can run.

        One whose cost was not yet known runs again.
        """
        frames = math.ceil(length * self._problem.least_frames)
        seen = dict[int, Standing]()
        guess = self._surcharges.get(field[0], 0.0)
        unsure = field
        for _ in range(2):
            assumed = {n: self._surcharges.get(n, guess) for n in unsure}
            outcomes = yield [self._request(n, self._level - assumed[n], frames) for n in unsure]
            for n, outcome in zip(unsure, outcomes, strict=True):
                if rate := self._rate_of(outcome):
                    trace = (outcome.bit_errors, rate) if outcome.bit_errors else outcome._key
                    seen[n] = Standing(rate, n, trace)
                    self._surcharges.setdefault(n, self._costs.surcharge_db(outcome))
                    self._note(n, self._level - assumed[n] + self._surcharges[n], rate)
            unsure = [n for n in unsure if self._surcharges.get(n, guess) != assumed[n]]
            if not unsure:
                break
        return list(seen.values())

    def _settle(self, leader: int) -> Running[bool]:
        """Move the level to where this one meets the target, roughly, if it does."""
        target = self._problem.target
        frames = self._problem.least_frames
        place = self._level - self._surcharges.get(leader, 0)
        step = 1.0
        sides: dict[bool, tuple[float, float]] = {}
        while len(sides) < 2 or abs(sides[True][0] - sides[False][0]) > 2:
            (outcome,) = yield [self._request(leader, place, frames, rough=True)]
            if step > 32 or not (rate := self._rate_of(outcome)):
                return False
            self._surcharges[leader] = self._costs.surcharge_db(outcome)
            self._note(leader, place + self._surcharges[leader], rate)
            above = rate.value > target
            sides[above] = place, max(rate.value, rate.high / 8)
            if len(sides) < 2:
                place = place + (2 * step if above else -2 * step)
                step = 2 * step
            else:
                place = (sides[True][0] + sides[False][0]) / 2
        bad, worse = sides[True]
        good, better = sides[False]
        share = math.log(worse / target) / math.log(worse / min(better, target))
        self._level = bad + share * (good - bad) + self._surcharges[leader]
        return True

    def _request(self, rival: int, place: float, frames: int, rough: bool = False) -> Request:
        trial = Trial([self._within(round(place, 2))], frames, rough)
        return self._requests(rival, trial)[0]

    def _requests(self, rival: int, trial: Trial) -> list[Request]:
        requests = self._rivals[rival].requests(trial)
        return [replace(request, seed=request.seed ^ _OTHER_SEED) for request in requests]

    def _within(self, place: float) -> float:
        return min(max(place, self._problem.ladder[0]), self._problem.ladder[-1])

    def _vary(self, best: int) -> list[int]:
        """Return the rivals that this adds."""
        leader = self._rivals[best]
        before = len(self._rivals)
        known = set(map(self._values, self._rivals))
        for name, values in self._variants.values.items():
            for value in values:
                with suppress(ValueError):
                    other = leader.request.experiment.at(name, value)
                    rival = leader._replace(request=replace(leader.request, experiment=other))
                    is_new = self._values(rival) not in known
                    if is_new and self._variants.admits(rival.request, name):
                        self._rivals.append(rival)
        return list(range(before, len(self._rivals)))

    def _values(self, rival: Curve) -> tuple[Any, ...]:
        return tuple(map(rival.request.experiment.value_of, self._names))

    def _difference(self, rival: int, winner: int) -> str:
        values = (self._values(self._rivals[n]) for n in (rival, winner))
        apart = ((name, a) for name, a, b in zip(self._names, *values, strict=True) if a != b)
        return " ".join(f"{n}={a:g}" if isinstance(a, float) else f"{n}={a}" for n, a in apart)


def _by_rate(standing: Standing) -> tuple[float, int]:
    return standing.rate.value, standing.rival


def _is_beaten(rate: Rate, best: Rate) -> bool:
    """Return whether a rate is worse beyond chance.

    Common random numbers make this err towards a tie.
    """
    return rate.value - best.value > math.hypot(rate.value - rate.low, best.high - best.value)


def _unbeaten(ranks: list[Standing]) -> list[int]:
    return [s.rival for s in ranks if not _is_beaten(s.rate, ranks[0].rate)]
