"""What disturbs a signal besides the noise, in the terms that a receiver allows for."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from blocks.kernels.arrays import Array, Reals
from blocks.radio.offset import leakage
from linklevel.channels.models import Model
from linklevel.settings.network import Hop, Node
from linklevel.settings.system import System

_PLACES = 16  # in a block, over which its mean phase is taken


class Amplification(NamedTuple):
    """The mean gain of a node's power amplifiers, and their distortion power per subcarrier.

    `level` scales a relay's precoder so that it keeps its budget: wrong decisions may be stronger
    than right ones, and a fixed gain may meet other channels than the hop's model has.
    """

    gain: complex = 1.0
    distortion: float = 0.0
    level: float = 1.0
    backoff_db: float | None = None  # where `aclr_db` or `emission_limits` decides it
    emission: tuple[float, float, str] | None = None  # its output back-off, ACLR and limit


Amplifications = Mapping[str, Amplification]  # of each transmitter


class ImpairmentCovariance:
    """What an impairment adds to the noise covariance of a `Csi`.

    It overrides the terms that it has. Powers are on one subcarrier.

    The same terms serve a receiver that knows the channel and one that knows only its means.
    """

    name = ""
    in_level = False  # whether an AF relay allows for it when it sets its level

    def __init__(self, link: System, model: Model, amplifications: Amplifications) -> None:
        self.link = link
        self.model = model
        self.amplifications = amplifications

    @property
    def acts(self) -> bool:
        return True

    @property
    def in_leakage(self) -> bool:
        """Return whether a receiver that knows the channel has it in the `Csi`'s matrix."""
        return False

    def level(self, transmitter: Node) -> float:
        """Return the factor by which the node scales its precoder."""
        return 1.0

    def gain(self, transmitter: Node) -> complex:
        """Return the gain on the signal after the precoder."""
        return 1.0

    def sent(self, transmitter: Node) -> float:
        """Return the power of white noise from each of the node's antennas."""
        return 0.0

    def scattered(self, hop: Hop) -> float:
        """Return the share of the power sent on a subcarrier that reaches each antenna there as
        white noise.
        """
        return 0.0

    def scattered_by_user(self, hop: Hop) -> Reals:
        """Return the same for each of the hop's `levels`."""
        return self.scattered(hop) * np.array(hop.levels)

    def spilled(self, hop: Hop) -> Reals | float:
        """Return the share of a subcarrier's signal at this hop's end that disturbs 0, 1, 2, ...
        subcarriers on.
        """
        return 0.0

    def late(self, lags: Reals) -> Reals | float:
        """Return the share of the power through taps at these lags that arrives as white noise."""
        return 0.0

    def received(self, hop: Hop) -> float:
        """Return the white noise at a demodulating node's antenna, relative to all that it
        receives.
        """
        return 0.0

    def turning(self, apart: Reals) -> Array | float:
        """Return the correlation of a factor on such a node's signal, so many blocks apart."""
        return 1.0

    def presumed(self, apart: Reals) -> Array | float:
        """Return the same for an estimator, which knows how large it is but not its value."""
        return self.turning(apart)

    def mirrored(self, hop: Hop) -> float:
        """Return the share of all that such a node receives on a subcarrier that lands on the
        opposite one.
        """
        return 0.0


class Impairments(tuple[ImpairmentCovariance, ...]):
    """All impairments that act on a link, together."""

    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other

    def only(self, wanted: Callable[[ImpairmentCovariance], bool]) -> "Impairments":
        return Impairments(filter(wanted, self))

    def level(self, transmitter: Node) -> float:
        return float(math.prod(each.level(transmitter) for each in self))

    def gain(self, transmitter: Node) -> complex:
        return complex(math.prod(each.gain(transmitter) for each in self))

    def sent(self, transmitter: Node) -> float:
        return sum(each.sent(transmitter) for each in self)

    def scattered(self, hop: Hop) -> float:
        return sum(each.scattered(hop) for each in self)

    def scattered_by_user(self, hop: Hop) -> Reals:
        return sum((each.scattered_by_user(hop) for each in self), np.zeros(len(hop.levels)))

    def spilled(self, hop: Hop) -> Reals:
        return np.asarray(sum(each.spilled(hop) for each in self))

    def late(self, lags: Reals) -> Reals:
        return np.zeros_like(lags) + sum(each.late(lags) for each in self)

    def received(self, hop: Hop) -> float:
        return sum(each.received(hop) for each in self)

    def mirrored(self, hop: Hop) -> float:
        return sum(each.mirrored(hop) for each in self)

    @cached_property
    def drift(self) -> Reals | float:
        """Return the correlation of the blocks' mean phase factors that a robust estimator
        presumes.
        """
        return self._between_blocks("presumed") if self and self[0].link.detection.robust else 1.0

    @cached_property
    def strayed(self) -> float:
        """Return the error over the signal, of a receiver that knows only the first
        block's phase.
        """
        if np.ndim(alike := self._between_blocks("turning")) == 0:
            return 0.0
        return float(2 - 2 * np.take(alike, self[0].link.grid.data_blocks).mean())

    def _between_blocks(self, kind: str) -> Reals | float:
        if not self or (link := self[0].link).knows_phases or link.tracked or link.grid.blocks == 1:
            return 1.0
        grid = link.grid
        places = (np.arange(_PLACES) + 0.5) / _PLACES
        starts = np.arange(grid.blocks) * (1 + grid.prefix / grid.size)
        apart = abs(np.add.outer(starts, np.subtract.outer(places, places).ravel()))
        factors = math.prod((getattr(each, kind)(apart) for each in self), start=apart**0)
        by_lag = factors.real.mean(axis=1)
        return (by_lag / by_lag[0])[abs(np.subtract.outer(*[np.arange(grid.blocks)] * 2))]

    @cached_property
    def leaks(self) -> Reals | None:
        """Return the share of a subcarrier's power that a node's oscillator moves 0, 1, 2, ...
        subcarriers on.
        """
        subcarriers = self[0].link.grid.all_subcarriers if self else 1
        apart = np.arange(subcarriers) / subcarriers
        factors = [factor for each in self if np.ndim(factor := each.turning(apart))]
        return leakage(np.array(factors).prod(axis=0)) if factors else None
