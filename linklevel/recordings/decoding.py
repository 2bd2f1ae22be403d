"""The decoding of synchronized frames by the link's `Receiver`, with the measures of each frame."""

from typing import NamedTuple

import numpy as np

import blocks
from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Bits, Reals, Samples, in_a_row
from linklevel.nodes.receiver import Receiver
from linklevel.recordings.carrier import Carrier
from linklevel.recordings.searching import Frames

_CFO_STEPS = np.linspace(-0.05, 0.05, 201)  # subcarrier spacings


class Decoded(NamedTuple):
    """Each frame's results. `crc` is None for a code without one."""

    bits: Bits
    crc: Array | None
    cfos: Reals  # in subcarrier spacings
    snr_db: Reals
    evm: Reals
    symbols: Samples  # (frames, streams, symbols), equalized and unbiased
    channel: Samples  # (frames, antennas, streams, subcarriers), for noise of power 1


class Decoder:
    """A `Receiver` whose detector shows its unbiased symbols."""

    def __init__(self, carrier: Carrier) -> None:
        self._carrier = carrier
        self._link = carrier.link
        self._receiver = Receiver(carrier.link).insert_after("detector", _unchanged)

    def __call__(self, frames: Frames) -> Decoded:
        decoded = self._decoded(frames.subcarriers, frames.cfos)
        if len(self._carrier.pilots.blocks) > 1 or (decoded.crc is not None and decoded.crc.all()):
            return decoded
        # One pilot symbol shows no phase rotation, so the data must show what is left of the CFO.
        residuals = self._cfos_in_the_data(decoded.symbols)
        times = self._carrier.bodies[frames.slots] / self._carrier.size
        phases = np.exp(-2j * np.pi * residuals[:, None] * times)[:, None, :, None]
        again = self._decoded(frames.subcarriers * phases, frames.cfos + residuals)
        is_better = again.evm < decoded.evm
        if decoded.crc is not None and again.crc is not None:
            is_better = np.where(again.crc == decoded.crc, is_better, again.crc > decoded.crc)
        for old, new in zip(decoded, again, strict=True):
            if old is not None and new is not None:
                old[is_better] = new[is_better]
        return decoded

    def _decoded(self, subcarriers: Samples, cfos: Reals) -> Decoded:
        link = self._link
        samples = self._carrier.for_receiver(subcarriers)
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
            cfos.copy(),
            10 * np.log10(np.maximum(snr, 1e-30)),
            np.sqrt(power(symbols - nearest).mean(axis=(1, 2))),
            symbols,
            channel[..., : link.grid.subcarriers].copy(),
        )

    def _cfos_in_the_data(self, symbols: Samples) -> Reals:
        """Return the CFO that best lines up the fourth powers of all OFDM symbols' data."""
        carrier = self._carrier
        pilots = carrier.pilots
        expected = np.mean(blocks.constellation(self._link.points) ** 4)
        by_symbol = np.nan_to_num(symbols).reshape(*symbols.shape[:2], len(pilots.data_blocks), -1)
        # Symbols far outside the constellation are those of faded subcarriers.
        sums = np.where(abs(by_symbol) < 1.8, by_symbol**4, 0).sum(axis=(1, 3)) * expected.conj()
        bodies = carrier.bodies[0]
        times = (bodies[list(pilots.data_blocks)] - bodies[pilots.blocks[0]]) / carrier.size
        fits = (sums @ np.exp(-8j * np.pi * np.outer(times, _CFO_STEPS))).real
        return _CFO_STEPS[fits.argmax(axis=1)]


def _unchanged(estimates: blocks.Estimates) -> blocks.Estimates:
    return estimates
