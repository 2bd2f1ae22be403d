"""One reading of a file's arrays, carried out."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples
from linklevel.channels.files import layouts, names, native, sweeps, tones, units
from linklevel.channels.files.entries import DELAY_NAME, Entries, refuse_gaps
from linklevel.channels.files.native import ARRAY_NAMES
from linklevel.channels.files.sampling import change_per_step
from linklevel.channels.maxima import MAX_BLOCK_LENGTH
from linklevel.values import Number

Names = str | Sequence[str] | None
_MOST_CHANGE = 0.5  # of the power, between two times that a spline can still join
_LONGEST_DELAY = 0.1  # seconds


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
    time_step: float | None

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
        axes = axes and layouts.axes_of(axes, bool(delays))
        if chosen and "tones" not in axes:
            raise ValueError("tones chooses among those of an axis: name it tones in axes")
        taps = Number(1, MAX_BLOCK_LENGTH, whole=True, optional=True)("taps", flags.get("taps"))
        step = Number(1e-15, 1e6, optional=True)("time_step", flags.get("time_step"))
        if step and axes and "times" not in axes:
            raise ValueError("time_step is that of an axis: name it times in axes")
        return cls(arrays, axes, delays, phases, rate, unit, gains, taps, chosen, step)


class ImportedHop(NamedTuple):
    """A hop's arrays, each (draws x times, receive, transmit, taps or paths).

    `taps` are a sample apart, unless no sample rate is known: they are then the `paths` too.
    """

    taps: Samples
    times: int = 1
    rate: float | None = None  # in hertz
    paths: Samples | None = None
    delays: Reals | None = None  # of the paths, in seconds

    def changed(self, change: Callable[[Any], Any]) -> "ImportedHop":
        """Apply a function to all its arrays."""
        return ImportedHop._make(change(v) if isinstance(v, np.ndarray) else v for v in self)


class Imported(NamedTuple):
    """The hops of a file, and what was done to each."""

    hops: dict[str, ImportedHop]
    notes: list[str]


def _listed(given: Names) -> list[str]:
    words = given.split(",") if isinstance(given, str) else given or []
    return [str(word).strip() for word in words]


def converted(entries: Entries, reading: Reading) -> Imported:
    """Carry out a reading."""
    arrays, delays, phases = reading.arrays or names.only_channel(entries), *reading[2:4]
    if len(arrays) > 3 or len(delays) not in (0, 1, len(arrays)):
        raise ValueError("give at most three arrays, and one array of delays or one for each")
    if len(phases) not in (0, len(arrays)):
        raise ValueError("give one array of phases for each array of magnitudes")
    hops = {}
    notes = []
    for n, (hop, name) in enumerate(zip(ARRAY_NAMES, arrays, strict=False)):
        beside = (given[n % len(given)] if given else None for given in (delays, phases))
        imported, done = _hop(entries, name, reading, *beside)
        taps, trimmed = imported.taps, list[str]()
        if imported.rate or imported.delays is None:
            taps, trimmed = layouts.without_common_delay(taps)
        if taps.shape[3] > MAX_BLOCK_LENGTH:
            raise ValueError(
                f"{name} has {taps.shape[3]} taps, of at most {MAX_BLOCK_LENGTH}: --taps N keeps "
                "the strongest N in a row"
            )
        hops[hop] = imported._replace(taps=native.checked_taps(name, taps))
        notes.append("; ".join([f"{ARRAY_NAMES[hop]} is {name}", *done, *trimmed]) + ".")
    if len(arrays) == 1:
        hops["second_hop"], how = _second_hop(hops["first_hop"])
        notes.append(how)
    if not delays and (ignored := [name for name in entries if DELAY_NAME.search(name)]):
        notes.append(
            f"{ignored[0]} is not used. If it holds the paths' delays, give it as `delays`."
        )
    native.check_together({name: hop.taps for name, hop in hops.items()})
    if len({(hop.times, hop.rate) for hop in hops.values()}) > 1:
        raise ValueError("its arrays must agree on their times and their sample rate")
    return Imported(hops, notes)


def _hop(
    entries: Entries, name: str, reading: Reading, delays: str | None, phases: str | None
) -> tuple[ImportedHop, list[str]]:
    array, done = _gains(entries, name, reading.gains, phases)
    array = layouts.fitted(name, array, reading.axes, entries[name].origin)
    array, axes = layouts.whole_numbers(name, array, reading.axes)
    times = array.shape[axes.index("times")] if "times" in axes else 1
    if times > 1 and not reading.time_step:
        raise ValueError(f"{name} has {times} times: give --time-step, the seconds between them")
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
    if times > 1 and change_per_step(in_time(taps, times)) > _MOST_CHANGE:
        done.append("IT CHANGES TOO MUCH FROM ONE TIME TO THE NEXT to be interpolated well")
    if delays:
        in_samples = (reading.delay_unit or units.delay_unit_of(entries, delays)) == "samples"
        hop = ImportedHop(taps, times, reading.rate, taps, np.where(gaps, 0, seconds))
        hop, more = _from_paths(hop, reading.taps, in_samples, bool(phases) or not in_db)
        return hop, done + more
    rate = reading.rate
    if not rate and len(stated := names.stated_rates(entries)) == 1 and min(stated) > 0:
        rate = None if "times" in axes else min(stated)  # It may then be the rate of those.
    if "tones" in axes:
        hop, more = _from_tones(entries, ImportedHop(taps, times, rate), reading)
        return hop, done + more
    if not native.decays(sweeps.profile_of(taps)):
        done.append("ITS POWER DOES NOT DECAY, so check that its taps are not tones or draws")
    taps, cut = sweeps.strongest_taps(taps, reading.taps or taps.shape[3])
    return ImportedHop(taps, times, rate), done + cut


def in_time(values: Array, times: int) -> Array:
    """Return (draws, receive, transmit, times, taps), from draws that each have so many times."""
    return np.moveaxis(values.reshape(-1, times, *values.shape[1:]), 1, 3)


def _from_tones(
    entries: Entries, hop: ImportedHop, reading: Reading
) -> tuple[ImportedHop, list[str]]:
    count = hop.taps.shape[3]
    sweeps.check_spacing(entries, count)
    is_rising = sweeps.is_rising_sweep(entries, count)
    done = ["its frequencies rise, so the middle of the sweep is the carrier"] * is_rising
    span = sweeps.span_of(entries, count)
    if reading.tones:
        taps, more = tones.fitted_to(hop.taps, reading.tones, reading.taps, is_rising)
        span = span and span * tones.fft_size_of(reading.tones, count) / count
    else:
        in_fft_order = np.fft.ifftshift(hop.taps, axes=3) if is_rising else hop.taps
        taps, more = sweeps.from_tones(in_fft_order, reading.taps)
    return hop._replace(taps=taps, rate=reading.rate or span or hop.rate), done + more


def _from_paths(
    hop: ImportedHop, kept_taps: int | None, in_samples: bool, is_coherent: bool
) -> tuple[ImportedHop, list[str]]:
    """Count the delays from the first path, and make taps if a sample rate is known."""
    assert hop.delays is not None
    has_seconds = bool(hop.rate) or not in_samples
    unit = "s" if has_seconds else "samples"
    delays, done = layouts.from_the_first_path(hop.taps, hop.delays, hop.times, unit)
    paths = hop.taps.astype(complex)
    if not is_coherent:
        # In phase, they would all add up in the middle of a link's band.
        shape = len(paths) // hop.times, *paths.shape[1:]
        phases = np.random.default_rng(0).uniform(0, 2 * np.pi, shape).repeat(hop.times, axis=0)
        paths *= np.exp(1j * phases)
        done += ["a link with tone_spacing_khz gets its paths with random phases"] * has_seconds
    if not (hop.rate or in_samples):
        if kept_taps:
            raise ValueError("taps counts samples, so it needs a sample_rate")
        if delays.max() > _LONGEST_DELAY:
            raise ValueError(
                f"its paths span {delays.max():.6g} s: are the delays in seconds? --delay-unit "
                "names another unit"
            )
        return hop._replace(taps=paths, paths=paths, delays=delays), done
    taps, more = layouts.from_paths(hop.taps, delays, hop.rate, is_coherent)
    taps, cut = sweeps.strongest_taps(taps, kept_taps or taps.shape[3])
    if cut or not has_seconds:  # The paths would bring back what was cut off.
        return ImportedHop(taps, hop.times, hop.rate), more + done + cut
    return hop._replace(taps=taps, paths=paths, delays=delays), more + done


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


def _second_hop(first: ImportedHop) -> tuple[ImportedHop, str]:
    """Return the first hop shifted by half its realizations, since adjacent ones are alike."""
    draws = len(first.taps) // first.times
    square = first.taps.shape[1] == first.taps.shape[2]
    shift = -(draws // 2) * first.times
    second = first.changed(lambda a: np.roll(a if square else a.swapaxes(1, 2), shift, axis=0))
    how = f"frame n has draw n on the first hop, and draw n + {draws // 2} on the second"
    how = how if draws > 1 else "both have its one draw"
    return second, f"One array serves both hops: {how}{(', transposed' if not square else '')}."
