"""What the settings need to know of the channels, without importing numpy."""

MAX_BLOCK_LENGTH = 4096  # and so the most taps
FIXED_SPREADS_NS = {"tdla30": 30, "tdlb100": 100, "tdlc300": 300}
TDL_PROFILES = ("tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e", *FIXED_SPREADS_NS)
