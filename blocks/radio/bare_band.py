"""The band of a signal that stays on its subcarriers, and so needs no transforms."""

from dataclasses import dataclass

from blocks.kernels.arrays import Samples, regrouped
from blocks.radio.band import Band
from blocks.radio.sharing import PartedBand


@dataclass(frozen=True)
class BareBand(Band):
    """A `Band` whose signals hold each block's subcarriers in place of its samples."""

    def analysed(self, signal: Samples) -> Samples:
        return regrouped(signal, signal.shape[1], signal.shape[2] // self.tones, self.tones)

    def synthesised(self, tones: Samples) -> Samples:
        return regrouped(tones, tones.shape[1], tones.shape[2] * self.tones)


@dataclass(frozen=True)
class PartedBareBand(PartedBand):
    """The same for users on subcarriers of their own."""

    @property
    def whole(self) -> Band:
        return BareBand(self.parts * self.tones)
