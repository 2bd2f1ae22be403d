"""A link's columns, and which of them tell rows apart."""

from collections.abc import Sequence
from typing import Any

from linklevel.link import Link
from linklevel.settings.declared import (
    BACKOFFS,
    DECIDED,
    EVERY_SETTING,
    NODE_SNR_SETTINGS,
    OF_HOPS,
    SETTINGS,
    decided_in,
    in_order,
)
from linklevel.settings.nr import scheme_of
from linklevel.study.columns import CHANNEL_GAIN, COLUMNS, GAIN, Column, Row, rate_columns, varying

SPENT_EBN0 = "ebn0_spent_db"
NET_GAIN_BOUNDS = "net_gain_low_db", "net_gain_high_db"
LINK_COLUMNS = COLUMNS | {
    SPENT_EBN0: Column("$E_b/N_0$ of all transmissions (dB)", ".2f", since=5),
    "transmission_ebn0_db": Column("$E_b/N_0$ of one transmission (dB)", ".2f", since=5),
    "total_db": Column("All nodes' $E_b/N_0$ or SNR together (dB)", ".2f", since=5),
    **rate_columns("fer_limit", "Frame error rate of the best code"),
    "codewords": Column("Codewords a frame", since=4),
    "padding_bits": Column("Padding (bits a frame)", since=4),
    "throughput": Column("Throughput (bit per channel use)", ".3f"),
    "throughput_mbps": Column("Throughput (Mbit/s)", ".3f", since=3),
    "transmissions_used": Column("Transmissions a frame", ".3f", since=3),
    "throughput_share": Column("Share of the peak throughput", ".3f", since=3),
    "mcs_mean": Column("Mean MCS", ".1f", since=5),
    "mcs_shares": Column("Share of each MCS", since=5),
    "capacity": Column("Capacity (bit per channel use)", ".3f"),
    "sinr_db": Column("Worst stream's SINR (dB)", ".2f", since=3),
    "information": Column("Information a coded bit", ".3f", since=3),
    "mutual_information": Column("Mutual information (bit per channel use)", ".3f", since=4),
    "mse_predicted": Column("Predicted MSE", ".3e", True),
    "mse_measured": Column("Measured MSE", ".3e", True),
    "miss_rate": Column("Share of frames missed", ".3e", True, since=5),
    "timing_error": Column("RMS timing error (samples)", ".3f", True, since=5),
    "frequency_error": Column("RMS CFO error (subcarrier spacings)", ".2e", True, since=5),
    "papr_source_db": Column("Source's PAPR (dB)", ".2f"),
    "papr_relay_db": Column("Relay's PAPR (dB)", ".2f"),
    "aclr_source_db": Column("Source's ACLR (dB)", ".1f"),
    "aclr_relay_db": Column("Relay's ACLR (dB)", ".1f"),
    "saturation_db": Column("Amplifier's saturation (dB)", ".2f", since=4),
    "output_backoff_db": Column("Output back-off (dB)", ".2f", since=5),
    "output_backoff_relay_db": Column("Relay's output back-off (dB)", ".2f", since=5),
    "limited_by": Column("Limit that binds", since=5),
    "relay_limited_by": Column("Limit that binds the relay", since=5),
    "output_db": Column("Required at the amplifier's output (dB)", ".2f", since=5),
    "output_gain_db": Column("SNR saved at the amplifier's output (dB)", ".2f", since=5),
    "power_gain_db": Column("Extra output power (dB)", ".2f", since=5),
    "net_gain_db": Column("Net gain (dB)", ".2f", False, NET_GAIN_BOUNDS, 5),
    "net_gain_low_db": Column("Net gain, lower end (dB)", ".2f", since=5),
    "net_gain_high_db": Column("Net gain, upper end (dB)", ".2f", since=5),
    "mpr_db": Column("Maximum power reduction (dB)", ".2f", since=5),
    "papr_db": Column("PAPR (dB)", ".2f", since=5),
    "limit_db": Column("Outage limit (dB)", ".2f", False, ("limit_low_db", "limit_high_db"), 4),
    "evm_source": Column("Source's EVM", ".4f", True),
    "evm_relay": Column("Relay's EVM", ".4f", True),
}
# Any other setting is None in a row only if it had no effect.
_MAY_BE_NONE = {
    *NODE_SNR_SETTINGS,
    *(n for n, setting in EVERY_SETTING.items() if setting.default is None),
}
_NEWEST = [name for name, setting in SETTINGS.items() if setting.since > 3]


def is_idle(name: str, row: Row) -> bool:
    return name in EVERY_SETTING and name not in _MAY_BE_NONE and row[name] is None


