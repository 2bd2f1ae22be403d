"""A node's equalizer, feedback filter, MSEs and capacity, from the eigenmodes of its `Csi`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from blocks.equalization.estimates import shrinking
from blocks.kernels.algebra import adjoint, compose, inverse, power, product, total
from blocks.kernels.arrays import (
    Reals,
    Samples,
    folded,
    frames_first,
    frames_last,
    regrouped,
    taken,
    unfolded,
)
from blocks.kernels.fft import frequency_response
from blocks.kernels.filtering import Factors
from blocks.modulation.spreading import Spreading
from blocks.radio.sharing import Sharing
from linklevel.receivers.eigenmodes import Eigenmodes
from linklevel.receivers.prediction import error_predictor, ldl
from linklevel.settings.system import System


@dataclass(frozen=True, eq=False)
class LinearEqualizer:
    """The MMSE or zero-forcing equalizer of a receiver, with its MSEs.

    `mse`, `biased_mse` and `scale` are (frames, streams, symbols), or (..., 1) if all are alike.

    The slicer's input times `scale` is (1 - e) s plus noise of variance e (1 - e), with e the
    `biased_mse`, as the demapper expects. An MMSE equalizer's output is that already. Where the
    blocks differ, the subcarriers and the feedback's taps are those of each data block in turn.
    """

    factors: Factors
    feedback: Samples | None  # sc-dfe: (frames, streams, streams, feedback_taps + 1)
    mse: Reals
    biased_mse: Reals
    scale: Reals | None
    eigenmodes: Eigenmodes
    linear_mse: Reals  # the `biased_mse` of the filter, whatever a detector states
    _mode_mse: Reals
    told: bool = False  # whether a detector has stated the MSEs, which are then those after `scale`

    @property
    def equalizer(self) -> Samples:
        """Return the filter, (frames, streams, antennas, subcarriers).

        For a DFE it is the forward filter.
        """
        return self.factors.matrices

    def filtered(self, subcarriers: Samples) -> Samples:
        """Apply the `equalizer` to (frames, antennas, blocks x subcarriers), without forming it.

        For a large array, that would be as big as the channel.
        """
        forward, weights, left = self.factors.left, self.factors.diagonal, self.factors.right
        _, antennas, modes, count = left.shape
        stored = frames_last(regrouped(subcarriers, antennas, -1, count), left.dtype)
        sums = np.zeros((modes, *stored.shape[1:]), left.dtype)
        for antenna, received in enumerate(stored):
            sums += np.moveaxis(left[:, antenna], 0, -1)[:, None] * received.conj()
        on_modes = frames_first(sums.conj()) * weights[:, :, None].astype(sums.real.dtype)
        return regrouped(product(forward, on_modes), forward.shape[1], -1)

    @property
    def linear_filter(self) -> Samples:
        """Return the `equalizer`, or for sc-dfe the one that does without a feedback."""
        if self.factors.left is self.eigenmodes.to_streams:
            return self.equalizer
        return compose(self.eigenmodes.to_streams, self.factors.diagonal, self.factors.right)

    @cached_property
    def error_covariance(self) -> Samples:
        """Return the linear filter's error covariance: (frames, streams, streams, subcarriers)."""
        return compose(self.eigenmodes.to_streams, self._mode_mse, self.eigenmodes.to_streams)

    @property
    def root(self) -> Samples:
        """Return T such that T^H T is the inverse of `error_covariance`."""
        return adjoint(self.eigenmodes.to_streams) * (1 / np.sqrt(self._mode_mse))[:, :, None]

    def behind(self, variance: Reals) -> "LinearEqualizer":
        """Return this equalizer with the MSEs of a detector that gives unbiased symbols of this
        variance.
        """
        scale, mse = shrinking(variance)
        return replace(self, feedback=None, mse=mse, biased_mse=mse, scale=scale, told=True)

    def by_user(self, sharing: Sharing) -> "LinearEqualizer":
        """Return this equalizer with the MSEs of each user in a row of its own."""
        if sharing.layers == 1:
            return self
        mse, biased = map(sharing.unstacked, (self.mse, self.biased_mse))
        scale = None if self.scale is None else sharing.unstacked(self.scale)
        return replace(self, mse=mse, biased_mse=biased, scale=scale)

    @cached_property
    def capacity(self) -> Reals:
        """Return the sum of log2(1 + SINR) over the streams, in bit per channel use: (frames,)."""
        return 0.0 - total(np.log2(self.biased_mse)) / self.mse.shape[2]


