"""The last stage of a batch: counting its errors, and summing its other measures."""

from collections.abc import Collection
from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

import numpy as np

from blocks.kernels.algebra import differences, distance, total
from blocks.kernels.arrays import Array, Reals, Samples, regrouped, taken
from blocks.radio.band import Band
from linklevel.link import Link
from linklevel.link.detection import sliced
from linklevel.metrics.calibration import may_overspend
from linklevel.metrics.distortion import amplifier_sums
from linklevel.metrics.link_tally import LinkTally
from linklevel.metrics.measures import values_of
from linklevel.metrics.mismatch import surprises_of
from linklevel.metrics.mse_check import MseSums, predicts_its_mse
from linklevel.metrics.overspending import sent_energies
from linklevel.metrics.papr import OVERSAMPLING, papr_histogram
from linklevel.metrics.synchronization import synchronization_sums
from linklevel.settings.grid import Grid
from linklevel.settings.network import Hop, Node
from linklevel.simulation.batch import SimulatedBatch
from linklevel.study.summary import Summary
from linklevel.study.tally import Events, Flow, added


def needed_signals(link: Link, papr: bool) -> Collection[str] | None:
    """Return the signals that counting needs beyond those always kept. None stands for all."""
    if link.estimation.reads_all:
        return None
    return [_peaky(link.has_amplifiers, node) for node in link.network.transmitters if papr]


def flows_of(link: Link) -> tuple[str, ...]:
    return tuple(f"user{n + 1}" for n in range(link.users)) if link.users > 1 else ()


def count(batch: SimulatedBatch, papr: bool) -> LinkTally:
    """Return the tally of a batch that has been transmitted."""
    link = batch.link
    signals = batch.signals
    together = batch.draw.together
    weights = batch.channels.weights

    def events(values: Array, weights: Reals = weights) -> Events:
        """Sum the frames' weighted values. With several users, a frame counts by their mean."""
        weighted = weights * _of_frames(batch, values)
        return Events.of(weighted.sum(keepdims=True) if together else weighted)

    wrong = differences(signals["decoder"], signals["bits"])
    errors = link.sharing.summed(wrong)
    lost = wrong > 0
    if link.estimation.errors:
        errors, lost = resolve_name(link.estimation.errors)(batch)
    more = _of_transmitters(batch, papr) | expectations(batch)
    if (most := link.transmissions) > 1:
        kinds = signals["transmissions_used"] - 1 + most * (wrong > 0)
        more["repeats"] = _repeats(link.transmissions, kinds, link.users)
    if link.synchronizes:
        more["synchronization"] = synchronization_sums(batch)
    if link.outage_rate is not None:
        short = batch.design.decodable_rates < link.outage_rate
        more["outages"] = events(short, batch.draw.channels.weights)
    for n, name in enumerate(flows_of(link)):
        rows = slice(n * batch.frames, (n + 1) * batch.frames)
        more.setdefault("flows", {})[name] = Flow(
            Events.of(wrong[rows]),
            Events.of(lost[rows]),
            Events() if link.outage_rate is None else Events.of(short[rows]),
            _repeats(link.transmissions, kinds[rows], 1) if most > 1 else [],
        )
    amplifications = batch.configuration.amplifications.items()
    tally = LinkTally.counted(
        events(errors),
        events(lost),
        bit_errors=int(wrong.sum()),
        frame_errors=int(np.count_nonzero(wrong)),
        weight=float(weights.sum()),
        capacity=float((weights * batch.design.capacity).sum()),
        groups=int(together),
        vouched=dict(batch.draw.vouched),
        backoffs={n: each.backoff_db for n, each in amplifications if each.backoff_db is not None},
        emissions={name: list(each.emission) for name, each in amplifications if each.emission},
        **more,
    )
    if not batch.user_code.measure:
        return tally
    values = values_of(batch)  # last, since the user's code may write to what it is shown
    if "information" in values:
        lacking = values["information"] < link.information_bits / link.coded_bits
        tally = replace(tally, beyond_limit=events(lacking))
    summaries = {
        name: Summary.of(_of_frames(batch, each), weights, together)
        for name, each in values.items()
    }
    return replace(tally, summaries=summaries)


