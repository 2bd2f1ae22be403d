"""Paths that lie between the samples, and their response on the subcarriers."""

from functools import lru_cache

import numpy as np

from blocks.kernels.arrays import (
    Array,
    Samples,
    aligned,
    frames_first,
    frames_last,
    precision,
    regrouped,
)
from blocks.kernels.complex_packs import (
    constant,
    get,
    in_packs,
    multiply_add,
    padded,
    pairs,
    split,
    unpacked,
)
from blocks.kernels.jit import kernel
from blocks.kernels.simd import lanes_of, write_complex
from blocks.radio.band import Band

Delays = tuple[float, ...]  # in samples
RUN = 4  # subcarriers summed together, so that each gain is loaded once for all


def path_response(gains: Samples, delays: Delays, band: Band) -> Samples:
    """Return the frequency response of paths with these delays.

    (frames, ..., paths) -> (frames, ..., subcarriers)
    """
    frames = len(gains)
    if 2 * frames <= padded(frames, kind := precision(gains)):  # The lanes would be half empty.
        rows = frames_last(gains, kind).reshape(-1, len(delays), frames).swapaxes(1, 2)
        response = rows.reshape(-1, len(delays)) @ turns_of(delays, band, kind)[: band.tones].T
        response = np.moveaxis(response.reshape(*gains.shape[1:-1], frames, -1), -2, 0)
        return frames_first(frames_last(response, kind))
    stored = in_packs(regrouped(gains, -1, len(delays)), kind)
    out = aligned((len(stored), band.tones, padded(len(gains), kind)), kind)
    _respond(stored, turns_of(delays, band, kind), out)
    return unpacked(out.reshape(*gains.shape[1:-1], *out.shape[1:]), len(gains))


def turn_of(delay: float, band: Band, kind: type) -> Samples:
    """Return the response of one path."""
    return turns_of((delay,), band, kind)[: band.tones, 0]


@lru_cache(maxsize=128)
def turns_of(delays: Delays, band: Band, kind: type) -> Samples:
    """Return each path's phase factors, (subcarriers, paths), padded to whole runs."""
    frequencies = np.pad(band.baseband_frequencies, (0, -band.tones % RUN))
    return np.exp(-2j * np.pi * np.outer(frequencies, delays)).astype(kind)


@kernel
def _respond(gains: Array, phasors: Array, out: Array) -> None:
    rows, paths, frames = gains.shape
    subcarriers = out.shape[1]
    delayed = pairs(out, paths)
    for row in range(rows):
        for first in range(0, frames, lanes_of(out)):
            split(gains, row * paths, paths, first, delayed, 0)
            for k in range(0, subcarriers, RUN):
                a = b = c = d = constant(out, 0j)
                for p in range(paths):
                    gain = get(delayed, p)
                    a = multiply_add(a, gain, constant(out, phasors[k, p]))
                    b = multiply_add(b, gain, constant(out, phasors[k + 1, p]))
                    c = multiply_add(c, gain, constant(out, phasors[k + 2, p]))
                    d = multiply_add(d, gain, constant(out, phasors[k + 3, p]))
                for i, total in enumerate((a, b, c, d)):
                    if k + i < subcarriers:
                        write_complex(out, (row * subcarriers + k + i) * frames + first, total)
