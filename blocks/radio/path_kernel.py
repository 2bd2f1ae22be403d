"""The paths of a `TimeVaryingChannel` in one pass over memory, for frames that fill the lanes.

One block of a pack of frames stays in the cache, from its FFT to the sum with the noise.
"""

import math
from typing import Any

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples, aligned, precision, real_type
from blocks.kernels.complex_packs import (
    constant,
    get,
    in_packs,
    minus,
    multiply_add,
    padded,
    pairs,
    plus,
    put,
    scaled,
    split,
    times,
    unpacked,
)
from blocks.kernels.fft import plan_of, room_for, transform
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import filled, lanes_of, prefetch, read_complex, write_complex
from blocks.radio.band import Band
from blocks.radio.delays import RUN, Delays, turn_of, turns_of

_FEW_TERMS = 16  # With more, a static channel's response is better formed once for all blocks.


def suits(gains: Samples, band: Band, kind: type) -> bool:
    """Return whether `along_paths` is the faster way."""
    frames, _, transmit, blocks, _, paths = gains.shape
    is_cheap = blocks > 1 or transmit * paths <= _FEW_TERMS
    fills_lanes = 4 * frames > 3 * padded(frames, kind)
    return is_cheap and fills_lanes and plan_of(band.samples, False, kind) is not None


def along_paths(
    gains: Samples,
    delays: Delays,
    blend: Reals,
    band: Band,
    signal: Samples,
    earlier: Samples,
    noise: Samples | None,
) -> Samples:
    """Return the channel's output. `earlier` has the block before the frame, without its prefix."""
    kind = precision(signal)
    prefix = blend.shape[1] - band.samples
    stored = in_packs(signal, kind)
    out = aligned((gains.shape[1], *stored.shape[1:]), kind)
    # Each path that outlasts the prefix, and how many samples it takes from the block before
    late = [
        (n, min(math.ceil(d - prefix), band.samples)) for n, d in enumerate(delays) if d > prefix
    ]
    bins = np.round(band.frequencies * band.samples).astype(np.intp) % band.samples
    turns = turns_of(delays, band, kind), turn_of(-prefix, band, kind).copy()
    plans = plan_of(band.samples, False, kind), plan_of(band.samples, True, kind)
    channel = in_packs(gains, kind), np.array(late, np.intp).reshape(-1, 2), bins, *turns
    added = out[:0] if noise is None else in_packs(noise, kind)
    given = stored, in_packs(earlier, kind), added
    _propagate(given, channel, blend.astype(real_type(kind)), plans, out)
    return unpacked(out, len(signal))


@kernel
def _propagate(given: Any, channel: Any, blend: Array, plans: Any, out: Array) -> None:
    """Take each block through its transforms, in one loop so that the FFT is compiled only once.

    First come the antennas' FFTs, into `spectra`, which also keeps those of the block before. Then
    comes an IFFT for each late path and antenna, into `early`. Last is one for each receiving
    antenna and moment.
    """
    signal, earlier, noise = given
    gains, late, bins, turns, back = channel
    receive, transmit, _, moments, paths, frames = gains.shape
    places = plans[0][2]
    size = len(places)
    tones = len(bins)
    span = blend.shape[1]
    reach = late[:, 1].max() if len(late) else 0
    inner = transmit * (1 + len(late))
    work = pairs(out, room_for(plans[0][1]))
    spectra = pairs(out, 2 * transmit * tones + RUN)
    early = pairs(out, len(late) * transmit * reach)
    own = pairs(out, transmit * paths)
    spectra[2 * transmit * tones :] = 0
    for first in range(0, frames, lanes_of(out)):
        for block in range(-1 if len(late) else 0, signal.shape[1] // span):
            now = (block & 1 if len(late) else 0) * transmit * tones
            for job in range(inner + receive * moments if block >= 0 else transmit):
                turn, t = divmod(job, transmit)
                r, moment = divmod(job - inner, moments)
                if job < transmit and block < 0:
                    split(earlier, t * size, size, first, work, 0)
                elif job < transmit:
                    split(
                        signal,
                        t * signal.shape[1] + (block + 1) * span - size,
                        size,
                        first,
                        work,
                        0,
                    )
                else:
                    for n in range(bins[-1] + 1, bins[0] if bins[0] else size):
                        put(work, n, constant(work, 0j))
                if transmit <= job < inner:
                    for k in range(tones):
                        before = get(spectra, (transmit + t) * tones - now + k)
                        before = times(before, constant(work, back[k]))
                        change = minus(before, get(spectra, now + t * tones + k))
                        put(
                            work,
                            bins[k],
                            times(change, constant(work, turns[k, late[turn - 1, 0]])),
                        )
                elif job >= inner:
                    for n in range(transmit):
                        row = (r * transmit + n) * gains.shape[2] + block % gains.shape[2]
                        split(gains, (row * moments + moment) * paths, paths, first, own, n * paths)
                    _receive(own, turns, spectra, now, bins, work)

                steps, roots, _ = plans[int(job >= transmit)]
                transform(work, steps, roots, size**-0.5)

                if job < transmit:
                    for k in range(tones):
                        put(spectra, now + t * tones + k, get(work, places[bins[k]]))
                elif job < inner:
                    for n in range(late[turn - 1, 1]):
                        put(early, (job - transmit) * reach + n, get(work, places[n]))
                else:
                    for i in range(inner - transmit):
                        path, count = late[i // transmit]
                        gain = get(own, i % transmit * paths + path)
                        for n in range(count):
                            value = get(early, i * reach + n)
                            put(work, places[n], multiply_add(get(work, places[n]), gain, value))
                    start = (r * out.shape[1] + block * span) * frames + first
                    _add(work, places, blend[moment], out if moment else noise, start, out)


@helper
def _receive(gains: Array, turns: Array, spectra: Array, at: int, bins: Array, out: Array) -> None:
    """Multiply the antennas' subcarriers by their responses, and put the sums into their bins."""
    paths = turns.shape[1]
    tones = len(bins)
    for t in range(len(gains) // 2 // paths):
        for k in range(0, tones, RUN):
            a = b = c = d = constant(out, 0j)
            for p in range(paths):
                gain = get(gains, t * paths + p)
                a = multiply_add(a, gain, constant(out, turns[k, p]))
                b = multiply_add(b, gain, constant(out, turns[k + 1, p]))
                c = multiply_add(c, gain, constant(out, turns[k + 2, p]))
                d = multiply_add(d, gain, constant(out, turns[k + 3, p]))
            for i, response in enumerate((a, b, c, d)):
                if k + i < tones:
                    place = bins[np.uintp(k + i)]
                    total = get(out, place) if t else constant(out, 0j)
                    sent = get(spectra, at + t * tones + k + i)
                    put(out, place, multiply_add(total, response, sent))


@helper
def _add(work: Array, places: Array, weights: Array, base: Array, start: int, out: Array) -> None:
    """Write a block with its cyclic prefix, weighted and added to `base` unless that is empty."""
    size = len(places)
    at = -len(weights) % size
    for n in range(len(weights)):
        to = start + n * out.shape[2]
        prefetch(base, to + 8 * out.shape[2])
        value = scaled(get(work, places[np.uintp(at)]), filled(work, weights[n]))
        write_complex(out, to, plus(read_complex(base, to), value) if len(base) else value)
        at = at + 1 if at + 1 < size else 0
