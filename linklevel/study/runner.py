"""Running points until each one stops."""

import os
from collections.abc import Callable, Hashable
from contextlib import ExitStack, closing
from typing import Any

from linklevel.study import workers as backends
from linklevel.study.allocator import keeping_memory
from linklevel.study.combinations import warn_of_left_out
from linklevel.study.folder import RESULTS, Store, open_store
from linklevel.study.options import MEMORY, WORKERS
from linklevel.study.plan import Plan
from linklevel.study.progress_bar import ProgressBar
from linklevel.study.recipe import Recipe
from linklevel.study.result import Result, Results, result_of
from linklevel.study.reuse import Reuse
from linklevel.study.subject import Counts, Point, Request, Subject
from linklevel.study.tally import Tally
from linklevel.values import ImpossibleError

Folder = str | os.PathLike[str] | None
_BATCHES_WORTH_A_POOL = 100  # less work is over before the workers have started


class Runner(ExitStack):
    """The folder, the cluster and the progress bar, held over one or more rounds of points.

    The rounds of a search make up one study, which `search` names.
    """

    def __init__(
        self,
        subject: Subject,
        out: Folder = None,
        workers: int | None = None,
        scheduler: Any = None,
        progress: bool | None = None,
        search: str | None = None,
        memory_gb: float | None = None,
        recipe: Recipe | None = None,
    ) -> None:
        super().__init__()
        self._workers = None if workers is None else WORKERS("workers", workers)
        memory_gb = None if memory_gb is None else MEMORY("memory_gb", memory_gb)
        if workers and scheduler is not None:
            raise ValueError("workers counts local processes, so it cannot go with a scheduler")
        self._out = out
        self._recipe = recipe
        self._scheduler = scheduler
        self._progress = progress
        self._search = search
        self.store: Store | None = None
        self._client: Any = None
        self._bar: Any = None
        self._known: Counts = {}
        self._warm: set[Hashable] = set()  # the sets of kernels that workers have been given
        self._batches = 0.0  # that all rounds so far have had to run
        self._subject = subject
        self._session = subject.session(out is not None, memory_gb, bool(search))

    def run(self, requests: list[Request], listed: bool = True) -> list[Result | ImpossibleError]:
        """Return each request's result, or why it cannot exist.

        In the first round, one of them must.

        Of points that are not `listed`, a folder keeps only the counts.
        """
        if first := self._bar is None:
            self.enter_context(keeping_memory())
            self.enter_context(backends.announcing_compilation(self._compiled))
        outcomes = (self._session.prepared if listed else self._session.tried)(requests)
        points = [point for point in outcomes if isinstance(point, Point)]
        refusals = [error for error in outcomes if isinstance(error, ImpossibleError)]
        if first:
            if not points:
                raise refusals[0]
            if refusals and not self._search:
                warn_of_left_out(refusals, len(requests))
        results = iter(self._results(points, first, listed))
        return [next(results) if isinstance(point, Point) else point for point in outcomes]

    def _results(self, points: list[Point], first: bool, listed: bool) -> list[Result]:
        if first:  # only now, so that bad input leaves nothing behind
            self._client = self.enter_context(backends.dask_client(self._scheduler))
            if self._out is not None:
                self.store = self.enter_context(open_store(self._out, self._subject, self._search))
                self._reuse = Reuse(self.store)
        if self.store:
            points = list(map(self._reuse.resolved, points))
            self._known |= self.store.begin([point.record for point in points], listed)
            self.store.keep_copies({n: path for p in points for n, path in p.files().items()})
            if first and self._recipe:
                self._recipe.write(self.store.folder)
        plan = Plan(self._subject, points, self._known)
        if first:
            self._bar = self.enter_context(ProgressBar(plan, bool(self._search), self._progress))
        self._bar.begin_round(plan)
        with closing(self._counts(plan, points)) as arriving:
            for counts in arriving:
                if self.store:
                    self.store.append(counts)
                for state in plan.add(counts):
                    if self.store:
                        self.store.keep_summaries(state)
                self._bar.follow(plan)
        results = [result_of(state) for state in plan.states]
        for point, result in zip(points, results, strict=True) if listed else ():
            self._session.review(point, result._tally)
        return results

    def chunks_of(self, result: Result) -> dict[tuple[int, int], Tally]:
        """Return the chunks that make up a result, under their first frame and their end."""
        spans = sorted(c[1:] for c in self._known if c[0] == result._key and c[2] <= result.frames)
        return {chunk: self._known[result._key, *chunk] for chunk in dict(spans).items()}

    def announce(self, stage: str) -> None:
        if self._bar is not None:
            self._bar.set_description_str(stage, refresh=False)

    def _compiled(self) -> None:
        if self._bar is not None:
            self._bar.show_compiling()

    def end_progress(self) -> None:
        self._bar.close()

    def _counts(self, plan: Plan, points: list[Point]) -> Any:
        if self._client is not None:
            return backends.on_dask(plan.tasks(remote=True), self._client)
        workers = self._workers
        if workers is None:
            self._batches += plan.batches_left
            worth = plan.batches_left >= 4 and self._batches >= _BATCHES_WORTH_A_POOL
            workers = backends.all_cores() if worth else 1
        if workers == 1 or not plan.batches_left:
            return (backends.perform(task) for task in plan.tasks(remote=False))
        cold = {name: task for name, task in plan.warm_up().items() if name not in self._warm}
        self._warm |= cold.keys()
        tasks = plan.tasks(remote=True)
        current = any(p.fingerprint and p.fingerprint.reads_environment for p in points)
        return backends.in_pool(tasks, workers, cold.values(), self._subject.preload, current)


def run(
    subject: Subject,
    requests: list[Request],
    out: Folder = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    finish: Callable[[Results], None] | None = None,
    memory_gb: float | None = None,
    recipe: Recipe | None = None,
) -> Results:
    """Run a study of one round. `finish` gets its results while the folder is still locked."""
    with Runner(subject, out, workers, scheduler, progress, None, memory_gb, recipe) as runner:
        results = Results.of(
            result for result in runner.run(requests) if isinstance(result, Result)
        )
        runner.end_progress()
        if runner.store:
            runner.store.write(RESULTS, results)
        if finish:
            finish(results)
        return results
