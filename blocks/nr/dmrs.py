"""The demodulation reference signal (DMRS) of the PUSCH, of configuration type 1."""

import numpy as np

from blocks.kernels.arrays import Samples
from blocks.nr.sequences import gold, low_papr

SYMBOLS_IN_SLOT = 14


def cp_ofdm_dmrs(
    length: int, scrambling_id: int, slot: int, symbol: int, first_resource_block: int = 0
) -> Samples:
    """Return CP-OFDM's sequence in one symbol of a slot (TS 38.211, 6.4.1.1.1.1).

    It counts from the carrier's first resource block, and each of those takes six values.
    """
    seed = ((SYMBOLS_IN_SLOT * slot + symbol + 1) * (2 * scrambling_id + 1) << 17) % (1 << 31)
    skipped = 6 * first_resource_block
    bits = gold(seed + 2 * scrambling_id, 2 * (skipped + length))
    return (1 - 2.0 * bits).view(complex)[skipped:] / np.sqrt(2)


def transform_precoding_dmrs(length: int, scrambling_id: int) -> Samples:
    """Return DFT-s-OFDM's sequence, without group or sequence hopping (6.4.1.1.1.2)."""
    return low_papr(length, scrambling_id % 30)
