"""How a point's frames are cut into chunks, added up in order, and brought to a stop."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from linklevel.measure.interval import ber_interval, fer_interval
from linklevel.measure.tally import Tally
from linklevel.study.results.record import Record

Chunk = tuple[str, int, int]  # a point's key, the first frame, and the frame after the last
_LEAST_FRAMES = 100  # fewer say too little about the spread between frames to stop on


def chunk_end(start: int, batch_size: int) -> int:
    """Chunks grow from 2 to 32 batches: an easy point stops early, a hard one makes few records.

    Stored counts depend on this rule.
    """
    return start + batch_size * min(max(start // batch_size // 8, 2), 32)


@dataclass
class Progress:
    record: Record
    tally: Tally = field(default_factory=Tally)
    stopped: str | None = None

    def advance(self, known: Mapping[Chunk, Tally]) -> "Progress":
        """Add the chunks that come next and are known, until the point stops."""
        record = self.record
        while not self.stopped:
            start = self.tally.frames
            chunk = record.key, start, min(chunk_end(start, record.batch_size), record.frames)
            if chunk not in known:
                break
            self.tally += known[chunk]
            if self._is_precise():
                self.stopped = "precision"
            elif self.tally.frames == record.frames:
                self.stopped = "frames"
        return self

    @property
    def ber(self) -> float:
        """The weights of importance sampling are 1 only on average, so their sum needs a cap."""
        return min(self.tally.errors / (self.tally.frames * self.record.information_bits), 1.0)

    @property
    def fer(self) -> float:
        return min(self.tally.lost_frames / self.tally.frames, 1.0)

    @property
    def fer_interval(self) -> tuple[float, float]:
        weighted = self.record.settings["estimator"] in ("importance", "bound")
        return fer_interval(self.tally, weighted)

    @property
    def interval(self) -> tuple[float, float]:
        counted = self.record.settings["estimator"] == "count"
        return ber_interval(self.tally, self.record.information_bits, counted)

    def _is_precise(self) -> bool:
        record = self.record
        if not record.precision or self.tally.frames < max(_LEAST_FRAMES, record.least_frames):
            return False
        low, high = self.interval
        return (high - low) / 2 <= record.precision * self.ber
