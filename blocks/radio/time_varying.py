"""A channel that varies from sample to sample, or whose paths lie between the samples."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from blocks.kernels.algebra import apply, joined, product
from blocks.kernels.arrays import (
    Array,
    Reals,
    Samples,
    aligned,
    frames_first,
    frames_last,
    precision,
    real_type,
    regrouped,
)
from blocks.kernels.jit import kernel
from blocks.kernels.simd import add, filled, lanes_of, multiply, read_real, write_real
from blocks.radio.band import Band
from blocks.radio.channel import MultipathChannel
from blocks.radio.delays import Delays, path_response, turn_of
from blocks.radio.path_kernel import along_paths, suits

_MANY = 32  # Fewer frames are blended with the lanes along the samples.
_AT_ONCE = 1 << 20  # bytes of the blocks that pass together: few calls, but within the cache


@dataclass(frozen=True, eq=False)
class TimeVaryingChannel:
    """Like `MultipathChannel`, on blocks that each have a prefix and the `band`'s samples.

    `taps` is (frames, receive, transmit, blocks or 1, moments, taps), and `blend` gives each
    moment's share in each of a block's samples: (moments, prefix + samples).

    With `delays`, the taps are the gains of paths, and a block is the sum of its subcarriers at any
    time, also between the samples. Only the samples after each prefix then hold the block before.
    """

    taps: Samples
    blend: Reals
    band: Band
    noise: Samples | None = None
    before: Samples | None = None
    delays: Delays | None = None

    def __call__(self, signal: Samples) -> Samples:
        kind = precision(signal)
        real = real_type(precision(signal))
        frames, receive, transmit, given, _, length = self.taps.shape
        reach = self.band.samples if self.delays else length - 1
        earlier = frames_first(np.zeros((transmit, reach, frames), kind))
        if self.before is not None and reach:
            earlier[:, :, -self.before.shape[2] :] = self.before[:, :, -reach:]
        if self.delays and suits(self.taps, self.band, kind):
            channel = self.taps, self.delays, self.blend, self.band
            return along_paths(*channel, signal, earlier, self.noise)
        taps = np.ascontiguousarray(np.moveaxis(frames_last(self.taps, kind), 3, 1))
        taps = frames_first(taps.reshape(-1, transmit, given, length, frames))
        out = aligned((receive, signal.shape[2], frames), kind)
        noise = out[:0] if self.noise is None else frames_last(self.noise, kind)
        through = self._along_paths if self.delays else self._along_taps
        blend: Reals = self.blend.astype(real).repeat(2 * frames if frames < _MANY else 1, axis=1)
        start = 0
        for parts in through(taps, signal, earlier):
            stored: Array = frames_last(parts, kind).view(real)
            _blend(stored, blend, noise.view(real), start, out.view(real))
            start += parts.shape[2] * self.blend.shape[1]
        return frames_first(out)

    def _along_taps(self, taps: Samples, signal: Samples, earlier: Samples) -> Iterator[Samples]:
        """Yield (frames, receive x moments, blocks, samples) for a few blocks at a time."""
        span = self.blend.shape[1]
        reach = earlier.shape[2]
        for block, start in enumerate(range(0, signal.shape[2], span)):
            sent = signal[:, :, start : start + span]
            yield MultipathChannel(taps[:, :, :, block % taps.shape[3]], None, earlier)(sent)[
                :, :, None
            ]
            earlier = sent if span >= reach else joined([earlier, sent], axis=2)
            earlier = earlier[:, :, earlier.shape[2] - reach :]

    def _along_paths(self, gains: Samples, signal: Samples, earlier: Samples) -> Iterator[Samples]:
        """Yield the same for fractional delays, without the cyclic prefixes."""
        band = self.band
        delays = self.delays or ()
        kind = precision(signal)
        prefix = self.blend.shape[1] - band.samples
        transmit = signal.shape[1]
        blocks = regrouped(signal, -1, prefix + band.samples)[:, :, prefix:]
        subcarriers = regrouped(band.analysed(blocks), transmit, -1, band.tones)
        late = {path: delay for path, delay in enumerate(delays) if delay > prefix}
        step = 1 if late else max(_AT_ONCE // (gains.shape[1] * blocks[:, 0].nbytes), 1)
        still = None if gains.shape[3] > 1 else path_response(gains[:, :, :, 0], delays, band)
        # For every frame, since numpy is several times slower if it broadcasts over a few
        phasors = {
            delay: frames_first(turn_of(delay, band, kind)[:, None].repeat(len(signal), axis=1))
            for delay in ((-prefix, *late.values()) if late else ())
        }
        for n in range(0, subcarriers.shape[2], step):
            sent = subcarriers[:, :, n : n + step]
            per_path = gains[:, :, :, n % gains.shape[3] :][:, :, :, :step]
            if still is None:
                response = regrouped(
                    path_response(per_path, delays, band), *per_path.shape[1:3], -1
                )
                received = apply(response, regrouped(sent, transmit, -1))
            else:
                received = product(still, sent)
            parts = band.synthesised(regrouped(received, gains.shape[1], -1, band.tones))
            if late:
                before = subcarriers[:, :, n - 1 : n] if n else band.analysed(earlier)
                change = before * phasors[-prefix][:, None, None] - sent
            for path, delay in late.items():
                arriving = band.synthesised(change * phasors[delay][:, None, None])
                count = math.ceil(delay - prefix)
                parts[:, :, :count] += apply(
                    per_path[:, :, :, 0, path, None], arriving[:, :, :count]
                )
            yield regrouped(parts, gains.shape[1], -1, band.samples)


@kernel
def _blend(parts: Array, blend: Array, noise: Array, start: int, out: Array) -> None:
    """Interpolate between the moments, and add the noise.

    `parts` has each antenna's moments in turn. One that lacks its prefix is read round. `blend` has
    a weight for each sample or, if the frames are few, for each real number of a block.
    """
    _, blocks, length, width = parts.shape
    receive, samples, _ = out.shape
    each = width if width < 2 * _MANY else 1
    moments = len(blend)
    span = blend.shape[1] // each
    flat = parts.reshape(-1), noise.reshape(-1), out.reshape(-1)
    zero = filled(out, 0.0)
    for r in range(receive):
        for block in range(blocks):
            n = 0
            while n < span:
                at = (n - span) % length
                count = min(length - at, span - n) if each > 1 else 1
                to = (r * samples + start + block * span + n) * width
                first = ((r * moments * blocks + block) * length + at) * width
                apart = blocks * length * width
                whole = count * width - count * width % lanes_of(out)
                for i in range(0, whole, lanes_of(out)):
                    total = read_real(noise, to + i) if len(noise) else zero
                    for q in range(moments):
                        weight = filled(out, blend[q, n])
                        if each > 1:
                            weight = read_real(blend, (q * span + n) * width + i)
                        total = add(
                            total, multiply(weight, read_real(parts, first + q * apart + i))
                        )
                    write_real(out, to + i, total)
                for i in range(whole, count * width):
                    value = flat[1][to + i] if len(noise) else out.dtype.type(0)
                    for q in range(moments):
                        share = blend[q, n * width + i if each > 1 else n]
                        value += share * flat[0][first + q * apart + i]
                    flat[2][to + i] = value
                n += count
