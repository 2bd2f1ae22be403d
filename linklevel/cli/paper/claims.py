"""What the paper's results section claims, what the data show, and the verdict that follows.

Where the paper says "close" or "large", the claim's wording here gives the threshold that we apply.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from linklevel.cli.paper.data import (
    CONVERGENCE_DB,
    CRITERIA,
    PRECODINGS,
    Rows,
    best_criterion,
    needed_db,
    where,
)

Data = dict[int, Rows]
Finding = tuple[str, str]  # what was measured, and the verdict

_CLAIMS: list[tuple[tuple[int, ...], str, Callable[[Data], Finding]]] = []
_TWO: dict[str, Any] = {"antennas": "2x2x2"}
_THREE: dict[str, Any] = {"antennas": "3x3x3"}
_DFE: dict[str, Any] = {"chain": "sc-dfe", "feedback": "decisions"}


def claims_table(data: Data) -> str:
    """Return a Markdown table of the claims that these figures can judge."""
    lines = ["| Figure | Claim | Measured | Verdict |", "|---|---|---|---|"]
    for figures, text, judge in _CLAIMS:
        if all(figure in data for figure in figures):
            try:
                measured, verdict = judge(data)
            except _TooFewErrors:
                measured = "too few errors"
                verdict = "needs more frames"
            lines.append(f"| {', '.join(map(str, figures))} | {text} | {measured} | {verdict} |")
    return "\n".join(lines) + "\n" if lines[2:] else ""


class _TooFewErrors(Exception):
    pass


def _claim(text: str, *figures: int) -> Callable[[Callable[[Data], Finding]], None]:
    return lambda judge: _CLAIMS.append((figures, text, judge))


def _verdict(cases: dict[str, bool] | bool) -> str:
    """Return whether a claim holds, holds in part or fails.

    `cases` names each condition under which the claim was tried.
    """
    cases = cases if isinstance(cases, dict) else {"": cases}
    if all(cases.values()):
        return "holds"
    held = " or ".join(case for case, holds in cases.items() if holds)
    return f"**holds only if** {held}" if held else "**does not hold**"


def _ber(rows: Rows, ebn0_db: float, **scheme: Any) -> float:
    (row,) = where(rows, ebn0_relay_db=ebn0_db, **scheme)
    if not row["ber"]:
        raise _TooFewErrors
    return float(row["ber"])


def _needed(rows: Rows, **scheme: Any) -> float:
    """Return the relay's Eb/N0 for a BER of 1e-3; infinite if the curve ends above that."""
    curve = where(rows, **scheme)
    needed = needed_db(curve, 1e-3)
    if needed is None and curve[-1]["ber"] <= 1e-3:
        raise _TooFewErrors
    return math.inf if needed is None else needed


def _capacity(data: Data, chain: str, criterion: str, antennas: str = "2x2x2") -> float:
    (row,) = where(data[6], chain=chain, criterion=criterion, antennas=antennas, ebn0_relay_db=4)
    return float(row["capacity"])


def _listed(values: dict[Any, float], form: str, unit: str = "") -> str:
    return ", ".join(
        f"{name} {value:{form}}{unit}" if math.isfinite(value) else f"{name} out of range"
        for name, value in values.items()
    )


def _steps(data: Data, ebn0_db: int) -> list[float]:
    """Return each outer iteration's share of the whole improvement."""
    values = [row["objective"] for row in where(data[3], ebn0_relay_db=ebn0_db)]
    return [(a - b) / (values[0] - values[-1]) for a, b in pairwise(values)]


def _bound_share(data: Data, antennas: str) -> list[float]:
    exact, bound = (where(data[4], antennas=antennas, feedback_taps=taps) for taps in (15, 0))
    return [a["objective"] / b["objective"] for a, b in zip(exact, bound, strict=True)]


@_claim("Ten inner iterations are enough (to within 0.01%)", 2)
def _(data: Data) -> Finding:
    most = 0
    for last in where(data[2], inner=max(row["inner"] for row in data[2])):
        loop = where(data[2], ebn0_relay_db=last["ebn0_relay_db"], outer=last["outer"])
        most = max(most, sum(row["objective"] > 1.0001 * last["objective"] for row in loop))
    return f"at most {most}, with Newton's step size", _verdict(most <= 10)


