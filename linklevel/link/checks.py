"""Checks on the user's own blocks, so that a mistake is reported where it is made."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from blocks import Csi, Estimates
from blocks.kernels.arrays import Array, Reals, Samples, frames_first, frames_last, real_type
from blocks.modulation.spreading import Spreading, spreading_of
from blocks.modulation.waveform import Waveform
from linklevel.link.step import Step
from linklevel.precoding.allocation import Powers
from linklevel.precoding.precoders import is_blind
from linklevel.settings.network import Hop
from linklevel.settings.system import System

_SLACK = {"double": 1 + 1e-6, "single": 1 + 1e-4}  # on a budget, for rounding
_MOST = {"double": 1e100, "single": 1e15}  # of a signal

# For each kind of output: the dtype kinds that are accepted, the dtype passed on, and its name.
_KINDS = {
    "bits": ("biu", np.uint8, "bits (uint8, 0 or 1)"),
    "signal": ("c", np.complex128, "a complex signal"),
    "LLRs": ("f", np.float64, "float LLRs"),
}


def call(what: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a user's function, and note on any error where it happened."""
    try:
        return function(*arguments)
    except Exception as error:
        error.add_note(f"This happened in {what}.")
        raise


def checked_output(link: System, step: Step, frames: int, what: str, output: Any) -> Any:
    """Return a block's output, or raise `ValueError` if its shape or its values are wrong."""
    if step.detects and isinstance(output, Estimates):
        return checked_estimates(link, frames, what, output)
    if link.has_external_code and step.name.endswith("decoder") and type(output) is tuple:
        output = output[0]
    also = ""
    if step.detects == "always":
        step = step._replace(kind="LLRs", shape=(link.layers * link.frame_bits,))
        also = "blocks.Estimates, or "
    kinds, dtype, wanted = _KINDS[step.kind]
    shape = (frames, *step.shape)
    came = _fault(output, shape, kinds)
    if came is None and step.kind == "bits" and not np.isin(output, (0, 1)).all():
        came = f"values from {output.min()} to {output.max()}"
    if came is None and step.kind == "signal" and np.abs(output).max() > _MOST[link.arithmetic]:
        came = "infinite or overflowing values"
    if came is not None:
        coders = {
            node.block(n) for node in link.network.transmitters for n in ("encoder", "decoder")
        }
        if step.name in coders and getattr(output, "shape", shape) != shape:
            came += ". For a code of another rate or tail, set `code` (see docs/blocks.md)"
        raise ValueError(f"{what} must return {also}{wanted} of shape {shape}, but returned {came}")
    single = {np.complex128: link.dtype, np.float64: real_type(link.dtype)}
    return frames_first(frames_last(output, single.get(dtype, dtype)))


def checked_extrinsic(link: System, frames: int, what: str, output: Any) -> Array:
    """Return the extrinsic LLRs of a user's decoder, after checking them."""
    if not (isinstance(output, tuple) and len(output) == 2):
        raise ValueError(
            f"on {link.chain}, {what} must return a pair: its bits, and extrinsic LLRs"
        )
    step = Step("extrinsic", "LLRs", (link.coded_bits,), lambda _: np.asarray)
    return checked_output(link, step, frames, f"{what}, beside its bits,", output[1])


def prior_llrs_argument(block: Any) -> str | None:
    """Return the name under which a detector takes the bits' prior LLRs, if it does."""
    try:
        names = list(inspect.signature(block).parameters)[1:]
    except (TypeError, ValueError):
        return None
    return next((name for name in names if name in ("llrs", "prior_llrs", "priors")), None)


def takes_priors(block: Any) -> bool:
    """Return whether a detector can be called as `blocks.Lmmse` can, with means and variances."""
    try:
        return list(inspect.signature(block).parameters)[1:3] == ["means", "variances"]
    except (TypeError, ValueError):
        return False


