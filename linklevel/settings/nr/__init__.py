"""`standard = "nr"`: the values that the 5G uplink gives the other settings."""

from fractions import Fraction
from typing import Any

from linklevel.settings.declared import Settings
from linklevel.settings.nr.mcs import TABLES, schemes
from linklevel.settings.tables import CHAINS, OFDM
from linklevel.values import stated

SLOT_MS_KHZ = 15  # a slot's length times the subcarrier spacing
_MODULATIONS = {1: "pi/2-bpsk", 2: "qpsk", 4: "16qam", 6: "64qam", 8: "256qam"}


def decided(link: Settings) -> dict[str, Any]:
    """Return the values of the settings that the standard decides."""
    subcarriers = 12 * link.resource_blocks
    size = next(1 << n for n in range(7, 14) if subcarriers <= 0.85 * (1 << n))
    return {
        "block_length": subcarriers,
        "prefix": 9 * size // 128,
        "blocks_per_frame": 14,
        "fft_size": size,
        "pilot_blocks": "2+11",
        "modulation": _MODULATIONS[scheme_of(link)[0]],
        "code": "nr",
        "interleaver": "systematic",
    }


def scheme_of(link: Settings) -> tuple[int, Fraction]:
    """Return the bits a symbol and the code rate. `check` refuses an MCS that the table lacks."""
    width, rate = schemes(link.mcs_table, _is_precoded(link.chain))[: link.mcs + 1][-1]
    turns = link.modulation == "pi/2-bpsk" and link.mcs < TABLES[link.mcs_table][2]
    return (1, 2 * rate) if turns and _is_precoded(link.chain) else (width, rate)


def check(link: Settings, given: dict[str, Any]) -> None:
    """Raise `ValueError` if the standard does not allow this link.

    `given` are the values that the user gave to the settings that the standard decides.
    """
    precoded = _is_precoded(link.chain)
    table = stated(link, "mcs_table")
    if link.chain not in ("ofdm", "ofdm-turbo", "sc-le", "sc-turbo"):
        lacks = "no known symbols for a feedback" if link.chain == "sc-dfe" else "no such waveform"
        raise ValueError(
            f'standard = "nr" has {lacks}, but {stated(link, "chain")}: '
            "use ofdm, sc-le or their turbo chains"
        )
    if link.mcs >= (count := len(schemes(link.mcs_table, precoded))):
        raise ValueError(
            f"mcs = {link.mcs} is not in {table}, which for {link.chain} ends at {count - 1}"
        )
    if given.get("modulation") == "pi/2-bpsk" != link.modulation:
        raise ValueError(
            'modulation = "pi/2-bpsk" needs a single carrier, and an mcs of 0 or 1, or up to 5 of '
            f'mcs_table = "low-se", but {stated(link, "chain")}, mcs = {link.mcs} and {table}'
        )
    for name, value in given.items():
        if value != getattr(link, name):
            by = "mcs" if name == "modulation" else "resource_blocks"
            hint = (
                f"set {by}"
                if name in ("modulation", "block_length", "fft_size")
                else "leave it out"
            )
            raise ValueError(f'standard = "nr" decides {stated(link, name)}, not {value!r}: {hint}')
    parted = link.users > 1 and link.access != "shared"
    if not (parted or allows(link, link.resource_blocks)):
        below, above = (
            next(filter(_is_smooth, range(link.resource_blocks, end, step)), 270)
            for end, step in ((0, -1), (276, 1))
        )
        raise ValueError(
            f"resource_blocks = {link.resource_blocks} has a prime factor above 5, which transform "
            f"precoding does not allow: take {' or '.join(map(str, sorted({below, above})))}"
        )


def allows(link: Settings, resource_blocks: int) -> bool:
    """Return whether one user can have so many."""
    return not _is_precoded(link.chain) or _is_smooth(resource_blocks)


def _is_precoded(chain: str) -> bool:
    return CHAINS[chain].waveform != OFDM


def _is_smooth(count: int) -> bool:
    return 30**9 % count == 0
