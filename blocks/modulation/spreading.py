"""Which subcarriers' errors make up a symbol's under a given waveform, found by trying it."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Reals, Samples, regrouped, taken, tiled
from blocks.modulation.waveform import AFDM, OFDM, OTFS, SINGLE_CARRIER, Waveform

MOST_SYMBOLS = 4096  # a stream and frame: the shares are a square of that size
_TOLERANCE = 1e-6  # lets a map in single precision pass
_KNOWN = (OFDM, "tone"), (SINGLE_CARRIER, "block"), (OTFS, "frame")
_KEPT: dict[bytes, "Spreading"] = {}


@dataclass(frozen=True, eq=False)
class Spreading:
    """How a waveform spreads each symbol over the subcarriers.

    A symbol's MSE is the sum of |U|^2 times the subcarriers' MSEs, for the waveform's matrix U.

    `over` is "tone" where each symbol has its own subcarrier, "block" or "frame" where it spreads
    evenly over one, or else "some", and `shares` is |U|^2: (streams or 1, subcarriers, symbols). In
    place of those, symbols may spread evenly over each of a block's combs: the subcarriers that lie
    `combs` apart.
    """

    over: str
    shares: Reals | None = None
    blocks: int = 1
    subcarriers: int = 0  # of a block
    combs: int = 0

    @property
    def even(self) -> bool:
        return self.over in ("block", "frame")

    def averaged(self, on_subcarriers: Reals) -> Reals:
        """Return each symbol's MSE from those of the subcarriers.

        (frames, streams, subcarriers) -> (frames, streams, symbols), or 1 where all are alike.

        The subcarriers are those of each block in turn, or of one that stands for all.
        """
        alike = self.blocks == 1 or on_subcarriers.shape[2] == self.subcarriers
        if self.over == "frame" or (self.even and alike):
            return on_subcarriers.mean(axis=2, keepdims=True)
        if self.even:
            return self.by_block(on_subcarriers)
        on_subcarriers = tiled(on_subcarriers, self.blocks if alike else 1)
        if self.combs:
            teeth = regrouped(on_subcarriers, -1, self.subcarriers // self.combs, self.combs)
            means = teeth.mean(axis=2, keepdims=True) + np.zeros_like(teeth)
            return regrouped(means, *on_subcarriers.shape[1:])
        if self.shares is None:
            return on_subcarriers
        return (on_subcarriers.swapaxes(0, 1) @ self.shares).swapaxes(0, 1)

    def by_block(self, values: Reals) -> Reals:
        """Return each block's mean, for all its symbols."""
        return self.of_groups(regrouped(values, values.shape[1], self.blocks, -1).mean(axis=3))

    def shared(self, of_symbols: Reals) -> Reals:
        """Return, for each symbol, the mean over the symbols that share its subcarriers."""
        return self.averaged(of_symbols if self.shares is None else self.on_subcarriers(of_symbols))

    def mapped(self, through: Callable[[Array], Array], values: Samples) -> Samples:
        """Pass (frames, streams, blocks x subcarriers) values through one of a waveform's maps."""
        mapped = through(regrouped(values, values.shape[1], self.blocks, -1))
        return regrouped(mapped.astype(values.dtype, copy=False), *values.shape[1:])

    def of_groups(self, means: Reals) -> Reals:
        """Expand one value for the frame, or for each block, so that it broadcasts to the
        symbols.
        """
        if means.shape[2] == 1:
            return means
        return taken(means, np.arange(self.blocks).repeat(self.subcarriers))

    def on_subcarriers(self, of_symbols: Reals) -> Reals:
        """Average the symbols' values onto the frame, each block or each subcarrier, as they
        differ.
        """
        if self.over == "frame" or of_symbols.shape[2] == 1:
            return of_symbols.mean(axis=2, keepdims=True)
        if self.even:
            return regrouped(of_symbols, of_symbols.shape[1], self.blocks, -1).mean(axis=3)
        if self.shares is None:
            return self.averaged(of_symbols)
        return (of_symbols.swapaxes(0, 1) @ self.shares.swapaxes(1, 2)).swapaxes(0, 1)


