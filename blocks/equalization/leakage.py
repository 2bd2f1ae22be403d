"""Inter-carrier interference (ICI): a channel that changes within a block, as a linear operator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from blocks.kernels.algebra import adjoint, apply, joined, product
from blocks.kernels.arrays import (
    Array,
    Samples,
    frames_first,
    frames_last,
    precision,
    regrouped,
    taken,
)
from blocks.kernels.complex_packs import in_packs, unpacked
from blocks.kernels.fft import plan_of
from blocks.kernels.mixing import Plan, mix, mix_back
from blocks.radio.band import Band


@dataclass(frozen=True, eq=False)
class Mixing:
    """One hop: a matrix on each subcarrier for each of a few moments, blended from sample to
    sample.

    `responses` is (frames, moments x outputs, inputs, blocks x subcarriers), and `blend` has each
    moment's share in each of a block's samples. Without one, the hop stands still.
    """

    responses: Samples
    band: Band
    blend: Array | None = None

    def __call__(self, subcarriers: Samples) -> Samples:
        """Apply the hop to a signal on the subcarriers.

        (frames, inputs, blocks x subcarriers) -> (frames, outputs, blocks x subcarriers)
        """
        if self._fused:
            return self._through(mix, subcarriers, self.responses.shape[1] // len(self._fused[1]))
        parts = apply(self.responses, subcarriers)
        return parts if self.blend is None else self._weighted(parts, self.blend[None])

    def back(self, subcarriers: Samples) -> Samples:
        """Apply the adjoint."""
        if self._fused:
            return self._through(mix_back, subcarriers, self.responses.shape[2])
        if self.blend is not None:
            subcarriers = self._weighted(subcarriers, self.blend.conj()[:, None])
        return apply(self._adjoint, subcarriers)

    def near(self, reach: int) -> Samples:
        """Return the coupling to the subcarriers within `reach`: (frames, shifts, outputs, inputs,
        T).

        Nothing leaves its block.
        """
        shifts = np.arange(-reach, reach + 1)
        length = self.band.samples
        blend = np.ones((1, length)) if self.blend is None else self.blend
        stored = frames_last(self.responses, self.responses.dtype)
        shares = np.fft.fft(blend)[:, shifts % length].T.astype(stored.dtype) / length
        band = (shares @ stored.reshape(len(blend), -1)).reshape(len(shifts), -1, *stored.shape[1:])
        for matrices, shift in zip(band, shifts, strict=True):
            matrices[:, :, ~self._reached(int(shift))[1]] = 0
        return frames_first(band)

    def after(self, band: Samples) -> Samples:
        """Return that band for this hop behind another, which has the given `band`."""
        frames, shifts, _, *rest = band.shape
        reach = band.shape[1] // 2
        ours = self.responses[:, None] if self.blend is None else self.near(reach)
        out = frames_first(np.zeros((shifts, ours.shape[2], *rest, frames), band.dtype))
        for n, m in np.ndindex(shifts, ours.shape[1]):
            if 0 <= (to := n + m - ours.shape[1] // 2) < shifts:
                out[:, to] += product(taken(ours[:, m], self._reached(n - reach)[0]), band[:, n])
        return out

    def _reached(self, shift: int) -> tuple[Array, Array]:
        """Return the subcarrier that a shift reaches from each, and whether that lies in
        its block.
        """
        places = np.arange(count := self.responses.shape[3])
        moved = places % self.band.tones + shift
        return (places + shift) % count, (moved >= 0) & (moved < self.band.tones)

    def frozen(self, samples: Array) -> Samples:
        """Return the matrices as they are at these samples: (frames, outputs, inputs,
        samples x T).
        """
        blend = np.ones((1, len(samples))) if self.blend is None else self.blend[:, samples]
        stored = frames_last(self.responses, self.responses.dtype)
        rows = len(stored) // len(blend) * stored.shape[1]
        each = blend.T.astype(stored.dtype) @ stored.reshape(len(blend), rows, -1).swapaxes(0, 1)
        return frames_first(
            each.reshape(len(stored) // len(blend), stored.shape[1], -1, stored.shape[3])
        )

    @cached_property
    def _fused(self) -> tuple[Array, Array, Plan] | None:
        """Return the kernels' arguments, if the hop is time-varying and they have an FFT of its
        length.
        """
        length = self.band.samples
        kind = precision(self.responses)
        forwards, backwards = (plan_of(length, inverse, kind) for inverse in (False, True))
        if self.blend is None or not (forwards and backwards):
            return None
        bins = (np.rint(self.band.frequencies * length) % length).astype(np.intp)
        blend: Array = self.blend.astype(kind, order="C")
        return in_packs(self.responses, kind), blend, (*forwards[:2], *backwards[1:], bins)

    def _through(self, run: Callable[..., None], subcarriers: Samples, rows: int) -> Samples:
        assert self._fused is not None
        given = in_packs(subcarriers, precision(self.responses), len(self.responses))
        run(*self._fused, given, out := np.empty((rows, *given.shape[1:]), given.dtype))
        return unpacked(out, len(self.responses))

    @cached_property
    def _adjoint(self) -> Samples:
        return frames_first(frames_last(adjoint(self.responses), self.responses.dtype))

    def _weighted(self, subcarriers: Samples, weights: Array) -> Samples:
        """Combine groups of signals with (outputs, inputs, samples) weights in the time domain."""
        band = self.band
        frames, _, count = subcarriers.shape
        samples = band.synthesised(regrouped(subcarriers, -1, 1, band.tones))
        stored = frames_last(samples, subcarriers.dtype).reshape(
            weights.shape[1], -1, band.samples, frames
        )
        out = np.einsum("oin,irnf->ornf", weights.astype(subcarriers.dtype), stored)
        return regrouped(band.analysed(frames_first(out.reshape(-1, *out.shape[2:]))), -1, count)


@dataclass(frozen=True, eq=False)
class Leakage:
    """The ICI of a link: for each time slot that a receiver stacks, the hops that its signal
    crosses.
    """

    routes: Sequence[Sequence[Mixing]]

    def __call__(self, subcarriers: Samples) -> Samples:
        received = [
            reduce(lambda signal, hop: hop(signal), route, subcarriers) for route in self.routes
        ]
        return joined(received, axis=1) if received[1:] else received[0]

    def back(self, subcarriers: Samples) -> Samples:
        """Apply the adjoint."""
        first, *others = (
            reduce(lambda signal, hop: hop.back(signal), route[::-1], part)
            for route, part in zip(
                self.routes, np.split(subcarriers, len(self.routes), 1), strict=True
            )
        )
        return sum(others, first)

    def band(self, reach: int) -> Samples:
        """Return the coupling between nearby subcarriers, as `Mixing.near` does."""
        bands = (
            reduce(lambda band, hop: hop.after(band), others, first.near(reach))
            for first, *others in self.routes
        )
        return joined(list(bands), axis=2)

    def frozen(self, moments: int) -> Samples:
        """Return the channel on each subcarrier, at so many evenly spaced moments of its block in
        turn.
        """
        length = self.routes[0][0].band.samples
        samples = ((np.arange(moments) + 0.5) * length / moments).astype(int)
        each = ([hop.frozen(samples) for hop in route[::-1]] for route in self.routes)
        return joined([reduce(product, route) for route in each], axis=1)
