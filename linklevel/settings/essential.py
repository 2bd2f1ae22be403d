"""Which settings act on a link, and the one spelling of each experiment."""

from functools import lru_cache
from typing import Any, TypeVar

from linklevel.settings.declared import ARRAYS, CHANNEL_SETTINGS, OF_HOPS, SETTINGS, settings_of
from linklevel.settings.network import REAL_UNITS
from linklevel.settings.nr import OF_A_PUSCH
from linklevel.settings.system import System

Link = TypeVar("Link", bound=System)


def unused_settings(link: System) -> set[str]:
    """Return the settings that have no effect on this link, whatever their value."""
    network = link.network
    waveform = link.waveform
    uses = link.coding.uses
    alone = not network.relays
    linear = not link.has_amplifiers
    plain = not link.scheme.relay_filters
    roles = {node.role for node in network.transmitters}
    by_snr = {role for role in roles if link.snr_db_of(role) is not None}
    unused = {
        "criterion": plain or (not network.amplifies and link.precoding == "rop"),
        "phases": plain or not waveform.in_time,
        "spectral_shaping": not link.grid.shaped,
        "spectrum_extension": not link.grid.repeated,
        "channel_estimator": not link.pilot_blocks,
        **dict.fromkeys(OF_A_PUSCH, link.standard != "nr"),
        "feedback_taps": not waveform.feeds_back,
        "feedback": not waveform.feeds_back,
        "iterations": not (waveform.iterates or link.detection.iterates),
        "decoding": not link.is_exact and (waveform.iterates or "decoding" not in uses),
        **{
            n: n not in uses
            for n in (
                "decoder_iterations",
                "ldpc_decoder",
                "list_size",
                "termination",
                "interleaver",
            )
        },
        "target_bler": not link.adapts_mcs,
        "harq_interval_ms": link.transmissions == 1,
        "relay_array": alone,
        "hops": alone,
        "relays": alone,
        "selection": alone or link.relays == 1,
        "self_interference_db": alone,
        "direct_link_db": alone,
        "relay_position": alone,
        "path_loss_exponent": alone or link.relay_position is None,
        "power_budget": alone,
        "energy_share": alone,
        "ebn0_relay_db": alone,
        "snr_relay_db": alone,
        "ebn0": roles == by_snr,
        "access": link.users == 1,
        "user_step_db": link.users == 1,
        "inr_db": not link.interferers,
        "inr_relay_db": not link.interferers or alone,
        "rejection": not link.interferers,
        "rolloff": linear or link.meets_emission_limits,
        "backoff_db": linear or link.finds_backoffs,
        "backoff_relay_db": linear or alone or link.finds_backoffs,
        "aclr_db": linear,
        "carrier_ghz": not (link.has_mask or (link.synchronizes and link.standard == "nr")),
        "phase_tracking": not (link.has_drift or link.tracked),
        "tracking_share": not link.tracked,
    }
    names = {name for name, applies in unused.items() if applies} | {*CHANNEL_SETTINGS, *OF_HOPS}
    for hop in network.hops.values():
        for name in set(CHANNEL_SETTINGS) - hop.channel.unused:
            names -= {hop.setting(name), f"{hop.kind}_{name}"}
    return names


@lru_cache(maxsize=4096)
def essential(link: Link, own_waveform: bool = False) -> Link:
    """Return the same experiment in one fixed spelling: links that this makes equal run
    only once.
    """
    network = link.network
    waveform = link.waveform
    unused = unused_settings(link)
    changes: dict[str, Any] = {"ebn0_db": None, "snr_db": None}
    changes |= {"code": link.rated_code, "bits_per_tone": None}
    changes |= {f"snr_{role}_db": link.snr_db_of(role) for role in ("source", "relay")}
    rate = link.criterion == "rate"
    if (waveform.feeds_back and not rate) or (
        waveform.per_subcarrier and rate and not own_waveform
    ):
        changes["criterion"] = "gmse"
    changes |= {name: SETTINGS[name].default for name in unused if name in SETTINGS}
    if link.precoding == "ups" and not waveform.feeds_back and link.criterion != "maxmse":
        changes["precoding"] = "rop"
    plain = changes.get("precoding", link.precoding) in ("rop", "naive", "fixed-gain")
    if plain and not network.amplifies:
        changes |= {"precoding": "naive", "criterion": "amse", "phases": "svd"}
    if not network.relays:
        changes["antennas"] = "{0}x{2}".format(*link.antenna_counts)
    if not any(hop.channel.is_cdl for hop in network.hops.values()):
        changes |= dict.fromkeys(ARRAYS)  # They have only decided the numbers of antennas.
    if link.backoff_relay_db == link.backoff_db:
        changes["backoff_relay_db"] = None
    if link.decoding == "quantized" and not hasattr(link.coding, "trellis"):
        changes["decoding"] = "soft"
    settings = settings_of(link) | changes
    for name in OF_HOPS.keys() & settings.keys():
        overrides = settings.get(REAL_UNITS.get(OF_HOPS[name], "")) is not None
        if name in unused or (settings[name] == settings[OF_HOPS[name]] and not overrides):
            del settings[name]
    return link.unchecked(**settings)