def spreading_of(waveform: Waveform, shape: tuple[int, int, int, int]) -> Spreading:
    """Raises `ValueError` unless the pair is what `Waveform` asks for, on symbols of this shape."""
    for known, over in _KNOWN:
        if waveform is known:
            return Spreading(over, None, *shape[2:])
    if waveform is AFDM and shape[3] % 2 == 0:  # its chirp has root 3
        combs = 0 if shape[3] % 3 else 3
        return Spreading("some" if combs else "block", None, *shape[2:], combs)
    trial = np.random.default_rng(0).normal(size=(*shape[1:], 2)).view(complex)[..., 0]
    symbols = np.broadcast_to(trial, shape)
    subcarriers = _applied(waveform, "spread", symbols)
    if _differ(subcarriers, subcarriers[:1]):
        raise ValueError("its spread must treat all frames alike")
    if abs((gain := power(subcarriers).sum() / power(symbols).sum()) - 1) > 10 * _TOLERANCE:
        raise ValueError(f"it is not unitary: its spread multiplies the power by {gain:.6g}")
    if _differ(_applied(waveform, "gather", subcarriers), symbols):
        raise ValueError("it is not unitary, or its gather is not the inverse of its spread")
    key = hashlib.sha256(repr(shape[1:]).encode() + subcarriers[0].tobytes()).digest()
    if (found := _KEPT.get(key)) is None:
        found = _measured(waveform, trial, subcarriers[0])
        _KEPT.clear()
        _KEPT[key] = found
    return found


def _measured(waveform: Waveform, trial: Samples, expected: Samples) -> Spreading:
    streams = len(trial)
    size = trial[0].size
    if size > MOST_SYMBOLS:
        raise ValueError(f"it may spread at most {MOST_SYMBOLS} symbols, but a stream has {size}")
    units = np.broadcast_to(np.eye(size).reshape(size, 1, *trial.shape[1:]), (size, *trial.shape))
    matrices = np.concatenate(
        [_applied(waveform, "spread", units[n : n + 256]) for n in range(0, size, 256)]
    )
    matrices = matrices.reshape(size, streams, size).transpose(1, 2, 0)
    columns = trial.reshape(streams, size, 1)
    subcarriers = expected.reshape(streams, size, 1)
    if _differ(matrices @ columns, subcarriers):
        raise ValueError("its spread must be linear, and keep the streams apart")
    if _differ((subcarriers.conj().swapaxes(1, 2) @ matrices).conj().swapaxes(1, 2), columns):
        raise ValueError("it is not unitary: its spread does not keep the symbols orthogonal")
    shares = power(matrices)
    blocks = trial.shape[1]
    block = np.kron(np.eye(blocks), np.full((size // blocks,) * 2, blocks / size))
    for over, pattern in (("block", block), ("tone", np.eye(size)), ("frame", 1 / size)):
        if np.allclose(shares, pattern, rtol=0, atol=10 * _TOLERANCE / size):
            return Spreading(over, None, *trial.shape[1:])
    return Spreading("some", shares, *trial.shape[1:])


def _applied(waveform: Waveform, name: str, values: Array) -> Samples:
    output: Any = getattr(waveform, name)(np.array(values, np.complex128))
    if getattr(output, "shape", None) != values.shape or not np.isfinite(output).all():
        came = getattr(output, "shape", type(output).__name__)
        raise ValueError(
            f"its {name} must return finite values of shape {values.shape}, which is (frames, "
            f"streams, blocks, subcarriers), but returned {'NaN' if came == values.shape else came}"
        )
    return np.asarray(output, np.complex128)


def _differ(one: Array, other: Array) -> bool:
    return bool(np.abs(one - other).max() > 10 * _TOLERANCE * np.abs(other).max())
