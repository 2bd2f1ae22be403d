"""The decoding of synchronized frames by the link's `Receiver`, with the measures of each frame."""

from typing import NamedTuple

import numpy as np

import blocks
from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Bits, Reals, Samples, in_a_row
from linklevel.link import Link
from linklevel.nodes.receiver import Receiver
from linklevel.recordings.searching import Frames
from linklevel.synchronization.carrier import Carrier


class Decoded(NamedTuple):
    """Each frame's results. `crc` is None for a code without one."""

    bits: Bits
    crc: Array | None
    snr_db: Reals
    evm: Reals
    symbols: Samples  # (frames, streams, symbols), equalized and unbiased
    channel: Samples  # (frames, antennas, streams, subcarriers), for noise of power 1


class Decoder:
    """A `Receiver` whose detector shows its unbiased symbols."""

    def __init__(self, link: Link, carrier: Carrier) -> None:
        self._carrier = carrier
        self._link = link
        self._receiver = Receiver(link).insert_after("detector", _unchanged)

    def __call__(self, frames: Frames) -> Decoded:
        link = self._link
        samples = self._carrier.for_receiver(frames.subcarriers)
        # Every frame has the DFE's known symbols of the first, and so takes a call of its own.
        parts = np.split(samples, len(samples)) if link.waveform.feeds_back else [samples]
        names = "decoder", "crc", "detector", "demapper", "channel_estimator"
        traces = [self._receiver.trace(part) for part in parts]
        signals = {n: in_a_row(each[n] for each in traces) for n in names if n in traces[0]}

        channel = signals["channel_estimator"]
        snr = power(channel).sum(axis=2).mean(axis=(1, 2))
        decisions = blocks.HardDecision()(signals["demapper"])
        mapper = blocks.Mapper(link.points, link.streams * len(link.grid.data_blocks))
        nearest = mapper(decisions).reshape(len(samples), link.streams, -1)
        symbols = signals["detector"] if signals["detector"].ndim == 3 else nearest * np.nan
        return Decoded(
            signals["decoder"],
            signals["crc"].reshape(-1) if "crc" in signals else None,
            10 * np.log10(np.maximum(snr, 1e-30)),
            np.sqrt(power(symbols - nearest).mean(axis=(1, 2))),
            symbols,
            channel[..., : link.grid.subcarriers].copy(),
        )


def _unchanged(estimates: blocks.Estimates) -> blocks.Estimates:
    return estimates
