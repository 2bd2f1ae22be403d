"""Which stored counts belong to a point that runs the user's code.

A key holds the code's digest, but code can also depend on files and on the environment. So the
folder keeps what the code did in a short trial, and counts are reused only if it still does that.
The trials are compared with a tolerance, so that another processor's rounding does not matter.
"""

import json
import math
from contextlib import suppress
from functools import cached_property
from itertools import count
from typing import Any

from linklevel.study.folder import Store
from linklevel.study.progress import SO_FAR
from linklevel.study.record import Record, key_of
from linklevel.study.subject import CodeTrial, Counts, Point
from linklevel.study.tally import Tally

TRIALS = "trials.jsonl"
_FIRST_FORMAT_WITH_TRIALS = 5


class Reuse:
    """The lookup of the key under which a folder has each point's counts, or else of an
    unused key.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._keys: dict[str, str] = {}
        # These are read now, because the first round of points replaces the folder's index.
        self._older = [
            (record, index.format)
            for index in store.indexes()
            if index.format < _FIRST_FORMAT_WITH_TRIALS
            for record in index.records
        ]

    def resolved(self, point: Point) -> Point:
        """Return the point under the key of its stored counts."""
        key = point.record.key
        if key not in self._keys:
            trial = point.code_trial()
            self._keys[key] = key if trial is None else self._key_for(point, trial)
        return point if self._keys[key] == key else point.with_key(self._keys[key])

    @cached_property
    def _trials(self) -> dict[str, dict[str, Any]]:
        path = self._store.folder / TRIALS
        trials = {}
        for line in path.read_bytes().splitlines() if path.exists() else ():
            with suppress(ValueError, KeyError, TypeError):  # A damaged line only costs a check.
                entry = json.loads(line)
                trials[entry["key"]] = {n: entry[n] for n in ("counts", "environment", "output")}
        return trials

    def _key_for(self, point: Point, trial: CodeTrial) -> str:
        """Return a point's key.

        Each behaviour that the folder has seen of the same code has its own.
        """
        for number in count():
            key = key_of({"key": point.record.key, "n": number}) if number else point.record.key
            if stored := self._trials.get(key):
                if _is_same(trial, stored) and self._still_holds(point, trial, stored["counts"]):
                    return str(stored["counts"])
            elif self._still_holds(point, trial, key) and (
                not trial.output or self._replays(point, key, must_exist=False)
            ):
                break
        counts_key = key if number else self._older_key(point, trial) or key
        entry = {"counts": counts_key, "environment": trial.environment, "output": trial.output}
        with (self._store.folder / TRIALS).open("a") as file:
            print(json.dumps({"key": key} | entry), file=file)
        return counts_key

    def _still_holds(self, point: Point, trial: CodeTrial, key: str) -> bool:
        """Return whether the code still gives the stored counts.

        A trial without errors says little, so code that reads a file repeats a whole chunk.
        """
        return not trial.reads_outside or self._replays(point, key, must_exist=False)

    def _older_key(self, point: Point, trial: CodeTrial) -> str | None:
        """Return the key under which an earlier release has stored this point, or None.

        Up to format 4, a key held the trial's exact bytes, which rounding may have changed.
        """
        if self._store.counts_of(trial.older_key):
            return trial.older_key if self._still_holds(point, trial, trial.older_key) else None
        candidates = (record for record, written in self._older if point.may_be(record, written))
        return next((r.key for r in candidates if self._is_repeated_by(point, r)), None)

    def _is_repeated_by(self, point: Point, record: Record) -> bool:
        """Return whether this point repeats the counts of a stored one.

        An older record does not name the code of its measures, so those are compared too.
        """
        if not self._replays(point, record.key, must_exist=True):
            return False
        counts = self._store.counts_of(record.key)
        if record.swap != point.record.swap and not any(t.bit_errors for t in counts.values()):
            return False  # With another digest, only the same errors show that it is the same code.
        if not (ends := [end for _, start, end in counts if start == SO_FAR]):
            return not record.measures
        stored = counts[record.key, SO_FAR, min(ends)].summaries
        replayed = _replayed(point, 0, min(ends)).summaries
        return all(
            math.isclose(summary.mean, stored[name].mean, rel_tol=1e-6)
            for name, summary in replayed.items()
        )

    def _replays(self, point: Point, key: str, must_exist: bool) -> bool:
        """Return whether the point repeats a stored chunk: the first with errors, if any has."""
        counts: Counts = self._store.counts_of(key)
        chunks = sorted(chunk for chunk in counts if chunk[1] != SO_FAR)
        if not chunks:
            return not must_exist
        chunk = next((chunk for chunk in chunks if counts[chunk].bit_errors), chunks[0])
        # An older record does not tell whether its channel file has changed, so all of that is run.
        in_file = [c for c in chunks if must_exist and 0 < c[1] < point.record.least_frames]
        return all(
            self._store.subject.agree(_replayed(point, *each[1:]), counts[each])
            for each in dict.fromkeys([chunk, *in_file])
        )


def _replayed(point: Point, start: int, stop: int) -> Tally:
    (tally,) = point.task([point], start, stop, remote=False).counts().values()
    return tally


def _is_same(trial: CodeTrial, stored: dict[str, Any]) -> bool:
    if (trial.environment, len(trial.output)) != (stored["environment"], len(stored["output"])):
        return False
    # Each row starts with the norm of an output, which sets the scale for the rest.
    return all(
        abs(new - old) <= trial.tolerance * max(row[0], stored_row[0])
        for row, stored_row in zip(trial.output, stored["output"], strict=True)
        for new, old in zip(row, stored_row, strict=False)
    )
