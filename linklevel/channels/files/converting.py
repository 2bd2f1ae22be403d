"""One reading of a file's arrays, carried out."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from blocks.kernels.arrays import Samples
from linklevel.channels.files import layouts, names, native, sweeps, tones, units
from linklevel.channels.files.entries import DELAY_NAME, Entries, refuse_gaps
from linklevel.channels.files.native import ARRAY_NAMES
from linklevel.channels.maxima import MAX_BLOCK_LENGTH
from linklevel.channels.models import Hops
from linklevel.values import Number

Names = str | Sequence[str] | None


class Reading(NamedTuple):
    """The clean values of the flags of `linklevel import`."""

    arrays: list[str]
    axes: list[str]
    delays: list[str]
    phases: list[str]
    rate: float | None
    delay_unit: str | None
    gains: str | None
    taps: int | None
    tones: list[int] | None

    @classmethod
    def of(cls, **flags: Any) -> "Reading":
        """Check the flags, and return their clean values."""
        arrays, axes, delays, phases = (
            _listed(flags.get(name)) for name in ("arrays", "axes", "delays", "phases")
        )
        rate = Number(1e-9, 1e15, optional=True)("sample_rate", flags.get("sample_rate"))

        def parsed(name: str, parse: Callable[[str, Any], Any]) -> Any:
            return None if flags.get(name) is None else parse(name, flags[name])

        unit = parsed("delay_unit", units.DELAY_UNITS)
        gains = parsed("gains", units.GAINS)
        chosen = parsed("tones", tones.ranges_of)
        if unit and not delays:
            raise ValueError("delay_unit is that of delays: name their array")
        if bool(delays) != (rate is not None) and unit != "samples":
            raise ValueError(
                "delays and sample_rate, in Hz, go together, unless delay_unit is samples"
            )
        axes = axes and layouts.axes_of(axes, bool(delays))
        if chosen and "tones" not in axes:
            raise ValueError("tones chooses among those of an axis: name it tones in axes")
        taps = Number(1, MAX_BLOCK_LENGTH, whole=True, optional=True)("taps", flags.get("taps"))
        return cls(arrays, axes, delays, phases, rate, unit, gains, taps, chosen)


def _listed(given: Names) -> list[str]:
    words = given.split(",") if isinstance(given, str) else given or []
    return [str(word).strip() for word in words]


def converted(entries: Entries, reading: Reading) -> tuple[Hops, list[str]]:
    """Return the hops, and what was done to each."""
    arrays, delays, phases = reading.arrays or names.only_channel(entries), *reading[2:4]
    if len(arrays) > 3 or len(delays) not in (0, 1, len(arrays)):
        raise ValueError("give at most three arrays, and one array of delays or one for each")
    if len(phases) not in (0, len(arrays)):
        raise ValueError("give one array of phases for each array of magnitudes")
    hops = Hops()
    notes = []
    for n, (hop, name) in enumerate(zip(ARRAY_NAMES, arrays, strict=False)):
        beside = (given[n % len(given)] if given else None for given in (delays, phases))
        taps, done = _taps(entries, name, reading, *beside)
        taps, trimmed = layouts.without_common_delay(taps)
        if taps.shape[3] > MAX_BLOCK_LENGTH:
            raise ValueError(
                f"{name} has {taps.shape[3]} taps, of at most {MAX_BLOCK_LENGTH}: --taps N keeps "
                "the strongest N in a row"
            )
        hops[hop] = native.checked_taps(name, taps)
        notes.append("; ".join([f"{ARRAY_NAMES[hop]} is {name}", *done, *trimmed]) + ".")
    if len(arrays) == 1:
        hops["second_hop"], how = _second_hop(hops["first_hop"])
        notes.append(how)
    if not delays and (ignored := [name for name in entries if DELAY_NAME.search(name)]):
        notes.append(
            f"{ignored[0]} is not used. If it holds the paths' delays, give it as `delays`."
        )
    native.check_together(hops)
    return hops, notes


def _taps(
    entries: Entries, name: str, reading: Reading, delays: str | None, phases: str | None
) -> layouts.Converted:
    array, done = _gains(entries, name, reading.gains, phases)
    array = layouts.fitted(name, array, reading.axes, entries[name].origin)
    array, axes = layouts.whole_numbers(name, array, reading.axes)
    taps = layouts.ordered(array, axes)
    in_db = reading.gains not in (None, "linear")
    if reading.tones:
        array = taps = tones.without_others(taps, reading.tones)
    gaps = np.isnan(taps)
    if delays:
        seconds, unit = units.seconds(entries, delays, reading.delay_unit, reading.rate)
        seconds = layouts.ordered(layouts.spread_over(delays, seconds, array.shape, axes), axes)
        gaps = gaps | ~np.isfinite(seconds)
        done = done + unit
    # Without delays or dB, NaN is padding only at the end of responses shorter than the longest.
    padding = (np.diff(gaps * 1, axis=3) >= 0).all() and not gaps[..., -1].all()
    if gaps.all() or "tones" in axes or not (delays or in_db or padding):
        refuse_gaps(name, np.isnan(array) | gaps.all())
    if gaps.any():
        taps = np.where(gaps, 0, taps)
        done.append(f"{gaps.sum()} of its values are NaN, which means no path")
        if dead := gaps.all(axis=(1, 2, 3)).sum():
            done.append(f"{dead} DRAWS HAVE NO PATH AT ALL, and are dead links")
    more: list[str] = []
    if "tones" in axes:
        sweeps.check_spacing(entries, taps.shape[3])
        is_rising = sweeps.is_rising_sweep(entries, taps.shape[3])
        if is_rising:
            done.append("its frequencies rise, so the middle of the sweep is the carrier")
        if reading.tones:
            taps, more = tones.fitted_to(taps, reading.tones, reading.taps, is_rising)
        else:
            in_fft_order = np.fft.ifftshift(taps, axes=3) if is_rising else taps
            taps, more = sweeps.from_tones(in_fft_order, reading.taps)
        return taps, done + more
    if delays:
        coherent = bool(phases) or not in_db
        taps, more = layouts.from_paths(taps, np.where(gaps, 0, seconds), reading.rate, coherent)
    elif not native.decays(sweeps.profile_of(taps)):
        more = ["ITS POWER DOES NOT DECAY, so check that its taps are not tones or draws"]
    taps, cut = sweeps.strongest_taps(taps, reading.taps or taps.shape[3])
    return taps, done + more + cut


def _gains(entries: Entries, name: str, scale: str | None, phases: str | None) -> layouts.Converted:
    array = units.amplitudes(entries, name, scale)
    done = list[str]()
    if whole := entries[name].half_of:
        done.append(f"THAT IS ONLY HALF OF EACH NUMBER, and {whole} has both parts")
    if phases:
        angles, done = units.radians(entries, phases)
        if angles.shape != array.shape or np.iscomplexobj(array):
            raise ValueError(f"the phases {phases} need real magnitudes of their own shape")
        return array * np.exp(1j * angles), done
    if unused := names.phases_beside(entries, name):
        done.append(f"ITS PHASES ARE LEFT OUT, unless you say --phases {unused}")
    elif scale not in (None, "linear"):
        done.append("it has no phases, so all are 0")
    return array, done


def _second_hop(first: Samples) -> tuple[Samples, str]:
    """Return the first hop shifted by half its realizations, since adjacent ones are alike."""
    draws = len(first)
    square = first.shape[1] == first.shape[2]
    second = np.roll(first if square else first.swapaxes(1, 2), -(draws // 2), axis=0)
    how = f"frame n has draw n on the first hop, and draw n + {draws // 2} on the second"
    how = how if draws > 1 else "both have its one draw"
    return second, f"One array serves both hops: {how}{(', transposed' if not square else '')}."
