"""Links as the engine's `Subject`."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from blocks import Mapper
from linklevel.experiment.costs import LinkCosts
from linklevel.experiment.idle import idle_settings
from linklevel.experiment.labels import LABELS
from linklevel.experiment.legacy import formats
from linklevel.experiment.measuring import LINK_OPTIONS
from linklevel.experiment.point import LinkPoint, points_of
from linklevel.experiment.results import rate_of, row_of
from linklevel.experiment.rows import is_taken, link_of, total_bits_per_subcarrier
from linklevel.experiment.run_warnings import RunWarnings
from linklevel.experiment.setup import Setup
from linklevel.experiment.sweeping import sweep_of
from linklevel.link import Link
from linklevel.metrics.link_tally import LinkTally
from linklevel.metrics.model_columns import empty_columns
from linklevel.settings.choices import names_file
from linklevel.settings.declared import EVERY_SETTING, NODE_SNR_SETTINGS
from linklevel.settings.levels import BOTH_LEVELS
from linklevel.settings.memory import DEFAULT_GB
from linklevel.study.record import Record
from linklevel.study.subject import Request, Session, Subject, Table
from linklevel.values import ImpossibleError

# They change fastest, so that the rows of a curve stay together.
_ALONG_A_CURVE = "ebn0_db", "ebn0_relay_db", "snr_db", "snr_relay_db"


class Links(Subject):
    """The subject that lets the study engine run links."""

    name = "link"
    presentation = LABELS
    code_keys = ("swap", "after")
    about_a_floor = "`linklevel explain`, or ll.explain, tells what causes it"
    settings = EVERY_SETTING
    options = LINK_OPTIONS
    sweep_of = staticmethod(sweep_of)
    is_taken = staticmethod(is_taken)
    names_file = staticmethod(names_file)
    row = staticmethod(row_of)
    rate = staticmethod(rate_of)

    def experiment(self, settings: Table, parameters: Table, options: Table) -> Setup:
        """Return the link of these settings, with the user's code."""
        try:
            link = Link(**settings)
        except ValueError as error:
            raise ImpossibleError(*error.args) from None
        return Setup.of(link, parameters=parameters, **options)

    def swept(self, table: Table) -> list[str]:
        """Return the swept settings, with those last that run along a curve."""
        both = [name for name in NODE_SNR_SETTINGS if name in table]
        if both and table.get("ebn0_db", [None]) != [None]:
            raise ValueError(BOTH_LEVELS.format(" and ".join(both)))
        return sorted(super().swept(table), key=lambda name: name in _ALONG_A_CURVE)

    def session(self, stored: bool, memory_gb: float | None, searches: bool) -> Session:
        return _Session(stored, memory_gb or DEFAULT_GB, searches)

    def tally(self, sums: dict[str, Any] | None = None) -> LinkTally:
        """Return the tally of stored sums, or an empty one."""
        if sums is None:
            return LinkTally()
        for name in ("papr_source", "papr_relay"):
            sums[name] = Counter({int(bin_): n for bin_, n in sums.get(name, {}).items()})
        return LinkTally.stored(formats.with_later_sums(sums))

    def record(self, stored: dict[str, Any]) -> Record:
        return Record(**formats.with_later_settings(stored))

    def name_of(self, record: Record) -> tuple[Any, ...]:
        settings = formats.settings_in_name(record)
        return record.key, record.label, *settings, *sorted(record.parameters.items())

    def names_of(self, requests: list[Request]) -> list[Any]:
        points = points_of(requests)
        return [self.name_of(p.record) if isinstance(p, LinkPoint) else str(p) for p in points]

    def corrected(self, record: Record, tally: LinkTally, written: int) -> Iterable[str]:
        return formats.corrected_since(record, tally, written)

    def costs(self, fields: list[list[Any]], best_of: list[str], over: str) -> LinkCosts:
        """Return what the candidates of a search spend besides the setting `over`."""
        parameters = {name for field in fields for setup in field for name in setup.parameters}
        settings = [name for name in best_of if name not in parameters]
        links = [[setup.link for setup in field] for field in fields]
        return LinkCosts.of(links, settings, "" if over in parameters else over)

    def shared_by_candidates(self, experiment: Any, inputs: Table) -> Table:
        """Return the inputs that competing candidates have in common.

        Candidates carry the same data rate, which is that of all users together.
        """
        if experiment.link.bits_per_tone is None or "bits_per_tone" not in inputs:
            return inputs
        return inputs | {"bits_per_tone": total_bits_per_subcarrier(experiment.link)}

    def agree(self, replayed: LinkTally, stored: LinkTally) -> bool:
        """Return whether replayed frames give the stored counts, apart from a borderline bit."""
        borderline_bits = 1 + stored.bit_errors // 10_000
        has_same_errors = abs(replayed.bit_errors - stored.bit_errors) <= borderline_bits
        return has_same_errors and math.isclose(
            replayed.mse_measured, stored.mse_measured, rel_tol=1e-6
        )

    def is_outdated(self, point: LinkPoint, tally: LinkTally) -> bool:
        return formats.lacks_mse_check(point.link, point.model, tally)

    def goal(self, record: Record) -> str:
        """Return the rate to which a `precision` refers."""
        if record.settings["outage_rate"] is None:
            return "ber"
        return "ber" if empty_columns(link_of(record.settings), ["outage"]) else "outage"

    @staticmethod
    def preload() -> None:
        Mapper()(np.zeros((1, 2), np.uint8))  # numba is slow to load its first kernel


LINKS = Links()


class _Session(Session):
    def __init__(self, stored: bool, memory_gb: float, searches: bool) -> None:
        self._stored = stored
        self._memory_gb = memory_gb
        self._run_warnings = RunWarnings(searches)
        self._idle: list[str] | None = None  # found in the first round, which has every curve
        self._tried: dict[str, LinkPoint] = {}

    def prepared(self, requests: list[Request]) -> Sequence[LinkPoint | ImpossibleError]:
        """Return the points of these requests, and give their warnings."""
        outcomes = points_of(requests, self._memory_gb)
        points = [point for point in outcomes if isinstance(point, LinkPoint)]
        if self._idle is None:
            self._idle = idle_settings(points, list(self._tried.values()))
            self._run_warnings.of_idle(self._idle)
        self._run_warnings.before(points, self._stored)
        return [self._with_idle(p) if isinstance(p, LinkPoint) else p for p in outcomes]

    def tried(self, requests: list[Request]) -> Sequence[LinkPoint | ImpossibleError]:
        """Return the points of candidates, and warn only if comparing them is unfair."""
        outcomes = points_of(requests, self._memory_gb)
        points = [point for point in outcomes if isinstance(point, LinkPoint)]
        self._tried |= {point.record.key: point for point in points}
        self._run_warnings.among(points)
        return outcomes

    def review(self, point: LinkPoint, tally: LinkTally) -> None:
        self._run_warnings.after(point, tally)

    def _with_idle(self, point: LinkPoint) -> LinkPoint:
        idle = [name for name in self._idle or () if name in point.record.settings]
        return replace(point, record=replace(point.record, idle=idle)) if idle else point
