"""The demodulation reference signal (DMRS) of the PUSCH, of configuration type 1."""

import numpy as np

from blocks.kernels.arrays import Samples
from blocks.nr.sequences import gold, low_papr
from blocks.nr.transport_code import IDENTITY


def dmrs_sequence(length: int, symbol: int, has_transform_precoding: bool) -> Samples:
    """Return the sequence of one OFDM symbol in slot 0, without hopping (TS 38.211, 6.4.1.1.1)."""
    if has_transform_precoding:
        return low_papr(length)
    seed = ((symbol + 1) * (2 * IDENTITY + 1) << 17) + 2 * IDENTITY
    return (1 - 2.0 * gold(seed, 2 * length)).view(complex) / np.sqrt(2)
