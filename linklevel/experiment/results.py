"""From a link's tally to its row of results."""

import math
from dataclasses import replace
from typing import Any

from linklevel.experiment.rows import as_inputs, link_of
from linklevel.metrics.distortion import parted
from linklevel.metrics.importance import has_rare_causes
from linklevel.metrics.limits import empty_rates
from linklevel.metrics.link_tally import LinkTally
from linklevel.metrics.mismatch import misfit_of
from linklevel.metrics.papr import exceeded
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
_MODELLED = "capacity", "mse_predicted", "outage", "sinr_db", "mutual_information"


def rate_of(record: Record, tally: LinkTally, name: str) -> tuple[float, float, float]:
    """The weights of importance sampling are 1 only on average, so their sum needs a cap."""
    estimator, bits = ESTIMATORS[record.settings["estimator"]], 1
    fades = not estimator.errors or has_rare_causes(link_of(record.settings))
    if name == "ber":
        total, bits = tally.errors, record.information_bits
        ends = ber_interval(tally, bits, not estimator.errors, fades)
    else:
        events = {"fer": tally.lost, "outage": tally.outages, "fer_limit": tally.beyond_limit}[name]
        goal = "outage" if name == "outage" else "ber"
        total, ends = events.total, share_interval(events, tally, goal, estimator.steers, fades)
        if tally.flows:
            ends = pooled_interval(events, tally)
    return min(total / (tally.frames * bits), 1.0), *ends


def row_of(record: Record, tally: LinkTally) -> dict[str, Any]:
    link, rates = link_of(record.settings), ["ber", "fer"]
    if link.outage_rate is not None:
        rates.append("outage")
    if "information" in record.measures and link.code != "none":
        rates.append("fer_limit")
    nodes = ["source", "relay"] if link.network.relays else ["source"]
    papr = {node: getattr(tally, f"papr_{node}") for node in nodes if record.papr}
    amplified = {n: parted(sums)[0] for n in nodes if (sums := getattr(tally, f"amplifier_{n}"))}
    settings = record.settings | dict.fromkeys(record.idle) | _backoffs(tally)
    settings = {name: value for name, value in settings.items() if name not in record.measures}
    row = {
        **as_inputs(settings, record.parameters),
        "label": record.label,
        "swap": record.swap,
        "seed": record.seed,
        "frames": tally.frames,
        "bits": tally.frames * record.information_bits,
        **{name: count for name, count in record.notes.items() if name not in record.parameters},
        "bit_errors": tally.bit_errors,
        "frame_errors": tally.frame_errors,
        **_rates(record, tally, rates),
        **_carried(record, tally, link.uses_a_second),
        "capacity": tally.capacity / tally.weight,
        "mse_predicted": tally.mse_predicted / tally.weight,
        "mse_measured": tally.mse_measured / tally.weight,
        **{f"papr_{node}_db": exceeded(histogram) for node, histogram in papr.items()},
        **{f"aclr_{node}_db": sums.aclr_db for node, sums in amplified.items()},
        **{f"evm_{node}": sums.evm for node, sums in amplified.items()},
    }
    for flow in tally.flows:
        bits = record.information_bits // len(tally.flows)
        alone = replace(record, information_bits=bits), tally.of_flow(flow)
        row |= _rates(*alone, [name for name in rates if name != "fer_limit"], f"_{flow}")
        row[f"throughput_{flow}"] = _carried(*alone, None).get("throughput")
    for name in record.measures:
        ends = (summary := tally.summaries[name]).interval(tally.groups or tally.frames)
        row[name] = row[name] if name == "capacity" else summary.mean
        row |= zip((f"{name}_low", f"{name}_high"), ends, strict=True)
    empty = empty_rates(link, record.measures)
    if misfit := misfit_of(tally.surprises):
        cause = f"your blocks put the receiver's model off by {abs(misfit[1]):.1f} dB"
        names = [name for name in _MODELLED if name in row.keys() - record.parameters]
        empty |= dict.fromkeys(names, f"{', '.join(names)} are empty: {cause}")
    emptied = (name + flow for name in empty for flow in ("", *(f"_{f}" for f in tally.flows)))
    row |= {name + end: None for name in emptied for end in _ENDS if name + end in row}
    return row | ({"reason": "; ".join(dict.fromkeys(empty.values()))} if empty else {})


def saturation_db(level_db: float, tally: LinkTally) -> float:
    """The size of the amplifiers: the level plus the nodes' mean back-off."""
    return level_db + _mean_db(list(tally.backoffs.values()))


def _backoffs(tally: LinkTally) -> dict[str, float | None]:
    if not tally.backoffs:
        return {}
    relays = [db for name, db in tally.backoffs.items() if name != "source"]
    of_relays = round(_mean_db(relays), 2) if relays else None
    return {"backoff_db": tally.backoffs["source"], "backoff_relay_db": of_relays}


def _mean_db(values: list[float]) -> float:
    return 10 * math.log10(sum(10 ** (db / 10) for db in values) / len(values))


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
    if uses_a_second:
        carried["throughput_mbps"] = carried["throughput"] * uses_a_second / 1e6
    carried |= {"transmissions_used": transmissions(tally), "throughput_share": share}
    if tally.repeats:
        carried |= {"throughput_share_low": low, "throughput_share_high": high}
    return {name: value for name, value in carried.items() if name not in record.parameters}
