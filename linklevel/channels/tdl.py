"""Tapped delay lines: the profiles of 3GPP, and the user's."""

from functools import cache

import numpy as np

from blocks.kernels.arrays import Reals
from linklevel.channels.cdl_table import clusters_of
from linklevel.channels.maxima import CDL_PROFILES, FIXED_SPREADS_NS, OWN_PROFILE, is_in_ns

# 3GPP TR 38.901, as tabulated in NVlabs/sionna: (delay over the RMS spread, power in dB).
# fmt: off
PROFILES: dict[str, tuple[tuple[float, float], ...]] = {
    "tdl-a": (
        (0.0, -13.4), (0.3819, 0.0), (0.4025, -2.2), (0.5868, -4.0), (0.461, -6.0),
        (0.5375, -8.2), (0.6708, -9.9), (0.575, -10.5), (0.7618, -7.5), (1.5375, -15.9),
        (1.8978, -6.6), (2.2242, -16.7), (2.1718, -12.4), (2.4942, -15.2), (2.5119, -10.8),
        (3.0582, -11.3), (4.081, -12.7), (4.4579, -16.2), (4.5695, -18.3), (4.7966, -18.9),
        (5.0066, -16.6), (5.3043, -19.9), (9.6586, -29.7),
    ),
    "tdl-b": (
        (0.0, 0.0), (0.1072, -2.2), (0.2155, -4.0), (0.2095, -3.2), (0.287, -9.8), (0.2986, -1.2),
        (0.3752, -3.4), (0.5055, -5.2), (0.3681, -7.6), (0.3697, -3.0), (0.57, -8.9),
        (0.5283, -9.0), (1.1021, -4.8), (1.2756, -5.7), (1.5474, -7.5), (1.7842, -1.9),
        (2.0169, -7.6), (2.8294, -12.2), (3.0219, -9.8), (3.6187, -11.4), (4.1067, -14.9),
        (4.279, -9.2), (4.7834, -11.3),
    ),
    "tdl-c": (
        (0.0, -4.4), (0.2099, -1.2), (0.2219, -3.5), (0.2329, -5.2), (0.2176, -2.5),
        (0.6366, 0.0), (0.6448, -2.2), (0.656, -3.9), (0.6584, -7.4), (0.7935, -7.1),
        (0.8213, -10.7), (0.9336, -11.1), (1.2285, -5.1), (1.3083, -6.8), (2.1704, -8.7),
        (2.7105, -13.2), (4.2589, -13.9), (4.6003, -13.9), (5.4902, -15.8), (5.6077, -17.1),
        (6.3065, -16.0), (6.6374, -15.7), (7.0427, -21.6), (8.6523, -22.8),
    ),
    "tdl-d": (
        (0.0, -13.5), (0.035, -18.8), (0.612, -21.0), (1.363, -22.8), (1.405, -17.9),
        (1.804, -20.1), (2.596, -21.9), (1.775, -22.9), (4.042, -27.8), (7.937, -23.6),
        (9.424, -24.8), (9.708, -30.0), (12.525, -27.7),
    ),
    "tdl-e": (
        (0.0, -22.03), (0.5133, -15.8), (0.544, -18.1), (0.563, -19.8), (0.544, -22.9),
        (0.7112, -22.4), (1.9092, -18.6), (1.9293, -20.8), (1.9589, -22.6), (2.6426, -22.3),
        (3.7136, -25.6), (5.4524, -20.2), (12.0034, -29.8), (20.6519, -29.2),
    ),
}
# 3GPP TS 38.104, annex G.2.1, as Sionna and NVIDIA Aerial list it: (delay in ns, power in dB)
_OF_TESTS = {
    "tdla30": (
        (0, -15.5), (10, 0.0), (15, -5.1), (20, -5.1), (25, -9.6), (50, -8.2), (65, -13.1),
        (75, -11.5), (105, -11.0), (135, -16.2), (150, -16.6), (290, -26.2),
    ),
    "tdlb100": (
        (0, 0.0), (10, -2.2), (20, -0.6), (30, -0.6), (35, -0.3), (45, -1.2), (55, -5.9),
        (120, -2.2), (170, -0.8), (245, -6.3), (330, -7.5), (480, -7.1),
    ),
    "tdlc300": (
        (0, -6.9), (65, 0.0), (70, -7.7), (190, -2.5), (195, -2.4), (200, -9.9), (240, -8.0),
        (325, -6.6), (520, -7.1), (1045, -13.0), (1510, -14.2), (2595, -16.0),
    ),
}
# TS 36.104, as OpenAirInterface lists it, likewise
PROFILES |= {
    "epa": (
        (0, 0.0), (30, -1.0), (70, -2.0), (90, -3.0), (110, -8.0), (190, -17.2), (410, -20.8),
    ),
    "eva": (
        (0, 0.0), (30, -1.5), (150, -1.4), (310, -3.6), (370, -0.6), (710, -9.1), (1090, -7.0),
        (1730, -12.0), (2510, -16.9),
    ),
    "etu": (
        (0, -1.0), (50, -1.0), (120, -1.0), (200, 0.0), (230, 0.0), (500, 0.0), (1600, -3.0),
        (2300, -5.0), (5000, -7.0),
    ),
}
# fmt: on
PROFILES |= {
    name: tuple((delay / FIXED_SPREADS_NS[name], power) for delay, power in paths)
    for name, paths in _OF_TESTS.items()
}
RAYS_DB = {"tdl-d": -0.2, "tdl-e": -0.03}  # the lines of sight, at delay 0
RAY_SHIFT = 0.7  # theirs, as a share of the greatest Doppler shift (TR 38.901, 7.7.2)


