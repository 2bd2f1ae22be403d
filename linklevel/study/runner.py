"""Running points until each one stops."""

import os
import sys
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, closing
from typing import Any

from tqdm import tqdm

from linklevel.chains.draw import design_key, draw_key
from linklevel.custom import external_bits
from linklevel.study import workers as backends
from linklevel.study.options import WORKERS
from linklevel.study.point import Point, Request, prepare
from linklevel.study.progress import Progress, chunk_end
from linklevel.study.result import Result, result_of
from linklevel.study.store import open_store
from linklevel.study.task import Job, Task, perform
from linklevel.study.workers import Counts
from linklevel.version import VERSION

_JOBS_PER_TASK = 32  # enough to make the shared draw cheap, few enough to keep a task short
_BATCHES_WORTH_A_POOL = 100  # less work is over before the workers have started


def run(
    requests: list[Request],
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    finish: Callable[[list[Result]], None] | None = None,
) -> list[Result]:
    """One result for each request. `finish` gets them while the folder is still locked."""
    workers = None if workers is None else WORKERS("workers", workers)
    if workers and scheduler is not None:
        raise ValueError("workers counts local processes, so it cannot go with a scheduler")
    with ExitStack() as stack:
        stack.enter_context(backends.announcing_compilation())
        points = prepare(requests, stored=out is not None)
        client = stack.enter_context(backends.dask_client(scheduler))
        records = [point.record for point in points]
        store = None if out is None else stack.enter_context(open_store(out, records))
        plan = _Plan(points, store.known if store else {})
        with (
            tqdm(
                total=sum(record.frames for record in records),
                initial=plan.frames_settled,
                unit=" frames",
                unit_scale=True,
                mininterval=0.2 if sys.stderr.isatty() else 5,
                disable=not progress,
            ) as bar,
            closing(_counts(plan, workers, client)) as arriving,
        ):
            for counts in arriving:
                if store:
                    store.append(counts)
                plan.add(counts)
                bar.update(plan.frames_settled - bar.n)
        results = [result_of(state) for state in plan.states]
        if store:
            store.write_results(results)
        if finish:
            finish(results)
        return results


def _counts(plan: "_Plan", workers: int | None, client: Any) -> Any:
    if client is not None:
        return backends.on_dask(plan.tasks(remote=True), client)
    if workers is None:
        workers = backends.all_cores() if plan.batches_left >= _BATCHES_WORTH_A_POOL else 1
    if workers == 1 or not plan.batches_left:
        return (perform(task) for task in plan.tasks(remote=False))
    return backends.in_pool(plan.tasks(remote=True), workers, plan.warm_up())


class _Plan:
    """Which chunks are known, and which are still to run."""

    def __init__(self, points: list[Point], known: Counts) -> None:
        self._known = known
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

    def add(self, counts: Counts) -> None:
        self._known |= counts
        for key, _, _ in counts:
            for state in self._by_key[key]:
                self.frames_settled -= _settled(state)
                self.frames_settled += _settled(state.advance(self._known))

    def tasks(self, remote: bool) -> Iterator[Task]:
        for group in self._groups.values():
            group.sort(key=lambda entry: design_key(entry[0].link))
            start, size = 0, group[0][0].record.batch_size
            while live := [
                p for p, state in group if not state.stopped and start < p.record.frames
            ]:
                end = chunk_end(start, size)
                by_stop: dict[int, dict[str, Point]] = {}
                for point in live:
                    stop = min(end, point.record.frames)
                    if (point.record.key, start, stop) not in self._known:
                        by_stop.setdefault(stop, {})[point.record.key] = point
                for stop, wanted in by_stop.items():
                    points = list(wanted.values())
                    for first in range(0, len(points), _JOBS_PER_TASK):
                        yield _task(points[first : first + _JOBS_PER_TASK], start, stop, remote)
                start = end

    def warm_up(self) -> Iterator[Task]:
        """Two frames for each set of kernels that the points need."""
        kinds = {}
        for group in self._groups.values():
            for point, _ in group:
                link = point.link
                if not external_bits(link.code):
                    kind = link.chain, link.precoding, link.code, link.estimator, link.phases
                    kinds[kind] = Job("", link, point.record.papr, {}), point.model
        for job, model in kinds.values():
            yield Task((job,), model, 0, 0, 2, VERSION)


def _settled(state: Progress) -> int:
    return state.record.frames if state.stopped else state.tally.frames


def _task(points: list[Point], start: int, stop: int, remote: bool) -> Task:
    jobs = []
    for point in points:
        fingerprint = point.fingerprint
        swap = {} if not fingerprint else fingerprint.pickled if remote else fingerprint.swap
        jobs.append(Job(point.record.key, point.link, point.record.papr, swap))
    model, record = points[0].model, points[0].record
    if remote:
        model = model.window(start, chunk_end(start, record.batch_size) - start)
    return Task(tuple(jobs), model, record.seed, start, stop, VERSION)
