"""A hop's response on the tones, and its spatial modes."""

from functools import cached_property

import numpy as np

from blocks.kernels.algebra import adjoint, product
from blocks.kernels.arrays import Reals, Samples, regrouped, tiled
from blocks.kernels.fft import idft
from blocks.kernels.modes import Modes, strongest_modes
from blocks.radio.band import Band
from blocks.radio.delays import Delays, path_response
from blocks.radio.sharing import Sharing


class Response:
    """A hop as a node knows it. What is worked out from its taps is kept, for other links too."""

    def __init__(
        self, taps: Samples, band: Band, delays: Delays | None = None, blocks: int = 1
    ) -> None:
        """With several `blocks`, the tones are those of each in turn. So may the taps be."""
        self.taps, self._band, self._delays, self._blocks = taps, band, delays, blocks
        self._modes: dict[tuple[int, int], Modes] = {}

    @classmethod
    def of_tones(cls, tones: Samples) -> "Response":
        response = cls(idft(tones, "backward"), Band(tones.shape[3]))
        response.tones = tones
        return response

    @property
    def lags(self) -> Reals:
        return np.array(self._delays or range(self.taps.shape[-1]), float)

    @cached_property
    def tones(self) -> Samples:
        if self._delays:
            tones = path_response(self.taps, self._delays, self._band)
        else:
            tones = self._band.response(self.taps)
        return (
            tiled(tones, self._blocks)
            if tones.ndim == 4
            else regrouped(tones, *tones.shape[1:3], -1)
        )

    @property
    def coupling(self) -> Samples:
        """The covariance at its end, if each antenna sends white noise on all tones."""
        return product(self.tones, adjoint(self.tones))

    def modes(self, streams: int, blind: bool = False) -> Modes:
        """A transmitter that is `blind` uses only its first antennas."""
        key = streams, streams if blind else self.taps.shape[2]
        if key not in self._modes:
            self._modes[key] = strongest_modes(self.tones[:, :, : key[1]], streams)
        return self._modes[key]


class UsersResponse(Response):
    """A hop with a row for each user, on that user's tones. `whole` has all tones.

    That has the users' `own` channels, or else one for each frame.
    """

    def __init__(self, whole: Response, sharing: Sharing, own: bool) -> None:
        taps = whole.taps if own else sharing.repeated(whole.taps)
        super().__init__(taps, whole._band, whole._delays)
        self._whole, self._sharing, self._own = whole, sharing, own

    @cached_property
    def tones(self) -> Samples:
        sharing, tones = self._sharing, self._whole.tones
        if self._own:
            return sharing.kept(tones)
        return sharing.parted(tones) if sharing.parts > 1 else sharing.repeated(tones)

    @property
    def coupling(self) -> Samples:
        """What a user distorts gathers on its own tones, wholly so if they are interleaved."""
        sharing = self._sharing
        if not self._own:
            return sharing.parted(self._whole.coupling)
        each = super().coupling
        return sharing.parts * each if sharing.parts > 1 else sharing.summed(each)
