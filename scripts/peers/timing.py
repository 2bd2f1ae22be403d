"""Timing several works in turn, and reporting the result."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

Work = tuple[Callable[[], Any], int]  # a function, and the frames or bits that it processes


def seconds_each(works: dict[str, Work], rounds: int) -> dict[str, float]:
    """The works take turns, so that a busy moment of the machine does not hit one of them alone."""
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds + 1):
        for name, (work, count) in works.items():
            start = time.perf_counter()
            work()
            times[name].append((time.perf_counter() - start) / count)
    return {name: float(np.median(runs[1:])) for name, runs in times.items()}  # the first warms up


def report(name: str, value: float, unit: str) -> None:
    print(f"  {name:<34}{value:10.3g} {unit}", flush=True)
