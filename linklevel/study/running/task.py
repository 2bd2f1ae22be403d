"""The unit of work: one chunk of frames, for points that share their draws."""

import pickle
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from linklevel.batches.draw import Draw, JoinedDraw, batch_size
from linklevel.batches.own import Own
from linklevel.batches.passage import Passage
from linklevel.channels.models import Model
from linklevel.design.paths import Amplifications
from linklevel.link import Link
from linklevel.measure.importance import draw_of
from linklevel.measure.interference import steered
from linklevel.measure.tally import Tally, measure
from linklevel.study.results.progress import Chunk
from linklevel.study.running.allocator import expect_large_arrays
from linklevel.study.running.imports import installed
from linklevel.version import VERSION

# Two batches of short blocks run as one. With longer ones, the copy costs more than that saves.
_SHORT_BLOCK = 64


class Job(NamedTuple):
    key: str
    link: Link
    papr: bool
    own: Own
    amplifications: Amplifications
    pickled: bytes | None = None  # the functions of `own`, on their way to another process


@dataclass(frozen=True)
class Task:
    jobs: tuple[Job, ...]
    model: Model
    seed: int
    start: int
    stop: int
    version: str


def perform(task: Task) -> dict[Chunk, Tally]:
    if task.version != VERSION:
        raise ValueError(f"a worker has linklevel {VERSION}, but the study has {task.version}")
    expect_large_arrays()
    owns, modules = [], dict[str, Any]()
    for job in task.jobs:
        builders, imported = pickle.loads(job.pickled) if job.pickled else ({}, {})
        owns.append(replace(job.own, **builders))
        modules |= imported
    with installed(modules):
        return _tallies(task, owns)


def _tallies(task: Task, owns: list[Own]) -> dict[Chunk, Tally]:
    tallies = [Tally()] * len(task.jobs)
    size = batch_size(task.jobs[0].link, task.model)
    step = 2 * size if task.jobs[0].link.grid.bare_samples <= _SHORT_BLOCK else size
    for start in range(task.start, task.stop, step):
        starts = range(start, min(start + step, task.stop), size)
        shared: list[Draw] = []
        for n, (job, own) in enumerate(zip(task.jobs, owns, strict=True)):
            if own.has_code or job.link.estimator in ("importance", "bound"):
                # Equal draws of its own, so that the user's code cannot disturb the others
                draws = _draws(task, job.link, starts)
            else:
                draws = shared = shared or _joined(_draws(task, job.link, starts))
            for draw in draws:
                passage = steered(Passage(job.link, draw, own, job.amplifications))
                tallies[n] += measure(passage, job.papr)
    return {
        (job.key, task.start, task.stop): tally
        for job, tally in zip(task.jobs, tallies, strict=True)
    }


def _joined(draws: list[Draw]) -> list[Draw]:
    return [JoinedDraw(draws)] if draws[1:] else draws


def _draws(task: Task, link: Link, starts: range) -> list[Draw]:
    size = starts.step
    return [
        draw_of(link, task.model, task.seed, n // size, min(size, task.stop - n)) for n in starts
    ]