def _of_frames(batch: SimulatedBatch, values: Array) -> Array:
    if len(values) == batch.frames:
        return values
    return values.reshape(-1, batch.frames).mean(axis=0)


def _repeats(transmissions: int, kinds: Array, users: int) -> list[Any]:
    """Return the terms that allow for correlated errors.

    A frame's users may be lost together, so between them they count as one.
    """
    counts = np.bincount(kinds, minlength=2 * transmissions)
    return (counts if users == 1 else counts / users).tolist()


def expectations(batch: SimulatedBatch) -> dict[str, Any]:
    """Return the tally's sums that compare the model with what the receivers really got."""
    network = batch.link.network
    is_checked = predicts_its_mse(batch.link, batch.draw.model)
    hops = [hop for hop, *_ in network.receptions.values()] if is_checked else [network.last]
    mses = {hop.name: _weighted_mses(batch, hop) for hop in hops}
    mse_sums = list[float]()
    for hop in hops if is_checked else ():
        ignores_model = {
            hop.block("equalizer"),
            hop.block("demapper"),
        } <= batch.user_code.swap.keys()
        # A relay's wrong decisions do not have the unit energy that a predicted MSE refers to.
        is_exempt = ignores_model or may_overspend(batch.link, hop.transmitter)
        mse_sums += MseSums(0, 0, 0, 0) if is_exempt else MseSums.of(*mses[hop.name])
    predicted, measured = mses[network.last.name]
    return {
        "frames": batch.frames,
        "mse_predicted": float(predicted.sum()),
        "mse_measured": float(measured.sum()),
        "mse_sums": mse_sums,
        "energies": sent_energies(batch) if batch.user_code else [],
        "surprises": surprises_of(batch) if batch.user_code else [],
    }


def _weighted_mses(batch: SimulatedBatch, hop: Hop) -> list[Reals]:
    """Return each frame's predicted and measured MSE behind a hop, times the frame's weight."""
    link = batch.link
    sent = batch.signals[link.network.origin(hop).block("mapper")]
    estimates = sliced(link, batch.calls[hop.receiver.name], hop, sent)
    errors = distance(link.sharing.unstacked(estimates), sent)
    predicted = link.sharing.unstacked(batch.design.achieved[hop.receiver_name].mse)
    mses = np.array([total(predicted) / predicted[0].size, errors / sent[0].size])
    if hop.transmitter.selective:  # Nothing of a silent relay's symbols arrives.
        mses[:, batch.signals[hop.transmitter.block("check")][:, 0] == 0] = 1
    return [batch.channels.weights * _of_frames(batch, mse) for mse in mses]


def _of_transmitters(batch: SimulatedBatch, papr: bool) -> dict[str, Any]:
    """Return the sums of the transmitters' PAPR and amplifiers. All relays count together."""
    link = batch.link
    signals = batch.signals
    sums = dict[str, Any]()
    for node in link.network.transmitters:
        measured: dict[str, Any] = {}
        if papr:  # what drives an amplifier is oversampled already
            blocks = _data_blocks(
                link.grid, link.has_amplifiers, signals[_peaky(link.has_amplifiers, node)]
            )
            finer = 1 if link.has_amplifiers else OVERSAMPLING
            measured[f"papr_{node.role}"] = papr_histogram(blocks, finer)
        if link.has_amplifiers:
            measured[f"amplifier_{node.role}"] = amplifier_sums(link, signals, node.name)
        sums |= {n: added(n, sums[n], more) if n in sums else more for n, more in measured.items()}
    return sums


def _peaky(has_amplifiers: bool, node: Node) -> str:
    return f"{node.name}_{'pulse' if has_amplifiers else 'precoder'}"


def _data_blocks(grid: Grid, has_amplifiers: bool, signal: Samples) -> Samples:
    """Return each data symbol as an antenna of its own, at its subcarriers' rate unless
    oversampled.
    """
    antennas = signal.shape[1]
    if (grid.fft_size or grid.in_frequency) and not has_amplifiers:
        count = grid.all_subcarriers
        band = Band(count, count if grid.band.whole.fft_size else None)
        signal = band.synthesised(grid.signal_band.whole.analysed(signal))
    data = taken(regrouped(signal, antennas, grid.blocks, -1), grid.data_blocks, 2)
    return regrouped(data, -1, data.shape[3])
