"""What the engine asks of the things that it studies."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from linklevel.study.interval import ber_interval, pooled_interval, share_interval
from linklevel.study.options import Option
from linklevel.study.presentation import Presentation
from linklevel.study.record import Record
from linklevel.study.tally import Tally
from linklevel.values import ImpossibleError, Setting

Table = dict[str, Any]  # a curve's keys, with a list of values for each setting and parameter
Chunk = tuple[str, int, int]  # a point's key, the first frame, and the frame after the last
Counts = dict[Chunk, Tally]


class Sizes(NamedTuple):
    """The bits of a frame, the frames of a batch, the fewest frames of a point, and the flows."""

    bits: int  # of information in a frame
    batch: int  # frames
    least_frames: int = 1  # that a result must rest on
    flows: tuple[str, ...] = ()  # their names, if a frame has several


class Experiment(ABC):
    """What one point runs: its settings, its parameters and the user's code."""

    @property
    @abstractmethod
    def parameters(self) -> Mapping[str, Any]: ...

    @property
    @abstractmethod
    def code(self) -> Hashable:
        """Return what tells one set of the user's functions from another, within this process."""

    @property
    @abstractmethod
    def sizes(self) -> Sizes: ...

    @abstractmethod
    def at(self, name: str, value: Any) -> Self:
        """Return this experiment with another value of a setting or parameter, or raise
        `ValueError`.
        """

    @abstractmethod
    def searched(self, typed: Any, rate: str, tables: list[Table]) -> tuple[Self, str]:
        """Return this experiment as a search for the rate runs it, and the number that it
        varies.
        """

    @abstractmethod
    def is_level(self, name: str) -> bool:
        """Return whether it is a power in dB, of which more means fewer errors."""

    @abstractmethod
    def inputs(self, without: str) -> dict[str, Any]:
        """Return the columns of the settings and parameters that a search over this leaves
        alone.
        """

    def value_of(self, name: str) -> Any:
        return self.parameters[name]

    def ladder(self, name: str) -> list[float]:
        """Return the values at which to look first, where the study gives no range."""
        raise ValueError(f"a search over the parameter {name} needs its range: give it two numbers")

    def is_whole(self, name: str) -> bool:
        return False


@dataclass(frozen=True)
class Request:
    """A point as the user asks for it. `frames` is None where they left it open."""

    experiment: Experiment
    frames: int | None = None
    precision: float | None = None
    seed: int = 1
    label: str = ""


class Task(ABC):
    """One chunk of frames of some points. It may be sent to a worker."""

    @abstractmethod
    def counts(self) -> Counts: ...


class CodeTrial(NamedTuple):
    """What the user's code did on a few frames, and what else it may depend on."""

    output: list[list[float]]  # For each output, its norm and then a few projections of it
    tolerance: float  # relative to that norm
    environment: str  # the digest of the environment variables that the code names
    reads_outside: bool  # whether it may read those, or files
    older_key: str  # under which a folder of format 2 to 4 would have the point


class Point(ABC):
    """A request that is ready to run."""

    record: Record
    fingerprint: Any  # of the user's code, if there is any

    @property
    def group(self) -> Hashable:
        """Return a key that is equal for points with the same seed and batches, which can run in
        one task.
        """
        return self.record.key

    @property
    def rank(self) -> Any:
        """Return a key by which the points of a group that share most work stand together."""
        return 0

    @abstractmethod
    def task(self, points: Sequence[Self], start: int, stop: int, remote: bool) -> Task:
        """Return the task for these points of its group. A `remote` one runs in another process."""

    def code_trial(self) -> CodeTrial | None:
        """Return None if the key alone tells whether stored counts are this point's."""
        return None

    def may_be(self, record: Record, written: int) -> bool:
        """Return whether a record in a folder of an older format may stand for this point."""
        return False

    def with_key(self, key: str) -> Self:
        """Return the same point under another key."""
        point = copy(self)
        vars(point)["record"] = replace(self.record, key=key)
        return point

    def files(self) -> dict[str, Path]:
        """Return the files of which a result folder keeps a copy, under their names there."""
        return {}

    def warm_up(self) -> tuple[Hashable, Task] | None:
        """Return a short task that compiles the kernels which it needs, under a name for those."""
        return None


class Session(ABC):
    """A subject's side of one run: it prepares each round's points, and gives their warnings."""

    @abstractmethod
    def prepared(self, requests: list[Request]) -> Sequence[Point | ImpossibleError]: ...

    def tried(self, requests: list[Request]) -> Sequence[Point | ImpossibleError]:
        """Prepare points that only serve to choose, and will be in no table."""
        return self.prepared(requests)

    def review(self, point: Any, tally: Any) -> None:  # noqa: B027
        """Give any warnings about a point that has stopped."""


