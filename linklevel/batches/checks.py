"""Checks on the user's own blocks, so that a mistake is reported where it is made."""

from collections.abc import Callable
from typing import Any

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples, frames_first, frames_last, real_type
from blocks.modulation.spreading import Spreading, spreading_of
from blocks.modulation.waveform import Waveform
from linklevel.chains.step import Step
from linklevel.design.allocation import Powers
from linklevel.design.precoders import is_blind
from linklevel.system.network import Hop
from linklevel.system.system import System

_SLACK = {"double": 1 + 1e-6, "single": 1 + 1e-4}  # on a budget, for rounding
_MOST = {"double": 1e100, "single": 1e15}  # of a signal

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


def checked_output(link: System, stage: Step, frames: int, what: str, output: Any) -> Array:
    kinds, dtype, wanted = _KINDS[stage.kind]
    shape = (frames, *stage.shape)
    came = _fault(output, shape, kinds)
    if came is None and stage.kind == "bits" and not np.isin(output, (0, 1)).all():
        came = f"values from {output.min()} to {output.max()}"
    if came is None and stage.kind == "signal" and np.abs(output).max() > _MOST[link.arithmetic]:
        came = "infinite or overflowing values"
    if came is not None:
        resized = (
            stage.name.endswith("coder")
            and stage.kind == "bits"
            and getattr(output, "shape", shape) != shape
        )
        hint = ". For a code of another rate or tail, set `code` (see docs/blocks.md)" * resized
        raise ValueError(f"{what} must return {wanted} of shape {shape}, but returned {came}{hint}")
    single = {np.complex128: link.dtype, np.float64: real_type(link.dtype)}
    return frames_first(frames_last(output, single.get(dtype, dtype)))


def checked_taps(hop: Hop, frames: int, most: int, what: str, output: Any) -> Samples:
    """One frame may stand for all."""
    antennas, given = (
        (hop.listener.antennas, hop.sender.antennas),
        list(getattr(output, "shape", ())),
    )
    length = min(max(given[3], 1), most) if len(given) == 4 else 1
    came = _fault(output, (1 if given[:1] == [1] else frames, *antennas, length), "cfiu")
    if came is None and np.abs(output).max() > 1e30:
        came = "infinite or overflowing values"
    if came:
        raise ValueError(
            f"{what} must return taps of shape ({frames}, {antennas[0]}, {antennas[1]}, 1 to "
            f"{most}), which is (frames, receive, transmit, taps), but returned {came}"
        )
    return frames_first(frames_last(output, frames=frames))


def checked_selection(link: System, frames: int, what: str, output: Any) -> Array:
    came = _fault(output, (frames,), "iu")
    if came is None and not 0 <= output.min() <= output.max() < link.relays:
        came = f"values from {output.min()} to {output.max()}"
    if came:
        raise ValueError(
            f"{what} must return an index from 0 to {link.relays - 1} for each frame, of shape "
            f"({frames},), but returned {came}"
        )
    return output


def checked_waveform(link: System, frames: int, pair: Any) -> Spreading:
    if not isinstance(pair, Waveform):
        raise ValueError(
            f"swap['waveform'] must return a blocks.Waveform, but returned a {type(pair).__name__}"
        )
    try:
        return spreading_of(
            pair, (frames, link.streams, len(link.grid.data_blocks), link.grid.tones)
        )
    except ValueError as error:
        raise ValueError(f"your waveform cannot be used: {error}") from error


def checked_powers(link: System, frames: int, what: str, output: Any) -> Powers:
    """Without a relay, a second entry is asked for but not looked at."""
    shape = frames, link.streams, link.grid.tones
    senders = [hop.sender for hop in link.network.routes[0]]
    if not isinstance(output, tuple | list) or len(output) != max(len(senders), 2):
        names = [node.name for node in senders] + ["relay"] * (len(senders) == 1)
        wanted = ", ".join(f"{name} powers" for name in names)
        raise ValueError(f"{what} must return ({wanted}), not a {type(output).__name__}")
    pooled, spent = link.power_budget == "joint", np.zeros(frames)
    for node, powers in zip(senders, output, strict=False):
        budget = sum(map(link.budget_of, senders if pooled else [node]))
        came = _fault(powers, shape, "fiu")
        if came is None and powers.min() < 0:
            came = f"a negative power, {powers.min():.6g}"
        if came is None:
            spent = powers.sum(axis=(1, 2)) + pooled * spent
        if came := came or _overspending(link, spent, budget):
            raise _refusal(f"{what} must return {node.name} powers", shape, budget, came)
        if is_blind(link, node) and not np.allclose(powers, powers[:, :1, :1], rtol=1e-12, atol=0):
            raise ValueError(
                f'{what} must return equal {node.name} powers, since precoding = "{link.precoding}"'
            )
    powers = [*output[: len(senders)], np.zeros(shape)][: len(output)]
    return tuple(frames_first(frames_last(own, np.float64)) for own in powers)


def checked_precoder(
    link: System,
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
        came = _overspending(link, spends(output), budget)
    if came:
        raise _refusal(f"{what} must return a precoder", shape, budget, came)
    return output


def _overspending(link: System, spent: Reals, budget: float) -> str | None:
    return (
        f"a frame that spends {spent.max():.8g}"
        if spent.max() > budget * _SLACK[link.arithmetic]
        else None
    )


def _refusal(must: str, shape: tuple[int, ...], budget: float, came: str) -> ValueError:
    return ValueError(
        f"{must} of shape {shape}, within the budget of {budget:.8g} a block, but returned {came}"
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
