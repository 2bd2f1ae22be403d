"""The columns that every study's results may have."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

Row = Mapping[str, Any]


class Column(NamedTuple):
    """How a column is shown: its axis label, its format, its scale and its confidence bounds."""

    axis: str = ""  # its label in a plot
    form: str = ""  # its format in a table
    log: bool = False
    bounds: tuple[str, str] | None = None  # the columns of its 95% confidence interval
    since: int = 2  # the release that brought it, as for a setting


def rate_columns(name: str, axis: str) -> dict[str, Column]:
    ends = {f"{name}_low": f"{axis}, lower end", f"{name}_high": f"{axis}, upper end"}
    return {n: Column(text, ".2e", True, since=3) for n, text in ({name: axis} | ends).items()}


COLUMNS = {
    "label": Column("Label"),
    "swap": Column("Own blocks"),
    "experiment": Column("Experiment", since=4),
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
    **rate_columns("outage", "Outage probability"),
    "stopped": Column("Stopped by"),
    "version": Column("Version"),
    # Of a search
    "over": Column(),
    "flow": Column("Flow", since=4),
    "target_ber": Column("Target bit error rate", log=True),
    "target_fer": Column("Target frame error rate", log=True),
    "target_outage": Column("Target outage probability", log=True, since=3),
    "target_throughput_share": Column("Target share of the peak throughput", since=3),
    "required_db": Column("Required", ".5g", False, ("required_low_db", "required_high_db")),
    "required_low_db": Column("Required, lower end", ".5g"),
    "required_high_db": Column("Required, upper end", ".5g"),
    "gain_low_db": Column("Gain, lower end (dB)", ".3f", since=3),
    "gain_high_db": Column("Gain, upper end (dB)", ".3f", since=3),
    "best_of": Column(since=4),
    "ties": Column(since=4),
    "optimized": Column(since=5),
    "reason": Column(),
}
RATES = "ber", "fer", "outage", "fer_limit"
TARGETS = "target_ber", "target_fer", "target_outage", "target_throughput_share"
# Where a search gives each curve's gain, that takes the name of the setting gain_db.
GAIN = "gain_db"
CHANNEL_GAIN = "channel_gain_db"


def is_rate(name: str, row: Row) -> bool:
    """Return whether a column is one of `RATES`, or that of a flow."""
    return name in RATES or (name.startswith(("ber_", "fer_", "outage_")) and f"{name}_low" in row)


def varying(rows: Iterable[Row], names: Iterable[str]) -> list[str]:
    """Return those of the columns that differ between the rows that have them."""
    rows = list(rows)
    return [name for name in names if len({row[name] for row in rows if name in row}) > 1]


def chosen_in(rows: Iterable[Row]) -> set[str]:
    """Return the inputs of which a search has taken the best values."""
    searched = {str(row.get("best_of")) for row in rows if "ties" in row and "over" in row}
    return {name for names in searched for name in names.split("+")}


def sort_key(values: Iterable[Any]) -> list[tuple[str, float]]:
    """Return a key that sorts rows by these values, which may mix numbers, text and None."""
    return [("", v) if isinstance(v, int | float) else (str(v) or " ", 0) for v in values]
