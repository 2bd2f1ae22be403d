"""The data rates at which `compare` sets NR slots against each other: those of the MCS tables."""

import math

from linklevel.settings.declared import ADAPTIVE, SETTINGS
from linklevel.settings.nr import efficiencies
from linklevel.study.subject import Table
from linklevel.warning import warn

_USUAL_TABLE = SETTINGS["mcs_table"].default
_NOTICEABLE = 0.005  # the share by which an MCS's rate may differ from the one asked for, unsaid


def apply(given: Table) -> bool:
    """Return whether these settings are those of an NR slot."""
    if set(given.get("standard", ())) > {"nr"}:
        raise ValueError("standard must have one value in a comparison")
    return given.get("standard") == ["nr"]


def rates_of(given: Table) -> list[float]:
    """Return the bits per subcarrier of each `mcs`, or of the MCS nearest each `bits_per_tone`."""
    chain = given.get("chain", ["ofdm"])[0]
    table = given.get("mcs_table", [_USUAL_TABLE])[0]
    rates = [given.get("streams", [1])[0] * float(rate) for rate in efficiencies(table, chain)]
    if "mcs" in given:
        if wrong := [mcs for mcs in given["mcs"] if mcs == ADAPTIVE or mcs >= len(rates)]:
            raise ValueError(
                f"mcs = {wrong[0]!r} must be 0 to {len(rates) - 1}: a comparison is at fixed rates"
            )
        return [rates[mcs] for mcs in given["mcs"]]
    nearest = {
        bits: min(rates, key=lambda rate: abs(math.log(rate / bits)))
        for bits in given["bits_per_tone"]
    }
    if moved := [f"{r:.3f} for {b:g}" for b, r in nearest.items() if abs(r / b - 1) > _NOTICEABLE]:
        warn(
            f"NR has only the rates of its MCS table, so the bits per subcarrier are "
            f"{', '.join(moved)}: give mcs in place of bits_per_tone"
        )
    return list(dict.fromkeys(nearest.values()))


def slots_of(fixed: Table, refusals: list[ValueError]) -> list[Table]:
    """Return the table with the MCS that carries exactly its `bits_per_tone`, if one does."""
    (bits,) = fixed["bits_per_tone"]
    (chain,) = fixed["chain"]
    streams, *more = fixed.get("streams", [1])
    if more:
        raise ValueError("streams changes the rate of an NR slot, so give it one value")
    settings = {name: values for name, values in fixed.items() if name != "bits_per_tone"}
    for table in fixed.get("mcs_table", SETTINGS["mcs_table"].parse.options):
        for mcs, rate in enumerate(efficiencies(table, chain)):
            if math.isclose(streams * rate, bits):
                return [settings | {"streams": [streams], "mcs_table": [table], "mcs": [mcs]}]
    refusals.append(ValueError(f"no MCS of {chain} has that rate"))
    return []