def equalizer_of(link: System, eigenmodes: Eigenmodes) -> LinearEqualizer:
    """Return the link's equalizer for these eigenmodes, with a DFE's feedback filter if it
    has one.
    """
    forcing = link.detection.forces
    to_streams = eigenmodes.to_streams
    spreading = link.waveform.spreading
    if forcing:  # a mode without gain gets nothing, and its whole symbol is the error
        lost = eigenmodes.signal < np.finfo(eigenmodes.signal.dtype).tiny
        inverted = 1 / np.where(lost, np.inf, eigenmodes.signal)
        mode_mse = eigenmodes.noise * inverted + lost
        weights = np.sqrt(inverted)
    else:
        total = eigenmodes.signal + eigenmodes.noise
        weights = np.sqrt(eigenmodes.signal)
        weights /= total
        mode_mse = np.divide(eigenmodes.noise, total, out=total)

    feedback = None
    forward = to_streams
    most = np.inf if forcing else 1.0
    blocks = mode_mse.shape[2] // link.grid.block_symbols
    symbols = None
    if not link.waveform.feeds_back:
        mse = np.minimum(_diagonal(to_streams, mode_mse, spreading), most)
    else:
        if eigenmodes.feedback and not forcing:
            feedback, mse = eigenmodes.feedback
        else:
            covariance = folded(compose(to_streams, mode_mse, to_streams), blocks)
            taps, residual = error_predictor(
                covariance, folded(mode_mse, blocks), link.feedback_taps
            )
            lower, mse = ldl(residual, most)
            feedback = product(inverse(lower), taps)
        response = unfolded(frequency_response(feedback, link.grid.subcarriers), blocks)
        forward = product(response, to_streams)
        feedback = unfolded(feedback, blocks)
        if blocks > 1:
            symbols = np.arange(blocks).repeat(link.grid.subcarriers - link.grid.known)
            mse = taken(unfolded(mse, blocks), symbols)

    biased = mse
    scale = None
    if forcing:
        missing = np.einsum("fmmk->fmk", compose(forward, 1.0 * lost, to_streams)).real
        missing = spreading.averaged(missing)
        if symbols is not None:
            missing = taken(missing, symbols * link.grid.subcarriers)
        biased, scale = _as_biased(mse, missing)
    return LinearEqualizer(
        Factors(forward, weights, eigenmodes.left),
        feedback,
        mse,
        biased,
        scale,
        eigenmodes,
        biased,
        mode_mse,
    )


def _diagonal(to_streams: Samples, mode_mse: Reals, spreading: Spreading) -> Reals:
    """Return the diagonal of the error covariance, for each symbol."""
    if together := spreading.even and to_streams.shape[3] == 1 and spreading.blocks == 1:
        mode_mse = mode_mse.mean(axis=2, keepdims=True)
    if to_streams.size == 1:  # One stream is its own mode.
        return mode_mse if together else spreading.averaged(mode_mse)
    shares = power(to_streams).astype(mode_mse.dtype, copy=False)
    mse = np.multiply(shares[:, :, 0], mode_mse[:, None, 0], out=np.empty_like(mode_mse))
    for mode in range(1, mode_mse.shape[1]):
        mse += shares[:, :, mode] * mode_mse[:, None, mode]
    return mse if together else spreading.averaged(mse)


def _as_biased(mse: Reals, missing: Reals) -> tuple[Reals, Reals]:
    """Return the biased MSE and the scale, for an output that holds its symbol 1 -
    `missing` times.
    """
    gain = np.where(missing < 1 - 1e-9, 1 - missing, 0)
    noise = np.maximum(mse - missing**2, 1e-12 * mse)
    return noise / (noise + gain**2), gain / (noise + gain**2)
