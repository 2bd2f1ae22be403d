"""What TS 38.101-1 allows a handset to emit, and the width of its carrier."""

from linklevel.settings.declared import Settings
from linklevel.settings.nr import carrier_of
from linklevel.values import stated

ACLR_DB = 30.0  # of power class 3
EVM = {1: 0.30, 2: 0.175, 4: 0.125, 6: 0.08, 8: 0.035}  # by the bits of a symbol
# Table 5.3.2-1: for each subcarrier spacing in kHz, the resource blocks of each bandwidth in MHz
# fmt: off
_RESOURCE_BLOCKS = {
    15: {3: 15, 5: 25, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160, 35: 188, 40: 216, 45: 242,
         50: 270},
    30: {5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 35: 92, 40: 106, 45: 119, 50: 133, 60: 162,
         70: 189, 80: 217, 90: 245, 100: 273},
    60: {10: 11, 15: 18, 20: 24, 25: 31, 30: 38, 35: 44, 40: 51, 45: 58, 50: 65, 60: 79, 70: 93,
         80: 107, 90: 121, 100: 135},
}
# fmt: on


def channel_bandwidth(link: Settings) -> float:
    """Return the channel bandwidth in subcarrier spacings, or raise `ValueError` if it has none."""
    spacing = link.tone_spacing_khz or 0
    if spacing not in _RESOURCE_BLOCKS:
        raise ValueError(
            "emission_limits are those of TS 38.101-1, which has subcarrier spacings of 15, 30 "
            f"and 60 kHz, but {stated(link, 'tone_spacing_khz')}"
        )
    widths = {count: mhz for mhz, count in _RESOURCE_BLOCKS[int(spacing)].items()}
    if carrier_of(link) not in widths:
        raise ValueError(
            f"emission_limits need a channel bandwidth, and none has {carrier_of(link)} resource "
            f"blocks at {spacing:g} kHz: set carrier_resource_blocks to one of "
            f"{', '.join(map(str, widths))}"
        )
    return 1e3 * widths[carrier_of(link)] / spacing
