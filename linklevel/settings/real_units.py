"""Delays and Doppler shifts: whether they make sense, told in both of their units."""

from collections.abc import Iterator

from linklevel.channels.maxima import MAX_BLOCK_LENGTH, has_paths, is_in_ns, unit_ns_of
from linklevel.settings.declared import SETTINGS
from linklevel.settings.network import REAL_UNITS, Hop, Network
from linklevel.settings.system import System
from linklevel.values import stated

_USUAL_KHZ = 15
_MOST_MICROSECONDS = 40  # A profile that ends below this number may be meant in microseconds.
_FLAT_SAMPLES = 0.1  # An RMS delay spread below this leaves the band almost flat.


def check_units(link: System) -> None:
    """Raise `ValueError` for a delay or a Doppler shift that the link cannot have."""
    if link.has_mask and not link.tone_spacing_khz:
        raise ValueError(
            f"{stated(link, 'phase_noise_mask')} has its offsets in hertz, so it needs "
            "tone_spacing_khz"
        )
    for hop in link.network.hops.values():
        for name, real in REAL_UNITS.items():
            if hop.channel[real] is not None and real not in hop.channel.unused:
                _check_real(link, hop, name, real)
        if unit_ns_of(hop.channel.channel) and not link.tone_spacing_khz:
            raise ValueError(
                f"{stated(link, hop.setting('channel'))} has its delays in nanoseconds, so it "
                "needs tone_spacing_khz"
            )
        _check_doppler(link, hop)
        if has_paths(hop.channel.channel):
            _check_spread(link, hop)


def check_harq_interval(link: System) -> None:
    """Raise `ValueError` unless the channels can be followed from one transmission to the next."""
    if link.harq_interval_ms is None or link.transmissions == 1:
        return
    given = stated(link, "harq_interval_ms")
    for hop in (hop for hop in link.network.hops.values() if hop.channel.moves):
        if not link.tone_spacing_khz:
            raise ValueError(f"{given} needs tone_spacing_khz, which turns doppler into hertz")
        if hop.channel.is_file:
            raise ValueError(
                f"{given} needs a fading model that goes on in time, but "
                f"{stated(link, hop.setting('channel'))} is cut into frames: leave it out"
            )


def unit_cautions(link: System) -> Iterator[str]:
    """Yield warnings for values that look as if they were meant in another unit."""
    for hop in link.network.hops.values():
        channel = hop.channel
        if channel.fades and 0 < (channel.doppler_hz or 0) < 1 and channel.doppler < 1e-4:
            yield (
                f"{stated(link, hop.setting('doppler_hz'))} is only {channel.doppler:.2g} "
                f"subcarrier spacings: if you meant {channel.doppler_hz:g} of those, set doppler"
            )
        if is_in_ns(channel.channel):
            yield from _profile_cautions(link, hop)
        spreads = "delay_spread_ns" not in channel.unused and channel.delay_spread_ns is not None
        if spreads and channel.delay_spread_ns < 1 and channel.delay_spread < 0.01:
            yield (
                f"{stated(link, hop.setting('delay_spread_ns'))} is only "
                f"{channel.delay_spread:.2g} "
                "samples: it is in nanoseconds, while delay_spread is in samples"
            )


def profile_summaries(network: Network) -> Iterator[str]:
    """Yield what was understood of each power delay profile that the user has typed."""
    for hop in network.hops.values():
        if (profile := hop.channel.channel).startswith("profile("):
            spread = _rms_spread_ns(profile)
            samples = spread * hop.channel.delay_spread
            yield (
                f"Channel {profile}: the last path at {_last_delay(profile, None):g} ns, an RMS "
                f"delay spread of {spread:.4g} ns, which is {samples:.2g} samples."
            )


