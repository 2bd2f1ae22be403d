"""An experiment of the user's: a function from a batch to the bits that were sent and decided."""

import hashlib
import pickle
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

from linklevel.study.fingerprint import Fingerprint, Origins
from linklevel.study.flows import Frames, counted, flows_of, tally_of
from linklevel.study.generators import repetition_warning, states_of
from linklevel.study.imports import installed
from linklevel.study.options import Option, most_frames
from linklevel.study.presentation import PLAIN
from linklevel.study.record import Record, as_equal, key_of
from linklevel.study.repetition import repeats_itself
from linklevel.study.subject import (
    CodeTrial,
    Counts,
    Experiment,
    Point,
    Request,
    Session,
    Sizes,
    Subject,
    Table,
    Task,
)
from linklevel.study.tally import Tally
from linklevel.values import Number, refuse, suggestion
from linklevel.warning import warn

_TRIAL_FRAMES = 2
_SEEDING_CHECKS = 20  # points of a run that are tried for repeated random numbers
_BATCH = Option(240, Number(1, 10**6, whole=True), "frames that the experiment gets at once")


class Functions(Subject):
    """The subject that lets the study engine run a user's experiment."""

    name = "function"
    presentation = PLAIN
    code_keys = ("experiment",)
    options: ClassVar[Mapping[str, Option]] = {"batch_size": _BATCH}

    def experiment(self, settings: Table, parameters: Table, options: Table) -> "Function":
        """Return the experiment of one point."""
        if not callable(function := options.get("experiment")):
            raise ValueError(
                f"experiment must be a function of the batch in every curve, not {function!r:.60}"
            )
        return Function(function, parameters, options.get("batch_size", _BATCH.default))

    def session(self, stored: bool, memory_gb: float | None, searches: bool) -> Session:
        return _Session(stored)

    @staticmethod
    def preload() -> None:
        """Load nothing, since what the function needs comes with it."""

    def names_of(self, requests: list[Request]) -> list[Any]:
        return [self.name_of(point.record) for point in _Session(False, False).prepared(requests)]

    def row(self, record: Record, tally: Tally) -> dict[str, Any]:
        of_flows = (f"{rate}_{flow}" for flow in record.flows for rate in ("ber", "fer"))
        return {
            **record.parameters,
            "label": record.label,
            "experiment": record.swap,
            "seed": record.seed,
            "frames": tally.frames,
            "bits": tally.frames * record.information_bits,
            "bit_errors": tally.bit_errors,
            "frame_errors": tally.frame_errors,
            **self.rate_columns(record, tally, ["ber", "fer", *of_flows]),
        }


FUNCTIONS = Functions()


@dataclass(frozen=True)
class Function(Experiment):
    """A user's function with the parameters of one point."""

    function: Callable[[Frames], Any]
    values: Mapping[str, Any]
    batch_size: int

    @property
    def parameters(self) -> Mapping[str, Any]:
        return self.values

    @property
    def code(self) -> Hashable:
        return id(self.function), self.batch_size

    @cached_property
    def trial(self) -> tuple[dict[str, int], str]:
        """Run two frames.

        Return each flow's bits, and a digest, which catches what the code hides.
        """
        flows = flows_of(self.function, Frames(_TRIAL_FRAMES, 0, 0, self.values))
        digest = hashlib.sha256(b"".join(errors.tobytes() for errors in flows.values()))
        return {name: errors.shape[1] for name, errors in flows.items()}, digest.hexdigest()

    @property
    def sizes(self) -> Sizes:
        flows = self.trial[0]
        return Sizes(sum(flows.values()), self.batch_size, flows=tuple(filter(None, flows)))

    def at(self, name: str, value: Any) -> Self:
        return replace(self, values={**self.values, name: value})

    def searched(self, typed: Any, rate: str, tables: list[Table]) -> tuple[Self, str]:
        """Return this experiment, and the parameter that a search varies."""
        if rate not in ("ber", "fer"):
            raise ValueError(f"an experiment of your own has no {rate}: search for a ber or an fer")
        numbers = [n for n, v in self.values.items() if type(v) in (int, float)]
        if typed is None and len(levels := list(filter(self.is_level, numbers)) or numbers) == 1:
            return self, levels[0]
        if typed not in numbers:
            hint = suggestion(str(typed), numbers) if numbers else "it has none"
            refuse("over", typed, f"must be a number among the experiment's parameters: {hint}")
        return self, typed

    def is_level(self, name: str) -> bool:
        return bool(re.search(r"(snr|ebn0|esn0)\w*_db$", name.lower()))

    def inputs(self, without: str) -> dict[str, Any]:
        return {name: value for name, value in self.values.items() if name != without}


