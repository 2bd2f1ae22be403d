"""The tables of 3GPP's clustered delay lines."""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from blocks.kernels.arrays import Reals

# TR 38.901, table 7.5-3: each ray's angle from that of its cluster, for an RMS spread of 1
_OFFSETS = (0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551)
RAYS = 2 * len(_OFFSETS)
_WITH_A_LINE_OF_SIGHT = "cdl-d", "cdl-e"


class Clusters(NamedTuple):
    """A model's clusters. The four angles are AOD, AOA, ZOD and ZOA, in radians."""

    delays: Reals  # over the RMS delay spread
    powers: Reals
    angles: Reals  # (4, clusters, rays)
    cross_polar_power: float
    direct_power: float  # of the line of sight, which arrives at delay 0
    direct_angles: Reals  # (4,)


@cache
def clusters_of(model: str) -> Clusters:
    """Return the clusters of "cdl-a" to "cdl-e", with the powers that the table lists."""
    text = files(__package__).joinpath("cdl_tables.txt").read_text()
    head, *lines = next(part for part in text.split("\n\n") if part.startswith(model)).splitlines()
    *spreads, xpr_db = map(float, head.split()[1:])
    delays, powers_db, *angles = np.loadtxt(lines, unpack=True)
    powers = 10 ** (powers_db / 10)
    centres = np.radians(angles)
    first = int(model in _WITH_A_LINE_OF_SIGHT)
    offsets = np.outer(np.radians(spreads), np.outer(_OFFSETS, [1, -1]))
    return Clusters(
        delays[first:],
        powers[first:],
        centres[:, first:, None] + offsets[:, None],
        10 ** (-xpr_db / 10),
        first * float(powers[0]),
        centres[:, 0],
    )
