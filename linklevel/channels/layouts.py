"""From axes in any order, from tones and from paths to (draws, receive, transmit, taps)."""

import numpy as np

from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Reals, Samples
from linklevel.channels.readers import MAX_VALUES
from linklevel.settings.declared import MAX_BLOCK_LENGTH
from linklevel.settings.values import MAX_ANTENNAS, Choice

_AXIS = Choice(("draws", "receive", "transmit", "taps", "tones"))
_PLACES = {"draws": 0, "receive": 1, "transmit": 2, "taps": 3, "tones": 3}
# The share of a response's energy that may be cut off: rounding error, or else a floor of leakage.
_EXACT, _LEAKAGE = 1e-11, 1e-3
Converted = tuple[Samples, list[str]]  # the taps, and what was done to them


def axes_of(words: list[str], paths: bool) -> list[str]:
    axes = [_AXIS("axes", word) for word in words]
    places = [_PLACES[axis] for axis in axes if axis != "draws"]
    if not axes or len(set(places)) < len(places):
        raise ValueError("axes must name receive, transmit, and taps or tones, at most once each")
    if paths and "taps" not in axes:
        raise ValueError("delays need an axis of paths, which is named taps")
    return axes


def guessed_axes(shape: tuple[int, ...]) -> list[str]:
    """The first two short axes in a row are antennas. The last of the other long ones is taps."""
    if len([length for length in shape if length > 1]) <= 1:
        return ["taps"]
    axes = ["draws"] * len(shape)
    pairs = [n for n in range(len(shape) - 1) if max(shape[n : n + 2]) <= MAX_ANTENNAS]
    if pairs and len(shape) > 2:
        first = min(pairs, key=lambda n: max(shape[n : n + 2]))
        axes[first : first + 2] = "receive", "transmit"
    rest = [n for n, axis in enumerate(axes) if axis == "draws"]
    axes[rest[0] if axes[0] == "receive" else rest[-1]] = "taps"
    return axes


def fitted(name: str, array: Array, axes: list[str], origin: str) -> Array:
    """The array with one axis for each name. Axes of length 1 may go unnamed."""
    shape = array.shape
    if len(shape) < len(axes) and origin == "MATLAB":  # it drops trailing ones
        shape += (1,) * (len(axes) - len(shape))
    elif len(shape) > len(axes):
        shape = tuple(length for length in shape if length > 1) or (1,) * len(axes)
    if len(shape) != len(axes):
        raise ValueError(f"{name} has shape {array.shape}, but axes names {len(axes)} axes")
    return array.reshape(shape)


def ordered(array: Array, axes: list[str]) -> Array:
    places = np.array([_PLACES[axis] for axis in axes])
    shape = [int(np.prod(array.shape, where=places == place)) for place in range(4)]
    return array.transpose(np.argsort(places, kind="stable")).reshape(shape)


def spread_over(name: str, delays: Array, shape: tuple[int, ...], axes: list[str]) -> Reals:
    """Delays for each path, for each draw and path, or for each gain, in the gains' shape."""
    if np.iscomplexobj(delays) and delays.imag.any():
        raise ValueError(f"{name} must hold real delays, in seconds")
    for kept in (("taps",), ("draws", "taps"), ("receive", "transmit", "taps"), axes):
        own = [length if axis in kept else 1 for axis, length in zip(axes, shape, strict=True)]
        if [length for length in own if length > 1] == list(delays.squeeze().shape):
            return np.broadcast_to(delays.real.reshape(own), shape).astype(float)
    raise ValueError(f"the delays {name} of shape {delays.shape} do not fit gains of shape {shape}")


def from_paths(gains: Array, seconds: Reals, rate: float) -> Converted:
    """Each path goes to its nearest sample, counted from the first path of its draw."""
    alive = gains != 0
    first = np.min(seconds, axis=(1, 2, 3), where=alive, initial=seconds.max(), keepdims=True)
    lags = np.where(alive, np.rint((seconds - first) * rate), 0)
    length = lags.max() + 1
    if length > MAX_BLOCK_LENGTH or length * gains[..., 0].size > MAX_VALUES:
        raise ValueError(
            f"its paths span {length:.6g} samples at {rate:g} Hz: are the delays in seconds?"
        )
    taps = np.zeros((*gains.shape[:3], int(length)), np.complex128)
    np.add.at(taps, (*np.indices(gains.shape, sparse=True)[:3], lags.astype(int)), gains)
    done = [f"its {gains.shape[3]} paths went to the nearest samples at {rate:g} Hz"]
    if first.any():
        done.append(f"a common delay of {first.mean():.3g} s was removed")
    if length == 1 < gains.shape[3]:
        done.append("ALL PATHS FELL ON ONE TAP, so check that the sample rate is in Hz")
    return taps, done


def from_tones(tones: Array) -> Converted:
    """The inverse DFT, cut to the shortest run of taps, round the block, that holds its energy."""
    taps, count = np.fft.ifft(tones.astype(np.complex128)), tones.shape[3]
    done = [f"its {count} tones, one sample rate in all, were transformed to taps"]
    if not taps.any():
        return taps[..., :1], done
    profile = power(taps / np.abs(taps).max()).sum(axis=(0, 1, 2))
    sums = np.concatenate([[0], np.tile(profile / profile.sum(), 2).cumsum()])
    for share in (_EXACT, _LEAKAGE):
        lengths = np.searchsorted(sums, sums[:count] + 1 - share) - np.arange(count)
        start, length = lengths.argmin(), lengths.min()
        if length < count:
            break
    if (lost := 1 - sums[start + length] + sums[start]) > _EXACT:
        done.append(f"the taps left out hold {10 * np.log10(lost):.0f} dB of the power")
    if start:
        done.append(f"a common delay of {start - count * (start > count / 2)} samples was removed")
    return np.roll(taps, -start, axis=3)[..., :length], done


def without_common_delay(taps: Array) -> Converted:
    """Drop the taps at either end that are 0 in every draw."""
    used = np.flatnonzero(taps.any(axis=(0, 1, 2)))
    first, last = (used[0], used[-1]) if len(used) else (0, 0)
    return taps[..., first : last + 1], [f"a common delay of {first} samples was removed"] * bool(
        first
    )
