"""What may limit a link, and for each cause the same link without it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from linklevel.experiment.setup import Setup
from linklevel.link import Link
from linklevel.link.user_code import PAIRS, user_code_of
from linklevel.settings.declared import NODE_SNR_SETTINGS, SETTINGS, settings_of
from linklevel.settings.essential import unused_settings
from linklevel.settings.hop_models import model_of
from linklevel.settings.network import Hop
from linklevel.values import stated

QUIETER_DB = 40  # by which a hop's noise is lowered to remove it
# The settings that cause something unless they have their default, and what that is called
_IMPAIRMENTS = {
    "amplifier": "the amplifiers' distortion",
    "frequency_offset": "the CFO",
    "timing_offset": "the timing offset",
    "clock_offset_ppm": "the clock offset",
    "phase_noise": "phase noise",
    "phase_noise_mask": "phase noise",
    "image_rejection_db": "IQ imbalance",
    "adc_bits": "quantization",
    "csi_error_db": "channel estimation",
    "pilot_interval": "channel estimation",
    "csi_age": "outdated precoders",
    "user_offset": "the users' CFOs",
}


class Cause(NamedTuple):
    """Something that limits a link, with the link without it or the reason why there is none."""

    name: str
    setting: str
    without: Setup | None
    reason: str = ""


def causes_of(setup: Setup) -> list[Cause]:
    """Return the causes that are present. Removing one leaves every node its power."""
    causes = []
    for name, setting, changes in _of_settings(setup.link):
        try:
            link = Link(**_at_equal_power(setup.link) | changes)
            code = setup.user_code
            user_code_of(link, code.swap, code.after, code.parameters)
            causes.append(Cause(name, setting, replace(setup, link=link)))
        except ValueError as error:
            causes.append(Cause(name, setting, None, str(error)))
    return causes + list(_of_blocks(setup))


def _at_equal_power(link: Link) -> dict[str, Any]:
    """Return its settings with SNRs, which unlike a net Eb/N0 do not follow the overheads."""
    settings = settings_of(link) | dict.fromkeys(("ebn0_db", "snr_db", *NODE_SNR_SETTINGS))
    for node in link.network.transmitters:
        snr = link.stated_budget_of(node) / link.grid.subcarriers
        settings[f"snr_{node.role}_db"] = min(max(10 * math.log10(snr), -100), 200)
    return settings | {"arithmetic": "double"}


def _of_settings(link: Link) -> Iterator[tuple[str, str, dict[str, Any]]]:
    kinds = {hop.kind: hop for hop in link.network.hops.values()}
    for kind, hop in kinds.items():
        title = "noise" if len(kinds) == 1 else f"noise on the {kind.replace('_', ' ')}"
        yield title, stated(link, _level_of(link, hop)), _quieter(link, hop)
    unused = unused_settings(link)
    for name, title in _IMPAIRMENTS.items():
        if name not in unused and getattr(link, name) != SETTINGS[name].default:
            changes = {name: SETTINGS[name].default}
            yield (
                title,
                stated(link, name),
                changes | ({"emission_limits": "none"} if name == "amplifier" else {}),
            )
    if link.estimates:
        changes = {"channel_estimator": "perfect", "csi_error_db": None}
        changes |= {"rejection": "ideal"} if link.rejection == "pilots" else {}
        yield "channel estimation", stated(link, "channel_estimator"), changes
    if moving := [hop for hop in kinds.values() if hop.channel.moves and not hop.channel.is_file]:
        names = (hop.setting(name) for hop in moving for name in ("doppler", "doppler_hz"))
        still = {name: None if name.endswith("_hz") else 0 for name in names}
        yield "the channel's variation in time", stated(link, moving[0].cause_of_motion), still
    needed = model_of(link.network, link.grid).taps - 1
    if link.prefix < needed and not link.grid.in_frequency:
        yield "a short cyclic prefix", stated(link, "prefix"), {"prefix": needed}
    if link.network.full_duplex:
        yield (
            "self-interference",
            stated(link, "self_interference_db"),
            {"self_interference_db": -300},
        )
    if link.interferers:
        silent = {
            name: -100 for name in ("inr_db", "inr_relay_db") if getattr(link, name) is not None
        }
        yield "interferers", stated(link, "inr_db"), silent
    if link.layers > 1:
        yield "the other users", stated(link, "users"), {"users": 1}


def _level_of(link: Link, hop: Hop) -> str:
    """Return the setting that gives the hop's transmitter its power."""
    role = hop.transmitter.role
    names = f"snr_{role}_db", "ebn0_db", f"ebn0_{role}_db", "snr_db"
    return next(name for name in names if getattr(link, name) is not None)


def _quieter(link: Link, hop: Hop) -> dict[str, Any]:
    """Return the changes that raise a hop's signal, and all that interferes, above its noise."""
    gain_db = getattr(link, hop.setting("gain_db"))
    changes = {f"{hop.kind}_gain_db": min(gain_db + QUIETER_DB, 100)}
    at_relay = bool(hop.receiver.relaying)
    others = ["inr_relay_db", "self_interference_db"] if at_relay else ["inr_db"]
    alone = sum(bool(h.receiver.relaying) == at_relay for h in link.network.routes[0]) == 1
    for name in others if alone and hop in link.network.routes[0] else ():
        if name not in unused_settings(link) and (db := getattr(link, name)) is not None:
            changes[name] = min(db + QUIETER_DB, 100)
    return changes


def _of_blocks(setup: Setup) -> Iterator[Cause]:
    """Yield each of the user's blocks. Two that undo each other go together."""
    code = setup.user_code
    names = dict.fromkeys([*code.swap, *code.after])
    partners = PAIRS | {second: first for first, second in PAIRS.items()}
    groups = dict.fromkeys(
        tuple(n for n in names if n in (name, partners.get(name))) for name in names
    )
    for group in groups:
        title = f"your {' and '.join(group)}"
        setting = "swap" if group[0] in code.swap else "after"
        rest = code.without(group)
        try:
            user_code_of(setup.link, rest.swap, rest.after, rest.parameters)
            yield Cause(title, setting, replace(setup, user_code=rest))
        except ValueError as error:
            yield Cause(title, setting, None, str(error))
