"""The unit of work: one chunk of frames, for points that share their random numbers."""

import pickle
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from blocks.kernels.complex_packs import padded
from linklevel.adaptation.curves import McsCurve
from linklevel.adaptation.sending import adapted
from linklevel.channels.models import Model
from linklevel.link import Link
from linklevel.link.draw import Draw, JoinedDraw, batch_size
from linklevel.link.user_code import UserCode
from linklevel.metrics.counting import count, needed_signals
from linklevel.metrics.importance import draw_of
from linklevel.metrics.interference import steered
from linklevel.metrics.link_tally import LinkTally
from linklevel.receivers.impairment import Amplifications
from linklevel.settings.memory import fits_by_default
from linklevel.simulation.stages import ready, send
from linklevel.study.imports import installed
from linklevel.study.subject import Counts, Task

# Small batches run as one, and share Python's overhead. Larger ones lose more in the cache.
_SHORT_BLOCK = 64
_MOST_JOINED = 8
_MOST_ADAPTED = 256
_SMALL = 1 << 21  # bytes of one antenna's signal, in frames of several blocks


class Job(NamedTuple):
    """One point's part of a task: its link, and the user's code."""

    key: str
    link: Link
    papr: bool
    user_code: UserCode
    amplifications: Amplifications
    pickled: bytes | None = None  # the functions of `user_code`, on their way to another process
    curves: tuple[McsCurve, ...] = ()  # among which link adaptation chooses


def simulated(job: Job, draw: Draw) -> LinkTally:
    """Run a batch of frames through the link, and count its errors."""
    if job.curves:
        return adapted(job.link, draw, job.user_code, job.amplifications, job.curves, job.papr)
    batch = ready(job.link, draw, job.user_code, job.amplifications)
    send(steered(batch), needed_signals(job.link, job.papr))
    tally = count(batch, job.papr)
    batch.release()
    return tally


@dataclass(frozen=True)
class LinkTask(Task):
    """The frames from `start` to `stop`, for all jobs."""

    jobs: tuple[Job, ...]
    model: Model
    seed: int
    start: int
    stop: int

    def counts(self) -> Counts:
        """Simulate the frames, and return each job's tally."""
        jobs = list[Job]()
        modules = dict[str, Any]()
        for job in self.jobs:
            builders, imported = pickle.loads(job.pickled) if job.pickled else ({}, {})
            jobs.append(job._replace(user_code=replace(job.user_code, **builders)))
            modules |= imported
        with installed(modules):
            pairs = zip(jobs, self._tallies(jobs), strict=True)
            return {(job.key, self.start, self.stop): tally for job, tally in pairs}

    def _tallies(self, jobs: list[Job]) -> list[LinkTally]:
        tallies = [LinkTally()] * len(jobs)
        size = batch_size(jobs[0].link, self.model)
        step = min(_frames_at_once(job.link, self.model, size) for job in jobs)
        for start in range(self.start, self.stop, step):
            starts = range(start, min(start + step, self.stop), size)
            shared = list[Draw]()
            for n, job in enumerate(jobs):
                if job.user_code.has_code or job.link.estimation.steers:
                    # Equal draws of its own, so that the user's code cannot disturb the others
                    draws = self._draws(job, starts)
                else:
                    draws = shared = shared or _joined(self._draws(job, starts))
                for draw in draws:
                    tallies[n] += simulated(job, draw)
        return tallies

    def _draws(self, job: Job, starts: range) -> list[Draw]:
        size = starts.step
        places = ((self.seed, n // size, min(size, self.stop - n)) for n in starts)
        return [draw_of(job.link, self.model, *place, bool(job.user_code)) for place in places]


def _frames_at_once(link: Link, model: Model, size: int) -> int:
    """Return how many frames are computed together, which leaves their random numbers as they are.

    Batches also run as one where each alone would leave lanes of the kernels empty.
    """
    if link.adapts_mcs:  # Each MCS gets only some of them.
        frames = size
        while frames < _MOST_ADAPTED and fits_by_default(link, model, 2 * frames):
            frames *= 2
        return frames
    if link.users > 1 or link.has_large_arrays:
        return size
    if link.grid.bare_samples <= _SHORT_BLOCK:
        longest = max(link.grid.bare_samples, model.taps)
        return size * min(max(2 * _SHORT_BLOCK // longest, 2), _MOST_JOINED)
    frames = padded(size, link.dtype)
    if link.grid.blocks > 1 and frames * link.grid.samples * np.dtype(link.dtype).itemsize < _SMALL:
        frames *= 2
    while frames > size and not fits_by_default(link, model, frames):
        frames //= 2
    return frames


def _joined(draws: list[Draw]) -> list[Draw]:
    return [JoinedDraw(draws)] if draws[1:] else draws