@cache
def tdl_powers(
    profile: str, spread: float, k_db: float | None = None
) -> tuple[float, tuple[float, ...]]:
    """Return the power of the line of sight and the variance of each tap, which together are 1.

    Each path goes to its nearest sample. There are as many taps as the last path needs.
    """
    ray, delays, powers = tdl_paths(profile, k_db)
    return ray, tuple(np.bincount(np.rint(delays * spread).astype(int), powers).tolist())


@cache
def exact_paths(
    profile: str, spread: float, k_db: float | None
) -> tuple[float, tuple[float, ...], tuple[float, ...]]:
    """Return the same with each path at its exact delay, and then the delays in samples."""
    ray, delays, powers = tdl_paths(profile, k_db)
    return ray, tuple(powers.tolist()), tuple((delays * spread).tolist())


def tdl_paths(profile: str, k_db: float | None) -> tuple[float, Reals, Reals]:
    """Return the power of the line of sight, and each path's delay over the RMS spread and its
    power.

    Another K factor shifts power to or from delay 0, so the delays are scaled again (7.7.6). Those
    that are nanoseconds stay as they are.
    """
    if profile.startswith(OWN_PROFILE):
        lists = profile[len(OWN_PROFILE) : -1].split("/")
        delays, powers_db = np.array([part.split() for part in lists], float)
        ray, powers = 0.0, 10 ** (powers_db / 10)
    elif profile in CDL_PROFILES:
        clusters = clusters_of(profile)
        ray, delays, powers = clusters.direct_power, clusters.delays, clusters.powers
    else:
        delays, powers_db = np.array(PROFILES[profile]).T
        powers = 10 ** (powers_db / 10)
        ray = 10 ** (RAYS_DB[profile] / 10) if profile in RAYS_DB else 0.0
    if k_db is not None:
        ray = 10 ** (k_db / 10) * powers.sum()
        if not is_in_ns(profile):
            delays = delays / rms_spread(np.append(ray, powers), np.append(0, delays))
        elif delays[0]:
            delays = np.append(0, delays)
            powers = np.append(0, powers)
    total = ray + powers.sum()
    return float(ray / total), delays, powers / total


def rms_spread(powers: Reals, delays: Reals | None = None) -> float:
    """Return the RMS delay spread of these paths or, without delays, of these taps in samples."""
    delays = np.arange(len(powers), dtype=float) if delays is None else delays
    centred = delays - np.average(delays, weights=powers)
    return float(np.sqrt(np.average(centred**2, weights=powers)))
