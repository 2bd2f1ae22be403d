"""From a link's tally to its row of results."""

import math
from dataclasses import replace
from typing import Any

from linklevel.experiment.costs import (
    emission_columns,
    mean_db,
    net_ebn0_settings,
    pays_for_retransmissions,
)
from linklevel.experiment.rows import SPENT_EBN0, as_inputs, level_of, link_of
from linklevel.link import Link
from linklevel.metrics.distortion import parted
from linklevel.metrics.importance import has_rare_causes
from linklevel.metrics.link_tally import LinkTally
from linklevel.metrics.mismatch import misfit_of
from linklevel.metrics.model_columns import FROM_THE_MSE, columns_asked_for, empty_columns
from linklevel.metrics.mse_check import mse_mismatch
from linklevel.metrics.papr import exceeded
from linklevel.metrics.synchronization import SynchronizationSums
from linklevel.settings.tables import ESTIMATORS
from linklevel.study.interval import (
    ber_interval,
    pooled_interval,
    share_interval,
    transmissions,
    waste,
)
from linklevel.study.record import Record

_ENDS = "", "_low", "_high"


def rate_of(record: Record, tally: LinkTally, name: str) -> tuple[float, float, float]:
    """Return an error rate with its confidence interval.

    The weights of importance sampling are 1 only on average, so their sum needs a cap.
    """
    estimator = ESTIMATORS[record.settings["estimator"]]
    bits = 1
    fades = not estimator.errors or has_rare_causes(link_of(record.settings))
    if name == "ber":
        total = tally.errors
        bits = round(tally.sent_bits / tally.frames) or record.information_bits
        ends = ber_interval(tally, bits, not estimator.errors, fades)
    else:
        events = {"fer": tally.lost, "outage": tally.outages, "fer_limit": tally.beyond_limit}[name]
        goal = "outage" if name == "outage" else "ber"
        total = events.total
        ends = share_interval(events, tally, goal, estimator.steers, fades)
        if tally.flows:
            ends = pooled_interval(events, tally)
    trials = (name == "ber" and tally.sent_bits) or tally.frames * bits
    return min(total / trials, 1.0), *ends


def row_of(record: Record, tally: LinkTally) -> dict[str, Any]:
    """Return a point's row of results: its settings, its rates and its other measures."""
    link = link_of(record.settings)
    rates = ["ber", "fer"]
    if link.outage_rate is not None:
        rates.append("outage")
    if "information" in record.measures and link.code != "none":
        rates.append("fer_limit")
    nodes = ["source", "relay"] if link.network.relays else ["source"]
    papr = {node: getattr(tally, f"papr_{node}") for node in nodes if record.papr}
    amplified = {n: parted(sums)[0] for n in nodes if (sums := getattr(tally, f"amplifier_{n}"))}
    settings = record.settings | dict.fromkeys(record.idle) | _backoffs(tally)
    settings |= {"modulation": None} if link.adapts_mcs and link.bits_per_symbol > 1 else {}
    settings = {name: value for name, value in settings.items() if name not in record.measures}
    row = {
        **as_inputs(settings, record.parameters),
        "label": record.label,
        "swap": record.swap,
        "seed": record.seed,
        "frames": tally.frames,
        "bits": tally.sent_bits or tally.frames * record.information_bits,
        **{name: count for name, count in record.notes.items() if name not in record.parameters},
        "bit_errors": tally.bit_errors,
        "frame_errors": tally.frame_errors,
        **_rates(record, tally, rates),
        **_carried(record, tally, link.uses_a_second),
        **_adaptation(tally),
        **_spent_ebn0(link, record, tally),
        "capacity": tally.capacity / tally.weight,
        "mse_predicted": tally.mse_predicted / tally.weight,
        "mse_measured": tally.mse_measured / tally.weight,
        **{f"papr_{node}_db": exceeded(histogram) for node, histogram in papr.items()},
        **{f"aclr_{node}_db": sums.aclr_db for node, sums in amplified.items()},
        **{f"evm_{node}": sums.evm for node, sums in amplified.items()},
    }
    row |= {name: v for name, v in emission_columns(tally).items() if name not in record.parameters}
    if tally.synchronization:
        columns = SynchronizationSums(*tally.synchronization).columns()
        row |= {name: value for name, value in columns.items() if name not in record.parameters}
    for flow in tally.flows:
        bits = record.information_bits // len(tally.flows)
        alone = replace(record, information_bits=bits), tally.of_flow(flow)
        row |= _rates(*alone, [name for name in rates if name != "fer_limit"], f"_{flow}")
        row[f"throughput_{flow}"] = _carried(*alone, None).get("throughput")
    for name in record.measures:
        ends = (summary := tally.summaries[name]).interval(tally.groups or tally.frames)
        row[name] = row[name] if name == "capacity" else summary.mean
        row |= zip((f"{name}_low", f"{name}_high"), ends, strict=True)
    empty = _empty_columns(link, record, tally)
    emptied = (name + flow for name in empty for flow in ("", *(f"_{f}" for f in tally.flows)))
    row |= {name + end: None for name in emptied for end in _ENDS if name + end in row}
    return row | ({"reason": "; ".join(dict.fromkeys(empty.values()))} if empty else {})


