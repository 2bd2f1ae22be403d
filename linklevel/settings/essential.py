"""Which settings act on a link, and the one spelling of each experiment."""

from functools import lru_cache
from typing import Any

from linklevel.settings import custom
from linklevel.settings.declared import SETTINGS, is_fading, settings_of
from linklevel.settings.link import Link, link_of


def unused_settings(link: Link) -> set[str]:
    """The settings that have no effect on this link, whatever their value."""
    alone, linear, plain = link.relay == "none", link.amplifier == "none", link.precoding == "naive"
    ldpc, tdl = bool(custom.ldpc_rate(link.code)), link.channel in custom.TDL_PROFILES
    unused = {
        "criterion": plain or (link.relay != "af" and link.precoding == "rop"),
        "phases": plain or link.chain == "ofdm",
        "feedback_taps": link.chain != "sc-dfe",
        "feedback": link.chain != "sc-dfe",
        "iterations": link.chain != "sc-turbo",
        "decoding": link.chain == "sc-turbo" or not (ldpc or custom.convolutional(link.code)),
        "decoder_iterations": not ldpc,
        "interleaver": link.code == "none",
        "channel_taps": link.channel != "exponential",
        "delay_spread": not (tdl or link.channel == "exponential"),
        "antenna_correlation": not is_fading(link),
        "rician_k_db": not is_fading(link),
        "normalize_channel": tdl or link.channel in ("awgn", "rayleigh"),
        "direct_link_db": alone,
        "relay_position": alone,
        "path_loss_exponent": alone or link.relay_position is None,
        "power_budget": alone,
        "ebn0_relay_db": alone,
        "rolloff": linear,
        "backoff_db": linear,
        "backoff_relay_db": linear or alone,
    }
    return {name for name, applies in unused.items() if applies}


@lru_cache(maxsize=4096)
def essential(link: Link) -> Link:
    """The same experiment in one fixed spelling: links that this makes equal run only once."""
    changes: dict[str, Any] = {"ebn0_db": None}
    if (link.chain, link.criterion == "rate") in (("sc-dfe", False), ("ofdm", True)):
        changes["criterion"] = "gmse"
    changes |= {name: SETTINGS[name].default for name in unused_settings(link)}
    if link.precoding == "ups" and link.chain != "sc-dfe" and link.criterion != "maxmse":
        changes["precoding"] = "rop"
    if link.relay != "af" and changes.get("precoding", link.precoding) in ("rop", "naive"):
        changes |= {"precoding": "naive", "criterion": "amse", "phases": "svd"}
    if link.relay == "none":
        changes["antennas"] = "{0}x{2}".format(*link.antenna_counts)
    if link.backoff_relay_db == link.backoff_db:
        changes["backoff_relay_db"] = None
    if link.decoding == "quantized" and custom.ldpc_rate(link.code):
        changes["decoding"] = "soft"
    return link_of(settings_of(link) | changes)
