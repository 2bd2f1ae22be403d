"""The columns of the results beyond the settings, and which columns tell rows apart."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from linklevel.settings.declared import NODE_LEVELS, SETTINGS

Row = Mapping[str, Any]


class Column(NamedTuple):
    axis: str = ""  # its label in a plot
    form: str = ""  # its format in a table
    log: bool = False
    bounds: tuple[str, str] | None = None  # the columns of its 95% interval


COLUMNS = {
    "label": Column("Label"),
    "swap": Column("Own blocks"),
    "seed": Column("Seed"),
    "frames": Column("Frames", log=True),
    "bits": Column("Information bits", log=True),
    "bit_errors": Column("Bit errors", log=True),
    "frame_errors": Column("Frames in error", log=True),
    "ber": Column("Bit error rate", ".3e", True, ("ber_low", "ber_high")),
    "ber_low": Column("Bit error rate, lower end", ".2e", True),
    "ber_high": Column("Bit error rate, upper end", ".2e", True),
    "fer": Column("Frame error rate", ".2e", True, ("fer_low", "fer_high")),
    "fer_low": Column("Frame error rate, lower end", ".2e", True),
    "fer_high": Column("Frame error rate, upper end", ".2e", True),
    "throughput": Column("Throughput (bit per channel use)", ".3f"),
    "capacity": Column("Capacity (bit per channel use)", ".3f"),
    "mse_predicted": Column("Predicted MSE", ".3e", True),
    "mse_measured": Column("Measured MSE", ".3e", True),
    "papr_source_db": Column("Source's PAPR (dB)", ".2f"),
    "papr_relay_db": Column("Relay's PAPR (dB)", ".2f"),
    "aclr_source_db": Column("Source's ACLR (dB)", ".1f"),
    "aclr_relay_db": Column("Relay's ACLR (dB)", ".1f"),
    "evm_source": Column("Source's EVM", ".4f", True),
    "evm_relay": Column("Relay's EVM", ".4f", True),
    "stopped": Column("Stopped by"),
    "version": Column("Version"),
    # Of a search
    "over": Column(),
    "target_ber": Column("Target bit error rate", log=True),
    "target_fer": Column("Target frame error rate", log=True),
    "required_db": Column("Required", ".5g", False, ("required_low_db", "required_high_db")),
    "required_low_db": Column("Required, lower end", ".5g"),
    "required_high_db": Column("Required, upper end", ".5g"),
    "reason": Column(),
}


def varying(rows: Iterable[Row], names: Iterable[str]) -> list[str]:
    """Those of the columns that differ between the rows that have them."""
    rows = list(rows)
    return [name for name in names if len({row[name] for row in rows if name in row}) > 1]


def inputs_of(rows: Sequence[Row]) -> list[str]:
    """The settings and the user's parameters, less the two that `ebn0_db` may stand for.

    Parameters stand before `label`. Columns that users add to a row come after it.
    """
    names = dict.fromkeys(SETTINGS)
    for row in rows:
        own = list(row)
        names |= dict.fromkeys(name for name in own[: own.index("label")] if name not in COLUMNS)
    tied = all(row.get("ebn0_db") is not None for row in rows)
    return [name for name in names if name not in (NODE_LEVELS if tied else ())]


def level_of(rows: Sequence[Row]) -> str:
    """The Eb/N0 that such links are usually swept over."""
    if all(row.get("ebn0_db") is not None for row in rows):
        return "ebn0_db"
    return "ebn0_source_db" if all(row["relay"] == "none" for row in rows) else "ebn0_relay_db"
