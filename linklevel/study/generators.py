"""The random number generators that the user's code draws from, other than `batch.generator`."""

import pickle
import random
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

GENERATORS = np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random
# Code that names none of these cannot seed a generator, and is spared the trial for that.
SEEDING_WORDS = {
    *("default_rng", "RandomState", "Random", "SeedSequence", "seed", "manual_seed"),
    *("random_state", "PCG64", "SFC64", "MT19937", "Philox", "PRNGKey"),
}
_GLOBAL_LOCK = threading.RLock()


@contextmanager
def numpy_global(bit_generator: np.random.BitGenerator) -> Iterator[None]:
    """Put this generator behind np.random, which CommPy draws from, and then restore the old one.

    A process has only one such generator, so the threads of a Dask worker take turns.
    """
    legacy: Any = np.random  # Its stubs lack these two functions.
    with _GLOBAL_LOCK:
        before = legacy.get_bit_generator()
        legacy.set_bit_generator(bit_generator)
        try:
            yield
        finally:
            legacy.set_bit_generator(before)


def is_global(generator: Any) -> bool:
    """Return whether this is the generator behind np.random or behind Python's `random`."""
    legacy: Any = np.random
    functions: Any = legacy.normal, random.random
    return generator is legacy.get_bit_generator() or any(
        generator is f.__self__ for f in functions
    )


def states_of(generators: Sequence[Any]) -> list[bytes]:
    """Return values that change whenever one of the generators is drawn from."""
    return [pickle.dumps(generator) for generator in generators]


def repetition_warning(what: str, is_kept_outside: bool) -> str:
    """Return the warning for code whose generator is kept outside it, or else seeded inside."""
    cause = "seeds a generator of its own, and so repeats its random numbers in every batch"
    if is_kept_outside:
        cause = "draws from a generator of its own, whose numbers every worker repeats"
    return (
        f"{what} {cause}. The error rates then rest on few samples, and their confidence intervals "
        "are too narrow: draw from batch.generator"
    )
