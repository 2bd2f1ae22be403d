"""What the settings need to know of the channels, without importing numpy."""

MAX_BLOCK_LENGTH = 4096  # and so the most taps
FIXED_SPREADS_NS = {"tdla30": 30, "tdlb100": 100, "tdlc300": 300}
TDL_PROFILES = ("tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e", *FIXED_SPREADS_NS)
CDL_PROFILES = "cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e"
LTE_PROFILES = "epa", "eva", "etu"
OWN_PROFILE = "profile("


def has_paths(channel: str) -> bool:
    return channel in TDL_PROFILES or channel in CDL_PROFILES or is_in_ns(channel)


def is_in_ns(channel: str) -> bool:
    """Return whether its paths' delays are nanoseconds as they stand, and not shares of a
    spread.
    """
    return channel in LTE_PROFILES or (channel.startswith(OWN_PROFILE) and channel.endswith(")"))


def unit_ns_of(channel: str) -> float | None:
    """Return what its paths' delays count, if that is fixed."""
    return 1 if is_in_ns(channel) else FIXED_SPREADS_NS.get(channel)
