"""The links among which `compare` chooses for each of its rows."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from linklevel.experiment import nr_rates
from linklevel.experiment.links import LINKS
from linklevel.experiment.point import LinkPoint, points_of
from linklevel.experiment.setup import Setup
from linklevel.link.impairments.table import present_in
from linklevel.link.user_code import user_code_of
from linklevel.settings.declared import ARRAYS, EVERY_SETTING, SETTINGS, SNR_SETTINGS
from linklevel.settings.tables import CHAINS, LOOPS
from linklevel.study.combinations import possible_in
from linklevel.study.subject import Request, Table
from linklevel.warning import warn

_WIDTHS = {"qpsk": 2, "8psk": 3, "16qam": 4, "64qam": 6, "256qam": 8, "1024qam": 10}
_MOST_STREAMS = 8
_CONV = "conv", "conv-2/3", "conv-3/4"
# What is tried on the leader, one value at a time, unless the user has given the setting
VARIANTS: dict[str, tuple[Any, ...]] = {
    "modulation": ("bpsk", "pi/2-bpsk", *_WIDTHS),
    "code": ("ldpc", "polar", "turbo", *_CONV),
    "interleaver": ("balanced", "systematic", "random"),
    "precoding": ("jsr", "epa-s", "rop", "ups", "naive"),
    "criterion": ("amse", "gmse", "maxmse", "rate"),
    "equalizer": ("ep", "ml"),  # in a turbo chain
}


@dataclass(frozen=True)
class Contestant:
    """What has one row at each rate: a receiver, or one of the user's curves."""

    label: str
    given: Table  # what the user has fixed for it, or listed to be searched
    ways: tuple[Table, ...]  # each with its chain, and what it tries first
    left_out: dict[str, Exception] = field(default_factory=dict)  # that its blocks do not fit

    @property
    def searched(self) -> list[str]:
        """Return the settings and parameters of which it takes the best."""
        given = self.given
        chains = ["chain"] if self.ways[1:] or "chain" not in given else []
        fixed = {*given, *(("streams", "code", "interleaver") if nr_rates.apply(given) else ())}
        free = (name for name in ("streams", *VARIANTS) if name not in fixed)
        return [*chains, *free, *listed_in(given)]

    def admits(self, request: Request, varied: str = "") -> bool:
        """Return whether a candidate keeps what is fixed, and runs with the user's blocks."""
        setup = request.experiment
        assert isinstance(setup, Setup)
        if varied and (varied in self.given or varied not in self.searched):
            return False
        may_gain = setup.link.waveform.iterates and setup.link.has_interfering_symbols
        if varied == "equalizer" and not may_gain:
            return False
        if not (code := setup.user_code):
            return True
        try:
            user_code_of(setup.link, code.swap, code.after, code.parameters)
            (point,) = points_of([request])
            if isinstance(point, LinkPoint):
                point.code_trial()
        except Exception as error:  # The user's block may raise anything.
            names = dict.fromkeys(["streams", varied or "precoding"])
            design = " ".join(f"{name}={setup.value_of(name)}" for name in names)
            self.left_out.setdefault(design, error)
            return False
        return True

    def left_out_in_words(self) -> str:
        """Return the candidates that could not run with the user's blocks, by their cause."""
        by_cause = dict[str, list[str]]()
        for design, error in self.left_out.items():
            kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
            by_cause.setdefault(f"{kind}{error}", []).append(design)
        return "; ".join(f"{', '.join(each)} ({cause})" for cause, each in by_cause.items())


def receivers_of(given: Table) -> list[Contestant]:
    """Return the chains that were given, or OFDM, SC-LE and the iterative receivers of each."""
    linear = given.get("chain", ["ofdm", "sc-le"])
    rows = [Contestant(CHAINS[chain].title, given, ({"chain": [chain]},)) for chain in linear]
    for chain, name in () if "chain" in given else zip(linear, ("OFDM", "SC"), strict=True):
        looped = {"chain": [LOOPS[chain]], "code": ["ldpc", *_CONV]}
        passes = {"chain": [chain], "equalizer": ["ep"], "code": ["polar", "ldpc"]}
        ways = (looped,) if "equalizer" in given else (passes, looped)
        looped |= {"equalizer": ["ep"]} if chain == "sc-le" and "equalizer" not in given else {}
        rows.append(Contestant(f"{name}, iterative", given, ways))
    return rows


def listed_in(given: Table) -> list[str]:
    """Return the settings and parameters with several values, of which a row takes the best."""
    lists = {n: v for n, v in given.items() if n in EVERY_SETTING} | given.get("parameters", {})
    apart = "chain", "bits_per_tone", "mcs", *SNR_SETTINGS
    return [name for name, values in lists.items() if values[1:] and name not in apart]


