"""Constellations, taken from CommPy's modems."""

from collections.abc import Sequence, Sized
from functools import cache
from typing import Any

import numpy as np

from blocks.from_commpy import commpy
from blocks.kernels.arrays import Reals, Samples
from blocks.kernels.jit import kept_on_disk

PI_OVER_2_BPSK = "pi/2-bpsk"
BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "8psk": 3, "16qam": 4, "64qam": 6, "256qam": 8}
BITS_PER_SYMBOL |= {"1024qam": 10, PI_OVER_2_BPSK: 1}


def constellation(modulation: Any = "qpsk") -> Samples:
    """Return the points, scaled to unit energy. Point i carries the bits of i, highest bit first.

    `modulation` is a value of that setting, such as 16qam, a CommPy modem, or an array of points.
    Those of pi/2-bpsk are for the even symbols.

    >>> constellation("qpsk") * np.sqrt(2)
    array([-1.-1.j, -1.+1.j,  1.-1.j,  1.+1.j])
    """
    if isinstance(modulation, str):
        return _named(modulation).copy()
    points = np.array(getattr(modulation, "constellation", modulation), np.complex128)
    if points.ndim != 1 or len(points) < 2 or len(points).bit_count() != 1:
        raise ValueError(f"a constellation needs 2, 4, 8, ... points, not shape {points.shape}")
    if not np.isfinite(points).all() or len(np.unique(points)) != len(points):
        raise ValueError("a constellation's points must be finite and distinct")
    return points / np.sqrt(np.mean(np.abs(points) ** 2))


@cache
def nr_points(width: int) -> tuple[complex, ...]:
    """Return the QAM of 3GPP TS 38.211, 5.1, whose bits alternate between I and Q."""
    signs = 1 - 2 * (np.arange(1 << width)[:, None] >> np.arange(width)[::-1] & 1)
    levels = signs[:, -2:]
    for n, pair in enumerate(range(width - 4, -1, -2), 1):
        levels = signs[:, pair : pair + 2] * (2**n - levels)
    return tuple(constellation(levels @ [1, 1j]).tolist())


def turned(modulation: Any, symbols: Samples, back: bool = False) -> Samples:
    """Under pi/2-bpsk, rotate every odd symbol along the last axis by 90 degrees."""
    if not (isinstance(modulation, str) and modulation == PI_OVER_2_BPSK):
        return symbols
    symbols = symbols.astype(np.result_type(symbols, 1j), order="K")
    symbols[..., 1::2] *= -1j if back else 1j
    return symbols


def label_length(points: Sized) -> int:
    """Return how many bits a point carries."""
    return len(points).bit_length() - 1


def bit_strengths_db(points: Samples) -> Reals:
    """Return, for each bit of a label, the mean squared distance to the nearest point that flips
    it.
    """
    labels = np.arange(len(points))
    squares = np.abs(points[:, None] - points) ** 2
    flips = (labels[:, None] ^ labels)[None] >> np.arange(label_length(points))[::-1, None, None]
    return (10 * np.log10(np.where(flips & 1, squares, np.inf).min(axis=2).mean(axis=1))).round(6)


@kept_on_disk
def _named(name: str) -> Samples:
    if name not in BITS_PER_SYMBOL:
        raise ValueError(f"modulation = {name!r} is unknown: use {', '.join(BITS_PER_SYMBOL)}")
    if name == PI_OVER_2_BPSK:
        return constellation([1 + 1j, -1 - 1j])
    modems = commpy("modulation")
    modem = modems.PSKModem if name in ("bpsk", "8psk") else modems.QAMModem
    # Rounding takes the 1e-16 off the imaginary part of exp(j pi).
    return constellation(modem(1 << BITS_PER_SYMBOL[name]).constellation.round(15))


def labelled_qam(in_phase: Sequence[float], quadrature: Sequence[float] = (0,)) -> Samples:
    """Return a QAM with a given bit labelling, as the `modulation` of a `Mapper` or a `Demapper`.

    A label's first bits, read as a number, pick from the amplitudes `in_phase`. Its other bits pick
    from `quadrature`. The points are scaled to unit energy. This is the 16-QAM of IEEE 802.11:

    >>> (labelled_qam([-3, -1, 3, 1], [-3, -1, 3, 1])[0b1001] * np.sqrt(10)).round()
    np.complex128(3-1j)
    """
    return constellation(np.add.outer(in_phase, 1j * np.asarray(quadrature)).ravel())
