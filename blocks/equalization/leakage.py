"""A channel that changes within a block, as an operator from all tones to all tones."""

from collections.abc import Sequence
from dataclasses import dataclass

from blocks.kernels.algebra import joined, product
from blocks.kernels.arrays import Array, Samples, frames_first, frames_last, regrouped
from blocks.radio.band import Band


@dataclass(frozen=True, eq=False)
class Mixing:
    """One hop: a matrix on each tone for each of a few moments, blended from sample to sample.

    `responses` is (frames, moments x outputs, inputs, blocks x tones), and `blend` has each
    moment's share in each of a block's samples. Without one, the hop stands still.
    """

    responses: Samples
    band: Band
    blend: Array | None = None

    def __call__(self, tones: Samples) -> Samples:
        """(frames, inputs, blocks, tones) -> (frames, outputs, blocks, tones)"""
        parts = product(self.responses, regrouped(tones, tones.shape[1], 1, -1))
        parts = regrouped(parts, -1, *tones.shape[2:])
        if self.blend is None:
            return parts
        samples = frames_last(self.band.synthesised(parts), parts.dtype)
        samples = samples.reshape(len(self.blend), -1, self.band.samples, len(tones))
        mixed = (samples * self.blend[:, None, :, None].astype(parts.dtype)).sum(axis=0)
        outputs = parts.shape[1] // len(self.blend)
        return self.band.analysed(frames_first(mixed.reshape(outputs, -1, len(tones))))


@dataclass(frozen=True, eq=False)
class Leakage:
    """For each slot that a receiver stacks, the hops that its signal crosses in turn."""

    routes: Sequence[Sequence[Mixing]]

    def __call__(self, tones: Samples) -> Samples:
        heard = []
        for route in self.routes:
            heard.append(tones)
            for hop in route:
                heard[-1] = hop(heard[-1])
        return joined(heard, axis=1)