class Costs:
    """What the points of a search spend beyond the level that it varies. By default, nothing."""

    depend_on_level = False  # If so, the search also runs a point at each crossing.

    def surcharge_db(self, point: Any) -> float:
        """Return what is added to a point's level when the best of several is sought."""
        return 0.0

    def charge_db(self, point: Any) -> tuple[float, float]:
        """Return what the reported level itself must include, and half its confidence interval."""
        return 0.0, 0.0

    def columns(self, point: Any, level: float | None) -> dict[str, Any]:
        """Return what a row gains from its last point, and from its `level` if it has one."""
        return {}

    def gain_columns(self, first: Any, row: Any, gain: Any) -> dict[str, Any]:
        """Return what a row gains from its `gain` over the `first` row."""
        return {}


class Subject(ABC):
    """A kind of experiment: its settings, and how its counts become a row of results."""

    name: ClassVar[str]
    presentation: ClassVar[Presentation]
    settings: ClassVar[Mapping[str, Setting]] = {}  # in the order of the columns
    options: ClassVar[Mapping[str, Option]] = {}  # beyond those of every study
    code_keys: ClassVar[tuple[str, ...]] = ()  # those under which a study takes functions
    about_a_floor: ClassVar[str] = ""  # where the user can learn its cause

    @abstractmethod
    def experiment(self, settings: Table, parameters: Table, options: Table) -> Experiment:
        """Raises `ImpossibleError` for settings that cannot go together."""

    @abstractmethod
    def session(self, stored: bool, memory_gb: float | None, searches: bool) -> Session:
        """Return the subject's side of a run, which `searches` if it is that of `find`."""

    @abstractmethod
    def row(self, record: Record, tally: Any) -> dict[str, Any]:
        """Return the columns of a result, from its inputs to its rates and what else it has
        measured.
        """

    def sweep_of(self, name: str, given: Any) -> list[Any]:
        """Return the clean values of a setting."""
        return [self.settings[name].parse(name, given)]

    def swept(self, table: Table) -> list[str]:
        """Return a curve's settings, with the one that changes fastest last."""
        return [name for name in self.settings if name in table]

    def names_file(self, name: str, value: Any) -> bool:
        """Return whether this value of a setting is a path."""
        return False

    def is_taken(self, name: str) -> bool:
        """Return whether no parameter may have this name."""
        return name in self.presentation.columns

    def tally(self, sums: dict[str, Any] | None = None) -> Tally:
        """Return an empty tally, or a stored one."""
        return Tally.stored(sums or {})

    def record(self, stored: dict[str, Any]) -> Record:
        return Record(**stored)

    def name_of(self, record: Record) -> tuple[Any, ...]:
        """Return what tells one row of the results from another, apart from how long it ran."""
        return record.key, record.label, *sorted(record.parameters.items())

    @abstractmethod
    def names_of(self, requests: list[Request]) -> list[Any]:
        """Return the names of points that need not run, without any warning."""

    def corrected(self, record: Record, tally: Any, written: int) -> Iterable[str]:
        """Return what of its results has been corrected since a folder of this format was
        written.
        """
        return ()

    def costs(self, fields: list[list[Any]], best_of: list[str], over: str) -> Costs:
        """Return the costs of a search over `over`. Each field holds experiments that compete."""
        return Costs()

    def shared_by_candidates(self, experiment: Any, inputs: Table) -> Table:
        """Return what competing experiments must have in common, given their fixed `inputs`."""
        return inputs

    def agree(self, replayed: Any, stored: Any) -> bool:
        """Return whether two tallies of the same frames are equal, as far as rounding allows."""
        return bool(replayed.errors == stored.errors and replayed.flows == stored.flows)

    def is_outdated(self, point: Any, tally: Any) -> bool:
        """Return whether a point's stored counts lack something that its results need."""
        return False

    def goal(self, record: Record) -> str:
        """Return the rate that a `precision` refers to."""
        return "ber"

    def rate(self, record: Record, tally: Any, name: str) -> tuple[float, float, float]:
        """Return the BER or the FER, and its interval.

        Those of a flow have its name behind theirs.
        """
        rate, _, flow = name.partition("_")
        bits = record.information_bits
        if flow:
            tally = tally.of_flow(flow)
            bits = record.flows[flow]
        if rate == "ber":
            return tally.errors / (tally.frames * bits), *ber_interval(tally, bits)
        if len(tally.flows) > 1:
            return tally.lost_frames / tally.frames, *pooled_interval(tally.lost, tally)
        ends = share_interval(tally.lost, tally, "ber", weighted=False, fades=True)
        return tally.lost_frames / tally.frames, *ends

    def rate_columns(self, record: Record, tally: Any, names: Iterable[str]) -> dict[str, Any]:
        return {
            name + end: value
            for name in names
            for end, value in zip(
                ("", "_low", "_high"), self.rate(record, tally, name), strict=True
            )
        }

    @staticmethod
    @abstractmethod
    def preload() -> None:
        """Import in a new worker what its tasks need, while the parent gets ready."""
