"""Which setting gives each node its power: an Eb/N0 or an SNR."""

from typing import Any

from linklevel.settings.declared import NODE_SNR_SETTINGS, NODE_SNRS, SETTINGS, Implied, Settings

BOTH_LEVELS = "ebn0_db sets the Eb/N0 of both nodes, so it cannot go with {}: give one or the other"


def resolved_levels(link: Settings) -> dict[str, Any]:
    """Return each node's Eb/N0: as given, `Implied`, or None where the node has an SNR."""
    levels = {name: getattr(link, name) for name in NODE_SNR_SETTINGS}
    parsed = {n: SETTINGS[n].parse(n, v) for n, v in levels.items() if type(v) is not Implied}
    given = {name: value for name, value in parsed.items() if value is not None}
    if link.ebn0_db is not None:
        snrs = [name for name in ("snr_db", *NODE_SNRS) if getattr(link, name) is not None]
        # A row of results holds all three Eb/N0s, and they agree.
        if snrs or (given and list(given.values()) != [link.ebn0_db] * 2):
            raise ValueError(BOTH_LEVELS.format(" and ".join(snrs or given)))
        return {name: Implied(link.ebn0_db) for name in NODE_SNR_SETTINGS}
    for level, snr in zip(NODE_SNR_SETTINGS, NODE_SNRS, strict=True):
        if level in given and getattr(link, snr) is not None:
            raise ValueError(f"{snr} stands in place of {level}: give one or the other")
        if level in given:
            levels[level] = given[level]
        elif getattr(link, snr) is not None or link.snr_db is not None:
            levels[level] = None
        elif level in parsed:
            levels[level] = SETTINGS[level].default
    if link.snr_db is not None and (
        len(given) == 2 or (link.relay == "none" and NODE_SNR_SETTINGS[0] in given)
    ):
        raise ValueError(f"snr_db stands in place of {' and '.join(given)}: give one or the other")
    return levels