class _Session(Session):
    def __init__(self, stored: bool, checks_seeding: bool = True) -> None:
        self._stored = stored
        self._fingerprints = dict[int, Fingerprint]()
        self._checks_left = _SEEDING_CHECKS if checks_seeding else 0

    def prepared(self, requests: list[Request]) -> list["_Point"]:
        """Return the points of these requests, and warn of code that repeats its random numbers."""
        experiments = [r.experiment for r in requests if isinstance(r.experiment, Function)]
        # Before any of them runs, since a function may change what it closes over
        fingerprints = [self._fingerprint(experiment.function) for experiment in experiments]
        before = [states_of(fingerprint.generators) for fingerprint in fingerprints]
        points = list(map(_Point, requests, experiments, fingerprints))
        for point, experiment, states in zip(points, experiments, before, strict=True):
            self._check_seeding(point, experiment, states)
        return points

    def _check_seeding(self, point: "_Point", experiment: Function, states: list[bytes]) -> None:
        """Warn once if the experiment's batches share their random numbers."""
        fingerprint = point.fingerprint
        has_batches = point.record.frames > experiment.batch_size
        if not (self._checks_left and has_batches and fingerprint.may_seed):
            return
        self._checks_left -= 1
        repeats = repeats_itself(experiment.function, experiment.values, experiment.batch_size)
        is_kept_outside = states_of(fingerprint.generators) != states
        if repeats or is_kept_outside:
            warn(repetition_warning("your experiment", is_kept_outside))
            self._checks_left = 0

    def _fingerprint(self, function: Callable[..., Any]) -> Fingerprint:
        if id(function) not in self._fingerprints:
            builders = {"experiment": {"experiment": function}}
            found = self._fingerprints[id(function)] = Fingerprint(builders, [function], Origins())
            if found.caution and self._stored:
                warn(f"the counts of your experiment will not be reused, since {found.caution}")
        return self._fingerprints[id(function)]


class _Point(Point):
    def __init__(self, request: Request, experiment: Function, fingerprint: Fingerprint) -> None:
        self._experiment = experiment
        self.fingerprint = fingerprint
        flows, trial = experiment.trial
        parameters = dict(experiment.values)
        identity = {"experiment": fingerprint.digest, "trial": trial, "flows": flows}
        identity |= {"parameters": as_equal(parameters)}
        name = getattr(experiment.function, "__name__", type(experiment.function).__name__)
        self.record = Record(
            key=key_of(identity | {"seed": request.seed, "batch": experiment.batch_size}),
            label=request.label,
            seed=request.seed,
            swap=f"{name} #{fingerprint.digest[:8]}",
            frames=most_frames(request.frames, request.precision),
            precision=request.precision,
            batch_size=experiment.batch_size,
            information_bits=sum(flows.values()),
            parameters=parameters,
            flows={name: bits for name, bits in flows.items() if name},
        )

    def code_trial(self) -> CodeTrial | None:
        """Return a trial only for code that reads outside: the key holds two frames' errors."""
        if not self.fingerprint.reads_outside:
            return None
        return CodeTrial([], 0.0, self.fingerprint.environment, True, self.record.key)

    def task(self, points: Sequence[Self], start: int, stop: int, remote: bool) -> Task:
        code = self.fingerprint.pickled if remote else self._experiment.function
        return _Task(code, self.record, self._experiment.trial[0], start, stop)


@dataclass(frozen=True)
class _Task(Task):
    code: Callable[[Frames], Any] | bytes
    record: Record
    flows: dict[str, int]
    start: int
    stop: int

    def counts(self) -> Counts:
        """Run the function on each batch of the chunk, and return the tally."""
        record = self.record
        function = self.code
        imported = {}
        batches = []
        if isinstance(function, bytes):
            builders, imported = pickle.loads(function)
            function = builders["experiment"]["experiment"]
        with installed(imported):
            size = record.batch_size
            for first in range(self.start, self.stop, size):
                frames = min(size, self.stop - first)
                batch = Frames(frames, record.seed, first // size, record.parameters, first)
                batches.append(counted(flows_of(function, batch, self.flows)))
        return {(record.key, self.start, self.stop): tally_of(batches)}
