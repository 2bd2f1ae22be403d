"""`standard = "nr"`: the values that the 5G uplink gives the other settings."""

from collections.abc import Collection
from fractions import Fraction
from typing import Any

from linklevel.settings.declared import (
    ADAPTIVE,
    USUAL_DMRS,
    Settings,
    resource_blocks_in_the_fft,
    usual_fft_size,
)
from linklevel.settings.nr.mcs import TABLES, schemes
from linklevel.settings.tables import CHAINS, OFDM
from linklevel.values import stated

SLOT_MS_KHZ = 15  # a slot's length times the subcarrier spacing
OF_A_PUSCH = (
    "resource_blocks",
    "mcs",
    "mcs_table",
    "rnti",
    "scrambling_id",
    "carrier_resource_blocks",
    "first_resource_block",
)
DMRS_PATTERNS = (
    USUAL_DMRS,
    "2",
    "2+7+11",
    "2+5+8+11",
)  # TS 38.211, table 6.4.1.1.3-3, mapping type A
FFT_STEP = 128  # The cyclic prefix is 9 samples for each so many.
_MOST_RNTI = 65519
_SPACINGS_KHZ = [15 << n for n in range(7)]
_MODULATIONS = {1: "pi/2-bpsk", 2: "qpsk", 4: "16qam", 6: "64qam", 8: "256qam"}


def carrier_of(link: Settings) -> int:
    """Return the resource blocks of the carrier."""
    return link.carrier_resource_blocks or link.resource_blocks


def decided(link: Settings, given: Collection[str]) -> dict[str, Any]:
    """Return the values of the settings that the standard decides.

    The user may have `given` another FFT size or DMRS pattern, which is then not among them.
    """
    usual_size = usual_fft_size(resource_blocks_in_the_fft(vars(link)))
    values: dict[str, Any] = {
        "block_length": 12 * link.resource_blocks,
        "blocks_per_frame": 14,
        "fft_size": usual_size,
        "pilot_blocks": USUAL_DMRS,
        "modulation": _MODULATIONS[scheme_of(link)[0]],
        "code": "nr",
        "interleaver": "systematic",
    }
    if "pilot_blocks" in given and link.pilot_blocks in DMRS_PATTERNS[1:]:
        del values["pilot_blocks"]
    if "fft_size" in given and link.fft_size != usual_size and fits_an_fft(link, link.fft_size):
        del values["fft_size"]
    size = link.fft_size if link.fft_size and "fft_size" not in values else usual_size
    return values | {"prefix": 9 * size // FFT_STEP}


def fits_an_fft(link: Settings, size: int | None) -> bool:
    """Return whether an FFT holds the carrier, and gives a cyclic prefix of whole samples."""
    needed = 12 * resource_blocks_in_the_fft(vars(link))
    return size is not None and size % FFT_STEP == 0 and size >= needed


def scheme_of(link: Settings) -> tuple[int, Fraction]:
    """Return the bits a symbol and the code rate. `check` refuses an MCS that the table lacks."""
    mcs = 0 if link.mcs == ADAPTIVE else link.mcs
    width, rate = schemes(link.mcs_table, _is_precoded(link.chain))[: mcs + 1][-1]
    turns = link.modulation == "pi/2-bpsk" and mcs < TABLES[link.mcs_table][2]
    return (1, 2 * rate) if turns and _is_precoded(link.chain) else (width, rate)


def mcs_count(link: Settings) -> int:
    return len(schemes(link.mcs_table, _is_precoded(link.chain)))


def lowest_mcs_of(modulation: str, chain: str) -> dict[str, Any]:
    """Return the `mcs_table` and the lowest `mcs` that have this modulation."""
    if modulation not in _MODULATIONS.values():
        raise ValueError(
            f"modulation = {modulation!r} must be one of {', '.join(_MODULATIONS.values())}"
        )
    table = "256qam" if modulation == "256qam" else "64qam"
    names = [_MODULATIONS[width] for width, _ in schemes(table, _is_precoded(chain))]
    return {"mcs_table": table, "mcs": names.index(modulation) if modulation in names else 0}


def efficiencies(table: str, chain: str) -> list[Fraction]:
    """Return the information bits that each MCS of a table carries on a resource element."""
    return [width * rate for width, rate in schemes(table, _is_precoded(chain))]


def check(link: Settings, given: dict[str, Any]) -> None:
    """Raise `ValueError` if the standard does not allow this link.

    `given` are the values that the user gave to the settings that the standard decides.
    """
    table = stated(link, "mcs_table")
    if link.chain not in ("ofdm", "ofdm-turbo", "sc-le", "sc-turbo"):
        lacks = "no known symbols for a feedback" if link.chain == "sc-dfe" else "no such waveform"
        raise ValueError(
            f'standard = "nr" has {lacks}, but {stated(link, "chain")}: '
            "use ofdm, sc-le or their turbo chains"
        )
    if link.mcs != ADAPTIVE and link.mcs >= (count := mcs_count(link)):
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
            hint = {
                "modulation": "set mcs",
                "block_length": "set resource_blocks",
                "fft_size": f"take a multiple of {FFT_STEP} that holds the carrier's subcarriers",
                "pilot_blocks": f"take one of {', '.join(DMRS_PATTERNS)}",
            }.get(name, "leave it out")
            raise ValueError(f'standard = "nr" decides {stated(link, name)}, not {value!r}: {hint}')
    if (end := link.first_resource_block + link.resource_blocks) > carrier_of(link):
        raise ValueError(
            f"{stated(link, 'first_resource_block')} and {stated(link, 'resource_blocks')} need "
            f"carrier_resource_blocks of at least {end}, but it is {carrier_of(link)}"
        )
    is_centred = 2 * link.first_resource_block + link.resource_blocks == carrier_of(link)
    if link.image_rejection_db is not None and not is_centred:
        raise ValueError(
            "image_rejection_db needs an allocation in the middle of the carrier, where it meets "
            f"its own image, but {stated(link, 'first_resource_block')}"
        )
    if link.rnti + link.users - 1 > _MOST_RNTI:
        raise ValueError(
            f"{stated(link, 'rnti')} leaves no RNTI up to {_MOST_RNTI} for {stated(link, 'users')}"
        )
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


def check_spacing(link: Settings) -> None:
    """Raise `ValueError` unless the standard says which cyclic prefixes are longer."""
    if link.tone_spacing_khz not in _SPACINGS_KHZ:
        raise ValueError(
            f"tone_spacing_khz = {link.tone_spacing_khz:g} is none of NR's, which are "
            f"{', '.join(map(str, _SPACINGS_KHZ))}"
        )


def longer_prefixes(link: Settings) -> int:
    """Return the most samples that the longer cyclic prefixes add to a slot (TS 38.211, 5.3.1)."""
    slots_in_a_subframe = round((link.tone_spacing_khz or 0) / SLOT_MS_KHZ)
    return max(slots_in_a_subframe, 2) * (link.fft_size or 0) // FFT_STEP


def allows(link: Settings, resource_blocks: int) -> bool:
    """Return whether one user can have so many."""
    return not _is_precoded(link.chain) or _is_smooth(resource_blocks)


def _is_precoded(chain: str) -> bool:
    return CHAINS[chain].waveform != OFDM


def _is_smooth(count: int) -> bool:
    return 30**9 % count == 0
