"""Equalized symbols to LLRs, and LLRs to bits."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from blocks.kernels.arrays import (
    Array,
    Bits,
    Reals,
    Samples,
    aligned,
    as_mse,
    frames_first,
    frames_last,
    precision,
    real_type,
    shaped,
    swapped,
    without_nan,
)
from blocks.kernels.complex_packs import Pair, in_packs, padded, squared, unpacked
from blocks.kernels.jit import helper, kernel
from blocks.kernels.lanes import filling
from blocks.kernels.logs import bit_llrs
from blocks.kernels.simd import (
    REGISTER,
    add,
    divide,
    filled,
    lanes_of,
    less,
    load_real,
    maximum,
    minimum,
    multiply,
    packs,
    read_complex,
    read_real,
    store_real,
    subtract,
    where_less,
    write_real,
)
from blocks.modulation.constellations import constellation, label_length, turned

_AT_ONCE = 1 << 16  # costs
_FEW_POINTS = 16  # Without priors, so many are faster to try together than axis by axis.


@dataclass(frozen=True, eq=False)
class Demapper:
    """Max-log LLRs of an MMSE equalizer's output, positive meaning 0.

    (frames, streams, symbols) -> (frames, bits)

    An output with MSE e is taken as (1 - e) s plus Gaussian noise of variance e (1 - e), which
    removes the bias; e = 1 gives LLRs of 0. `mse` is a number or broadcasts to the input. For BPSK
    and QPSK max-log is exact, and `exact` makes it so for all. Given `priors`, (frames, bits) LLRs,
    the output is extrinsic.

    >>> Demapper("bpsk", mse=0.5)(np.array([[[0.25, -1.0]]]))
    array([[ 2., -8.]])
    """

    modulation: Any = "qpsk"
    mse: Reals | float = 0.5
    priors: Reals | None = None
    exact: bool = field(default=False, kw_only=True)

    def __call__(self, symbols: Samples) -> Reals:
        symbols = shaped("the demapper's input", symbols, "frames", "streams", "symbols")
        points = constellation(self.modulation)
        kind = precision(symbols)
        frames, streams, count = symbols.shape
        length = streams * count * label_length(points)
        mse = as_mse("the demapper's mse", self.mse, symbols.shape, real := real_type(kind))
        priors = np.empty((frames, 0))
        if self.priors is not None:
            priors = shaped("the demapper's priors", self.priors, frames, length)
        if self.priors is None and (together := filling(frames, count, kind)) > 1:
            return self._side_by_side(turned(self.modulation, symbols, True), mse, together)
        given = (
            in_packs(turned(self.modulation, symbols, True), kind),
            in_packs(frames_first(mse), real),
        )

        def demapped(points: Samples, priors: Array) -> Array:
            if self.exact:
                return _log_map(*given, points, priors)
            width = label_length(points)
            costs = packs(len(points), real, REGISTER)
            llrs = aligned((streams * count, width, padded(frames, kind)), real)
            _demap(*given, points.astype(kind), (0,) * width, priors, costs, llrs)
            return llrs

        priors = in_packs(priors, real)
        lanes = padded(frames, kind)
        axes = _axes(points.tobytes())
        if not axes or (len(points) <= _FEW_POINTS and self.priors is None):
            return unpacked(demapped(points, priors).reshape(length, lanes), frames)
        llrs = aligned((streams * count, label_length(points), lanes), real)
        for bits, levels in axes:
            of_axis = priors.reshape(-1, *llrs.shape[1:]).take(bits, axis=1).reshape(-1, lanes)
            llrs[:, bits] = demapped(levels, of_axis)
        return unpacked(llrs.reshape(length, lanes), frames)

    def _side_by_side(self, symbols: Samples, mse: Reals, together: int) -> Reals:
        """Demap a few frames with so many adjacent symbols as further frames, to fill the lanes."""
        frames, streams, _ = symbols.shape
        mse = np.tile(mse, together) if mse.shape[1] == 1 else mse
        symbols, mse = (
            frames_first(stored.reshape(streams, -1, together * frames))
            for stored in (frames_last(symbols, precision(symbols)), mse)
        )
        points = constellation(self.modulation)
        llrs = Demapper(points, mse, exact=self.exact)(symbols)
        stored = frames_last(llrs, llrs.dtype).reshape(-1, label_length(points), together, frames)
        return frames_first(swapped(stored, 1, 2).reshape(-1, frames))


def _log_map(z: Array, mse: Array, points: Samples, priors: Array) -> Array:
    """Return the exact LLRs, in double precision and a few symbols at a time."""
    rows, frames = (z.size // z.shape[2], z.shape[2])
    width = label_length(points)
    mse = np.broadcast_to(mse, z.shape).reshape(rows, frames).astype(float).clip(1e-30)
    z = without_nan("the demapper's input", z).reshape(rows, frames)
    priors = priors.reshape(-1, width, frames)
    llrs = np.empty((rows, width, frames), z.real.dtype)
    some = max(_AT_ONCE // (frames * len(points)), 1)
    points = points[:, None, None]
    for part in (slice(start, start + some) for start in range(0, rows, some)):
        costs = (1 - mse[part]) * abs(points) ** 2 - 2 * (z[part] * points.conj()).real
        given = priors[part].swapaxes(0, 1) if len(priors) else None
        llrs[part] = bit_llrs(costs * ((mse[part] < 1) / mse[part]), given).swapaxes(0, 1)
    return llrs


@lru_cache(maxsize=16)
def _axes(stored: bytes) -> list[tuple[list[int], Samples]]:
    """Return the bits and the amplitudes of each axis of a QAM. Their LLRs ignore the other."""
    points = np.frombuffer(stored, np.complex128)
    cube = points.reshape([2] * label_length(points))
    axes = []
    for part in (cube.real + 0j, 1j * cube.imag):
        bits = [bit for bit in range(cube.ndim) if np.diff(part, axis=bit).any()]
        term = part[tuple(slice(None) if bit in bits else 0 for bit in range(cube.ndim))]
        axes.append((bits, np.array(term).ravel()))
    apart = sorted(axes[0][0] + axes[1][0]) == list(range(cube.ndim))
    return axes if apart and cube.ndim > 2 and all(bits for bits, _ in axes) else []


@dataclass(frozen=True)
class HardDecision:
    """The decoder of an uncoded link: 1 where the LLR is negative.

    (frames, bits) -> (frames, bits)

    >>> HardDecision()(np.array([[2.0, -8.0]]))
    array([[0, 1]], dtype=uint8)
    """

    def __call__(self, llrs: Reals) -> Bits:
        llrs = shaped("the decision's input", llrs, "frames", "bits", empty=True)
        return (without_nan("the decision's input", llrs) < 0).view(np.uint8)


@helper
def point_costs(z: Pair, mse: Any, point: complex) -> Any:
    """Return -mse log p(z | point), up to a constant. It stays finite as the MSE nears 0 or 1."""
    energy = filled(mse, point.real * point.real + point.imag * point.imag)
    along = add(
        multiply(z[0], filled(mse, point.real + point.real)),
        multiply(z[1], filled(mse, point.imag + point.imag)),
    )
    return subtract(multiply(subtract(filled(mse, 1.0), mse), energy), along)


@kernel
def _demap(
    z: Array, mse: Array, points: Array, bits: Any, priors: Array, costs: Array, llrs: Array
) -> None:
    """Compute the max-log LLRs.

    `bits` is a tuple as long as a label, so that the loops over the labels can unroll.
    """
    streams, count, frames = z.shape
    width = len(bits)
    zero = filled(mse, 0.0)
    one = filled(mse, 1.0)
    never = filled(mse, np.inf)
    for m in range(streams):
        for n in range(count):
            k = min(n, mse.shape[1] - 1)
            row = m * count + n
            for f in range(0, frames, lanes_of(z)):
                value = read_complex(z, row * frames + f)
                error = read_real(mse, (m * mse.shape[1] + k) * frames + f)
                if less(filled(mse, -1.0), squared(value)) != (1 << lanes_of(z)) - 1:
                    raise ValueError("the demapper's input holds NaN")
                weight = where_less(error, one, divide(one, error), zero)
                for label in range(1 << width):
                    store_real(
                        costs, label, multiply(weight, point_costs(value, error, points[label]))
                    )
                for bit in range(width):
                    of_zero = of_one = never
                    for label in range(1 << width):
                        cost = load_real(costs, label)
                        for other in range(width if len(priors) else 0):
                            if other != bit:
                                prior = read_real(priors, (row * width + other) * frames + f)
                                against = (
                                    prior
                                    if label >> (width - 1 - other) & 1
                                    else subtract(zero, prior)
                                )
                                cost = add(cost, maximum(against, zero))
                        if label >> (width - 1 - bit) & 1:
                            of_one = minimum(of_one, cost)
                        else:
                            of_zero = minimum(of_zero, cost)
                    write_real(llrs, (row * width + bit) * frames + f, subtract(of_one, of_zero))
