"""The iterative detectors. They repeat one LMMSE step, and differ in where its priors come from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from blocks.equalization import on_axes
from blocks.equalization.estimates import Estimates
from blocks.equalization.posteriors import posterior
from blocks.equalization.priors import LEAST_VARIANCE, Refinement
from blocks.equalization.soft_symbols import SoftSymbols
from blocks.kernels.arrays import Reals, Samples, precision, real_type, regrouped
from blocks.modulation.constellations import PI_OVER_2_BPSK
from blocks.modulation.spreading import Spreading

Refine = Callable[[Samples, Reals], Estimates]  # from the symbols' prior means and variances
# Under expectation propagation, a new prior's share in 1 / v and in m / v. One that rests on a
# single symbol is trusted less than one that is shared.
_NEW_ALONE = 0.35
_NEW_SHARED = 0.7


@dataclass(frozen=True, eq=False)
class Passes:
    """The passes of an iterative detector.

    Each method goes from the linear estimates to the last. `count` includes the linear pass.
    """

    refine: Refine
    spreading: Spreading
    modulation: Any
    count: int

    def successive(self, estimates: Estimates) -> Estimates:
        """Cancel the streams successively, the best first. One that is done keeps its estimate."""
        streams = np.arange(estimates.symbols.shape[1])[:, None]
        done = np.zeros_like(estimates.variance, bool)
        for _ in streams[1:]:
            rank = np.minimum(estimates.variance, 1e30)
            if self.spreading.over == "some":
                rank = self.spreading.by_block(rank) + np.zeros_like(rank)
            done = done | (streams == np.where(done, np.inf, rank).argmin(axis=1)[:, None])
            means, variances = self._posterior(estimates)
            refined = self.refine(means * done, np.where(done, variances, 1))
            pairs = zip(estimates, refined, strict=True)
            estimates = Estimates(*(np.where(done, old, new) for old, new in pairs))
        return estimates

    def fed_back(self, estimates: Estimates) -> Estimates:
        """Run the iterative block DFE, in which each pass starts from the posteriors of the last.

        A posterior has seen the noise, so the step's own variance is too low. A second one
        follows the same passes without what each posterior owes to its estimate, and is a little
        too high. The blend that is stated was fitted to the measured error.
        """
        stated = estimates.variance
        for _ in range(self.count - 1):
            spread = self.spreading.shared(self._posterior(estimates._replace(variance=stated))[1])
            share = np.minimum(spread / np.maximum(stated, 1e-20), 0.999)
            means, variances = self._posterior(estimates)
            stated = self.refine(means, np.minimum(spread / (1 - share), 1)).variance
            estimates = self.refine(means, variances)
        return estimates._replace(variance=0.7 * stated + 0.3 * estimates.variance)

    def propagated(self, estimates: Estimates) -> Estimates:
        """Run expectation propagation, whose priors are the posteriors over their estimates."""
        levels = on_axes.levels_of(self.modulation) if self.spreading.over == "tone" else None
        if levels is not None and isinstance(self.refine, Refinement):
            return on_axes.propagated(self.refine, levels, self.count, _NEW_ALONE)
        return self._propagated(estimates, self._posterior, 1, 0)

    def propagated_from(self, priors: SoftSymbols, kind: type) -> Estimates:
        """Run expectation propagation, where a decoder has told the bits' `priors`."""

        def moments(estimates: Estimates | None) -> tuple[Samples, Reals]:
            means, variances = priors.moments(estimates)
            return means.astype(kind, copy=False), variances.astype(real_type(kind), copy=False)

        means, variances = moments(None)
        variances = np.maximum(self.spreading.shared(variances), LEAST_VARIANCE[kind])
        first = self.refine(means, variances)
        return self._propagated(first, moments, 1 / variances, means / variances)

    def _propagated(
        self,
        estimates: Estimates,
        posterior_of: Callable[[Estimates], tuple[Samples, Reals]],
        certainty: Any,
        pull: Any,
    ) -> Estimates:
        """Go on from a prior of variance 1 / `certainty`, and of mean `pull` / `certainty`."""
        new = _NEW_ALONE if self.spreading.over == "tone" else _NEW_SHARED
        least = LEAST_VARIANCE[precision(estimates.symbols)]
        real = estimates.symbols.real.dtype
        for _ in range(self.count - 1):
            mean, spread = posterior_of(estimates)
            symbols, variance = estimates
            sure = 1 / np.maximum(self.spreading.shared(spread), least)
            weight = 1 / np.maximum(variance, least)
            taken = (sure > weight) * real.type(new)
            certainty = taken * (sure - weight) + (1 - taken) * certainty
            pull = taken * sure * mean - taken * weight * symbols + (1 - taken) * pull
            estimates = self.refine(pull * (variances := 1 / certainty), variances)
        return estimates

    def _posterior(self, estimates: Estimates) -> tuple[Samples, Reals]:
        if self.modulation != PI_OVER_2_BPSK:
            return posterior(estimates, self.modulation)
        symbols = estimates.symbols
        blocks = self.spreading.blocks
        both = symbols, estimates.variance + np.zeros_like(symbols.real)
        in_blocks = Estimates(*(regrouped(part, symbols.shape[1], blocks, -1) for part in both))
        means, variances = posterior(in_blocks, PI_OVER_2_BPSK)
        return regrouped(means, *symbols.shape[1:]), regrouped(variances, *symbols.shape[1:])
