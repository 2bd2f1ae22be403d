"""The links among which `compare` chooses for each of its rows."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

from linklevel.experiment.links import LINKS
from linklevel.experiment.setup import Setup
from linklevel.link.impairments.table import present_in
from linklevel.settings.declared import EVERY_SETTING, SNR_SETTINGS
from linklevel.settings.tables import CHAINS, LOOPS
from linklevel.study.combinations import possible_in
from linklevel.study.subject import Request, Table
from linklevel.warning import warn

_WIDTHS = {"qpsk": 2, "8psk": 3, "16qam": 4, "64qam": 6, "256qam": 8, "1024qam": 10}
_CONV = "conv", "conv-2/3", "conv-3/4"
# What is tried on the leader, one value at a time, unless the user has given the setting
VARIANTS: dict[str, tuple[Any, ...]] = {
    "modulation": ("bpsk", "pi/2-bpsk", *_WIDTHS),
    "code": ("ldpc", "polar", "turbo", *_CONV),
    "interleaver": ("balanced", "systematic", "random"),
    "precoding": ("jsr", "epa-s", "rop", "ups", "naive"),
    "criterion": ("amse", "gmse", "maxmse", "rate"),
}


class LinearEqualizer(NamedTuple):
    label: str
    ways: tuple[Table, ...]  # each with its chain, and what it tries first


def receivers_of(given: Table) -> list[LinearEqualizer]:
    """Return the chains that were given, or OFDM and SC-LE, and then the iterative receivers of
    each.
    """
    linear = given.get("chain", ["ofdm", "sc-le"])
    rows = [LinearEqualizer(CHAINS[chain].title, ({"chain": [chain]},)) for chain in linear]
    for chain, name in () if "chain" in given else zip(linear, ("OFDM", "SC"), strict=True):
        looped = {"chain": [LOOPS[chain]], "code": ["ldpc", *_CONV]}
        passes = {"chain": [chain], "equalizer": ["ep"], "code": ["polar", "ldpc"]}
        ways = (looped,) if "equalizer" in given else (passes, looped)
        rows.append(LinearEqualizer(f"{name}, iterative", ways))
    return rows


def searched_in(given: Table) -> list[str]:
    """Return the settings and parameters of which each row takes the best."""
    lists = {n: v for n, v in given.items() if n in EVERY_SETTING} | given.get("parameters", {})
    apart = "chain", "bits_per_tone", *SNR_SETTINGS
    names = [name for name, values in lists.items() if values[1:] and name not in apart]
    loops = [] if "chain" in given else ["chain"]
    return [*loops, *(n for n in ("streams", *VARIANTS, "equalizer") if n not in given), *names]


def candidates_of_row(given: Table) -> list[Request]:
    """Return, for each rate and row, a likely design for every way to carry the bits."""
    requests = list[Request]()
    lacking = list[str]()
    for bits, receiver in product(given["bits_per_tone"], receivers_of(given)):
        refusals = list[ValueError]()
        before = len(requests)
        for way in receiver.ways:
            fixed = given | {"bits_per_tone": [bits], "label": receiver.label}
            fixed |= {name: way[name] for name in way.keys() - {"code"}}
            for at_rate in _at_equal_total_rates(fixed):
                for table in _openings(at_rate, way.get("code", ["ldpc", "polar", *_CONV])):
                    requests += _first_possible(table, refusals)
        if len(requests) == before:
            lacking.append(f"{receiver.label} at {bits:g} bits per subcarrier: {refusals[0]}")
    if not requests:
        raise ValueError(f"no link can be made for {lacking[0]}")
    if lacking:
        warn(f"left out {len(lacking)} rows for which no link can be made, such as {lacking[0]}")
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
    counts = fixed.get("streams", range(1, 9))
    for code, streams in product(fixed.get("code", codes), counts):
        roomy = [name for name, width in _WIDTHS.items() if bits < streams * width] or ["1024qam"]
        # A code of a fixed rate fits one modulation at most.
        modulations = roomy[:2] if code in ("ldpc", "polar", "turbo") else ["bpsk", *_WIDTHS]
        criteria = ["amse", "gmse"] if code in _CONV and streams > 1 else ["amse"]
        usual = {"modulation": modulations, "criterion": criteria}
        yield usual | fixed | {"code": [code], "streams": [streams]}


def _first_possible(table: Table, refusals: list[ValueError]) -> list[Request]:
    """Return the table with the strongest precoding that it can have.

    PAs may favour none at the source.
    """
    interleaver = "systematic" if table["code"][0] in ("ldpc", "turbo") else "balanced"
    amplified = table.get("amplifier", ["none"]) != ["none"]
    for precodings in (["jsr", "rop"] if amplified else ["jsr"]), ["rop"], ["naive"]:
        causes = list[ValueError]()
        usual = {"precoding": precodings, "interleaver": [interleaver]}
        if found := possible_in(LINKS, usual | table, causes):
            return found
    refusals += causes
    return []


def _allowing_for_faults(request: Request) -> Request:
    setup = request.experiment
    assert isinstance(setup, Setup)
    if not setup.link.detection.robust and any(present_in(setup.link)):
        with suppress(ValueError):
            return replace(request, experiment=setup.at("equalizer", "robust"))
    return request
