"""Link adaptation: each frame's MCS, from the channel as the transmitter knows it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from blocks.kernels.arrays import Array, Reals
from linklevel.adaptation.curves import McsCurve
from linklevel.adaptation.eesm import effective_sinr, in_db
from linklevel.link import Link
from linklevel.receivers.channel_statistics import estimator_of, means_of
from linklevel.settings.network import Hop
from linklevel.settings.tables import LOOPS
from linklevel.simulation.batch import SimulatedBatch


def chosen_mcs(batch: SimulatedBatch, curves: Sequence[McsCurve]) -> Array:
    """Return the MCS with the greatest transport block whose predicted BLER meets the target.

    The batch must have its channels. A frame for which none does gets the lowest MCS.
    """
    receivers = _predicted_sinrs(batch)
    chosen = np.full(batch.frames, curves[0].mcs)
    waiting = np.arange(batch.frames)
    for curve in sorted(curves, key=lambda curve: (-curve.bits, curve.awgn.middle_db)):
        effective = [in_db(effective_sinr(sinrs[waiting], curve.beta)) for sinrs in receivers]
        arrives = np.prod([1 - curve.awgn.bler(snrs_db) for snrs_db in effective], axis=0)
        is_met = 1 - arrives <= batch.link.target_bler
        chosen[waiting[is_met]] = curve.mcs
        waiting = waiting[~is_met]
        if not len(waiting):
            break
    return chosen


def _predicted_sinrs(batch: SimulatedBatch) -> list[Reals]:
    """Return the SINRs behind the linear equalizer of each node that must decode.

    Where the destination adds the LLRs of several time slots, their SINRs add.
    """
    known = batch.channels.old_estimated
    link = _as_predicted(batch.link)
    planned = SimulatedBatch(link, batch.draw, batch.user_code, batch.configuration.amplifications)
    configuration = planned.configuration
    configuration.known_channels = replace(
        batch.channels, true=known, estimated=known, old=known, moving={}
    )
    configuration.may_design = True
    configuration.may_share = False
    sinrs: dict[str, Reals] = {}
    for name, (hop, *_) in link.network.receptions.items():
        sinr = (1 / planned.design.achieved[name].biased_mse.astype(float) - 1) * _kept(batch, hop)
        sinrs[hop.receiver.name] = sinrs.get(hop.receiver.name, 0) + sinr
    planned.release()
    return list(sinrs.values())


@lru_cache(maxsize=256)
def _as_predicted(link: Link) -> Link:
    """Return the link with a linear receiver that knows the channel and allows for impairments."""
    equalizer = "zf" if link.detection.forces else "mmse" if link.has_large_arrays else "robust"
    return link.changed(
        chain={loop: linear for linear, loop in LOOPS.items()}.get(link.chain, link.chain),
        equalizer=equalizer,
        across_tones=False,
        channel_estimator="perfect",
        rejection="ideal" if link.rejection == "pilots" else link.rejection,
        csi_age=0,
        synchronization="none",
        frequency_offset=0 if link.synchronizes else link.frequency_offset,
    )


def _kept(batch: SimulatedBatch, hop: Hop) -> float:
    """Return the share of that SINR which the mean errors leave, above all that of the estimate."""
    link = batch.link
    hop = link.network.hops[hop.name]
    statistics = link, batch.draw.model, batch.configuration.impairments, hop
    means = means_of(*statistics)
    kept = 1.0
    if not _as_predicted(link).detection.robust:
        kept -= means.impairments / means.disturbance
    if not (link.estimates and means.signal):
        return kept
    error = link.ports_behind(hop) * estimator_of(*statistics).error
    share = error / means.signal
    known = 1 / (1 + share) if link.channel_estimator == "ls" else max(1 - share, 0)
    return kept * known / (1 + error / means.disturbance)
