"""The kernels of a time-varying hop, from subcarriers to subcarriers.

A pack of frames stays in the cache for all its FFTs.
"""

from blocks.kernels.arrays import Array
from blocks.kernels.complex_packs import conjugate, constant, get, multiply_add, pairs, put, squared
from blocks.kernels.fft import room_for, transform
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import filled, lanes_of, less, read_complex, write_complex

# The FFT's steps, its roots forwards and backwards, each output's place, and each subcarrier's bin
Plan = tuple[Array, Array, Array, Array, Array]


@kernel
def mix(responses: Array, blend: Array, plan: Plan, given: Array, out: Array) -> None:
    """Filter a block for each moment, and blend the results in the time domain.

    `responses` is (moments x outputs, inputs, T, frames), and `blend` (moments, samples).
    """
    steps, forwards, backwards, places, bins = plan
    outputs, count, frames = out.shape
    samples = len(forwards)
    size = count * frames
    zero = constant(out, 0j)
    work = pairs(out, room_for(forwards))
    total = pairs(out, samples)
    for start in range(0, size, len(bins) * frames):
        for first in range(start, start + frames, lanes_of(out)):
            if _passed_as_zeros(given, first, len(bins), out):
                continue
            for o in range(outputs):
                for q in range(len(blend)):
                    _clear(work, samples, bins)
                    for k in range(len(bins)):
                        value = zero
                        at = first + k * frames
                        for i in range(len(given)):
                            gain = read_complex(
                                responses, ((q * outputs + o) * len(given) + i) * size + at
                            )
                            value = multiply_add(value, gain, read_complex(given, i * size + at))
                        put(work, bins[k], value)
                    transform(work, steps, backwards, 1.0)
                    for n in range(samples):
                        share = constant(out, blend[q, n])
                        so_far = get(total, n) if q else zero
                        put(total, n, multiply_add(so_far, share, get(work, places[n])))
                for n in range(samples):
                    put(work, n, get(total, n))
                transform(work, steps, forwards, 1 / samples)
                for k in range(len(bins)):
                    write_complex(out, o * size + first + k * frames, get(work, places[bins[k]]))


@kernel
def mix_back(responses: Array, blend: Array, plan: Plan, given: Array, out: Array) -> None:
    """Apply the adjoint of `mix`."""
    steps, forwards, backwards, places, bins = plan
    inputs, count, frames = out.shape
    samples = len(forwards)
    size = count * frames
    zero = constant(out, 0j)
    work = pairs(out, room_for(forwards))
    received = pairs(out, samples)
    for start in range(0, size, len(bins) * frames):
        for first in range(start, start + frames, lanes_of(out)):
            if _passed_as_zeros(given, first, len(bins), out):
                continue
            for o in range(len(given)):
                _clear(work, samples, bins)
                for k in range(len(bins)):
                    put(work, bins[k], read_complex(given, o * size + first + k * frames))
                transform(work, steps, backwards, 1 / samples)
                for n in range(samples):
                    put(received, n, get(work, places[n]))
                for q in range(len(blend)):
                    for n in range(samples):
                        share = conjugate(constant(out, blend[q, n]))
                        put(work, n, multiply_add(zero, share, get(received, n)))
                    transform(work, steps, forwards, 1.0)
                    for i in range(inputs):
                        row = ((q * len(given) + o) * inputs + i) * size
                        for k in range(len(bins)):
                            at = first + k * frames
                            so_far = read_complex(out, i * size + at) if o + q else zero
                            gain = conjugate(read_complex(responses, row + at))
                            write_complex(
                                out,
                                i * size + at,
                                multiply_add(so_far, gain, get(work, places[bins[k]])),
                            )


@helper
def _passed_as_zeros(given: Array, first: int, subcarriers: int, out: Array) -> bool:
    """Write zeros for a block and pack without any signal, which needs no FFTs, and say so."""
    _, count, frames = given.shape
    for start in range(first, given.size, count * frames):
        for at in range(start, start + subcarriers * frames, frames):
            if less(filled(out, 0.0), squared(read_complex(given, at))):
                return False
    for start in range(first, out.size, count * frames):
        for at in range(start, start + subcarriers * frames, frames):
            write_complex(out, at, constant(out, 0j))
    return True


@helper
def _clear(work: Array, samples: int, bins: Array) -> None:
    """Zero the FFT's bins, unless the subcarriers fill them all."""
    for n in range(samples if samples > len(bins) else 0):
        put(work, n, constant(work, 0j))