@_claim("Three outer iterations reach the optimum (to within 0.1%)", 3)
def _(data: Data) -> Finding:
    gap = max(row["objective"] / row["optimum"] - 1 for row in where(data[3], outer=3))
    return f"at most {gap:.3%} above it", _verdict(gap <= 1e-3)


@_claim("The first outer iteration gains most at low SNR, and the second at high SNR", 3)
def _(data: Data) -> Finding:
    low, high = (_steps(data, CONVERGENCE_DB[end]) for end in (0, -1))
    measured = (
        f"first (source) and second (relay): {low[0]:.0%} and {low[1]:.0%} of the gain at "
        f"{CONVERGENCE_DB[0]} dB, {high[0]:.0%} and {high[1]:.0%} at {CONVERGENCE_DB[-1]} dB"
    )
    return measured, _verdict(low[0] > low[1] and high[1] > high[0])


@_claim("One node's step gives nearly all the gain (80%) at low SNR, but not at high SNR", 3)
def _(data: Data) -> Finding:
    shares = [max(_steps(data, ebn0_db)) for ebn0_db in CONVERGENCE_DB]
    named = {f"{db} dB:": share for db, share in zip(CONVERGENCE_DB, shares, strict=True)}
    return f"largest step at {_listed(named, '.0%')}", _verdict(shares[0] >= 0.8 > shares[-1])


@_claim("The DFE's objective is close to its bound (80% or more), more so with three antennas", 4)
def _(data: Data) -> Finding:
    two = _bound_share(data, "2x2x2")
    three = _bound_share(data, "3x3x3")
    measured = (
        f"15 taps: {min(two):.0%} to {max(two):.0%}; 3x3x3: {min(three):.0%} to {max(three):.0%}"
    )
    return measured, _verdict(min(two) >= 0.8 and min(three) > max(two))


@_claim("The bound is closer at high SNR", 4)
def _(data: Data) -> Finding:
    shares = {antennas: _bound_share(data, antennas) for antennas in ("2x2x2", "3x3x3")}
    measured = "; ".join(
        f"{a}: {s[0]:.1%} at 0 dB, {s[-1]:.1%} at 24 dB" for a, s in shares.items()
    )
    return measured, _verdict({f"antennas = {a}": s[-1] > s[0] for a, s in shares.items()})


@_claim("Uncoded, SC-LE beats OFDM by a large margin (BER 3 times lower at 16 dB)", 5)
def _(data: Data) -> Finding:
    ratios = {
        criterion: _ber(data[5], 16, chain="ofdm", criterion=criterion, **_TWO)
        / _ber(data[5], 16, chain="sc-le", criterion=criterion, **_TWO)
        for criterion in CRITERIA
    }
    cases = {f"criterion = {name}": ratio >= 3 for name, ratio in ratios.items()}
    return f"times lower: {_listed(ratios, '.0f')}", _verdict(cases)


@_claim("maxmse gives the lowest uncoded BER, for SC-LE and for OFDM", 5)
def _(data: Data) -> Finding:
    measured = []
    cases = {}
    for chain in ("sc-le", "ofdm"):
        bers = {c: _ber(data[5], 12, chain=chain, criterion=c, **_TWO) for c in CRITERIA}
        measured.append(f"{chain}: {_listed(bers, '.1e')}")
        cases[f"chain = {chain}"] = bers["maxmse"] == min(bers.values())
    bers = {c: _ber(data[5], 0, chain="ofdm", criterion=c, **_THREE) for c in CRITERIA}
    cases["antennas = 3x3x3"] = bers["maxmse"] == min(bers.values())
    three = f"3x3x3 at 0 dB, ofdm: {_listed(bers, '.1e')}"
    return f"2x2x2 at 12 dB, {'; '.join(measured)}. {three}", _verdict(cases)


@_claim("The DFE is far better than both (3 dB at BER 1e-3), and its curve is steeper", 5)
def _(data: Data) -> Finding:
    schemes = {"sc-dfe": _DFE, "sc-le": {"chain": "sc-le", "criterion": "maxmse"}}
    schemes["ofdm"] = {"chain": "ofdm", "criterion": "amse"}
    needed = {name: _needed(data[5], **scheme, **_TWO) for name, scheme in schemes.items()}
    falls = {
        name: _ber(data[5], 4, **scheme, **_TWO) / _ber(data[5], 8, **scheme, **_TWO)
        for name, scheme in schemes.items()
    }
    lead = min(needed["sc-le"], needed["ofdm"]) - needed["sc-dfe"]
    measured = (
        f"{_listed(needed, '.1f', ' dB')}; fall from 4 to 8 dB: {_listed(falls, '.0f', '-fold')}"
    )
    return measured, _verdict(lead >= 3 and falls["sc-dfe"] == max(falls.values()))