def checked_estimates(link: System, frames: int, what: str, given: Any) -> Estimates:
    """Return a detector's estimates after checking them, without any known symbols of a DFE."""
    if not isinstance(given, Estimates):
        raise ValueError(f"{what} must return blocks.Estimates, not a {type(given).__name__}")
    grid = link.grid
    symbols = np.asarray(given.symbols)
    variance = np.asarray(given.variance)
    count = grid.detected if symbols.shape[-1:] == (grid.detected,) else grid.data_symbols
    shape = (frames, link.received_streams, count)
    must = f"{what} must return Estimates with"
    if symbols.shape != shape or symbols.dtype.kind not in "cfiu":
        raise ValueError(f"{must} symbols of shape {shape}, not {symbols.dtype} {symbols.shape}")
    fits = variance.ndim <= 3 and all(
        n in (1, m) for n, m in zip(variance.shape[::-1], shape[::-1], strict=False)
    )
    if not fits or variance.dtype.kind not in "fiu":
        raise ValueError(
            f"{must} a real variance that broadcasts to {shape}, "
            f"not {variance.dtype} {variance.shape}"
        )
    if not (variance >= 0).all():
        came = "NaN" if np.isnan(variance).any() else f"{variance.min():g}"
        raise ValueError(f"{must} a variance of 0 or more, not {came}")
    most = _MOST[link.arithmetic]
    length = variance.shape[-1] if variance.ndim else 1
    variance = np.broadcast_to(np.where(variance > most**2, np.inf, variance), (*shape[:2], length))
    symbols = np.where(np.isinf(variance), 0, symbols)
    if not (np.abs(symbols) <= 100 * most).all():
        raise ValueError(f"{must} finite symbols, unless their variance is infinite")
    data = np.flatnonzero(np.arange(count) % grid.block_symbols < grid.block_symbols - grid.known)
    if count > grid.data_symbols:
        symbols = symbols[..., data]
        variance = variance[..., data] if length > 1 else variance
    return Estimates(
        frames_first(frames_last(symbols, link.dtype)),
        frames_first(frames_last(variance, real_type(link.dtype))),
    )


def checked_csi(before: Csi, what: str, output: Any) -> Csi:
    """Return a user's `Csi` with the link's blocks and waveform.

    An unchanged one is the link's own.
    """
    if not isinstance(output, Csi):
        raise ValueError(f"{what} must return a blocks.Csi, not a {type(output).__name__}")
    arrays: dict[str, Any] = {}
    for name in ("channel", "noise"):
        given = getattr(output, name)
        wanted = getattr(before, name)
        if given.shape[1:3] == wanted.shape[1:3]:
            with suppress(ValueError):
                given = np.broadcast_to(given, wanted.shape)
        came = _fault(given, wanted.shape, "cfiu") or (np.isinf(given).any() and "infinity")
        if came:
            raise ValueError(f"{what} must return a {name} of shape {wanted.shape}, not {came}")
        arrays[name] = np.array(given, wanted.dtype)
    same = [np.array_equal(array, getattr(before, name)) for name, array in arrays.items()]
    if all(same):
        return before
    return replace(before, **arrays, leakage=before.leakage if same[0] else None)


def checked_taps(hop: Hop, frames: int, most: int, what: str, output: Any) -> Samples:
    """Return a user's taps after checking them. One frame may stand for all."""
    antennas = (hop.receiver.antennas, hop.transmitter.antennas)
    given = list(getattr(output, "shape", ()))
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
    """Return the index of each frame's relay, after checking it."""
    came = _fault(output, (frames,), "iu")
    if came is None and not 0 <= output.min() <= output.max() < link.relays:
        came = f"values from {output.min()} to {output.max()}"
    if came:
        raise ValueError(
            f"{what} must return an index from 0 to {link.relays - 1} for each frame, of shape "
            f"({frames},), but returned {came}"
        )
    return output


