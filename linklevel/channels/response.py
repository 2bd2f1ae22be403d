"""A hop's response on the subcarriers, and its spatial modes."""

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
        """With several `blocks`, the subcarriers are those of each in turn, and so may the
        taps be.
        """
        self.taps = taps
        self._band = band
        self._delays = delays
        self._blocks = blocks
        self._modes: dict[tuple[int, int], Modes] = {}

    @classmethod
    def of_subcarriers(cls, subcarriers: Samples) -> "Response":
        """Return the response that has these values on the subcarriers."""
        response = cls(idft(subcarriers, "backward"), Band(subcarriers.shape[3]))
        response.subcarriers = subcarriers
        return response

    @property
    def lags(self) -> Reals:
        return np.array(self._delays or range(self.taps.shape[-1]), float)

    @cached_property
    def subcarriers(self) -> Samples:
        """Return the frequency response: (frames, receive, transmit, subcarriers)."""
        if self._delays:
            subcarriers = path_response(self.taps, self._delays, self._band)
        else:
            subcarriers = self._band.response(self.taps)
        return (
            tiled(subcarriers, self._blocks)
            if subcarriers.ndim == 4
            else regrouped(subcarriers, *subcarriers.shape[1:3], -1)
        )

    @property
    def coupling(self) -> Samples:
        """Return the covariance at its end, if each antenna sends white noise on all
        subcarriers.
        """
        return product(self.subcarriers, adjoint(self.subcarriers))

    def modes(self, streams: int, blind: bool = False) -> Modes:
        """Return the strongest eigenmodes. A `blind` transmitter uses only its first antennas."""
        key = streams, streams if blind else self.taps.shape[2]
        if key not in self._modes:
            self._modes[key] = strongest_modes(self.subcarriers[:, :, : key[1]], streams)
        return self._modes[key]


class UsersResponse(Response):
    """A hop with a row for each user, on that user's subcarriers. `whole` has all subcarriers.

    That has the users' `is_per_user` channels, or else one for each frame.
    """

    def __init__(self, whole: Response, sharing: Sharing, is_per_user: bool) -> None:
        taps = whole.taps if is_per_user else sharing.repeated(whole.taps)
        super().__init__(taps, whole._band, whole._delays)
        self._whole = whole
        self._sharing = sharing
        self._is_per_user = is_per_user

    @cached_property
    def subcarriers(self) -> Samples:
        """Return the frequency response, with a row for each user and frame."""
        sharing = self._sharing
        subcarriers = self._whole.subcarriers
        if self._is_per_user:
            return sharing.kept(subcarriers)
        return sharing.parted(subcarriers) if sharing.parts > 1 else sharing.repeated(subcarriers)

    @property
    def coupling(self) -> Samples:
        """Return the covariance that white noise from the transmit antennas causes.

        What a user distorts gathers on its own subcarriers, wholly so if they are interleaved.
        """
        sharing = self._sharing
        if not self._is_per_user:
            return sharing.parted(self._whole.coupling)
        each = super().coupling
        return sharing.parts * each if sharing.parts > 1 else sharing.summed(each)
