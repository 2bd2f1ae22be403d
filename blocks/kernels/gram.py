"""The products H^H H and H^H y of tall matrices, in one pass and in whichever layout H has."""

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples, frames_first, frames_last
from blocks.kernels.jit import kernel

_TILE = 64  # subcarriers whose sums stay in the L1 cache


def gram_and_matched(channel: Samples, received: Samples, gains: Reals) -> tuple[Samples, Samples]:
    """Return H^H H and H^H y in double precision, with each antenna scaled by its gain.

    `channel` is (frames, antennas, streams, subcarriers), and `received` is (frames, antennas,
    subcarriers).
    """
    frames, antennas, streams, subcarriers = channel.shape
    if is_frames_first := channel.flags.c_contiguous:
        channel = np.require(channel, requirements="W")
        received = np.require(received, channel.dtype, ["C", "W"])
    else:
        channel = frames_last(channel, channel.dtype).reshape(1, antennas, streams, -1)
        received = frames_last(received, channel.dtype).reshape(1, antennas, -1)
    sums = np.empty((len(channel), streams, streams + 1, channel.shape[3]), np.complex128)
    _products(channel, received, np.array(gains, float), sums)
    if not is_frames_first:
        sums = frames_first(sums.reshape(streams, streams + 1, subcarriers, frames))
    return sums[:, :, :streams], sums[:, :, streams]


@kernel
def _products(channel: Array, received: Array, gains: Array, out: Array) -> None:
    """Sum over the antennas, with the real and the imaginary parts of a tile in separate rows."""
    frames, antennas, streams, subcarriers = channel.shape
    columns = np.zeros((streams + 1, 2, _TILE))
    sums = np.empty((streams, streams + 1, 2, _TILE))
    for f in range(frames):
        for start in range(0, subcarriers, _TILE):
            count = min(_TILE, subcarriers - start)
            sums[:] = 0
            for a in range(antennas):
                gain = gains[a]
                for j in range(streams + 1):
                    values = channel[f, a, j, start:] if j < streams else received[f, a, start:]
                    for k in range(count):
                        columns[j, 0, k] = gain * values[k].real
                        columns[j, 1, k] = gain * values[k].imag
                for i in range(streams):
                    for j in range(i, streams + 1):
                        for k in range(_TILE):
                            x, y = columns[i, 0, k], columns[i, 1, k]
                            u, v = columns[j, 0, k], columns[j, 1, k]
                            sums[i, j, 0, k] += x * u + y * v
                            sums[i, j, 1, k] += x * v - y * u
            for i in range(streams):
                for j in range(i, streams + 1):
                    for k in range(count):
                        total = complex(sums[i, j, 0, k], sums[i, j, 1, k])
                        out[f, i, j, start + k] = total
                        if i < j < streams:
                            out[f, j, i, start + k] = total.conjugate()
