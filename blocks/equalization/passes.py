"""The detectors that repeat one step. They differ only in where its priors come from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from blocks.equalization.estimates import Estimates
from blocks.equalization.posteriors import posterior
from blocks.kernels.arrays import Reals, Samples, regrouped
from blocks.modulation.constellations import TURNING
from blocks.modulation.spreading import Spreading

Refine = Callable[[Samples, Reals], Estimates]  # from the symbols' prior means and variances
_NEW = 0.7  # the share of a new prior under expectation propagation


@dataclass(frozen=True, eq=False)
class Passes:
    """Each method goes from the linear estimates to the last. `count` includes the linear pass."""

    refine: Refine
    spreading: Spreading
    modulation: Any
    count: int

    def successive(self, estimates: Estimates) -> Estimates:
        """One stream after the other, the best first. One that is done keeps its estimate."""
        streams = np.arange(estimates.symbols.shape[1])[:, None]
        done = np.zeros_like(estimates.variance, bool)
        for _ in streams[1:]:
            rank = np.minimum(estimates.variance, 1e30)
            if self.spreading.over == "some":
                rank = self.spreading.by_block(rank) + np.zeros_like(rank)
            done |= streams == np.where(done, np.inf, rank).argmin(axis=1)[:, None]
            means, variances = self._posterior(estimates)
            refined = self.refine(means * done, np.where(done, variances, 1))
            pairs = zip(estimates, refined, strict=True)
            estimates = Estimates(*(np.where(done, old, new) for old, new in pairs))
        return estimates

    def fed_back(self, estimates: Estimates) -> Estimates:
        """The iterative block DFE: each pass starts from the posteriors of the one before."""
        for _ in range(self.count - 1):
            estimates = self.refine(*self._posterior(estimates))
        return estimates

    def propagated(self, estimates: Estimates) -> Estimates:
        """Expectation propagation: the posteriors, divided by the estimates that gave them."""
        means: Any = 0
        variances: Any = 1
        for _ in range(self.count - 1):
            (mean, spread), (symbols, variance) = self._posterior(estimates), estimates
            spread = self.spreading.shared(spread)
            share = spread / np.maximum(variance, 1e-20)
            taken = (share < 0.999) * spread.dtype.type(_NEW)
            weight = taken / (1 - np.minimum(share, 0.999))
            mean -= np.minimum(share, 1) * symbols
            means = weight * mean + (1 - taken) * means
            variances = weight * spread + (1 - taken) * variances
            estimates = self.refine(means, variances)
        return estimates

    def _posterior(self, estimates: Estimates) -> tuple[Samples, Reals]:
        if self.modulation != TURNING:
            return posterior(estimates, self.modulation)
        symbols, blocks = estimates.symbols, self.spreading.blocks
        both = symbols, estimates.variance + np.zeros_like(symbols.real)
        in_blocks = Estimates(*(regrouped(part, symbols.shape[1], blocks, -1) for part in both))
        means, variances = posterior(in_blocks, TURNING)
        return regrouped(means, *symbols.shape[1:]), regrouped(variances, *symbols.shape[1:])
