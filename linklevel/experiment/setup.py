"""A link together with the user's blocks and measures: what one point of a study runs."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from linklevel.experiment.measuring import LINK_OPTIONS
from linklevel.experiment.rows import LINK_COLUMNS, as_inputs, is_taken, level_of
from linklevel.link import Link
from linklevel.link.draw import batch_size
from linklevel.link.user_code import UserCode, user_code_of
from linklevel.metrics.counting import flows_of
from linklevel.metrics.model_columns import empty_columns
from linklevel.settings.declared import (
    EVERY_SETTING,
    NODE_SNR_SETTINGS,
    SNR_SETTINGS,
    changed_settings,
    settings_of,
)
from linklevel.settings.essential import unused_settings
from linklevel.settings.hop_models import model_of
from linklevel.settings.levels import BOTH_LEVELS
from linklevel.study.options import option
from linklevel.study.parameters import parameters_of
from linklevel.study.subject import Experiment, Sizes, Table
from linklevel.values import Number, refuse, suggestion

_ENDS = "", "_low", "_high"


@dataclass(frozen=True)
class Setup(Experiment):
    """A link with the user's code."""

    link: Link
    user_code: UserCode
    papr: bool = False

    @classmethod
    def of(cls, link: Link, **given: Any) -> "Setup":
        """Check a link with any of `swap`, `after`, `parameters`, `measure` and `papr`, and return
        them.
        """
        if not isinstance(link, Link):
            raise ValueError(f"link must be a Link, not a {type(link).__name__}")
        papr, measure = (option(n, given.get(n), LINK_OPTIONS) for n in ("papr", "measure"))
        if papr and link.estimation.steers and link.network.fades:
            raise ValueError('papr needs channels as they come: set estimator = "count"')
        parameters = parameters_of(given.get("parameters"), is_taken)
        user_code = user_code_of(link, given.get("swap"), given.get("after"), parameters)
        _check_columns(link, user_code := replace(user_code, measure=measure))
        return cls(link, user_code, papr)

    @property
    def parameters(self) -> Mapping[str, Any]:
        return self.user_code.parameters

    @property
    def code(self) -> Hashable:
        kinds = self.user_code.swap, self.user_code.after, self.user_code.measure
        return tuple(tuple((name, id(build)) for name, build in kind.items()) for kind in kinds)

    @property
    def sizes(self) -> Sizes:
        """Return the bits of a frame, the size of a batch, and the flows."""
        link = self.link
        model = model_of(self.link.network, self.link.grid)
        bits = link.users * link.information_bits
        return Sizes(bits, batch_size(link, model), model.least_frames, flows_of(link))

    def at(self, name: str, value: Any) -> Self:
        """Return this setup with another value of one setting or parameter."""
        if name in self.parameters:
            return replace(
                self, user_code=replace(self.user_code, parameters={**self.parameters, name: value})
            )
        freed: Any = dict.fromkeys(NODE_SNR_SETTINGS if name == "ebn0_db" else ())
        return replace(self, link=replace(self.link, **freed | {name: value}))

    def searched(self, typed: Any, rate: str, tables: list[Table]) -> tuple[Self, str]:
        """Return the setup without what a search does not look at, since a point's stopping rule
        would.
        """
        link = self.link
        over = self._over(typed)
        if over == "ebn0_db" and (
            both := [n for n in NODE_SNR_SETTINGS if any(n in t for t in tables)]
        ):
            raise ValueError(BOTH_LEVELS.format(" and ".join(both)))
        if rate != "outage":
            link = link if link.outage_rate is None else replace(link, outage_rate=None)
        elif link.outage_rate is None and over != "outage_rate":
            raise ValueError(
                "a search for an outage needs the rate that it refers to: set outage_rate"
            )
        elif empty := empty_columns(link, ["outage"]):
            raise ValueError(empty["outage"])
        return replace(self, link=link, user_code=replace(self.user_code, measure={})), over

    def is_level(self, name: str) -> bool:
        return name in SNR_SETTINGS and name not in self.parameters

    def is_whole(self, name: str) -> bool:
        return name not in self.parameters and EVERY_SETTING[name].parse.whole

    def inputs(self, without: str) -> dict[str, Any]:
        """Return the settings and parameters, less the one that is searched."""
        link = self.at(without, 0).link if self.is_level(without) else self.link
        gone = without, *(NODE_SNR_SETTINGS if without == "ebn0_db" else ())
        inputs = as_inputs(settings_of(link), self.parameters)
        return {name: value for name, value in inputs.items() if name not in gone}

    def value_of(self, name: str) -> Any:
        return self.parameters.get(name, getattr(self.link, name, None))

    def ladder(self, name: str) -> list[float]:
        """Return the values that a search tries first, to bracket its target."""
        if name in self.parameters:
            return super().ladder(name)
        number = EVERY_SETTING[name].parse
        if name.endswith("_db"):
            return [float(value) for value in range(-60, 61, 6) if value >= number.low]
        if name == "relay_position":
            return [step / 20 for step in range(1, 20)]
        if number.whole:
            values = (
                0,
                *(2**n for n in range(13)),
                *([int(number.high)] if number.high < 100 else []),
            )
            return [value for value in values if number.low <= value <= number.high]
        return [max(number.low, 0), *(2.0**n for n in range(-7, 7) if 2.0**n <= number.high)]

    def _over(self, typed: Any) -> str:
        link = self.link
        parameters = self.parameters
        if typed is None:
            return level_of([settings_of(link)])
        numeric = [name for name, known in EVERY_SETTING.items() if isinstance(known.parse, Number)]
        name = typed if typed in parameters else str(typed).strip().lower().replace("-", "_")
        if name not in (*numeric, *parameters):
            refuse(
                "over",
                typed,
                f"is not a number of the link: {suggestion(name, [*numeric, *parameters])}",
            )
        if name in NODE_SNR_SETTINGS and link.ebn0_db is not None:
            raise ValueError(BOTH_LEVELS.format(f'over = "{name}"'))
        if name not in parameters and name in unused_settings(link):
            refuse("over", typed, f"has no effect on {link}")
        return name


def _check_columns(link: Link, user_code: UserCode) -> None:
    """Raise `ValueError` if two things claim one column."""
    rates = {
        "outage": link.outage_rate is not None,
        "fer_limit": "information" in user_code.measure,
    }
    claimed = {f"{name}{end}" for name, wanted in rates.items() if wanted for end in _ENDS}
    # What is newer than the measures themselves gives way to them, unless it is in use.
    older = {n for table in (LINK_COLUMNS, EVERY_SETTING) for n in table if table[n].since < 4}
    older |= {*changed_settings(settings_of(link)), *user_code.parameters}
    for flow in flows_of(link):
        older |= {f"{name}_{flow}" for name in ("ber", "fer", "outage", "throughput")}
    for name, function in user_code.measure.items():
        columns = {f"{name}{end}" for end in _ENDS}
        taken = columns & (claimed | older)
        if function and taken:
            raise ValueError(
                f"the measure {name!r} needs another name: {min(taken)} is a column already"
            )
        claimed |= columns
    for name in user_code.parameters:
        if name in claimed or name in changed_settings(settings_of(link), 3):
            raise ValueError(f"the parameter {name!r} needs another name: that is a column already")
