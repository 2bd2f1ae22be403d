"""What a detector returns."""

from typing import NamedTuple

import numpy as np

from blocks.kernels.arrays import Reals, Samples


class Estimates(NamedTuple):
    """Unbiased symbols, (frames, streams, symbols): those sent plus noise of this `variance`.

    The variance is a number or broadcasts to the symbols. Where it is infinite, nothing is known.

    >>> Estimates(np.array([[[2.0]]]), 3.0).biased()
    (array([[[0.5]]]), array([[[0.75]]]))
    """

    symbols: Samples
    variance: Reals | float

    def biased(self) -> tuple[Samples, Reals]:
        """Return the symbols and the `mse` that a `Demapper` takes."""
        symbols = np.asarray(self.symbols)
        variance = np.asarray(self.variance, np.result_type(symbols.real.dtype, np.float32))
        variance = variance.reshape((1,) * (3 - variance.ndim) + variance.shape)
        gain, mse = shrinking(variance)
        return np.asarray(np.where(gain > 0, symbols, 0) * gain), mse


def shrinking(variance: Reals) -> tuple[Reals, Reals]:
    """Return the factor that gives an unbiased estimate the least MSE, and that MSE."""
    limits = np.finfo(variance.dtype)
    finite = variance.clip(limits.eps**3, 1 / limits.eps**2)
    mse = finite / (1 + finite)
    return np.where(mse < 1, 1 / (1 + finite), 0), mse