def is_taken(name: str) -> bool:
    """Return whether no parameter may have this name.

    A newer column gives way to a user's parameter.
    """
    known = EVERY_SETTING.get(name) or LINK_COLUMNS.get(name)
    return known is not None and known.since < 3


def as_inputs(settings: Row, parameters: Row) -> dict[str, Any]:
    """Return the start of a row.

    Parameters stand between `estimator`, the last setting, and `label`.
    """
    return {name: v for name, v in settings.items() if name not in parameters} | dict(parameters)


def parameters_in(row: Row) -> list[str]:
    """Return the names of a row's parameters.

    Columns that users add to a row come after `label`, and are no parameters.
    """
    names = list(row)
    before = names[: names.index("label")] if "label" in row else []
    late = before[before.index("estimator") :] if "estimator" in before else []
    return [n for n in before if not is_taken(n) and (n in late or n not in EVERY_SETTING)]


def measures_in(row: Row) -> list[str]:
    """Return the user's measures that bear the name of a setting which may be newer than
    they are.
    """
    optimized = str(row.get("optimized", "")).split("+")
    return [name for name in _NEWEST if f"{name}_low" in row and name not in optimized]


def finds_backoffs(row: Row) -> bool:
    """Return whether its back-offs are results, which a limit has led to."""
    own = *parameters_in(row), *measures_in(row)
    limits = (row.get(name) for name in ("aclr_db", "emission_limits") if name not in own)
    return any(limit not in (None, "none") for limit in limits) and row.get("amplifier") != "none"


def link_of(row: Row) -> Link:
    """Return the link of a row of results. It is not checked: an older release may have run it."""
    others = [*parameters_in(row), *measures_in(row)]
    settings = {n: v for n, v in row.items() if n in EVERY_SETTING and n not in others}
    settings = {n: v for n, v in settings.items() if v is not None or n in _MAY_BE_NONE}
    if finds_backoffs(row):
        settings = {name: value for name, value in settings.items() if name not in BACKOFFS}
    if CHANNEL_GAIN in row:
        settings[GAIN] = row[CHANNEL_GAIN]
    if str(row.get("over")).startswith("snr_"):
        settings[row["over"]] = 0
    return Link.unchecked(**settings)


def align_hops(rows: Sequence[dict[str, Any]]) -> None:
    """Where some rows have a hop's own setting, give it to the others at the link's value."""
    used = {
        n
        for row in rows
        if OF_HOPS.keys() & row.keys()
        for n in OF_HOPS.keys() & row.keys() - {*parameters_in(row)}
    }
    for row in [row for row in rows if used - row.keys()]:
        parameters = parameters_in(row)
        parameters += [GAIN] if CHANNEL_GAIN in row else []
        settings = {n: row.pop(n) for n in list(row) if n in EVERY_SETTING and n not in parameters}
        inherited = {n: settings.get(OF_HOPS[n], SETTINGS[OF_HOPS[n]].default) for n in used}
        whole = as_inputs(in_order(inherited | settings), row)
        row.clear()
        row.update(whole)


def inputs_of(rows: Sequence[Row]) -> list[str]:
    """Return the settings and the user's parameters, less those that other settings stand for."""
    present = set[str]().union(*rows)
    names = {name: None for name in EVERY_SETTING if name in SETTINGS or name in present}
    for row in {tuple(row): row for row in rows}.values():
        names |= dict.fromkeys(parameters_in(row))
    names = {n: None for n in names if not (rows and n in measures_in(rows[0]))}
    tied = all(row.get("ebn0_db") is not None for row in rows)
    left_out = [*(NODE_SNR_SETTINGS if tied else ()), *([GAIN] if CHANNEL_GAIN in present else [])]
    if all(row.get("standard") == "nr" and "standard" not in parameters_in(row) for row in rows):
        left_out += set(DECIDED).intersection(*map(decided_in, rows))
    return [name for name in names if name not in left_out]


def level_of(rows: Sequence[Row]) -> str:
    """Return the Eb/N0 or SNR that such links are usually swept over: the relay's, if it has its
    own.
    """
    role = "source" if all(row["relay"] == "none" for row in rows) else "relay"
    for name in ("ebn0_db", f"snr_{role}_db", "snr_db", "snr_source_db"):
        if all(row.get(name) is not None for row in rows):
            swept = varying(rows, [f"ebn0_{role}_db"]) and not varying(rows, [name])
            return f"ebn0_{role}_db" if swept else name
    return f"ebn0_{role}_db"


def total_bits_per_subcarrier(link: Link) -> float:
    """Return `bits_per_tone`, or the MCS's rate, summed over all users who share a subcarrier."""
    if link.standard == "nr":
        width, rate = scheme_of(link)
        return round(float(width * rate) * link.streams * link.layers, 9)
    return round((link.bits_per_tone or 0) * link.layers, 9)
