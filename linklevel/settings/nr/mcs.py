"""The modulation and coding schemes and the transport block sizes of 3GPP TS 38.214."""

import math
from fractions import Fraction
from functools import cache

# Under each table's number: for each number of bits a symbol, the code rates times 1024.
# fmt: off
_SCHEMES: dict[str, dict[int, tuple[float, ...]]] = {
    "5.1.3.1-1": {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    "5.1.3.1-2": {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    "5.1.3.1-3": {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    },
    "6.1.4.1-1": {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    "6.1.4.1-2": {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (378, 434, 490, 553, 616, 658, 699, 772),
        6: (567, 616, 666, 772),
    },
}
_SIZES = (  # table 5.1.3.2-1
    24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 136, 144, 152, 160, 168, 176, 184,
    192, 208, 224, 240, 256, 272, 288, 304, 320, 336, 352, 368, 384, 408, 432, 456, 480, 504, 528,
    552, 576, 608, 640, 672, 704, 736, 768, 808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192,
    1224, 1256, 1288, 1320, 1352, 1416, 1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024,
    2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240,
    3368, 3496, 3624, 3752, 3824,
)
# fmt: on
# For each value of `mcs_table`: OFDM's table, that of transform precoding, and how many of the
# latter's first entries may be pi/2-BPSK at twice the rate
TABLES = {
    "64qam": ("5.1.3.1-1", "6.1.4.1-1", 2),
    "256qam": ("5.1.3.1-2", "5.1.3.1-2", 0),
    "low-se": ("5.1.3.1-3", "6.1.4.1-2", 6),
}


@cache
def schemes(table: str, precoded: bool) -> tuple[tuple[int, Fraction], ...]:
    """Return the bits per symbol and the code rate of each MCS."""
    rates = _SCHEMES[TABLES[table][1] if precoded else TABLES[table][0]]
    return tuple(
        (width, Fraction(rate) / 1024) for width, of_width in rates.items() for rate in of_width
    )


def block_size(coded_bits: int, rate: Fraction) -> int:
    """Return the transport block size (TS 38.214, 5.1.3.2)."""
    wanted = coded_bits * rate
    if wanted <= 3824:
        step = 1 << max(3, int(wanted).bit_length() - 7)
        return next(size for size in _SIZES if size >= wanted // step * step)
    step = 1 << int(wanted - 24).bit_length() - 6
    rounded = max(3840, step * math.floor((wanted - 24) / step + Fraction(1, 2)))
    parts = math.ceil((rounded + 24) / (3816 if rate <= Fraction(1, 4) else 8424))
    return 8 * parts * math.ceil((rounded + 24) / (8 * parts)) - 24
