"""How a point's frames are cut into chunks, added up in order, and brought to a stop."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from linklevel.measure.importance import has_rare_causes
from linklevel.measure.interval import ber_interval, share_interval
from linklevel.measure.tally import Events, Tally
from linklevel.study.results.columns import link_of
from linklevel.study.results.record import Record

Chunk = tuple[str, int, int]  # a point's key, the first frame, and the frame after the last
# In place of the first frame: the entry holds the measures' summaries of all frames up to its end.
# A chunk that has been stored has none of its own.
SO_FAR = -1
_LEAST_FRAMES = 100  # fewer say too little about the spread between frames to stop on
_LEAST_GROUPS = 20  # likewise, where whole batches are the samples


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
        record, trial = self.record, replace(self)
        while not trial.stopped:
            start = trial.tally.frames
            end = min(chunk_end(start, record.batch_size), record.frames)
            if (record.key, start, end) not in known:
                break
            trial.tally += known[record.key, start, end]
            if so_far := known.get((record.key, SO_FAR, end)):
                trial.tally = replace(trial.tally, summaries=so_far.summaries)
            if trial._is_precise():
                trial.stopped = "precision"
            elif end == record.frames:
                trial.stopped = "frames"
            if self.is_whole(trial.tally):
                self.tally, self.stopped = trial.tally, trial.stopped
        return self

    def is_whole(self, tally: Tally) -> bool:
        """Whether its summaries cover all its frames."""
        frames = {name: summary.frames for name, summary in tally.summaries.items()}
        return all(frames.get(name) == tally.frames for name in self.record.measures)

    def rate(self, name: str) -> dict[str, float]:
        """The columns of a rate and its interval.

        The weights of importance sampling are 1 only on average, so their sum needs a cap.
        """
        tally, estimator, bits = self.tally, self.record.settings["estimator"], 1
        weighted = estimator in ("importance", "bound")
        fades = estimator == "count" or has_rare_causes(link_of(self.record.settings))
        if name == "ber":
            total, bits = tally.errors, self.record.information_bits
            ends = ber_interval(tally, bits, estimator == "count", fades)
        else:
            lost = Events(tally.lost_frames, tally.squared_lost, tally.most_lost)
            events = {"fer": lost, "outage": tally.outages, "fer_limit": tally.beyond_limit}[name]
            goal = "outage" if name == "outage" else "ber"
            total, ends = events.total, share_interval(events, tally, goal, weighted, fades)
        value = min(total / (tally.frames * bits), 1.0)
        return {name: value, f"{name}_low": ends[0], f"{name}_high": ends[1]}

    def _is_precise(self) -> bool:
        record = self.record
        if not record.precision or self.tally.frames < max(_LEAST_FRAMES, record.least_frames):
            return False
        if 0 < self.tally.groups < _LEAST_GROUPS:
            return False
        has_outage = record.settings["outage_rate"] is not None
        name = "outage" if has_outage and record.settings["transmissions"] == 1 else "ber"
        value, low, high = self.rate(name).values()
        return (high - low) / 2 <= record.precision * value
