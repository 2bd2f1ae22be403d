"""From axes in any order, from subcarriers and from paths to (draws, receive, transmit, taps)."""

import numpy as np

from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Reals, Samples
from linklevel.channels.files.entries import MAX_VALUES
from linklevel.channels.maxima import MAX_BLOCK_LENGTH
from linklevel.values import Choice

_AXIS = Choice(("draws", "receive", "transmit", "taps", "tones", "times", "parts"))
_PLACES = {"draws": 0, "times": 0.5, "receive": 1, "transmit": 2, "taps": 3, "tones": 3, "parts": 4}
Converted = tuple[Samples, list[str]]  # the taps, and what was done to them


def axes_of(words: list[str], paths: bool) -> list[str]:
    """Check the names of an array's axes, and return them."""
    axes = [_AXIS("axes", word) for word in words]
    places = [_PLACES[axis] for axis in axes if axis != "draws"]
    if not axes or len(set(places)) < len(places):
        raise ValueError(
            "axes must name receive, transmit, times, parts, and taps or tones, at most once each"
        )
    if paths and "taps" not in axes:
        raise ValueError("delays need an axis of paths, which is named taps")
    return axes


def whole_numbers(name: str, array: Array, axes: list[str]) -> tuple[Array, list[str]]:
    """Join the real and the imaginary parts, if an axis holds them."""
    if "parts" not in axes:
        return array, axes
    parts = np.moveaxis(array, axes.index("parts"), 0)
    if len(parts) != 2 or np.iscomplexobj(parts):
        raise ValueError(f"the parts of {name} must be two real numbers: real and imaginary")
    return parts[0] + 1j * parts[1], [axis for axis in axes if axis != "parts"]


def fitted(name: str, array: Array, axes: list[str], origin: str) -> Array:
    """Return the array with one axis for each name. Axes of length 1 may go unnamed."""
    shape = array.shape
    if len(shape) < len(axes) and origin == "MATLAB":  # it drops trailing ones
        shape += (1,) * (len(axes) - len(shape))
    elif len(shape) > len(axes):
        shape = tuple(length for length in shape if length > 1) or (1,) * len(axes)
    if len(shape) != len(axes):
        raise ValueError(f"{name} has shape {array.shape}, but axes names {len(axes)} axes")
    return array.reshape(shape)


def ordered(array: Array, axes: list[str]) -> Array:
    """Return the array as (draws, receive, transmit, taps). Each time of a draw counts as one."""
    places = np.array([_PLACES[axis] for axis in axes])
    shape = [int(np.prod(array.shape, where=places // 1 == place)) for place in range(4)]
    return array.transpose(np.argsort(places, kind="stable")).reshape(shape)


def spread_over(name: str, delays: Array, shape: tuple[int, ...], axes: list[str]) -> Reals:
    """Broadcast the delays of each path, each draw and path, or each gain to the gains' shape."""
    if np.iscomplexobj(delays) and delays.imag.any():
        raise ValueError(f"{name} must hold real delays, in seconds")
    of_draws = "draws", "taps"
    of_antennas = "receive", "transmit", "taps"
    without_times = [axis for axis in axes if axis != "times"]
    for kept in (("taps",), of_draws, of_antennas, without_times, ("times", *of_draws), axes):
        lengths = [length if axis in kept else 1 for axis, length in zip(axes, shape, strict=True)]
        if [length for length in lengths if length > 1] == list(delays.squeeze().shape):
            return np.broadcast_to(delays.real.reshape(lengths), shape).astype(float)
    raise ValueError(f"the delays {name} of shape {delays.shape} do not fit gains of shape {shape}")


def from_the_first_path(
    gains: Array, delays: Reals, times: int, unit: str
) -> tuple[Reals, list[str]]:
    """Count the delays from the first path of their draw, which has so many `times` in a row."""
    alive = (gains != 0).reshape(-1, times, *gains.shape[1:])
    delays = delays.reshape(alive.shape)
    first = np.min(delays, axis=(1, 2, 3, 4), where=alive, initial=delays.max(), keepdims=True)
    delays = np.where(alive, delays - first, 0).reshape(gains.shape)
    first = first[alive.any(axis=(1, 2, 3, 4))]
    return delays, [f"a common delay of {first.mean():.3g} {unit} was removed"] * int(first.any())


def from_paths(gains: Array, seconds: Reals, rate: float | None, coherent: bool) -> Converted:
    """Move each path to its nearest sample.

    Without a `rate`, the delays count samples.
    Paths whose phases are not known are not `coherent`: on one tap, their powers add.
    """
    lags = np.rint(seconds * (rate or 1))
    length = lags.max() + 1
    at = f" at {rate:g} Hz" if rate else ""
    if length > MAX_BLOCK_LENGTH or length * gains[..., 0].size > MAX_VALUES:
        raise ValueError(
            f"its paths span {length:.6g} samples{at}: are the delays in seconds? --delay-unit "
            "names another unit"
        )
    taps = np.zeros((*gains.shape[:3], int(length)), np.complex128)
    np.add.at(
        taps,
        (*np.indices(gains.shape, sparse=True)[:3], lags.astype(int)),
        gains if coherent else power(gains),
    )
    taps = taps if coherent else np.sqrt(taps)
    done = [f"its {gains.shape[3]} paths went to the nearest samples{at}"]
    if length == 1 < gains.shape[3]:
        done.append("ALL PATHS FELL ON ONE TAP, so check that the sample rate is in Hz")
    return taps, done


def without_common_delay(taps: Array) -> Converted:
    """Drop the taps at either end that are 0 in every draw."""
    used = np.flatnonzero(taps.any(axis=(0, 1, 2)))
    first, last = (used[0], used[-1]) if len(used) else (0, 0)
    return taps[..., first : last + 1], (
        [f"a common delay of {first} samples was removed"] if first else []
    )
