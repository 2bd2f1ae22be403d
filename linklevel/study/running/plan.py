"""Which chunks of a study's points are known, and the tasks that run the others."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from operator import attrgetter

from linklevel.batches.designing import design_key
from linklevel.batches.draw import draw_key
from linklevel.batches.own import Own
from linklevel.kinds.codes import prefix_of
from linklevel.study.results.progress import Chunk, Progress, chunk_end
from linklevel.study.running.point import Point
from linklevel.study.running.task import Job, Task
from linklevel.study.running.workers import Counts
from linklevel.version import VERSION

_JOBS_PER_TASK = 32  # enough to make the shared draw cheap, few enough to keep a task short
_WARM_UP_FRAMES = 8  # the fewest that reach every kernel
_CHOOSE_KERNELS = (
    "chain equalizer precoding criterion phases relay code decoding estimator amplifier"
)


class Plan:
    def __init__(self, points: list[Point], known: Counts) -> None:
        self._known, self._summarised = known, set[Chunk]()
        self.states = [Progress(point.record).advance(known) for point in points]
        self.frames_settled = sum(map(_settled, self.states))
        self._by_key: dict[str, list[Progress]] = {}
        self._groups: dict[Hashable, list[tuple[Point, Progress]]] = {}
        for point, state in zip(points, self.states, strict=True):
            self._by_key.setdefault(point.record.key, []).append(state)
            if not state.stopped:
                group = point.record.seed, draw_key(point.link, point.model)
                self._groups.setdefault(group, []).append((point, state))

    @property
    def batches_left(self) -> float:
        return sum((s.record.frames - _settled(s)) / s.record.batch_size for s in self.states)

    def add(self, counts: Counts) -> list[Progress]:
        """Returns the points with measures that have moved on."""
        self._known |= counts
        moved = []
        for key, _, _ in counts:
            for state in (states := self._by_key[key]):
                before, frames = _settled(state), state.tally.frames
                self.frames_settled += _settled(state.advance(self._known)) - before
                moved += [state] * (bool(state.record.measures) and state.tally.frames > frames)
            if states[0].record.measures:
                self._forget_summaries(counts, key)
        return moved

    def _forget_summaries(self, counts: Counts, key: str) -> None:
        """Of the chunks that every point has added, or memory would grow with the frames."""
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
        for group in self._groups.values():
            group.sort(key=lambda entry: design_key(entry[0].link))
            start, size = 0, group[0][0].record.batch_size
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
                    for first in range(0, len(points), _JOBS_PER_TASK):
                        yield _task(points[first : first + _JOBS_PER_TASK], start, stop, remote)
                start = end

    def warm_up(self) -> Iterator[Task]:
        """A few frames for each set of kernels that the points need."""
        kinds = {}
        for group in self._groups.values():
            for point, _ in group:
                if prefix_of(point.link.code) != "external":
                    kinds[attrgetter(*_CHOOSE_KERNELS.split())(point.link)] = point
        for point in kinds.values():
            job = Job("", point.link, point.record.papr, Own(), {})
            yield Task((job,), point.model, 0, 0, _WARM_UP_FRAMES, VERSION)


def _settled(state: Progress) -> int:
    return state.record.frames if state.stopped else state.tally.frames


def _task(points: list[Point], start: int, stop: int, remote: bool) -> Task:
    jobs = []
    for point in points:
        own, pickled = point.own, None
        if remote and point.fingerprint:
            own, pickled = Own(parameters=own.parameters), point.fingerprint.pickled
        record = point.record
        jobs.append(Job(record.key, point.link, record.papr, own, point.amplifications, pickled))
    model, record = points[0].model, points[0].record
    if remote and points[0].link.transmissions == 1:  # a repeat may meet any draw
        model = model.window(start, chunk_end(start, record.batch_size) - start)
    return Task(tuple(jobs), model, record.seed, start, stop, VERSION)
