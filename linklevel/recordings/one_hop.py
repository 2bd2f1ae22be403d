"""The link of a recording: one transmitter and one receiver, with settings that a file can hold."""

from collections.abc import Mapping
from typing import Any

from linklevel.link import Link
from linklevel.settings.declared import changed_settings, settings_of

# These decide the samples that are transmitted.
OF_THE_WAVEFORM = (
    "chain",
    "standard",
    "resource_blocks",
    "mcs",
    "mcs_table",
    "rnti",
    "scrambling_id",
    "carrier_resource_blocks",
    "first_resource_block",
    "precoding",
    "criterion",
    "streams",
    "antennas",
    "block_length",
    "prefix",
    "blocks_per_frame",
    "fft_size",
    "tone_spacing_khz",
    "pilot_blocks",
    "feedback_taps",
    "modulation",
    "spectral_shaping",
    "spectrum_extension",
    "code",
    "bits_per_tone",
    "termination",
    "interleaver",
    "carrier_ghz",
    "phase_tracking",
    "tracking_share",
    "users",
)
_OF_THE_RECEIVER = (
    "equalizer",
    "feedback",
    "iterations",
    "decoding",
    "decoder_iterations",
    "ldpc_decoder",
    "list_size",
)
SETTINGS_IN_USE = *OF_THE_WAVEFORM, *_OF_THE_RECEIVER


def settings_in(link: Link | None) -> dict[str, Any]:
    """Return the settings of a link that differ from their defaults, and that a recording has."""
    if link is None:
        return {}
    if not isinstance(link, Link):
        raise ValueError(f"link must be a Link, not a {type(link).__name__}")
    changed = changed_settings(settings_of(link))
    kept = {name: value for name, value in changed.items() if name in SETTINGS_IN_USE}
    return kept | {"streams": link.streams}


def one_hop_link(settings: Mapping[str, Any], receive_antennas: int | None = None) -> Link:
    """Return the link of these settings, over one hop and by default without a precoder.

    A transmitter has one stream, and an antenna for each stream, unless it is given others. A
    receiver has those of its recording, estimates its channel, and is told nothing.
    """
    Link.unchecked(**settings)  # names a mistyped setting
    unused = [name for name in settings if name not in SETTINGS_IN_USE]
    if unused := [name for name in unused if (name, settings[name]) != ("relay", "none")]:
        raise ValueError(
            f"{unused[0]} belongs to a simulation, and has no effect on a recording: leave it out"
        )
    given = {"precoding": "naive", **settings, "relay": "none", "channel": "awgn"}
    stated = Link.unchecked(**given)
    if stated.users > 1:
        raise ValueError(
            f"users = {stated.users} need a file each: give each user's allocation and rnti"
        )
    is_precoded = stated.standard == "nr" and stated.waveform.in_time
    fewest = min(stated.antenna_counts[::2]) if "antennas" in given else 1
    streams = stated.streams if "streams" in given else 1 if is_precoded else min(2, fewest)
    transmit = stated.antenna_counts[0] if "antennas" in given else streams
    if receive_antennas is not None:
        if receive_antennas < streams:
            raise ValueError(
                f"streams = {streams} need at least as many antennas, but the recording has "
                f"{receive_antennas}: check streams"
            )
        if not stated.pilot_blocks:
            raise ValueError(
                "a recording needs pilots to find its frames and its channel: set pilot_blocks and "
                'blocks_per_frame, or standard = "nr"'
            )
        given |= {"channel_estimator": "practical", "arithmetic": "single"}
    return Link(
        **given | {"streams": streams, "antennas": f"{transmit}x{receive_antennas or streams}"}
    )
