"""Checks on the user's own blocks, so that a mistake is reported where it is made."""

from collections.abc import Callable
from typing import Any

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples, frames_first, frames_last
from linklevel.chains.step import Step
from linklevel.design.allocation import Powers
from linklevel.design.precoders import relay_is_blind, source_is_blind
from linklevel.settings.link import Link

_SLACK = 1 + 1e-6  # on a budget, for rounding

# For each kind of output: the dtype kinds that are accepted, the dtype passed on, and its name.
_KINDS = {
    "bits": ("biu", np.uint8, "bits (uint8, 0 or 1)"),
    "signal": ("c", np.complex128, "a complex signal"),
    "LLRs": ("f", np.float64, "float LLRs"),
}


def call(what: str, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        error.add_note(f"This happened in {what}.")
        raise


def checked_output(stage: Step, frames: int, what: str, output: Any) -> Array:
    kinds, dtype, wanted = _KINDS[stage.kind]
    shape = (frames, *stage.shape)
    came = _fault(output, shape, kinds)
    if came is None and stage.kind == "bits" and not np.isin(output, (0, 1)).all():
        came = f"values from {output.min()} to {output.max()}"
    if came is None and stage.kind == "signal" and np.abs(output).max() > 1e100:
        came = "infinite or overflowing values"
    if came is not None:
        resized = (
            stage.name.endswith("coder")
            and stage.kind == "bits"
            and getattr(output, "shape", shape) != shape
        )
        hint = ". For a code of another rate or tail, set `code` (see docs/blocks.md)" * resized
        raise ValueError(f"{what} must return {wanted} of shape {shape}, but returned {came}{hint}")
    return frames_first(frames_last(output, dtype))


def checked_powers(link: Link, frames: int, what: str, output: Any) -> Powers:
    shape = (frames, link.streams, link.block_length)
    if not isinstance(output, tuple | list) or len(output) != 2:
        raise ValueError(
            f"{what} must return (source powers, relay powers), not a {type(output).__name__}"
        )
    output = (output[0], np.zeros(shape)) if link.relay == "none" else output
    budgets = {"source": link.source_budget, "relay": link.relay_budget}
    for (node, budget), powers in zip(budgets.items(), output, strict=True):
        came, spent = _fault(powers, shape, "fiu"), powers
        if came is None and powers.min() < 0:
            came = f"a negative power, {powers.min():.6g}"
        if link.power_budget == "joint":
            budget = sum(budgets.values())
            spent = powers if came or node == "source" else powers + output[0]
        if came := came or _overspending(spent.sum(axis=(1, 2)), budget):
            raise _refusal(f"{what} must return {node} powers", shape, budget, came)
    source, relay = (frames_first(frames_last(powers, np.float64)) for powers in output)
    for node, powers, blind in (
        ("source", source, source_is_blind(link)),
        ("relay", relay, relay_is_blind(link)),
    ):
        if blind and not np.allclose(powers, powers[:, :1, :1], rtol=1e-12, atol=0):
            raise ValueError(
                f'{what} must return equal {node} powers, since precoding = "{link.precoding}"'
            )
    return source, relay


def checked_precoder(
    what: str,
    output: Any,
    shape: tuple[int, ...],
    budget: float,
    spends: Callable[[Samples], Reals],
) -> Samples:
    came = _fault(output, shape, "cfiu")
    if came is None and np.abs(output).max() > 1e100:
        came = "infinite or overflowing values"
    if came is None:
        output = frames_first(frames_last(output).copy())
        came = _overspending(spends(output), budget)
    if came:
        raise _refusal(f"{what} must return a precoder", shape, budget, came)
    return output


def _overspending(spent: Reals, budget: float) -> str | None:
    return f"a frame that spends {spent.max():.8g}" if spent.max() > budget * _SLACK else None


def _refusal(must: str, shape: tuple[int, ...], budget: float, came: str) -> ValueError:
    return ValueError(
        f"{must} of shape {shape}, within the budget of {budget:.8g} a frame, but returned {came}"
    )


def _fault(output: Any, shape: tuple[int, ...], kinds: str) -> str | None:
    """What came, if it is not an array of this shape and kind without NaN."""
    if not isinstance(output, np.ndarray):
        return "None" if output is None else f"a {type(output).__name__}"
    if output.shape != shape or output.dtype.kind not in kinds:
        return f"{output.dtype} of shape {output.shape}"
    if np.isnan(output).any():
        return f"NaN in {np.isnan(output).sum()} of {output.size} values"
    return None
