"""Whether each receiver's measured MSE agrees with the MSE that its model predicts.

The capacity, the outage and the SINR all follow from the predicted MSE. Where that is wrong for no
documented reason, they are left empty.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from blocks.kernels.arrays import Reals
from linklevel.channels.models import Model
from linklevel.link import Link
from linklevel.link.impairments.table import present_in

TOLERANCE_DB = 1.0
_ICI_TOLERANCE_DB = 1.5  # The variances of ICI equalization are documented as approximate.
_FALSE_ALARM = 1e-5  # The chance that a right model fails the test on either side.


class MseSums(NamedTuple):
    """One receiver's sums over the frames. A tally stores those of all receivers in one list."""

    frames: float
    predicted: float
    measured: float
    squared_difference: float

    @classmethod
    def of(cls, predicted: Reals, measured: Reals) -> "MseSums":
        """Sum each frame's MSEs, which have the shape (frames,)."""
        difference = measured - predicted
        sums = predicted.sum(), measured.sum(), difference @ difference
        return cls(float(len(predicted)), *map(float, sums))

    @property
    def is_significant(self) -> bool:
        """Return whether the mean difference passes Student's t-test."""
        if self.frames < 3:
            return False
        difference = self.measured - self.predicted
        variance = max(self.squared_difference - difference**2 / self.frames, 0)
        deviation = math.sqrt(variance * self.frames / (self.frames - 1))
        return bool(abs(difference) > -stdtrit(self.frames - 1, _FALSE_ALARM) * deviation)


class MseMismatch(NamedTuple):
    """The node whose MSE is wrong, and by how many dB the measured one exceeds the predicted."""

    node: str
    db: float

    def __str__(self) -> str:
        side = "above" if self.db > 0 else "below"
        return f"the MSE measured at the {self.node} is {abs(self.db):.1f} dB {side} the prediction"


@lru_cache(maxsize=1024)
def predicts_its_mse(link: Link, model: Model) -> bool:
    """Return False where the manual says that the predicted MSE leaves something out."""
    propagates_errors = link.waveform.feeds_back and link.feedback != "genie"
    believes_its_estimate = link.csi_error_db is not None and not link.estimates
    if propagates_errors or believes_its_estimate or link.tracked:
        return False
    if link.estimates and link.channel_estimator == "practical":
        return False
    if link.synchronizes or link.has_timing_errors:
        return False
    if link.detection.robust:
        return True
    has_short_prefix = link.prefix < model.taps - 1
    return not (present_in(link) or link.estimates or has_short_prefix)


def excess_db(across_tones: bool, predicted: float, measured: float) -> float | None:
    """Return the measured MSE over the predicted one in dB, or None if that is tolerated."""
    db = 10 * math.log10(max(measured, 1e-300) / max(predicted, 1e-300))
    tolerance = _ICI_TOLERANCE_DB if across_tones else TOLERANCE_DB
    return db if abs(db) > tolerance else None


def mse_mismatch(link: Link, stored_sums: list[float]) -> MseMismatch | None:
    """Return the first receiver whose MSEs differ beyond both the tolerance and chance."""
    rows = np.reshape(stored_sums, (-1, len(MseSums._fields))).tolist()
    for (hop, *_), row in zip(link.network.receptions.values(), rows, strict=False):
        sums = MseSums(*row)
        db = excess_db(link.across_tones, sums.predicted, sums.measured)
        if db is not None and sums.is_significant:
            return MseMismatch(hop.receiver.name.replace("_", " "), db)
    return None
