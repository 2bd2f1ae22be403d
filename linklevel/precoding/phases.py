"""The phases of the singular vectors that keep a single carrier's peaks low.

Turning a mode's left and right vector by the same phase changes no MSE, but it shapes the
precoder's impulse response. The more of an antenna's energy sits in a few taps, the fewer symbols
add up in a sample, and the further the signal stays from Gaussian.
"""

import math

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples, frames_first, frames_last
from blocks.kernels.fft import dft, idft
from blocks.kernels.jit import helper, kernel
from blocks.kernels.modes import Modes

_ROUNDS = 2  # further rounds gain less than 0.05 dB
# An antenna's chance of a high peak falls about as exp(-_TAIL_SLOPE x concentration).
_TAIL_SLOPE = 8.0


def compact_phases(modes: Modes, powers: Reals, to_streams: Samples) -> Modes:
    """Turn the modes so that right @ diag(sqrt(powers)) @ to_streams^H has a compact response.

    The phases start aligned from subcarrier to subcarrier. Each round then moves them along the
    gradient of the concentration, sum |tap|^4 / (sum |tap|^2)^2, both on the samples and halfway
    between them. It favours the antennas and instants where that is lowest, as the peaks come from
    there.
    """
    frames, streams, subcarriers = powers.shape
    right = frames_last(modes.right)
    mixing = frames_last(to_streams, frames=frames)
    amplitudes = frames_last(np.sqrt(powers), np.float64)
    delay = np.exp(1j * np.pi * np.fft.fftfreq(subcarriers))
    phases = np.empty((streams, subcarriers, frames), np.complex128)
    _align(right, mixing, phases)
    responses = np.empty((2, len(right), streams, subcarriers, frames), np.complex128)
    for _ in range(_ROUNDS):
        _respond(right, amplitudes, phases, mixing, delay, responses)
        taps = frames_last(idft(frames_first(responses)))
        _sharpen(taps.reshape(-1, streams * subcarriers, frames))
        _follow(right, mixing, delay, frames_last(dft(frames_first(taps))), phases)
    turn = frames_first(phases)[:, None]
    return Modes(modes.left * turn, modes.gains, modes.right * turn)


@helper
def _unit(value: complex) -> complex:
    squared = value.real**2 + value.imag**2
    scale = 1 / math.sqrt(squared)
    return complex(value.real * scale, value.imag * scale) if squared > 1e-280 else 1 + 0j


@kernel
def _align(right: Array, mixing: Array, phases: Array) -> None:
    """Rotate each mode to be as like its neighbour as it can be, from the lowest frequency
    upwards.
    """
    streams, subcarriers, frames = phases.shape
    outer = np.empty(frames, np.complex128)
    inner = np.empty(frames, np.complex128)
    for m in range(streams):
        last = (subcarriers + 1) // 2 % subcarriers
        phases[m, last] = 1
        for _ in range(subcarriers - 1):
            k = (last + 1) % subcarriers
            here = min(k, mixing.shape[2] - 1)
            there = min(last, mixing.shape[2] - 1)
            outer[:] = 0
            inner[:] = 0
            for i in range(len(right)):
                for f in range(frames):
                    outer[f] += right[i, m, k, f].conjugate() * right[i, m, last, f]
            for j in range(streams):
                for f in range(frames):
                    inner[f] += mixing[j, m, here, f] * mixing[j, m, there, f].conjugate()
            for f in range(frames):
                phases[m, k, f] = _unit(phases[m, last, f] * outer[f] * inner[f])
            last = k


@kernel
def _respond(
    right: Array, amplitudes: Array, phases: Array, mixing: Array, delay: Array, out: Array
) -> None:
    """Compute the precoder on each subcarrier, as it is and shifted by half a sample."""
    _, antennas, streams, subcarriers, frames = out.shape
    for k in range(subcarriers):
        here = min(k, mixing.shape[2] - 1)
        shift = delay[k]
        for i in range(antennas):
            for j in range(streams):
                out[0, i, j, k] = 0
                for m in range(streams):
                    for f in range(frames):
                        term = right[i, m, k, f] * mixing[j, m, here, f].conjugate()
                        out[0, i, j, k, f] += term * (amplitudes[m, k, f] * phases[m, k, f])
                for f in range(frames):
                    out[1, i, j, k, f] = out[0, i, j, k, f] * shift


@kernel
def _sharpen(taps: Array) -> None:
    """Replace each (antenna, taps, frames) response by its weighted gradient."""
    antennas, length, frames = taps.shape
    second = np.empty(frames)
    fourth = np.empty(frames)
    for i in range(antennas):
        second[:] = 1e-100
        fourth[:] = 0
        for n in range(length):
            for f in range(frames):
                squared = taps[i, n, f].real ** 2 + taps[i, n, f].imag ** 2
                second[f] += squared
                fourth[f] += squared**2
        for f in range(frames):
            fourth[f] = math.exp(-_TAIL_SLOPE * fourth[f] / second[f] ** 2) / second[f] ** 2
        for n in range(length):
            for f in range(frames):
                taps[i, n, f] *= fourth[f] * (taps[i, n, f].real ** 2 + taps[i, n, f].imag ** 2)


@kernel
def _follow(right: Array, mixing: Array, delay: Array, gradient: Array, phases: Array) -> None:
    """Give each mode the phase that points it along the gradient."""
    _, antennas, streams, subcarriers, frames = gradient.shape
    for k in range(subcarriers):
        here = min(k, mixing.shape[2] - 1)
        back = delay[k].conjugate()
        for m in range(streams):
            phases[m, k] = 0
            for i in range(antennas):
                for j in range(streams):
                    for f in range(frames):
                        pull = gradient[0, i, j, k, f] + back * gradient[1, i, j, k, f]
                        phases[m, k, f] += (
                            pull * right[i, m, k, f].conjugate() * mixing[j, m, here, f]
                        )
            for f in range(frames):
                phases[m, k, f] = _unit(phases[m, k, f])
