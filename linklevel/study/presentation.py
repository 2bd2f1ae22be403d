"""How rows of results are read for a table or a plot."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from linklevel.study.columns import CHANNEL_GAIN, COLUMNS, GAIN, Column, Row, is_rate, varying
from linklevel.values import Setting


class Presentation:
    """What tables and plots ask about a subject's rows.

    As it stands, it knows only parameters. A subject with settings overrides what differs.
    """

    columns: ClassVar[Mapping[str, Column]] = COLUMNS
    settings: ClassVar[Mapping[str, Setting]] = {}
    code: ClassVar[str] = "experiment"  # the column that names the user's code
    lead: ClassVar[str] = "experiment"  # what names a curve where nothing else does
    outcome: ClassVar[tuple[str, ...]] = (  # the results in a table
        *("frames", "frame_errors", "ber", "ber_low", "ber_high", "fer", "stopped"),
    )
    first_to_split: ClassVar[tuple[str, ...]] = ()  # into panels

    def parameters_in(self, row: Row) -> list[str]:
        """Return the names of a row's parameters.

        Columns that users add to a row come after `label`, and are no parameters.
        """
        names = list(row)
        return names[: names.index("label")] if "label" in row else []

    def inputs_of(self, rows: Sequence[Row]) -> list[str]:
        """Return the settings and parameters that may tell rows apart."""
        return list(dict.fromkeys(name for row in rows for name in self.parameters_in(row)))

    def level_of(self, rows: Sequence[Row]) -> str:
        """Return the input that such rows are usually swept over."""
        shared = [name for name in self.inputs_of(rows) if all(name in row for row in rows)]
        in_db = [name for name in shared if name.endswith("_db")]
        return [*varying(rows, in_db), *varying(rows, shared), *in_db, self.lead][0]

    def align(self, rows: Sequence[dict[str, Any]]) -> None:
        """Give all rows the columns that only some need. Among ours, a link's row is just that."""
        for row in rows:
            row.setdefault(self.code, f"link {row.get('swap', '')}".strip())

    def column_of(self, name: str, row: Row) -> Column | None:
        """Return the column of a result that is no input.

        A user's measure has its interval beside it.
        """
        if name == GAIN and "gain_low_db" in row:
            bounds = "gain_low_db", "gain_high_db"
            return Column("Gain over the first curve (dB)", ".3f", False, bounds)
        known = None if name in self.parameters_in(row) else self.columns.get(name)
        if not known and is_rate(name, row):
            rate, _, flow = name.partition("_")
            known = COLUMNS[rate]._replace(axis=f"{COLUMNS[rate].axis} of {flow}")
        if (
            not known
            and f"ber_{(flow := name.removeprefix('throughput_'))}" in row
            and flow != name
        ):
            known = Column(f"Throughput of {flow} (bit per channel use)", ".3f")
        if f"{name}_low" in row and f"{name}_high" in row:
            return (known or Column(name, ".4g"))._replace(bounds=(f"{name}_low", f"{name}_high"))
        return known

    def is_idle(self, name: str, row: Row) -> bool:
        """Return whether this input is None because it had no effect."""
        return False

    def is_weighted(self, row: Row) -> bool:
        return False

    def changed_in(self, row: Row) -> dict[str, Any]:
        """Return the inputs that a printed row shows."""
        return {name: row[name] for name in self.parameters_in(row) if name != CHANNEL_GAIN}

    def always_shown(self, rows: Sequence[Row]) -> set[str]:
        """Return the inputs that a table has even if they never change."""
        return set()

    def always_named(self, traits: Row) -> set[str]:
        """Return the inputs that a curve's name has even if they never change."""
        return set()

    def hidden(self, rows: Sequence[Row]) -> set[str]:
        """Return the results that would say nothing in a table."""
        return set()

    def acting(self, row: Row) -> Row:
        """Return the row with the inputs that have no effect at one fixed value."""
        return row

    def unused(self, rows: Sequence[Row], along: str) -> set[str]:
        """Return the inputs that a curve's name leaves out."""
        return set()

    def follows(self, name: str, along: str) -> bool:
        """Return whether one input always moves with the other."""
        return False

    def decided_by(self, rows: Sequence[Row], name: str) -> Sequence[str]:
        """Return the inputs whose values follow from this one."""
        return ()

    def usual_values(self, name: str) -> Sequence[Any]:
        """Return the values that keep their colour from figure to figure."""
        return ()

    def caveat(self, rows: Sequence[Row], level: str) -> str:
        """Return why others may mean something else by this SNR, or ""."""
        return ""

    def describe(self, name: str, value: Any) -> str:
        """Return an input's value in words, for a legend."""
        if name in ("label", "experiment"):
            return str(value)
        text = f"{value:g}" if isinstance(value, float) else str(value)
        return f"{name} = {(text if isinstance(value, str) else text.lower())[:40]}"

    def title(self, rows: Sequence[Row], *axes: str) -> str:
        """Return what all rows share."""
        names = [self.code, *self.inputs_of(rows)]
        apart = {*axes, *varying(rows, names)}
        shared = (name for name in names if name not in apart and all(name in r for r in rows))
        return ", ".join(self.describe(name, rows[0][name]) for name in shared)


PLAIN = Presentation()


def presentation_of(rows: Sequence[Row]) -> Presentation:
    """Return the presentation of the rows' subject, if they all have the same."""
    found = {type(shown := getattr(row, "_presentation", PLAIN)): shown for row in rows}
    return found.popitem()[1] if len(found) == 1 else PLAIN
