"""From a file's delays and times in seconds to the samples of one link."""

import math
from typing import NamedTuple

import numpy as np

from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Reals, Samples
from linklevel.channels.files.entries import MAX_VALUES
from linklevel.channels.maxima import MAX_BLOCK_LENGTH
from linklevel.channels.models import Recorded
from linklevel.channels.motion import Motion
from linklevel.values import ImpossibleError

_WHOLE = 1e-6  # A delay this near to a whole sample is one.
_MOST_MOVING_VALUES = 20_000_000  # Beyond that, the frames are spread over a long recording.
_SLACK = 1.01  # by which a frame may outlast a recording


class Sampling(NamedTuple):
    """A link's frame in samples, and its sample rate in hertz if it has one."""

    rate: float | None
    subcarriers: int
    size: int  # of its FFT
    prefix: int
    blocks: int
    has_fft_size: bool


class Paths(NamedTuple):
    """A hop's gains as (draws, receive, transmit, times, paths), and delays that broadcast to them.

    The delays count the link's samples.
    """

    gains: Samples
    delays: Reals


def recorded(
    paths: Paths, frame: Sampling, keeps_delays: bool, time_step: float | None
) -> Recorded:
    """Return a hop's model. Its `time_step` counts the link's samples.

    Unless it `keeps_delays`, each path goes to its nearest sample.
    """
    nearest = np.rint(paths.delays)
    last = float(paths.delays.max())
    is_whole = not keeps_delays or np.abs(paths.delays - nearest).max() < _WHOLE
    most = MAX_BLOCK_LENGTH - 1 if is_whole else frame.size + frame.prefix
    if last > most:
        raise ImpossibleError(
            f"its last path lies at {last:,.1f} of this link's samples, but may lie at most at "
            f"{most:,}: take a lower tone_spacing_khz, or import it without its latest paths"
        )
    if is_whole:
        taps = _gathered(paths.gains, nearest.astype(int), round(last) + 1)
        powers = power(taps).mean(axis=(0, 1, 2, 3))
        delays = None
    else:
        taps, powers, delays = _at_common_delays(paths, frame)
    if time_step is None:
        return Recorded(np.ascontiguousarray(taps[:, :, :, 0]), powers, delays=delays)
    motion = Motion(
        _doppler_of(taps) / time_step * frame.size, frame.blocks, frame.size, frame.prefix
    )
    if motion.doppler > 1:
        raise ImpossibleError(
            f"its Doppler shift is {motion.doppler:.3g} of this link's subcarrier spacings, but "
            "may be at most 1: was its time step in seconds?"
        )
    return Recorded(_in_frames(taps, motion, time_step), powers, delays=delays, motion=motion)


def change_per_step(gains: Samples) -> float:
    """Return the power of the change from one time to the next, over that of the gains."""
    total = power(gains).mean()
    return float(power(np.diff(gains, axis=3)).mean() / total) if total else 0.0


def _doppler_of(taps: Samples) -> float:
    """Return the Doppler shift, in cycles per time step, at which Jakes's model changes as fast."""
    rms_shift = math.asin(min(change_per_step(taps) ** 0.5 / 2, 1)) / math.pi
    return max(2**0.5 * rms_shift, 1e-12)


def _gathered(gains: Samples, places: Array, count: int) -> Samples:
    """Add up the paths at their places along the last axis."""
    _check_size(gains, count)
    taps = np.zeros((*gains.shape[:-1], count), complex)
    np.add.at(taps, (*np.indices(gains.shape, sparse=True)[:-1], places), gains)
    return taps


def _check_size(gains: Samples, count: int) -> None:
    if gains[..., 0].size * count > MAX_VALUES:
        raise ImpossibleError(
            f"at this link's sample rate it has more than {MAX_VALUES:,} values: take fewer draws"
        )


def _at_common_delays(paths: Paths, frame: Sampling) -> tuple[Samples, Reals, tuple[float, ...]]:
    """Return the gains of paths whose delays all draws share, their powers, and those delays.

    Where the file has many different delays, a few stand in for them. Within the link's band, a
    path's response is a smooth function of its delay, so a polynomial interpolates it. Paths within
    the cyclic prefix and beyond it are interpolated apart, since only the latter cause ISI.
    """
    from scipy.interpolate import BarycentricInterpolator

    gains, delays = paths
    distinct, places = np.unique(delays, return_inverse=True)
    is_late = distinct > frame.prefix
    parts = [part for part in (distinct[~is_late], distinct[is_late]) if part.size]
    nodes = [_nodes(part, frame.subcarriers / frame.size) for part in parts]
    common = np.concatenate(nodes)
    _check_size(gains, len(common))
    weights = np.zeros((len(distinct), len(common)))
    row = column = 0
    for part, of_part in zip(parts, nodes, strict=True):
        block = weights[row : row + len(part), column : column + len(of_part)]
        unit = np.eye(len(of_part))
        block[:] = unit if of_part is part else BarycentricInterpolator(of_part, unit)(part)
        row, column = row + len(part), column + len(of_part)

    places = places.reshape(delays.shape)
    taps = np.zeros((*gains.shape[:-1], len(common)), complex)
    for path in range(gains.shape[-1]):
        taps += gains[..., path, None] * weights[places[..., path]]
    of_delays = np.bincount(np.broadcast_to(places, gains.shape).ravel(), power(gains).ravel())
    shares = weights**2 / (weights**2).sum(axis=1, keepdims=True)
    return taps, of_delays @ shares / gains[..., 0].size, tuple(common.tolist())


def _nodes(delays: Reals, bandwidth: float) -> Reals:
    """Return Chebyshev's nodes for an error below -100 dB, or the delays if those are fewer."""
    radians = math.pi * bandwidth * float(np.ptp(delays)) / 2
    count = math.ceil(radians + 5.5 * radians ** (1 / 3) + 2)
    if len(delays) <= count:
        return delays
    shares = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    return np.minimum(delays[0] + np.ptp(delays) * shares, delays[-1])


def _in_frames(taps: Samples, motion: Motion, time_step: float) -> Samples:
    """Cut the recordings into frames, and interpolate each at its moments.

    All draws' first frames come first, then their second ones, and so on.
    """
    from scipy.interpolate import CubicSpline

    frame = motion.blocks * (motion.samples + motion.prefix)
    recording = taps.shape[3] * time_step
    if frame > _SLACK * recording:
        raise ImpossibleError(
            f"a frame lasts {frame / time_step:.4g} of its time steps, but it has only "
            f"{taps.shape[3]}: record for longer, or take fewer blocks_per_frame"
        )
    fitting = int(recording / frame + _SLACK - 1)
    count = min(fitting, max(_MOST_MOVING_VALUES // (taps[:, :, :, 0].size * len(motion.times)), 1))
    starts = frame * (np.arange(max(count, 1)) * fitting // max(count, 1))
    spline = CubicSpline(np.arange(taps.shape[3]) * time_step, taps, axis=3)
    return np.concatenate([spline(start + motion.moments) for start in starts])
