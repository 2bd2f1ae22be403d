"""The ways in which a file may be read. The values only put them in order: they decide nothing."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import permutations
from typing import NamedTuple

import numpy as np

from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Samples
from linklevel.channels.files import names, tones, units
from linklevel.channels.files.converting import Reading, converted
from linklevel.channels.files.entries import Entries, numbers_in
from linklevel.values import FEW_ANTENNAS

MOST_OFFERS = 6
_MOST_TRIED = 40
_GATHERED = 0.3  # power that fills this share of the taps, or less, looks like a channel's
_USUAL_PREFIX = 16
_USUAL_RATE = 1e8
Flags = dict[str, str]
Option = tuple[float, Flags]  # how odd it is, and the flags that it takes


class Offer(NamedTuple):
    flags: Flags
    taps: Samples  # of the first hop


def offers_of(entries: Entries, chosen: list[str]) -> tuple[list[Offer], bool]:
    """Return the likeliest readings that can be carried out, and whether the file leaves
    no other.
    """
    chosen = list(dict.fromkeys(entries[n].half_of or n for n in chosen if n in entries))
    named = chosen or names.our_arrays(entries)
    groups = [named] if named else [[name] for name in names.possible_channels(entries)]
    options = list[Option]()
    causes = list[str]()
    offers = list[Offer]()
    for rank, group in enumerate(groups[:_MOST_TRIED]):
        try:
            found = list(_options(entries, group[0], trusted=bool(named)))
        except ValueError as error:
            causes.append(str(error))
            continue
        options += [(odd + 0.02 * rank, {"arrays": ",".join(group)} | f) for odd, f in found]
    for _, flags in sorted(options, key=lambda option: option[0])[:_MOST_TRIED]:
        try:
            taps = converted(entries, Reading.of(**flags)).hops["first_hop"].taps
        except ValueError as error:
            causes.append(str(error))
            continue
        if not any(np.array_equal(taps, offer.taps) for offer in offers):
            offers.append(Offer(flags, taps))
        if len(offers) == MOST_OFFERS:
            break
    if not offers:
        raise ValueError(causes[0] if causes else "none of its arrays looks like a channel")
    return offers, len(options) == 1 and options[0][0] < 0


def _options(entries: Entries, name: str, trusted: bool) -> Iterator[Option]:
    """Yield each way to read an array, with how unusual it is.

    One below 0 rests on names and units alone.
    """
    array = numbers_in(entries, name, gaps=True)
    flags = Flags()
    if scale := units.suspected_of(entries, name):
        flags["gains"] = scale
    if phases := names.phases_beside(entries, name):
        flags["phases"] = phases
    unnamed_row = name == "array" and array.squeeze().ndim < 2
    trusted = trusted or unnamed_row or names.says_channel(entries, name)
    values = np.nan_to_num(units.amplitudes(entries, name, scale or "linear"))
    if phases:
        values = values * np.exp(1j * np.nan_to_num(units.radians(entries, phases)[0]))
    ways = list(_timings(entries)) if trusted or np.iscomplexobj(array) or scale else []
    for part in [None, *_parts(values if not flags else values + 0j, trusted)]:
        whole = values if part is None else values.take(0, part) + 1j * values.take(1, part)
        for odd, axes in _layouts(entries, name, whole.shape):
            place = axes.index("taps")
            fitting = [(o, f) for o, f in ways if whole.shape[place] in entries[f["delays"]].shape]
            if ways and not fitting:
                odd += 2
            domains = _domains(entries, name, np.moveaxis(whole, place, -1), trusted)
            for more, extra in fitting or domains:
                named = [extra.get("domain", axis) if axis == "taps" else axis for axis in axes]
                named[part or 0 : part or 0] = [] if part is None else ["parts"]
                if (
                    len(squeezed := [a for a, n in zip(named, array.shape, strict=True) if n > 1])
                    == 1
                ):
                    named = squeezed
                extra = {flag: value for flag, value in extra.items() if flag != "domain"}
                unsure = 0.02 if len(named) > 1 and not entries[name].axes else 0
                yield odd + more + unsure, {"axes": ",".join(named)} | flags | extra


def _parts(values: Array, trusted: bool) -> list[int]:
    """Return the axes that may hold real and imaginary parts."""
    if np.iscomplexobj(values) or values.size <= 2 or not (trusted or values.min() < 0):
        return []
    return [axis for axis in {values.ndim - 1, 0} if values.shape[axis] == 2]


def _layouts(entries: Entries, name: str, shape: tuple[int, ...]) -> list[tuple[float, list[str]]]:
    """Return each choice of an axis of taps and of antennas, and how unusual it is."""
    if entries[name].axes:
        return [(0, list(entries[name].axes))]
    long = [axis for axis, length in enumerate(shape) if length > 1] or [len(shape) - 1]
    if len(long) == 1:
        return [(0, ["taps" if axis in long else "draws" for axis in range(len(shape) or 1)])]
    told = _antenna_axes(entries, name)
    layouts = []
    for taps in long:
        short = [a for a in range(len(shape)) if a != taps and shape[a] <= FEW_ANTENNAS]
        short = [axis for axis in short if axis in long or len(shape) - len(long) == 1]
        many = any(length > FEW_ANTENNAS for axis, length in enumerate(shape) if axis != taps)
        unlike_draws = long if many else long[1:]
        for receive, transmit in dict.fromkeys(permutations([*short, None, None], 2)):
            roles = {taps: "taps", receive: "receive", transmit: "transmit"}
            odd = 0.0 if taps == len(shape) - 1 else 0.05 if taps in (0, len(shape) - 2) else 0.3
            odd += 0.3 * sum(axis not in roles for axis in short if axis in unlike_draws)
            if receive is None or transmit is None:
                odd += 0.0 if receive is transmit else 0.15 if transmit is None else 0.25
            else:
                odd += {1: 0.0, -1: 0.1}.get(
                    transmit - receive, 0.25 if transmit > receive else 0.3
                )
            if told and (receive, transmit) != told:
                odd += 1
            layouts.append((odd, [roles.get(axis, "draws") for axis in range(len(shape))]))
    return layouts


def _antenna_axes(entries: Entries, name: str) -> tuple[int, int] | None:
    """Return the antenna axes, if counts such as Nrx and Ntx stand beside the array and fit one
    pair.
    """
    stem = re.sub(r"_\d+(x\d+)+$", "", name)
    shapes = [e.shape for n, e in entries.items() if re.fullmatch(rf"{re.escape(stem)}[_\dx]*", n)]
    shapes = [shape for shape in shapes if len(shape) == len(entries[name].shape)]
    lengths = [set(axis) for axis in zip(*shapes, strict=True)]
    counts = [names.stated_numbers(entries, rf"(n|num)_?{side}x?") for side in "rt"]
    pairs = permutations(range(len(lengths)), 2)
    fitting = [(r, t) for r, t in pairs if [lengths[r], lengths[t]] == counts]
    return fitting[0] if len(fitting) == 1 else None


def _domains(entries: Entries, name: str, values: Array, trusted: bool) -> list[Option]:
    """Return the options of taking the last axis as taps or as subcarriers, some of which may be
    junk.
    """
    said = names.domain_of(entries, name)
    real = not np.iscomplexobj(values)
    count = values.shape[-1]
    rows = values.reshape(-1, count)
    rows = rows[:: -(-len(rows) // 256)] / (np.abs(rows).max() or 1)
    if said and values.size == count and (said == "taps" or not real):
        return [(-0.01, {"domain": said})]
    options = []
    if not real or trusted or _spread(rows) < 0.5:
        options.append((_spread(rows) + 0.4 * real + 0.5 * (said == "tones"), {"domain": "taps"}))
    if not real and count >= 8:
        odd = 0.5 * (said == "taps")
        used = _smooth_tones(rows)
        if len(used) < count:
            kept = np.fft.ifft(rows * np.isin(np.arange(count), used))
            options.append(
                (odd + _spread(kept) - 0.01, {"domain": "tones", "tones": tones.as_ranges(used)})
            )
        options.append((odd + _spread(np.fft.ifft(rows)), {"domain": "tones"}))
    return options


def _spread(rows: Array) -> float:
    """Return about the share of the places that the power fills: 1 for noise, and little
    for taps.
    """
    profile = power(rows + 0j).mean(axis=0)
    if len(profile) < 4 or not profile.any():
        return 0.8
    share = profile.sum() ** 2 / (profile**2).sum() / len(profile) * (1 + 1 / len(rows))
    return float(np.clip(share, _GATHERED, 1) + 0.01 * share)


def _smooth_tones(rows: Array) -> Array:
    """Return the subcarriers that are as strong as those which resemble their neighbours."""
    levels = power(rows).mean(axis=0)
    count = rows.shape[1]
    turn = np.sum(rows[:, 1:] * rows[:, :-1].conj() / (levels[1:] + levels[:-1] + 1e-300))
    steps = power(rows[:, 1:] - np.exp(1j * np.angle(turn)) * rows[:, :-1]).mean(axis=0)
    smooth = _in_runs(np.append(steps < 0.3 * levels[1:], False), 8)
    if smooth.sum() < count / 4:
        return np.arange(count)
    reach = 30 if len(rows) > 3 else 3000
    typical = np.median(levels[smooth])
    used = _in_runs((levels > typical / reach) & (levels < 10 * typical), 4)
    return np.flatnonzero(used) if used.any() else np.arange(count)


def _in_runs(marks: Array, least: int) -> Array:
    from scipy.ndimage import binary_opening

    return binary_opening(marks, np.ones(least, bool))


def _timings(entries: Entries) -> Iterator[Option]:
    """Yield, for each array of delays, its likely units and sample rates."""
    stated = names.stated_rates(entries)
    for name in names.delays_in(entries):
        with suppress(ValueError):
            delays = numbers_in(entries, name, gaps=True).real
            delays = delays[np.isfinite(delays)]
            unit = units.delay_unit_of(entries, name)
            whole = ["samples"] if (delays % 1 == 0).all() else []
            guessed = ["s"] if np.abs(delays).max() < 0.1 else [*whole, "ns", "us"]
            for tried in [unit] if unit else guessed:
                flags = {"delays": name} | ({} if unit or tried == "s" else {"delay_unit": tried})
                if tried == "samples":
                    yield -0.01 if unit else 0.1, flags | {"delay_unit": tried}
                    continue
                seconds = units.seconds(entries, name, tried, None)[0].real
                for n, rate in enumerate(sorted(stated) or _rates(seconds)):
                    odd = -0.01 if unit and stated else 0.1 + 0.05 * n
                    yield odd, flags | {"sample_rate": re.sub(r"\.?0*e\+?0?", "e", f"{rate:.9e}")}


def _rates(seconds: Array) -> list[float]:
    """Return the rate of the grid on which the delays lie, if they do, and some round rates."""
    known = np.unique(seconds[np.isfinite(seconds)])
    if len(known) < 2:
        return [1e6]
    steps = np.diff(known)
    step = steps[steps > 1e-6 * steps.max()].min()
    rates = [1 / step] if np.allclose(steps / step, np.rint(steps / step), atol=1e-4) else []
    fitting = _USUAL_PREFIX / np.ptp(known)
    decade = 10.0 ** math.floor(math.log10(fitting) + 1e-9)
    rates.append(max(n for n in (1, 2, 5) if n * decade <= 1.001 * fitting) * decade)
    return list(dict.fromkeys(float(f"{rate:.6g}") for rate in [*rates, 10 * decade, _USUAL_RATE]))
