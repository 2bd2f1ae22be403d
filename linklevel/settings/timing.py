"""What synchronization and the offsets of timing and frequency need of the other settings."""

from collections.abc import Iterator

from linklevel.settings import nr
from linklevel.settings.system import System
from linklevel.values import stated

_LEAST_SUBCARRIERS = 12


def check_offsets(link: System) -> None:
    """Raise `ValueError` for an offset that the link cannot have."""
    is_nr = link.standard == "nr"
    if link.synchronizes and is_nr:
        nr.check_spacing(link)
    has_gold_sequence = is_nr and not link.waveform.in_time
    if abs(link.frequency_offset) > 0.5 and not (link.synchronizes and has_gold_sequence):
        raise ValueError(
            f"{stated(link, 'frequency_offset')} must be from -0.5 to 0.5 subcarrier spacings. It "
            'may reach 2 with synchronization = "pilots" for the CP-OFDM of standard = "nr", since '
            "other pilots confuse such a shift in frequency with one in time"
        )
    if abs(link.timing_offset) >= link.grid.samples and not link.synchronizes:
        raise ValueError(
            f"{stated(link, 'timing_offset')} moves the whole frame of {link.grid.samples} samples "
            'past its receiver: set synchronization = "pilots"'
        )


def timing_needs(link: System) -> Iterator[tuple[str, str, str, bool]]:
    """Yield those needs in the form that `rules` takes."""
    for name in ("timing_offset", "clock_offset_ppm"):
        if getattr(link, name):
            yield name, "pilots that meet it too", "pilot_interval", not link.pilot_interval
            yield name, "Monte Carlo simulation", "estimator", not link.estimation.errors
    if not link.synchronizes:
        return
    name = "synchronization"
    yield name, "pilots in the frame", "pilot_blocks", bool(link.pilot_blocks)
    enough = link.grid.all_subcarriers >= _LEAST_SUBCARRIERS
    yield (
        name,
        f"{_LEAST_SUBCARRIERS} subcarriers to tell pilots from noise",
        "block_length",
        enough,
    )
    yield name, "one transmitter to find", "users", link.users == 1
    yield name, "the CFO as frequency_offset", "user_offset", not link.user_offset
    yield name, "white noise for its false-alarm rate", "interferers", not link.interferers
    yield name, "a receiver that is told no statistics", "across_tones", not link.across_tones
    yield name, "Monte Carlo simulation", "estimator", not link.estimation.errors
    yield name, "a receiver that is told no phase", "phase_tracking", not link.knows_phases
    need = '"practical" or "ls", since the others are told where the frame starts'
    yield name, need, "channel_estimator", link.channel_estimator in ("practical", "ls")
