"""Where tasks run: in this process, in a pool of local processes, or on Dask."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import AbstractContextManager, closing, contextmanager
from itertools import islice
from typing import Any

from numba.core import event

from linklevel.study.allocator import keep_memory, keeping_memory
from linklevel.study.subject import Counts, Task
from linklevel.version import VERSION

_VARIABLES = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")
} | {
    "VECLIB_MAXIMUM_THREADS": "1",
    # By default, loky takes a growth of 300 MB for a leak, and warns. Long frames need up to 1 GB.
    "LOKY_MAX_MEMORY_LEAK_SIZE": os.environ.get("LOKY_MAX_MEMORY_LEAK_SIZE", "2e9"),
}
_IDLE_SECONDS = 300  # the pool stays this long, so that a notebook's next run starts at once


def perform(task: Task, version: str = VERSION) -> Counts:
    """Run a task, unless the worker has another version than the study."""
    if version != VERSION:
        raise ValueError(f"a worker has linklevel {VERSION}, but the study has {version}")
    with keeping_memory():
        return task.counts()


def all_cores() -> int:
    import loky

    return 1 if multiprocessing.current_process().daemon else loky.cpu_count()


def in_pool(
    tasks: Iterator[Task],
    workers: int,
    warm_up: Iterable[Task],
    preload: Callable[[], None],
    needs_environment: bool,
) -> Iterator[Counts]:
    """Run tasks in local processes.

    `warm_up` runs here while they start, so each kernel compiles once.

    Workers outlive a run. For code that `needs_environment`, they start anew if that has changed.
    """
    import loky  # unlike multiprocessing, it never imports the user's script again

    pool = loky.get_reusable_executor(
        workers,
        timeout=_IDLE_SECONDS,
        initializer=_start,
        initargs=(os.getpid(), preload),
        env={**os.environ, **_VARIABLES} if needs_environment else _VARIABLES,
    )
    try:
        pool.submit(int)
        for task in warm_up:
            perform(task)
        yield from _spread(tasks, pool, lambda: workers)
    except BaseException as error:
        pool.shutdown(kill_workers=True)
        if isinstance(error, loky.BrokenProcessPool):
            raise ChildProcessError("a worker was killed, perhaps for lack of memory") from error
        raise


def on_dask(tasks: Iterator[Task], client: Any) -> Iterator[Counts]:
    """Run tasks on a Dask cluster, and yield their counts as they finish."""
    threads = 0
    checked = -float("inf")

    def count_threads() -> int:
        nonlocal threads, checked
        if client.status != "running":
            raise CancelledError
        if time.monotonic() - checked > 1:  # workers come and go
            threads = sum(client.nthreads().values())
            checked = time.monotonic()
        return max(threads, 1)

    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    executor = client.get_executor(pure=False)
    try:
        if not client.nthreads():
            print("Waiting for the Dask scheduler to get a worker ...", file=sys.stderr)
        yield from _spread(tasks, executor, count_threads)
    except KilledWorker as error:
        raise ChildProcessError(
            "a task killed its Dask workers, perhaps for lack of memory"
        ) from error
    except Exception as error:
        if client.status == "running" and not isinstance(error, CommClosedError | CancelledError):
            raise
        raise ConnectionError("the Dask scheduler was lost") from None
    finally:
        if client.status == "running":
            executor.shutdown(wait=False)


@contextmanager
def dask_client(scheduler: Any) -> Iterator[Any]:
    """Yield the user's own client, or a new one for an address."""
    if not isinstance(scheduler, str):
        if scheduler is not None and not hasattr(scheduler, "get_executor"):
            raise ValueError("scheduler must be an address or a Dask Client")
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('scheduler needs Dask: in the checkout, pip install ".[dask]"') from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f'scheduler = "{scheduler}" cannot be reached: {error}') from None
    with closing(client):
        yield client


class _Announcer(event.Listener):  # type: ignore[misc]
    said = False  # in this process

    def __init__(self, report: Callable[[], object]) -> None:
        self._report = report

    def on_start(self, started: Any) -> None:
        if _is_ours(started) and not _Announcer.said:
            _Announcer.said = True
            print("\rCompiling kernels. They are cached for later runs.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        if _is_ours(ended):
            self._report()


def _is_ours(compilation: Any) -> bool:
    module = compilation.data["dispatcher"].py_func.__module__ or ""
    return module.startswith(("blocks.", "linklevel."))


def announcing_compilation(report: Callable[[], object] = tuple) -> AbstractContextManager[None]:
    """Say once why the first run is slow, and call `report` whenever a kernel is ready."""
    return event.install_listener("numba:compile", _Announcer(report))


def _spread(
    tasks: Iterator[Task], executor: Executor, slots: Callable[[], int]
) -> Iterator[Counts]:
    """Keep two tasks a slot under way. Tasks are made late, so they know which points stopped."""
    running: set[Future[Counts]] = set()
    while True:
        room = max(2 * slots() - len(running), 0)
        running |= {executor.submit(perform, task, VERSION) for task in islice(tasks, room)}
        if not running:
            return
        done, running = wait(running, timeout=1, return_when=FIRST_COMPLETED)
        for future in done:
            yield future.result()


def _start(parent: int, preload: Callable[[], None]) -> None:
    """Prepare a new worker, which leaves Ctrl-C to the parent and does not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    keep_memory()
    gc.set_threshold(200_000)  # numba loads many lasting objects
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
    preload()
