"""A channel that moves from sample to sample, or whose paths lie between the samples."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from blocks.kernels.algebra import apply, joined, product
from blocks.kernels.arrays import (
    Array,
    Reals,
    Samples,
    frames_first,
    frames_last,
    precision,
    real_type,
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
from blocks.radio.channel import MultipathChannel

Delays = tuple[float, ...]  # in samples
_RUN = 4  # tones summed together, so that each gain is loaded once for all


@dataclass(frozen=True, eq=False)
class MovingChannel:
    """Like `MultipathChannel`, on blocks that each have a prefix and the `band`'s samples.

    `taps` is (frames, receive, transmit, blocks or 1, moments, taps), and `blend` gives each
    moment's share in each of a block's samples: (moments, prefix + samples).

    With `delays`, the taps are the gains of paths, and a block is the sum of its tones at any time,
    also between the samples. Only the samples after each prefix then hold the block before.
    """

    taps: Samples
    blend: Reals
    band: Band
    noise: Samples | None = None
    before: Samples | None = None
    delays: Delays | None = None

    def __call__(self, signal: Samples) -> Samples:
        kind, real = precision(signal), real_type(precision(signal))
        taps, span = frames_last(self.taps, kind), self.blend.shape[1]
        blend: Reals = self.blend.astype(real)
        (receive, transmit, given, _, length, frames), samples = taps.shape, signal.shape[2]
        reach = self.band.samples if self.delays else length - 1
        earlier = frames_first(np.zeros((transmit, reach, frames), kind))
        if self.before is not None and reach:
            earlier[:, :, -self.before.shape[2] :] = self.before[:, :, -reach:]
        out: Array = np.empty((receive, samples, frames), kind)
        noise = np.zeros_like(out) if self.noise is None else frames_last(self.noise, kind)
        late = not self.delays or max(self.delays) > span - self.band.samples
        for block, start in enumerate(range(0, samples, span)):
            of_block = np.ascontiguousarray(taps[:, :, block % given].swapaxes(1, 2))
            of_block = frames_first(of_block.reshape(-1, transmit, length, frames))
            sent = signal[:, :, start : start + span]
            if self.delays:
                parts = self._along_paths(of_block, self.delays, sent, earlier)
            else:
                parts = MultipathChannel(of_block, None, earlier)(sent)
            _blend(
                frames_last(parts, kind).view(real), blend, noise.view(real), start, out.view(real)
            )
            if late and start + span < samples:
                earlier = sent if span >= reach else joined([earlier, sent], axis=2)
                earlier = earlier[:, :, earlier.shape[2] - reach :]
        return frames_first(out)

    def _along_paths(
        self, gains: Samples, delays: Delays, sent: Samples, earlier: Samples
    ) -> Array:
        band, prefix = self.band, sent.shape[2] - self.band.samples
        tones = band.analysed(sent[:, :, prefix:])
        parts = band.synthesised(product(path_response(gains, delays, band), tones))
        if late := [path for path, delay in enumerate(delays) if delay > prefix]:
            ahead = _turns((-prefix,), band, precision(sent))[: band.tones, 0]
            change = band.analysed(earlier) * ahead - tones
        for path in late:
            count = math.ceil(delays[path] - prefix)
            arriving = band.synthesised(
                change * _turns(delays, band, precision(sent))[: band.tones, path]
            )
            parts[:, :, :count] += apply(gains[..., path : path + 1], arriving[:, :, :count])
        return parts


def path_response(gains: Samples, delays: Delays, band: Band) -> Samples:
    """(frames, ..., paths) -> (frames, ..., tones)"""
    stored = in_packs(regrouped(gains, -1, len(delays)), kind := precision(gains))
    out: Array = np.empty((len(stored), band.tones, padded(len(gains), kind)), kind)
    _respond(stored, _turns(delays, band, kind), out)
    return unpacked(out.reshape(*gains.shape[1:-1], *out.shape[1:]), len(gains))


@lru_cache(maxsize=32)
def _turns(delays: Delays, band: Band, kind: type) -> Samples:
    """(tones, paths), filled up to whole runs."""
    frequencies = np.pad(band.frequencies, (0, -band.tones % _RUN))
    return np.exp(-2j * np.pi * np.outer(frequencies, delays)).astype(kind)


@kernel
def _respond(gains: Array, turns: Array, out: Array) -> None:
    (rows, paths, frames), tones = gains.shape, out.shape[1]
    delayed = pairs(out, paths)
    for row in range(rows):
        for first in range(0, frames, lanes_of(out)):
            split(gains, row * paths, paths, first, delayed, 0)
            for k in range(0, tones, _RUN):
                a = b = c = d = constant(out, 0j)
                for p in range(paths):
                    gain = get(delayed, p)
                    a = multiply_add(a, gain, constant(out, turns[k, p]))
                    b = multiply_add(b, gain, constant(out, turns[k + 1, p]))
                    c = multiply_add(c, gain, constant(out, turns[k + 2, p]))
                    d = multiply_add(d, gain, constant(out, turns[k + 3, p]))
                for i, total in enumerate((a, b, c, d)):
                    if k + i < tones:
                        write_complex(out, (row * tones + k + i) * frames + first, total)


@kernel
def _blend(parts: Array, blend: Array, noise: Array, start: int, out: Array) -> None:
    """`parts` has each antenna's moments in turn. One that lacks its prefix is read round."""
    (moments, span), length = blend.shape, parts.shape[1]
    for r in range(len(out)):
        for n in range(span):
            total, at = out[r, start + n], (n - span) % length
            for q in range(moments):
                part, share = parts[r * moments + q, at], blend[q, n]
                so_far = total if q else noise[r, start + n]
                for f in range(len(total)):
                    total[f] = so_far[f] + share * part[f]
