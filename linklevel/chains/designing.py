"""A batch's design: the link's own, which links can share, or one with the user's hooks."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

from blocks.kernels.algebra import energy, product
from blocks.kernels.arrays import Reals, Samples
from linklevel.chains.checks import checked_powers, checked_precoder
from linklevel.chains.draw import Draw
from linklevel.chains.step import Block
from linklevel.channels.estimation import Channels, error_variances
from linklevel.design.allocation import Powers, allocate, objective_of
from linklevel.design.modes import Response
from linklevel.design.paths import Amplifications
from linklevel.design.precoders import (
    Precoder,
    Precoders,
    precoders_of,
    relay_energy,
    relay_for,
    source_is_blind,
)
from linklevel.design.transceiver import Design, Knowledge
from linklevel.settings.declared import CODE, POWER, SETTINGS
from linklevel.settings.link import Link

# Runs the user's function under a name on some arrays, and passes its result through a check.
Hook = Callable[..., Any]
# These act on a design only through the budgets, if at all.
_APART = {"modulation", "feedback", "iterations"} | {
    name for name, setting in SETTINGS.items() if setting.group in (CODE, POWER)
}


def _powers_key(link: Link) -> str:
    problem = source_is_blind(link), link.precoding == "jsr", objective_of(link), link.power_budget
    return repr((link.relay, link.streams, problem, link.source_budget, link.relay_budget))


@lru_cache(maxsize=4096)
def design_key(link: Link) -> tuple[str, str]:
    """What a design depends on beyond the draw. Sorting by it keeps equal powers together."""
    return _powers_key(link), repr([getattr(link, name) for name in SETTINGS if name not in _APART])


def default_hook(link: Link, name: str) -> Block:
    """What a design hook would do if it were not swapped."""

    def known(*hops: Samples | None) -> Any:
        return (None if tones is None else Response.of_tones(tones) for tones in hops)

    def source_design(first_hop: Samples, second_hop: Samples | None) -> Samples:
        first, second = known(first_hop, second_hop)
        return precoders_of(link, first, second, partial(allocate, link))[0].response

    def relay_design(first_hop: Samples, second_hop: Samples, source_precoder: Samples) -> Any:
        first, second = known(first_hop, second_hop)
        relay = relay_for(link, first, second, source_precoder)
        return relay and relay.response

    hooks: dict[str, Block] = {"source_design": source_design, "relay_design": relay_design}
    return hooks.get(name) or partial(allocate, link)


def design_of(
    link: Link,
    draw: Draw,
    channels: Channels,
    amplifications: Amplifications,
    hooks: Mapping[str, Hook],
) -> Design:
    def share(kind: str, key: Any, make: Callable[[], Any]) -> Any:
        """With pilots, each link has estimates of its own."""
        return make() if link.pilot_interval or hooks else draw.shared(kind, key, make)

    def knowledge() -> Knowledge:
        now = {hop: Response(taps, link.block_length) for hop, taps in channels.estimated.items()}
        then = {
            hop: Response(taps, link.block_length) for hop, taps in channels.old_estimated.items()
        }
        return Knowledge(then if link.csi_age else now, now, error_variances(link, draw.model))

    def powers(first: Reals, second: Reals | None) -> Powers:
        if "allocation" in hooks:
            return hooks["allocation"](partial(checked_powers, link, draw.frames), first, second)
        return share("powers", _powers_key(link), lambda: allocate(link, first, second))

    def make() -> Design:
        known = share("knowledge", None, knowledge)
        first, second = known.transmitters["first_hop"], known.transmitters.get("second_hop")
        if "source_design" in hooks:
            precoders = _with_own_source(link, first, second, hooks["source_design"])
        else:
            precoders = precoders_of(link, first, second, powers)
        if "relay_design" in hooks:
            precoders = _with_own_relay(link, first, second, precoders[0], hooks["relay_design"])
        return Design(link, known, precoders, amplifications)

    return share("design", (design_key(link), dict(amplifications)), make)


def _with_own_source(link: Link, first: Response, second: Response | None, hook: Hook) -> Precoders:
    shape = len(first.taps), link.antenna_counts[0], link.streams, link.block_length
    check = partial(checked_precoder, shape=shape, budget=link.source_budget, spends=energy)
    source = hook(check, first.tones, second and second.tones)
    return Precoder(source), relay_for(link, first, second, source)


def _with_own_relay(
    link: Link, first: Response, second: Any, source: Precoder, hook: Hook
) -> Precoders:
    antennas, inputs, spends = link.antenna_counts[1], link.streams, energy
    if link.relay == "af":
        arriving = product(first.tones, source.response)
        inputs, spends = antennas, partial(relay_energy, arriving=arriving)
    shape = len(first.taps), antennas, inputs, link.block_length
    check = partial(checked_precoder, shape=shape, budget=link.relay_budget, spends=spends)
    return source, Precoder(hook(check, first.tones, second.tones, source.response))