@_claim("With 3x3x3 the gaps shrink, and under maxmse both come close to the DFE (1 dB)", 5)
def _(data: Data) -> Finding:
    two, three = (
        {
            chain: _needed(data[5], chain=chain, criterion="maxmse", **system)
            - _needed(data[5], **_DFE, **system)
            for chain in ("sc-le", "ofdm")
        }
        for system in (_TWO, _THREE)
    )
    measured = f"behind it at BER 1e-3: {_listed(three, '.1f', ' dB')}"
    measured += f"; 2x2x2: {_listed(two, '.1f', ' dB')}"
    return measured, _verdict(all(three[chain] <= min(1, two[chain]) for chain in three))


@_claim("gmse gives the highest capacity", 6)
def _(data: Data) -> Finding:
    chains = {
        chain: {c: _capacity(data, chain, c) for c in CRITERIA} for chain in ("sc-le", "ofdm")
    }
    measured = "; ".join(f"{chain}: {_listed(bits, '.2f')}" for chain, bits in chains.items())
    cases = {
        f"chain = {chain}": bits["gmse"] == max(bits.values()) for chain, bits in chains.items()
    }
    return f"bits at 4 dB, {measured}", _verdict(cases)


@_claim("OFDM has more capacity than SC-LE, except under maxmse, where it has the least of all", 6)
def _(data: Data) -> Finding:
    lead = {c: _capacity(data, "ofdm", c) - _capacity(data, "sc-le", c) for c in CRITERIA}
    least = min(where(data[6], ebn0_relay_db=4, **_TWO), key=lambda row: row["capacity"])
    last = (least["chain"], least["criterion"]) == ("ofdm", "maxmse")
    holds = lead["amse"] > 0 and lead["gmse"] > 0 and last
    return f"OFDM's lead at 4 dB: {_listed(lead, '+.2f', ' bit')}", _verdict(holds)


@_claim("SC-LE has exactly the same capacity under amse and maxmse", 6)
def _(data: Data) -> Finding:
    amse = _capacity(data, "sc-le", "amse")
    maxmse = _capacity(data, "sc-le", "maxmse")
    return f"{amse:.2f} against {maxmse:.2f} bit at 4 dB", _verdict(abs(amse - maxmse) < 0.01)


@_claim("The DFE has more capacity than any SC-LE, and nearly OFDM's (within 5%)", 6)
def _(data: Data) -> Finding:
    bits = {chain: _capacity(data, chain, "gmse") for chain in ("sc-le", "sc-dfe", "ofdm")}
    holds = bits["sc-dfe"] > max(bits["sc-le"], 0.95 * bits["ofdm"])
    return f"gmse at 4 dB: {_listed(bits, '.2f', ' bit')}", _verdict(holds)


@_claim("With 3x3x3, SC-LE nearly has OFDM's capacity under amse and gmse (within 2%)", 6)
def _(data: Data) -> Finding:
    shares = {
        c: _capacity(data, "sc-le", c, "3x3x3") / _capacity(data, "ofdm", c, "3x3x3")
        for c in ("amse", "gmse")
    }
    return f"at 4 dB: {_listed(shares, '.1%')}", _verdict(min(shares.values()) >= 0.98)


def _ofdm_over_le(rows: Rows, ebn0_db: float) -> dict[str, float]:
    return {
        precoding: _ber(rows, ebn0_db, chain="ofdm", precoding=precoding)
        / _ber(rows, ebn0_db, chain="sc-le", precoding=precoding)
        for precoding in PRECODINGS
    }


def _loss(rows: Rows, ebn0_db: float) -> dict[str, float]:
    """Return the BER of epa-s and rop over that of jsr."""
    return {
        f"{chain} {precoding}": _ber(rows, ebn0_db, chain=chain, precoding=precoding)
        / _ber(rows, ebn0_db, chain=chain, precoding="jsr")
        for chain in ("sc-le", "ofdm")
        for precoding in ("epa-s", "rop")
    }


@_claim("Uncoded, SC-LE beats OFDM under every precoding", 7)
def _(data: Data) -> Finding:
    ratios = _ofdm_over_le(data[7], 12)
    cases = {f"precoding = {name}": ratio > 1 for name, ratio in ratios.items()}
    return f"BER times lower at 12 dB: {_listed(ratios, '.0f')}", _verdict(cases)


