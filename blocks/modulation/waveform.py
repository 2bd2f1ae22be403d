"""A waveform: how a stream's symbols spread over its blocks and subcarriers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from blocks.kernels.arrays import Array, Samples, precision
from blocks.kernels.fft import dft, idft


@dataclass(frozen=True)
class Waveform:
    """A unitary map from symbols to subcarriers, and its inverse.

    Both take and return (frames, streams, blocks, subcarriers). They must treat all frames alike,
    and keep the streams apart.

    >>> import numpy as np
    >>> backwards = Waveform(spread=lambda x: x[..., ::-1], gather=lambda x: x[..., ::-1])
    >>> backwards.spread(np.array([[[[1, 2, 3]]]]))
    array([[[[3, 2, 1]]]])
    """

    spread: Callable[[Array], Array]
    gather: Callable[[Array], Array]


def _same(values: Samples) -> Samples:
    return values


def _from_delay_and_doppler(symbols: Samples) -> Samples:
    return idft(dft(symbols).swapaxes(2, 3)).swapaxes(2, 3)


def _to_delay_and_doppler(subcarriers: Samples) -> Samples:
    return idft(dft(subcarriers.swapaxes(2, 3)).swapaxes(2, 3))


def _chirps(values: Samples) -> tuple[Samples, Samples]:
    """Return AFDM's chirps over the samples and the symbols, for c1 = 3/(2N) and c2 = 1/(2
    pi N).
    """
    squares = np.arange(values.shape[-1]) ** 2
    count = values.shape[-1]
    phasors = np.exp(1j * np.outer([3 * np.pi, 1], squares) / count).astype(precision(values))
    return phasors[0], phasors[1]


def _onto_chirps(symbols: Samples) -> Samples:
    in_time, of_symbols = _chirps(symbols)
    return dft(idft(symbols * of_symbols) * in_time)


def _from_chirps(subcarriers: Samples) -> Samples:
    in_time, of_symbols = _chirps(subcarriers)
    return dft(idft(subcarriers) * in_time.conj()) * of_symbols.conj()


AFDM = Waveform(_onto_chirps, _from_chirps)
OFDM = Waveform(_same, _same)
SINGLE_CARRIER = Waveform(dft, idft)
OTFS = Waveform(_from_delay_and_doppler, _to_delay_and_doppler)
