"""The filters of all three nodes, given both hops' modes and the powers on them.

The precoders make each mode a scalar channel, so the MMSE equalizer and its error follow mode by
mode. No channel matrix is inverted, and neither a lost rank nor 200 dB costs any accuracy.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blocks._algebra import adjoint, compose, inverse, power, product
from blocks._arrays import Reals, Samples
from blocks._fft import frequency_response
from linklevel.design.allocation import Powers
from linklevel.design.gmd import equalize_pivots
from linklevel.design.modes import Modes, strongest_modes
from linklevel.design.phases import compact_phases
from linklevel.design.prediction import error_predictor, ldl
from linklevel.link import Link


@dataclass(frozen=True, eq=False)
class Design:
    """A batch's design. Filters are (frames, outputs, inputs, tones); the rest is as noted."""

    first_hop_gains: Reals  # (frames, streams, tones), squared singular values
    second_hop_gains: Reals
    source_power: Reals  # (frames, streams, tones)
    relay_power: Reals
    source_precoder: Samples
    relay_precoder: Samples
    equalizer: Samples  # for sc-dfe, the forward filter
    feedback: Samples | None  # sc-dfe: (frames, streams, streams, feedback_taps + 1)
    mse: Reals  # at the slicer: (frames, streams, tones) for ofdm, or else (frames, streams, 1)
    _to_streams: Samples
    _mode_mse: Reals

    @cached_property
    def error_covariance(self) -> Samples:
        """Of the linear MMSE equalizer: (frames, streams, streams, tones)."""
        return compose(self._to_streams, self._mode_mse, self._to_streams)

    @cached_property
    def capacity(self) -> Reals:
        """-sum log2(MSE) over the streams, in bit per channel use: (frames,)."""
        return 0.0 - np.log2(self.mse).sum(axis=(1, 2)) / self.mse.shape[2]


def source_is_blind(link: Link) -> bool:
    """Whether stream m simply leaves from antenna m, apart from a rotation."""
    return link.precoding in ("rop", "ups")


def hop_modes(taps: Samples, link: Link, blind: bool = False) -> Modes:
    """The modes that the streams use on a hop whose transmitter is `blind` or not."""
    used = taps[:, :, : link.streams] if blind else taps
    return strongest_modes(frequency_response(used, link.block_length), link.streams)


def design_of(link: Link, first: Modes, second: Modes, powers: Powers) -> Design:
    x, y = powers
    received = first.gains * x
    amplification = y / (received + 1)
    noise = second.gains * amplification
    signal = noise * received
    noise += 1
    scale = 1 / (signal + noise)
    mode_mse, mode_equalizer = noise * scale, np.sqrt(signal) * scale

    identity = np.eye(link.streams, dtype=np.complex128)[None, :, :, None]
    to_streams = first.right if source_is_blind(link) else identity
    rotation, feedback = None, None
    if link.chain == "sc-dfe":
        covariance = compose(to_streams, mode_mse, to_streams)
        rotation, feedback, mse = _decision_feedback(link, covariance)
    elif link.criterion == "maxmse" and link.precoding != "rop":
        rotation = np.fft.fft(identity, axis=1, norm="ortho")
    if rotation is not None:
        to_streams = product(adjoint(rotation), to_streams)
    if link.phases == "low-papr":
        second = compact_phases(second, amplification * received, to_streams)
        if not source_is_blind(link):
            first = compact_phases(first, x, to_streams)

    if feedback is None:
        equalizer = compose(to_streams, mode_equalizer, second.left)
        mse = _stream_mse(to_streams, mode_mse, per_tone=link.chain == "ofdm")
    else:
        forward = product(frequency_response(feedback, link.block_length), to_streams)
        equalizer = compose(forward, mode_equalizer, second.left)

    if source_is_blind(link):
        antennas = np.eye(link.antenna_counts[0], link.streams)[None, :, :, None]
        source_precoder = compose(
            antennas, np.sqrt(x), identity if rotation is None else adjoint(rotation)
        )
    else:
        source_precoder = compose(first.right, np.sqrt(x), to_streams)
    relay_precoder = compose(second.right, np.sqrt(amplification), first.left)
    return Design(
        first_hop_gains=first.gains,
        second_hop_gains=second.gains,
        source_power=x,
        relay_power=y,
        source_precoder=source_precoder,
        relay_precoder=relay_precoder,
        equalizer=equalizer,
        feedback=feedback,
        mse=mse,
        _to_streams=to_streams,
        _mode_mse=mode_mse,
    )


def _stream_mse(to_streams: Samples, mode_mse: Reals, per_tone: bool) -> Reals:
    """The diagonal of the error covariance, on each tone or averaged over them."""
    if not per_tone and to_streams.shape[3] == 1:
        mode_mse = mode_mse.mean(axis=2, keepdims=True)
    shares = power(to_streams)
    mse = np.zeros_like(mode_mse)
    for mode in range(mode_mse.shape[1]):
        mse += shares[:, :, mode] * mode_mse[:, None, mode]
    return np.minimum(mse if per_tone else mse.mean(axis=2, keepdims=True), 1)


def _decision_feedback(
    link: Link, error_covariance: Samples
) -> tuple[Samples | None, Samples, Reals]:
    """The source's rotation V, the taps C and the MSEs, from the error covariance at V = I."""
    taps, residual = error_predictor(error_covariance, link.feedback_taps)
    lower, mse = ldl(residual)
    if link.precoding == "rop":
        return None, product(inverse(lower), taps), mse
    # Rotating the streams turns the predictor T into V^H T V, so it needs no second solve.
    rotation, lower, mse = equalize_pivots(lower, mse)
    taps = product(product(inverse(lower), adjoint(rotation)), product(taps, rotation))
    return rotation, taps, mse