def candidates_of(contestants: list[Contestant]) -> list[Request]:
    """Return, for each rate and contestant, a likely design for every way to carry the bits."""
    requests = list[Request]()
    lacking = list[str]()
    first = contestants[0]
    rates = first.given["bits_per_tone"] if not nr_rates.apply(first.given) else None
    for bits, contestant in product(rates or nr_rates.rates_of(first.given), contestants):
        refusals = list[ValueError]()
        found = _candidates(contestant, bits, refusals)
        if not found and contestant.left_out:
            error = next(iter(contestant.left_out.values()))
            error.add_note(f"No candidate of {contestant.label!r} runs with its blocks.")
            raise error
        if not found:
            lacking.append(f"{contestant.label} at {bits:.4g} bits per subcarrier: {refusals[0]}")
        requests += found
    if not requests:
        raise ValueError(f"no link can be made for {lacking[0]}")
    if lacking:
        warn(f"left out {len(lacking)} rows for which no link can be made, such as {lacking[0]}")
    return requests


def _candidates(contestant: Contestant, bits: float, refusals: list[ValueError]) -> list[Request]:
    given = contestant.given
    tables = list[Table]()
    for way in contestant.ways:
        fixed = given | {"bits_per_tone": [bits], "label": contestant.label}
        fixed |= {name: way[name] for name in way.keys() - {"code"}}
        if nr_rates.apply(given):
            tables += nr_rates.slots_of(fixed, refusals)
            continue
        for at_rate in _at_equal_total_rates(fixed):
            tables += _openings(at_rate, way.get("code", ["ldpc", "polar", *_CONV]))
    requests = [r for table in tables for r in _first_possible(contestant, table, refusals)]
    return requests if "equalizer" in given else list(map(_allowing_for_faults, requests))


def _at_equal_total_rates(table: Table) -> list[Table]:
    """Split a table so that its rate is that of all users on a subcarrier together."""
    ways = list(product(table.get("users", [1]), table.get("access", ["localized"])))
    sharers = [users if access == "shared" else 1 for users, access in ways]
    if len(set(sharers)) == 1:
        return [table]
    (bits,) = table["bits_per_tone"]
    return [
        table | {"users": [users], "access": [access], "bits_per_tone": [bits / count]}
        for (users, access), count in zip(ways, sharers, strict=True)
    ]


def _openings(fixed: Table, codes: list[str]) -> Iterator[Table]:
    (bits,) = fixed["bits_per_tone"]
    counts = fixed.get("streams", range(1, _most_streams(fixed) + 1))
    for code, streams in product(fixed.get("code", codes), counts):
        roomy = [name for name, width in _WIDTHS.items() if bits < streams * width] or ["1024qam"]
        # A code of a fixed rate fits one modulation at most.
        modulations = roomy[:2] if code in ("ldpc", "polar", "turbo") else ["bpsk", *_WIDTHS]
        criteria = ["amse", "gmse"] if code in _CONV and streams > 1 else ["amse"]
        usual = {"modulation": modulations, "criterion": criteria}
        yield usual | fixed | {"code": [code], "streams": [streams]}


def _most_streams(fixed: Table) -> int:
    """Return a number of streams that no link of this table can exceed."""
    if fixed.keys() & {*ARRAYS}:
        return _MOST_STREAMS
    links = fixed.get("antennas", [SETTINGS["antennas"].default])
    return min(max(int(antennas.partition("x")[0]) for antennas in links), _MOST_STREAMS)


def _first_possible(
    contestant: Contestant, table: Table, refusals: list[ValueError]
) -> list[Request]:
    """Return the table with the strongest precoding that it can have.

    PAs may favour none at the source.
    """
    usual = Table()
    if "code" in table:
        usual["interleaver"] = [
            "systematic" if table["code"][0] in ("ldpc", "turbo") else "balanced"
        ]
    amplified = table.get("amplifier", ["none"]) != ["none"]
    without_code = {name: value for name, value in table.items() if name not in LINKS.code_keys}
    causes = list[ValueError]()
    for precodings in (["jsr", "rop"] if amplified else ["jsr"]), ["rop"], ["naive"]:
        causes.clear()
        plain = possible_in(LINKS, {"precoding": precodings} | usual | without_code, causes)
        found = (_with_blocks(request, table) for request in plain)
        if admitted := list(filter(contestant.admits, found)):
            return admitted
    refusals += causes
    return []


def _with_blocks(request: Request, table: Table) -> Request:
    setup = request.experiment
    assert isinstance(setup, Setup)
    blocks = {kind: table.get(kind) or {} for kind in LINKS.code_keys}
    return replace(request, experiment=replace(setup, user_code=replace(setup.user_code, **blocks)))


def _allowing_for_faults(request: Request) -> Request:
    setup = request.experiment
    assert isinstance(setup, Setup)
    if not setup.link.detection.robust and any(present_in(setup.link)):
        with suppress(ValueError):
            return replace(request, experiment=setup.at("equalizer", "robust"))
    return request
