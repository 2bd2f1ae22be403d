"""How a point's frames are cut into chunks, added up in order, and brought to a stop."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace

from linklevel.study.record import Record
from linklevel.study.subject import Chunk, Subject
from linklevel.study.tally import Tally

# In place of the first frame: the entry holds the measures' summaries of all frames up to its end.
# A chunk that has been stored has none of its own.
SO_FAR = -1
_LEAST_FRAMES = 100  # fewer say too little about the spread between frames to stop on
_LEAST_GROUPS = 20  # likewise, where whole batches are the samples


def chunk_end(start: int, batch_size: int) -> int:
    """Return the frame at which the chunk from `start` ends.

    Chunks grow from 2 to 32 batches: an easy point stops early, a hard one makes few records.

    Stored counts depend on this rule.
    """
    return start + batch_size * min(max(start // batch_size // 8, 2), 32)


class Progress:
    """One point's tally so far, and why it has stopped."""

    def __init__(self, subject: Subject, record: Record) -> None:
        self.subject = subject
        self.record = record
        self.tally = subject.tally()
        self.stopped: str | None = None

    def advance(self, known: Mapping[Chunk, Tally]) -> "Progress":
        """Add the chunks that come next and are known, until the point stops."""
        record = self.record
        trial = copy(self)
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
                self.tally = trial.tally
                self.stopped = trial.stopped
        return self

    def is_whole(self, tally: Tally) -> bool:
        """Return whether its summaries cover all its frames."""
        frames = {name: summary.frames for name, summary in tally.summaries.items()}
        return all(frames.get(name) == tally.frames for name in self.record.measures)

    def _is_precise(self) -> bool:
        record = self.record
        if not record.precision or self.tally.frames < max(_LEAST_FRAMES, record.least_frames):
            return False
        if 0 < self.tally.groups < _LEAST_GROUPS:
            return False
        value, low, high = self.subject.rate(record, self.tally, self.subject.goal(record))
        return (high - low) / 2 <= record.precision * value
