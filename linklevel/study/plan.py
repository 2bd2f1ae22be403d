"""Which chunks of a study's points are known, and the tasks that run the others."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace

from linklevel.study.progress import Progress, chunk_end
from linklevel.study.subject import Chunk, Counts, Point, Subject, Task

_POINTS_PER_TASK = 32  # enough to make a shared draw cheap, few enough to keep a task short
_TASKS_OF_A_ROUND = 48
_LEAST_BATCHES_OF_A_CHUNK = 2


class Plan:
    """The progress of all points of a round, and the chunks that are still to run."""

    def __init__(self, subject: Subject, points: list[Point], known: Counts) -> None:
        self._known = known
        self._summarised = set[Chunk]()
        self.states = [Progress(subject, point.record).advance(known) for point in points]
        pairs = zip(points, self.states, strict=True)
        if outdated := {p.record.key for p, state in pairs if subject.is_outdated(p, state.tally)}:
            for chunk in [chunk for chunk in known if chunk[0] in outdated]:
                del known[chunk]
            self.states = [Progress(subject, point.record).advance(known) for point in points]
        self.frames_run = sum(state.tally.frames for state in self.states)
        self.points_stopped = sum(bool(state.stopped) for state in self.states)
        self._by_key: dict[str, list[Progress]] = {}
        self._groups: dict[Hashable, list[tuple[Point, Progress]]] = {}
        for point, state in zip(points, self.states, strict=True):
            self._by_key.setdefault(point.record.key, []).append(state)
            if not state.stopped:
                self._groups.setdefault(point.group, []).append((point, state))

    @property
    def batches_left(self) -> float:
        return sum((s.record.frames - _settled(s)) / s.record.batch_size for s in self.states)

    def add(self, counts: Counts) -> list[Progress]:
        """Take finished chunks, and return the points with measures that have moved on."""
        self._known |= counts
        moved = []
        for key, _, _ in counts:
            for state in (states := self._by_key[key]):
                frames = state.tally.frames
                had_stopped = bool(state.stopped)
                state.advance(self._known)
                self.frames_run += state.tally.frames - frames
                self.points_stopped += bool(state.stopped) - had_stopped
                if state.record.measures and state.tally.frames > frames:
                    moved.append(state)
            if states[0].record.measures:
                self._forget_summaries(counts, key)
        return moved

    def _forget_summaries(self, counts: Counts, key: str) -> None:
        """Drop the distributions of chunks that every point has added, or memory would grow with
        the frames.
        """
        states = self._by_key[key]
        passed = min((s.tally.frames for s in states if not s.stopped), default=math.inf)
        self._summarised |= {chunk for chunk in counts if chunk[0] == key}
        for chunk in [
            chunk for chunk in self._summarised if chunk[0] == key and chunk[2] <= passed
        ]:
            self._known[chunk] = replace(self._known[chunk], summaries={})
            self._summarised.remove(chunk)

    def _lacks(self, state: Progress, start: int, stop: int) -> bool:
        tally = self._known.get((state.record.key, start, stop))
        return stop > state.tally.frames and (tally is None or not state.is_whole(tally))

    def tasks(self, remote: bool) -> Iterator[Task]:
        """Yield the tasks of the missing chunks, for as long as any of their points has not
        stopped.
        """
        most = self._points_per_task() if remote else _POINTS_PER_TASK
        for group in self._groups.values():
            group.sort(key=lambda entry: entry[0].rank)
            start = 0
            size = group[0][0].record.batch_size
            while live := [
                (p, state) for p, state in group if not state.stopped and start < p.record.frames
            ]:
                end = chunk_end(start, size)
                by_stop: dict[int, dict[str, Point]] = {}
                for point, state in live:
                    stop = min(end, point.record.frames)
                    if self._lacks(state, start, stop):
                        by_stop.setdefault(stop, {})[point.record.key] = point
                for stop, wanted in by_stop.items():
                    points = list(wanted.values())
                    for first in range(0, len(points), most):
                        some = points[first : first + most]
                        yield some[0].task(some, start, stop, remote)
                start = end

    def _points_per_task(self) -> int:
        """Return fewer in a short round, or most workers would wait for one long task."""
        share = self.batches_left / _LEAST_BATCHES_OF_A_CHUNK / _TASKS_OF_A_ROUND
        return min(max(math.ceil(share), 1), _POINTS_PER_TASK)

    def warm_up(self) -> dict[Hashable, Task]:
        """Return one short task for each set of kernels that the points need."""
        wanted = (point.warm_up() for group in self._groups.values() for point, _ in group)
        return dict(filter(None, wanted))


def _settled(state: Progress) -> int:
    return state.record.frames if state.stopped else state.tally.frames
