"""One batch of a user's experiment: what it gets, what it must return, and counting that."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linklevel.study.generators import numpy_global
from linklevel.study.tally import Events, Flow, Tally

Errors = dict[str, NDArray[np.bool_]]  # of each flow: (frames, bits). A lone flow is named ""


class Parameters(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise KeyError(f"parameters has no {name!r}, only: {', '.join(self) or 'nothing'}")


class Frames:
    """What an experiment gets: its `frames`, a `generator` for them, and your `parameters`.

    `frame_numbers` counts the frames within their point, from 0.
    """

    def __init__(
        self, frames: int, seed: int, index: int, parameters: Mapping[str, Any], first: int = 0
    ) -> None:
        self.frames = frames
        self.frame_numbers = np.arange(first, first + frames)
        self.parameters = Parameters(parameters)
        seeds = np.random.SeedSequence(seed, spawn_key=(index,))
        self.generator = np.random.Generator(np.random.SFC64(seeds))
        self._global_bits = np.random.SFC64(seeds.spawn(1)[0])


def flows_of(
    experiment: Callable[[Frames], Any], batch: Frames, expected: Mapping[str, int] | None = None
) -> Errors:
    """Run it. numpy's global generator, which CommPy draws from, is seeded and then put back."""
    frames = batch.frames
    try:
        with numpy_global(batch._global_bits):
            output = experiment(batch)
    except Exception as error:
        error.add_note("This happened in your experiment.")
        raise
    for name in output if isinstance(output, Mapping) else ():
        _check_name(name, batch.parameters)
    pairs = output if isinstance(output, Mapping) and output else {"": output}
    errors = {name: _errors(name, pair, frames) for name, pair in pairs.items()}
    if expected is not None and (sizes := {n: e.shape[1] for n, e in errors.items()}) != expected:
        name = next(n for n in (*sizes, *expected) if sizes.get(n) != expected.get(n))
        raise ValueError(
            f"{_called(name)} must have as many bits in every batch, but had "
            f"{expected.get(name, 0)} and then {sizes.get(name, 0)}"
        )
    return errors


def counted(errors: Errors) -> dict[str, NDArray[np.uint32]]:
    """Return each flow's errors in each frame."""
    return {n: np.einsum("fn->f", wrong, dtype=np.uint32) for n, wrong in errors.items()}


def tally_of(batches: list[dict[str, NDArray[np.uint32]]]) -> Tally:
    """Return the tally of the errors that some batches have counted."""
    counts = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    each = np.array(list(counts.values()))
    return Tally.counted(
        Events.of(each.sum(axis=0)),
        Events.of((each > 0).mean(axis=0)),
        frames=each.shape[1],
        bit_errors=int(each.sum()),
        frame_errors=int(np.count_nonzero(each)),
        flows={n: Flow(Events.of(wrong), Events.of(wrong > 0)) for n, wrong in counts.items() if n},
    )


def _check_name(name: Any, parameters: Mapping[str, Any]) -> None:
    word = isinstance(name, str) and name and f"_{name}".isidentifier()
    if not word or f"_{name}".endswith(("_low", "_high")) or name == "limit":
        raise ValueError(
            f"the flow {name!r} needs a name of letters, digits and _, not low, high or limit"
        )
    if taken := {f"ber_{name}", f"fer_{name}"} & parameters.keys():
        raise ValueError(f"the flow {name!r} needs another name: {min(taken)} is a parameter")


def _called(name: str) -> str:
    return f"the flow {name!r}" if name else "the experiment's flow"


def _errors(name: str, pair: Any, frames: int) -> NDArray[np.bool_]:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        came = "None" if pair is None else f"a {type(pair).__name__}"
        raise ValueError(f"{_called(name)} must be a pair, (sent, decided), but is {came}")
    sent, decided = (
        _bits(f"{_called(name)} must have {what} bits", bits, frames)
        for what, bits in zip(("sent", "decided"), pair, strict=True)
    )
    if sent.shape != decided.shape:
        raise ValueError(
            f"{_called(name)} has sent bits of shape {sent.shape}, but decided bits of shape "
            f"{decided.shape}"
        )
    return sent != decided


def _bits(must: str, given: Any, frames: int) -> NDArray[Any]:
    try:
        bits = np.asarray(given)
    except ValueError:
        raise ValueError(f"{must} in rows of one length") from None
    if bits.ndim != 2 or len(bits) != frames or not bits.size or bits.dtype.kind not in "biuf":
        raise ValueError(f"{must} of shape ({frames}, bits), but has {bits.dtype} {bits.shape}")
    if bits.dtype.kind == "f":
        valid = ((bits == 0) | (bits == 1)).all()
    else:  # as unsigned, a negative number is a large one
        valid = bits.dtype.kind == "b" or bits.view(f"u{bits.itemsize}").max() <= 1
    if not valid:
        came = "NaN" if np.isnan(bits).any() else f"values from {bits.min():g} to {bits.max():g}"
        raise ValueError(f"{must} that are 0 or 1, but has {came}")
    return bits
