"""The geometric mean decomposition, which gives all streams of a DFE the same MSE."""

import math

import numpy as np

from blocks.kernels.algebra import adjoint, product
from blocks.kernels.arrays import Array, Reals, Samples
from blocks.kernels.jit import kernel
from blocks.kernels.modes import strongest_modes


def equalize_pivots(lower: Samples, diagonal: Reals) -> tuple[Samples, Samples, Reals]:
    """For S = L D L^H, return (V, L', D') with V unitary, V^H S V = L' D' L'^H and D' equal."""
    frames, streams, _ = diagonal.shape
    root = strongest_modes(adjoint(lower) * np.sqrt(diagonal)[:, :, None], streams)
    squares = np.maximum(root.gains, 1e-28 * root.gains[:, :1] + 1e-60)
    values = np.ascontiguousarray(np.sqrt(squares[:, :, 0]))
    triangle = np.zeros((frames, streams, streams))
    mixing = np.zeros((frames, streams, streams))
    _decompose(values, triangle, mixing)
    mean = triangle[:, :1, :1]
    return (
        product(root.right, mixing[..., None]),
        (triangle / mean).swapaxes(1, 2)[..., None].astype(np.complex128),
        np.minimum(mean**2, 1).repeat(streams, axis=1),
    )


@kernel
def _decompose(values: Array, triangles: Array, mixings: Array) -> None:
    """Compute diag(values) P = Q R, with R upper triangular and its diagonal all the geometric
    mean.

    Each step pairs the next diagonal entry with one on the mean's other side, and rotates the two.
    `values` is overwritten.
    """
    frames, size = values.shape
    for f in range(frames):
        d = values[f]
        r = triangles[f]
        p = mixings[f]
        log_mean = 0.0
        for i in range(size):
            log_mean += math.log(d[i]) / size
            p[i, i] = 1
        mean = math.exp(log_mean)
        for k in range(size - 1):
            partner = k + 1
            for i in range(k + 2, size):
                if (d[i] < d[partner]) == (d[k] >= mean):
                    partner = i
            d[k + 1], d[partner] = d[partner], d[k + 1]
            x = d[k]
            y = d[k + 1]
            # Both squares come from their own difference: 1 - c^2 would lose a small s.
            c2 = abs((mean - y) * (mean + y))
            s2 = abs((x - mean) * (x + mean))
            c = 1.0
            s = 0.0
            if c2 + s2 > 1e-14 * mean**2:
                c = math.sqrt(c2 / (c2 + s2))
                s = math.sqrt(s2 / (c2 + s2))
            for matrix in (r, p):
                for i in range(size):
                    left = matrix[i, k]
                    right = matrix[i, partner]
                    matrix[i, partner] = matrix[i, k + 1]
                    matrix[i, k] = c * left + s * right
                    matrix[i, k + 1] = c * right - s * left
            r[k, k] = mean
            r[k, k + 1] = s * c * (y - x) * (y + x) / mean
            d[k + 1] = x * y / mean
        r[size - 1, size - 1] = mean
