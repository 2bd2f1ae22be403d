"""Checks on the user's own blocks, so that a mistake is reported where it is made."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from blocks._arrays import Array, frames_first, frames_last
from linklevel.custom import external_bits
from linklevel.design.allocation import Powers
from linklevel.design.transceiver import source_is_blind
from linklevel.layout import Stage
from linklevel.link import Link
from linklevel.values import suggestion

Swap = Mapping[str, Callable[..., Any]]

# For each kind of output: the dtype kinds that are accepted, the dtype passed on, and its name.
_KINDS = {
    "bits": ("biu", np.uint8, "bits (uint8, 0 or 1)"),
    "signal": ("c", np.complex128, "a complex signal"),
    "LLRs": ("f", np.float64, "float LLRs"),
}


def check_name(link: Link, name: str) -> None:
    valid = [*link.chains.stages, "allocation"]
    if name not in valid:
        raise ValueError(
            f'{name!r} is not a block of this "{link.chain}" link: {suggestion(str(name), valid)}'
        )


def check_swap(link: Link, swap: Any) -> Swap:
    """`swap` as a dict, if it can be applied to this link."""
    swap = {} if swap is None else swap
    if not isinstance(swap, Mapping):
        raise ValueError(f"swap must map block names to functions, not be a {type(swap).__name__}")
    for name, build in swap.items():
        check_name(link, name)
        if not callable(build) or type(build).__module__.startswith("blocks."):
            raise ValueError(
                f"swap[{name!r}] must be a function of the batch that returns a block, such as "
                f"`lambda batch: block`, not a {type(build).__name__}"
            )
    if swap and link.estimator != "count":
        raise ValueError(
            f'estimator = "{link.estimator}" needs the default blocks, but swap replaces '
            f'{", ".join(swap)}: set estimator = "count"'
        )
    if external_bits(link.code) and not {"encoder", "decoder"} <= swap.keys():
        raise ValueError(f'code = "{link.code}" needs a swap for both encoder and decoder')
    return dict(swap)


def call(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        error.add_note(f"This happened in the swapped block {name!r}.")
        raise


def checked_output(stage: Stage, frames: int, output: Any) -> Array:
    kinds, dtype, what = _KINDS[stage.kind]
    shape = (frames, *stage.shape)
    came = _fault(output, shape, kinds)
    if came is None and stage.kind == "bits" and not np.isin(output, (0, 1)).all():
        came = f"values from {output.min()} to {output.max()}"
    if came is None and stage.kind == "signal" and np.abs(output).max() > 1e100:
        came = "infinite or overflowing values"
    if came is not None:
        resized = stage.name in ("encoder", "decoder") and getattr(output, "shape", shape) != shape
        hint = ". For a code of another rate or tail, set `code` (see docs/blocks.md)" * resized
        raise ValueError(
            f"the block {stage.name!r} must return {what} of shape {shape}, "
            f"but returned {came}{hint}"
        )
    return frames_first(frames_last(output, dtype))


def checked_powers(link: Link, frames: int, output: Any) -> Powers:
    shape = (frames, link.streams, link.block_length)
    must = "the block 'allocation' must return"
    if not isinstance(output, tuple | list) or len(output) != 2:
        raise ValueError(f"{must} (source powers, relay powers), not a {type(output).__name__}")
    budgets = {"source": link.source_budget, "relay": link.relay_budget}
    for (node, budget), powers in zip(budgets.items(), output, strict=True):
        came = _fault(powers, shape, "fiu")
        if came is None and powers.min() < 0:
            came = f"a negative power, {powers.min():.6g}"
        if came is None and (spent := powers.sum(axis=(1, 2)).max()) > budget * (1 + 1e-6):
            came = f"a frame that spends {spent:.8g}"
        if came is not None:
            raise ValueError(
                f"{must} {node} powers of shape {shape}, within the budget of {budget:.8g} "
                f"a frame, but returned {came}"
            )
    source, relay = (frames_first(frames_last(powers, np.float64)) for powers in output)
    if source_is_blind(link) and not np.allclose(source, source[:, :1, :1], rtol=1e-12, atol=0):
        raise ValueError(f'{must} equal source powers, since precoding = "{link.precoding}"')
    return source, relay


def _fault(output: Any, shape: tuple[int, ...], kinds: str) -> str | None:
    """What came, if it is not an array of this shape and kind without NaN."""
    if not isinstance(output, np.ndarray):
        return "None" if output is None else f"a {type(output).__name__}"
    if output.shape != shape or output.dtype.kind not in kinds:
        return f"{output.dtype} of shape {output.shape}"
    if np.isnan(output).any():
        return f"NaN in {np.isnan(output).sum()} of {output.size} values"
    return None