def _empty_columns(link: Link, record: Record, tally: LinkTally) -> dict[str, str]:
    """Return the model's columns that cannot be trusted at this point, each with the reason."""
    asked = [n for n in columns_asked_for(link, record.measures) if n not in record.parameters]
    empty = empty_columns(link, asked)
    if misfit := misfit_of(tally.surprises):
        cause = f"your blocks put the receiver's model off by {abs(misfit[1]):.1f} dB"
    elif mismatch := mse_mismatch(link, tally.mse_sums):
        cause = str(mismatch)
    else:
        return empty
    names = [name for name in asked if name in FROM_THE_MSE]
    return empty | dict.fromkeys(names, f"{', '.join(names)} are empty: {cause}")


def _spent_ebn0(link: Link, record: Record, tally: LinkTally) -> dict[str, float]:
    """Return the net Eb/N0 of all the transmissions that HARQ has used, if the link has one."""
    if not pays_for_retransmissions(link) or SPENT_EBN0 in (*record.parameters, *record.measures):
        return {}
    level = level_of([record.settings])
    level = level if level.startswith("ebn0") else net_ebn0_settings(link)[0]
    return {SPENT_EBN0: getattr(link, level) + 10 * math.log10(transmissions(tally))}


def _adaptation(tally: LinkTally) -> dict[str, Any]:
    """Return the mean of the MCS, and each one's share of the frames."""
    shares = {mcs: n / tally.frames for mcs, n in enumerate(tally.frames_of_mcs) if n}
    if not shares:
        return {}
    return {
        "mcs_mean": sum(mcs * share for mcs, share in shares.items()),
        "mcs_shares": " ".join(f"{mcs}={share:.4g}" for mcs, share in shares.items()),
    }


def _backoffs(tally: LinkTally) -> dict[str, float | None]:
    if not tally.backoffs:
        return {}
    relays = [db for name, db in tally.backoffs.items() if name != "source"]
    of_relays = round(mean_db(relays), 2) if relays else None
    return {"backoff_db": tally.backoffs["source"], "backoff_relay_db": of_relays}


def _rates(record: Record, tally: LinkTally, names: list[str], flow: str = "") -> dict[str, float]:
    return {
        name + flow + end: value
        for name in names
        for end, value in zip(_ENDS, rate_of(record, tally, name), strict=True)
    }


def _carried(record: Record, tally: LinkTally, uses_a_second: float | None) -> dict[str, float]:
    wasted = waste(tally) if tally.repeats else rate_of(record, tally, "fer")
    share, high, low = (1 - part for part in wasted)
    carried = {"throughput": record.information_bits * share / record.channel_uses}
    if tally.sent_bits:
        uses = tally.frames * transmissions(tally) * record.channel_uses
        carried["throughput"] = tally.delivered_bits / uses
    if uses_a_second:
        carried["throughput_mbps"] = carried["throughput"] * uses_a_second / 1e6
    carried |= {"transmissions_used": transmissions(tally), "throughput_share": share}
    if tally.repeats:
        carried |= {"throughput_share_low": low, "throughput_share_high": high}
    return {name: value for name, value in carried.items() if name not in record.parameters}