def checked_waveform(link: System, frames: int, pair: Any) -> tuple[Waveform, Spreading]:
    """Return a user's waveform and its spreading.

    Under MU-MIMO it acts on each user's streams alone.
    """
    if not isinstance(pair, Waveform):
        raise ValueError(
            f"swap['waveform'] must return a blocks.Waveform, but returned a {type(pair).__name__}"
        )
    if link.layers > 1:
        pair = Waveform(
            *(partial(_by_user, link, through) for through in (pair.spread, pair.gather))
        )
    try:
        return pair, spreading_of(
            pair, (frames, link.received_streams, len(link.grid.data_blocks), link.grid.subcarriers)
        )
    except ValueError as error:
        raise ValueError(f"your waveform cannot be used: {error}") from error


def _by_user(link: System, through: Callable[[Array], Array], values: Array) -> Array:
    if values.shape[1] != link.received_streams:
        return through(values)
    return link.sharing.stacked(np.asarray(through(link.sharing.unstacked(values))))


def checked_powers(link: System, frames: int, what: str, output: Any) -> Powers:
    """Return a user's power allocation, after checking its shapes and its budgets.

    Without a relay, a second entry is asked for but not looked at.
    """
    shape = frames, link.streams, link.grid.subcarriers
    transmitters = [hop.transmitter for hop in link.network.routes[0]]
    if not isinstance(output, tuple | list) or len(output) != max(len(transmitters), 2):
        names = [node.name for node in transmitters] if transmitters[1:] else ["source", "relay"]
        wanted = ", ".join(f"{name} powers" for name in names)
        raise ValueError(f"{what} must return ({wanted}), not a {type(output).__name__}")
    pooled = link.power_budget == "joint"
    spent = np.zeros(frames)
    for node, powers in zip(transmitters, output, strict=False):
        budget = sum(map(link.budget_of, transmitters if pooled else [node]))
        came = _fault(powers, shape, "fiu")
        if came is None and powers.min() < 0:
            came = f"a negative power, {powers.min():.6g}"
        if came is None:
            spent = powers.sum(axis=(1, 2)) + pooled * spent
        if came := came or _overspending(link.arithmetic, spent, budget):
            raise _refusal(f"{what} must return {node.name} powers", shape, budget, came)
        if is_blind(link.scheme, node) and not np.allclose(
            powers, powers[:, :1, :1], rtol=1e-12, atol=0
        ):
            raise ValueError(
                f'{what} must return equal {node.name} powers, since precoding = "{link.precoding}"'
            )
    powers = [*output[: len(transmitters)], np.zeros(shape)][: len(output)]
    return tuple(frames_first(frames_last(each, np.float64)) for each in powers)


def checked_precoder(
    link: System,
    what: str,
    output: Any,
    shape: tuple[int, ...],
    budget: float,
    spends: Callable[[Samples], Reals],
) -> Samples:
    """Return a user's precoder, after checking its shape and its power budget."""
    came = _fault(output, shape, "cfiu")
    if came is None and np.abs(output).max() > 1e100:
        came = "infinite or overflowing values"
    if came is None:
        output = frames_first(frames_last(output).copy())
        came = _overspending(link.arithmetic, spends(output), budget)
    if came:
        raise _refusal(f"{what} must return a precoder", shape, budget, came)
    return output


def _overspending(arithmetic: str, spent: Reals, budget: float) -> str | None:
    return (
        f"a frame that spends {spent.max():.8g}"
        if spent.max() > budget * _SLACK[arithmetic]
        else None
    )


def _refusal(must: str, shape: tuple[int, ...], budget: float, came: str) -> ValueError:
    return ValueError(
        f"{must} of shape {shape}, within the budget of {budget:.8g} a block, but returned {came}"
    )


def _fault(output: Any, shape: tuple[int, ...], kinds: str) -> str | None:
    """Describe the output if it is not an array of this shape and kind without NaN."""
    if not isinstance(output, np.ndarray):
        return "None" if output is None else f"a {type(output).__name__}"
    if output.shape != shape or output.dtype.kind not in kinds:
        return f"{output.dtype} of shape {output.shape}"
    if np.isnan(output).any():
        return f"NaN in {np.isnan(output).sum()} of {output.size} values"
    return None