def _profile_cautions(link: System, hop: Hop) -> Iterator[str]:
    profile = hop.channel.channel
    given = stated(link, hop.setting("channel"))
    last = _last_delay(profile, None)
    is_flat = _rms_spread_ns(profile) * hop.channel.delay_spread < _FLAT_SAMPLES
    if 0 < last < 1 or (0 < last < _MOST_MICROSECONDS and is_flat):
        yield (
            f"{given} ends at {last:g}, and so is an almost flat channel: its delays are in ns, "
            "so multiply microseconds by 1,000"
        )
    powers = [float(power) for power in profile.partition("/")[2].rstrip(")").split()]
    if len(set(powers)) > 1 and min(powers) > 0 and max(powers) <= 1:
        yield (
            f"{given} has powers from {min(powers):g} to {max(powers):g}, which look linear but "
            "are read as dB: give 10 log10 of each"
        )


def _rms_spread_ns(profile: str) -> float:
    from linklevel.channels.tdl import rms_spread, tdl_paths

    _, delays, powers = tdl_paths(profile, None)
    return float(rms_spread(powers, delays))


def in_both_units(link: System, samples: float) -> str:
    rate = link.sample_rate
    return f"{samples:,.6g} samples" + (f" ({samples / rate * 1e9:,.0f} ns)" if rate else "")


def _check_real(link: System, hop: Hop, name: str, real: str) -> None:
    given = stated(link, hop.setting(real))
    if not link.tone_spacing_khz:
        raise ValueError(f"{given} needs tone_spacing_khz; without units, set {name}")
    same_level = (name in hop.overridden) == (real in hop.overridden)
    if same_level and getattr(link, hop.setting(name)) != SETTINGS[name].default:
        raise ValueError(f"{given} stands in place of {hop.setting(name)}: give one or the other")


def _check_doppler(link: System, hop: Hop) -> None:
    channel = hop.channel
    khz = link.tone_spacing_khz or _USUAL_KHZ
    name = hop.setting("doppler" if channel.doppler_hz is None else "doppler_hz")
    if channel.doppler > 1:
        cure = (
            "for a shift in hertz, set doppler_hz"
            if channel.doppler_hz is None
            else "check its unit"
        )
        raise ValueError(
            f"{stated(link, name)} is {channel.doppler:g} subcarrier spacings, or "
            f"{channel.doppler * khz * 1e3:,.0f} Hz at {khz:g} kHz, but may be at most 1 spacing: "
            f"{cure}"
        )
    asked = channel.doppler or channel.doppler_hz
    if asked and not channel.fades and (channel.is_file or not link.network.moves):
        raise ValueError(
            f"{stated(link, name)} needs a fading model to move, but "
            f"{stated(link, hop.setting('channel'))}: set it to 0 for that hop"
        )


def _last_delay(profile: str, k_db: float | None) -> float:
    from linklevel.channels.tdl import tdl_paths

    return float(tdl_paths(profile, k_db)[1].max())


def _check_spread(link: System, hop: Hop) -> None:
    channel = hop.channel
    grid = link.grid
    last, plain = (
        _last_delay(channel.channel, k_db) * channel.delay_spread
        for k_db in (channel.rician_k_db, None)
    )
    real = channel.delay_spread_ns is not None
    name = "channel" if unit_ns_of(channel.channel) else "delay_spread" + ("_ns" if real else "")
    spread = stated(link, hop.setting(name))
    if channel.rician_k_db is not None and last > max(MAX_BLOCK_LENGTH, 2 * plain):
        raise ValueError(
            f"{stated(link, hop.setting('rician_k_db'))} leaves the paths of {channel.channel} "
            f"so weak that {spread} needs {last:,.0f} taps: lower either"
        )
    most = grid.size + grid.prefix if grid.fft_size else MAX_BLOCK_LENGTH if real else last
    if last > most:
        raise ValueError(
            f"{spread} puts the last path at {in_both_units(link, round(last, 1))}, but it may lie "
            f"at most at {in_both_units(link, most)}"
        )