@_claim("epa-s and rop cost SC-LE and OFDM much (3 times the BER at 16 dB)", 7)
def _(data: Data) -> Finding:
    ratios = _loss(data[7], 16)
    return f"times jsr's: {_listed(ratios, '.0f')}", _verdict(
        {k: r >= 3 for k, r in ratios.items()}
    )


@_claim("The DFE loses almost nothing with epa-s (0.3 dB), and little with ups (1 dB)", 7)
def _(data: Data) -> Finding:
    measured = []
    cases = {}
    for feedback in ("decisions", "genie"):
        needed = {
            p: _needed(data[7], chain="sc-dfe", feedback=feedback, precoding=p) for p in PRECODINGS
        }
        loss = {precoding: needed[precoding] - needed["jsr"] for precoding in ("epa-s", "ups")}
        measured.append(f"{feedback}: {_listed(loss, '.1f', ' dB')}")
        cases[f"feedback = {feedback}"] = loss["epa-s"] <= 0.3 and loss["ups"] <= 1
    return f"at BER 1e-3, {'; '.join(measured)}", _verdict(cases)


@_claim("Coding improves OFDM much (3 times lower BER at 4 dB)", 7, 8)
def _(data: Data) -> Finding:
    uncoded, coded = (_ber(data[n], 4, chain="ofdm", precoding="jsr") for n in (7, 8))
    return f"jsr: from {uncoded:.1e} to {coded:.1e}", _verdict(uncoded >= 3 * coded)


@_claim("Coded, SC-LE still beats OFDM", 8, 10)
def _(data: Data) -> Finding:
    ratios = _ofdm_over_le(data[8], 0)
    best = {chain: best_criterion(data[10], chain=chain) for chain in ("sc-le", "ofdm")}
    needed = {
        f"{chain} ({c})": _needed(data[10], chain=chain, criterion=c) for chain, c in best.items()
    }
    single, multi = needed.values()
    cases = {
        "both use maxmse": min(ratios.values()) > 1,
        "each uses its best criterion": single < multi,
    }
    measured = (
        f"maxmse, BER times lower at 0 dB: {_listed(ratios, '.0f')}. "
        f"Best criteria, net Eb/N0 for BER 1e-3: {_listed(needed, '.1f', ' dB')}"
    )
    return measured, _verdict(cases)


@_claim("Coding shrinks the loss of epa-s and rop, for SC-LE and OFDM", 7, 8)
def _(data: Data) -> Finding:
    uncoded = _loss(data[7], 12)
    coded = _loss(data[8], 2)
    measured = "; ".join(f"{name}: {uncoded[name]:.1f} to {coded[name]:.1f}" for name in coded)
    cases = {name: coded[name] < uncoded[name] for name in coded}
    return f"BER over jsr's, uncoded at 12 dB to coded at 2 dB: {measured}", _verdict(cases)


def _by_taps(data: Data, taps: int, **scheme: Any) -> float:
    """Return the BER with this many taps over that with 15."""
    few, full = (where(data[9], feedback_taps=n, **scheme) for n in (taps, 15))
    return _ber(few, few[0]["ebn0_relay_db"]) / _ber(full, full[0]["ebn0_relay_db"])


_FEEDBACK_CASES = {
    "uncoded": {"code": "none", "feedback": "decisions"},
    "uncoded with genie": {"code": "none", "feedback": "genie"},
    "coded": {"code": "conv", "feedback": "decisions"},
    "coded with genie": {"code": "conv", "feedback": "genie"},
}


@_claim("With epa-s, three feedback taps are enough (at most 1.5 times the BER of 15)", 9)
def _(data: Data) -> Finding:
    ratios = {
        k: _by_taps(data, 3, precoding="epa-s", **case) for k, case in _FEEDBACK_CASES.items()
    }
    return _listed(ratios, ".1f"), _verdict({name: r <= 1.5 for name, r in ratios.items()})


@_claim("With ups, a long filter matters (3 taps give twice the BER of 15, or more)", 9)
def _(data: Data) -> Finding:
    ratios = {k: _by_taps(data, 3, precoding="ups", **case) for k, case in _FEEDBACK_CASES.items()}
    return _listed(ratios, ".1f"), _verdict({name: r >= 2 for name, r in ratios.items()})
