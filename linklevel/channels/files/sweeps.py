"""From a measured frequency response to its taps, without the noise floor."""

import math

import numpy as np

from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Reals, Samples
from linklevel.channels.files.entries import FREQUENCY_NAME, Entries
from linklevel.channels.files.layouts import Converted
from linklevel.channels.files.units import words_of

# The share of a response's energy that may be cut off: rounding error, or else the far leakage of
# paths that lie between two samples.
_EXACT = 1e-11
_LEAKAGE = 1e-3
_FALSE_ALARM = 1e-3  # the chance that noise alone lifts some tap above the threshold
_SPUR = 30  # times the power of every other subcarrier: no channel does that
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_LEAST_STEP_HZ = 100
Run = tuple[int, int]  # of taps, round the block: its start and its length


def profile_of(values: Array) -> Reals:
    """Return the power along the last axis, in a unit that cannot overflow."""
    return power(values / (np.abs(values).max() or 1)).mean(axis=(0, 1, 2))


def spur_among(powers: Reals) -> int | None:
    """Return the one value that towers over a level rest, as a receiver's own carrier does."""
    if len(powers) < 16:
        return None
    ordered = np.sort(powers)
    level = ordered[-2] < 100 * ordered[len(powers) // 2]
    return int(powers.argmax()) if level and ordered[-1] > _SPUR * ordered[-2] else None


def check_spacing(entries: Entries, count: int) -> None:
    """Raise `ValueError` for unevenly spaced frequencies.

    A gap or two, as at the carrier, may pass.
    """
    for name, entry in entries.items():
        if FREQUENCY_NAME.search(name) and entry.shape == (count,) and count > 8:
            values = entry.unpack()
            steps = np.diff(np.sort(values)) if values.dtype.kind == "f" else np.ones(1)
            if np.mean(abs(steps - np.median(steps)) > 0.2 * np.median(steps)) > 0.25:
                raise ValueError(f"its frequencies, {name}, are not evenly spaced")


def is_rising_sweep(entries: Entries, count: int) -> bool:
    """Return whether the file's frequencies rise from the lower edge of the band to the upper.

    Frequencies that count up from 0, or subcarrier numbers from 1, are those of an FFT.
    """
    for name, entry in entries.items():
        if FREQUENCY_NAME.search(name) and math.prod(entry.shape) == count in entry.shape:
            values = np.ravel(entry.unpack())
            if values.dtype.kind in "fiu" and count > 2 and (np.diff(values * 1.0) > 0).all():
                is_numbered = values[0] == 1 and values[-1] == count
                return not (values[0] == 0 or is_numbered)
    return False


def span_of(entries: Entries, count: int) -> float | None:
    """Return the band that so many subcarriers cover, in hertz, if the file has their frequencies.

    Without a stated unit, steps from 100 up are hertz. Smaller ones may be anything.
    """
    for name, entry in entries.items():
        if FREQUENCY_NAME.search(name) and math.prod(entry.shape) == count in entry.shape:
            values = np.ravel(entry.unpack())
            if values.dtype.kind in "fiu" and count > 2:
                step = float(np.median(np.diff(np.sort(values * 1.0))))
                unit = next((_HERTZ[w] for w in words_of(entries, name) if w in _HERTZ), None)
                return count * step * (unit or step >= _LEAST_STEP_HZ) or None
    return None


def from_tones(tones: Array, length: int | None) -> Converted:
    """Return the inverse DFT, cut to `length` taps or else to those that stand above the noise."""
    tones, count = tones.astype(np.complex128), tones.shape[3]
    done = [f"its {count} tones, one sample rate in all, were transformed to taps"]
    if (length or 0) < count and (spur := spur_among(profile_of(tones))) is not None:
        tones[..., spur] = (tones[..., spur - 1] + tones[..., (spur + 1) % count]) / 2
        done.append(
            f"TONE {spur} IS FAR TOO STRONG, so it was replaced by the mean of its neighbours "
            f"(--taps {count} keeps all as it is)"
        )
    taps: Samples = np.fft.ifft(tones)
    if not taps.any():
        return taps[..., :1], done
    if length:
        taps, cut = strongest_taps(taps, length)
        return taps, done + cut
    run, floor = _chosen(taps / np.abs(taps).max(), done)
    taps, cut = _cut(taps, run)
    return taps, done + cut + (["--taps N keeps another number"] if floor else [])


def strongest_taps(taps: Samples, length: int) -> Converted:
    """Return the run of so many taps that has the most power."""
    if length >= taps.shape[3] or not taps.any():
        return taps, []
    return _cut(taps, (int(_sums_over(profile_of(taps), length).argmax()), length))


def _chosen(taps: Samples, done: list[str]) -> tuple[Run, bool]:
    """Return the taps to keep, and whether that was a choice."""
    from scipy.special import gammaincinv

    profile = profile_of(taps)
    count = taps.shape[3]
    start, length = exact = _shortest(profile, 1 - _EXACT)
    rest = np.roll(profile, -start)[length:]
    if count < 32 or 2 * length <= count or (len(rest) and rest.mean() < 1e-8 * np.median(profile)):
        return (exact, False) if length < count else (_shortest(profile, 1 - _LEAKAGE), True)

    quiet = (_sums_over(profile, count // 4).argmin() + np.arange(count // 4)) % count
    floor = profile[quiet].mean()
    looks = np.count_nonzero(taps.any(axis=3))
    # Noise is white from tap to tap, while leakage hardly changes.
    alike = abs(np.mean(taps[..., quiet[1:]] * taps[..., quiet[:-1]].conj())) / floor
    margin = max(4, 1.5 * gammaincinv(looks, 1 - _FALSE_ALARM / count) / looks)
    if alike > 0.7:
        floor *= max(1 - alike, 0)
    elif (below := profile <= margin * floor).any():
        floor = profile[below].mean()  # the quietest part alone is too low
    above = profile * (profile > margin * floor)
    if above.sum() < profile.sum() / 2:
        done.append("NO TAPS STAND ABOVE A NOISE FLOOR, so check that these are tones")
        return _shortest(profile, 1 - _LEAKAGE), True
    run = _shortest((above > 0) * 1.0, 1 - 1e-9)
    if alike > 0.7 or 2 * run[1] > count:
        run = _shortest(above, 1 - _LEAKAGE)
    if alike <= 0.7:
        done.append(
            f"its noise floor is {10 * np.log10(floor / profile.max()):.0f} dB a tap, relative to "
            f"the strongest, and the {run[1]} taps that stand above it were kept"
        )
    return run, True


def _sums_over(profile: Reals, length: int) -> Reals:
    sums = np.append(0, np.tile(profile, 2).cumsum())
    return sums[length : length + len(profile)] - sums[: len(profile)]


def _shortest(profile: Reals, share: float) -> Run:
    count = len(profile)
    sums = np.append(0, np.tile(profile / profile.sum(), 2).cumsum())
    lengths = np.searchsorted(sums, sums[:count] + share) - np.arange(count)
    return int(lengths.argmin()), min(int(lengths.min()), count)


def _cut(taps: Samples, run: Run) -> Converted:
    start, length = run
    count = taps.shape[3]
    done = []
    profile = np.roll(profile_of(taps), -start)
    if (lost := profile[length:].sum() / profile.sum()) > _EXACT:
        done.append(
            f"the {count - length} taps left out hold {10 * np.log10(lost):.0f} dB of the power"
        )
    if start:
        done.append(f"a common delay of {start - count * (start > count / 2)} samples was removed")
    return np.roll(taps, -start, axis=3)[..., :length], done
