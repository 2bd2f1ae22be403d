"""What is counted on a batch. Tallies add up, so runs can be split, stored and resumed."""

from dataclasses import dataclass, field, fields
from itertools import zip_longest
from typing import Any, NamedTuple, Self

from numpy.typing import NDArray

from linklevel.study.summary import Summary


class Events(NamedTuple):
    """A weighted count, with its squares and its greatest over the samples."""

    total: float = 0.0
    squares: float = 0.0
    most: float = 0.0

    @classmethod
    def of(cls, samples: NDArray[Any]) -> "Events":
        samples = samples.astype(float, copy=False)
        return cls(float(samples.sum()), float((samples**2).sum()), float(samples.max()))


class Flow(NamedTuple):
    """The errors of one of a frame's several messages."""

    errors: Events
    lost: Events
    outages: Events = Events()
    repeats: list[float] = []  # noqa: RUF012


@dataclass(frozen=True)
class Tally:
    """Sums over frames. The floats carry the weights of importance sampling, if it is used."""

    frames: int = 0
    bit_errors: int = 0
    frame_errors: int = 0
    errors: float = 0.0  # of each frame's bit errors, as its estimator gives them
    squared_errors: float = 0.0
    most_errors: float = 0.0  # the maximum, not the sum
    lost_frames: float = 0.0  # of a frame with several flows, the share of those
    squared_lost: float = 0.0
    most_lost: float = 0.0
    groups: int = 0  # where whole batches are the samples, and the squares and maxima are theirs
    # For each rate whose rare causes a trial has found, what a sample may add to it, in frames
    vouched: dict[str, float] = field(default_factory=dict)
    repeats: list[float] = field(default_factory=list)  # right frames, then wrong, by transmissions
    outages: Events = field(default_factory=Events)
    summaries: dict[str, Summary] = field(default_factory=dict)  # of each measure
    flows: dict[str, Flow] = field(default_factory=dict)

    def __add__(self, other: Self) -> Self:
        theirs = vars(other)
        # Most fields are empty in most runs.
        sums = [added(n, mine, theirs[n]) if theirs[n] else mine for n, mine in vars(self).items()]
        return type(self)(*sums)

    @classmethod
    def counted(cls, errors: Events, lost: Events, **others: Any) -> Self:
        """Return a tally with these bit errors and frame errors."""
        names = (
            "errors",
            "squared_errors",
            "most_errors",
            "lost_frames",
            "squared_lost",
            "most_lost",
        )
        sums: dict[str, Any] = dict(zip(names, (*errors, *lost), strict=True))
        return cls(**sums | others)

    @classmethod
    def stored(cls, sums: dict[str, Any]) -> Self:
        """Return the tally of a line in the journal."""
        for entry in fields(cls):
            if entry.type is Events and entry.name in sums:
                sums[entry.name] = Events(*sums[entry.name])
        for name, kept in sums.get("summaries", {}).items():
            bins = {int(bin_): weight for bin_, weight in kept["bins"].items()}
            sums["summaries"][name] = Summary(**kept | {"sums": tuple(kept["sums"]), "bins": bins})
        for name, (errors, lost, outages, repeats) in sums.get("flows", {}).items():
            sums["flows"][name] = Flow(Events(*errors), Events(*lost), Events(*outages), repeats)
        return cls(**sums)

    @property
    def lost(self) -> Events:
        return Events(self.lost_frames, self.squared_lost, self.most_lost)

    def of_flow(self, name: str) -> Self:
        """Return one flow's errors as a tally of their own."""
        errors, lost, outages, repeats = self.flows[name]
        sizes = {"frames": self.frames, "groups": self.groups}
        return self.counted(errors, lost, outages=outages, repeats=repeats, **sizes)


def added(name: str, one: Any, other: Any) -> Any:
    """Return the sum of two values of one field, or the greater of two maxima."""
    if isinstance(one, (int, float)):
        return max(one, other) if name.startswith("most_") else one + other
    if isinstance(one, Events):
        most = max(one.most, other.most)
        return Events(one.total + other.total, one.squares + other.squares, most)
    if isinstance(one, Flow):
        return Flow(*(added(name, a, b) for a, b in zip(one, other, strict=True)))
    if name in ("vouched", "backoffs", "emissions"):  # the same in every batch
        return one | other
    if type(one) is dict:
        return one | {n: added("", one[n], more) if n in one else more for n, more in other.items()}
    if isinstance(one, list):
        return [a + b for a, b in zip_longest(one, other, fillvalue=0.0)]
    return one + other
