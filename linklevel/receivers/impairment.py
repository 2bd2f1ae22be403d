"""What disturbs a signal besides the noise, in the terms that a receiver allows for."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from blocks.kernels.arrays import Array, Reals
from blocks.radio.offset import leakage
from linklevel.channels.models import Model
from linklevel.settings.network import Hop, Node
from linklevel.settings.system import System


class Amplification(NamedTuple):
    """A node's amplifiers on average: their gain, and the power a tone of what else they send.

    `level` scales a relay's precoder so that it keeps its budget: wrong decisions may be stronger
    than right ones, and a fixed gain may meet other channels than the hop's model has.
    """

    gain: complex = 1.0
    distortion: float = 0.0
    level: float = 1.0


Amplifications = Mapping[str, Amplification]  # of each sender


class Share:
    """An impairment's share of `Csi`. It overrides the terms that it has. Powers are on one tone.

    The same terms serve a receiver that knows the channel and one that knows only its means.
    """

    name = ""
    in_level = False  # whether an amplifying relay allows for it when it sets its level

    def __init__(self, link: System, model: Model, amplifications: Amplifications) -> None:
        self.link, self.model, self.amplifications = link, model, amplifications

    @property
    def acts(self) -> bool:
        return True

    @property
    def in_leakage(self) -> bool:
        """Whether a receiver that knows the channel has it in the `Csi`'s matrix."""
        return False

    def level(self, sender: Node) -> float:
        """By which the node scales its precoder."""
        return 1.0

    def gain(self, sender: Node) -> complex:
        """On the signal after that."""
        return 1.0

    def sent(self, sender: Node) -> float:
        """The power of white noise from each of the node's antennas."""
        return 0.0

    def scattered(self, hop: Hop) -> float:
        """The share of the power sent on a tone that reaches each antenna there as white noise."""
        return 0.0

    def scattered_by_user(self, hop: Hop) -> Reals:
        """The same for each of the hop's `levels`."""
        return self.scattered(hop) * np.array(hop.levels)

    def spilled(self, hop: Hop) -> Reals | float:
        """The share of a tone's signal at this hop's end that disturbs 0, 1, 2, ... tones on."""
        return 0.0

    def late(self, lags: Reals) -> Reals | float:
        """The share of the power through taps at these lags that arrives as white noise."""
        return 0.0

    def heard(self, hop: Hop) -> float:
        """White noise at each antenna of a node that demodulates, over all that it receives."""
        return 0.0

    def turning(self, apart: Reals) -> Array | float:
        """The correlation of a factor on such a node's signal, this share of a block apart."""
        return 1.0


class Shares(tuple[Share, ...]):
    """All that act on a link, together."""

    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other

    def only(self, wanted: Callable[[Share], bool]) -> "Shares":
        return Shares(filter(wanted, self))

    def level(self, sender: Node) -> float:
        return float(np.prod([share.level(sender) for share in self]))

    def gain(self, sender: Node) -> complex:
        return complex(np.prod([share.gain(sender) for share in self]))

    def sent(self, sender: Node) -> float:
        return sum(share.sent(sender) for share in self)

    def scattered(self, hop: Hop) -> float:
        return sum(share.scattered(hop) for share in self)

    def scattered_by_user(self, hop: Hop) -> Reals:
        return sum((share.scattered_by_user(hop) for share in self), np.zeros(len(hop.levels)))

    def spilled(self, hop: Hop) -> Reals:
        return np.asarray(sum(share.spilled(hop) for share in self))

    def late(self, lags: Reals) -> Reals:
        return np.zeros_like(lags) + sum(share.late(lags) for share in self)

    def heard(self, hop: Hop) -> float:
        return sum(share.heard(hop) for share in self)

    @cached_property
    def leaks(self) -> Reals | None:
        """The share of a tone's power that a node's oscillator moves 0, 1, 2, ... tones on."""
        tones = self[0].link.grid.all_tones if self else 1
        apart = np.arange(tones) / tones
        factors = [factor for share in self if np.ndim(factor := share.turning(apart))]
        return leakage(np.array(factors).prod(axis=0)) if factors else None
