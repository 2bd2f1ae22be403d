"""A batch's design: the link's own, which links can share, or one with the user's hooks."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

from blocks.kernels.algebra import energy
from blocks.kernels.arrays import Array, Reals, Samples
from linklevel.batches.checks import checked_powers, checked_precoder
from linklevel.batches.draw import Draw
from linklevel.chains.step import Block
from linklevel.channels.knowledge import Channels
from linklevel.design.allocation import Powers, allocate, objective_of
from linklevel.design.knowing import knowledge_of
from linklevel.design.modes import Response
from linklevel.design.paths import Amplifications, Paths
from linklevel.design.precoders import (
    Precoder,
    Precoders,
    is_blind,
    precoders_of,
    relay_for,
)
from linklevel.design.selection import best_relays
from linklevel.design.transceiver import Design, Estimated
from linklevel.settings.declared import CODE, MEASURE, POWER, SETTINGS
from linklevel.system.network import Node
from linklevel.system.system import System

# Runs the user's function under a name on some arrays, and passes its result through a check.
Hook = Callable[..., Any]
# These act on a design only through the budgets, if at all.
_APART = {"modulation", "feedback", "iterations"} | {
    name for name, setting in SETTINGS.items() if setting.group in (CODE, POWER, MEASURE)
}


@lru_cache(maxsize=4096)
def design_key(link: System) -> tuple[str, str]:
    """What the powers depend on beyond the draw, and what else the design does.

    Sorting by it keeps equal powers together.
    """
    blind, budgets = is_blind(link, link.network.source), (link.source_budget, link.relay_budget)
    problem = blind, link.precoding == "jsr", objective_of(link), link.power_budget
    others = [getattr(link, name) for name in SETTINGS if name not in _APART]
    return repr((link.network.amplifies, link.streams, problem, budgets)), repr(others)


def default_hook(link: System, name: str, plans: list[Paths]) -> Block:
    """What a design hook would do if it were not swapped. `plans` holds the design so far."""
    network = link.network

    def source_design(*tones: Samples | None) -> Samples:
        route = zip(network.routes[0], tones, strict=False)
        known = {hop.name: Response.of_tones(own) for hop, own in route if own is not None}
        return precoders_of(link, known, partial(allocate, link))[network.source.name].response

    def relay_design(heard: Samples, onward: Samples, before: Samples) -> Samples:
        relay = next(node for node in network.relays if f"{node.name}_design" == name)
        into, out = network.into(relay), network.out_of(relay)
        known = {into.name: Response.of_tones(heard), out.name: Response.of_tones(onward)}
        hops, earlier = (plans[-1].hops, plans[-1].precoders) if plans else ({}, {})
        plan = Paths(link, {**hops, **known}, earlier | {into.sender.name: before})
        return relay_for(plan, relay).response

    def selection(first: Samples, second: Samples) -> Array:
        hops = (
            [Response(own, link.grid.band) for own in h.swapaxes(0, 1)] for h in (first, second)
        )
        return best_relays(link, *hops)

    hooks: dict[str, Block] = {
        "allocation": partial(allocate, link),
        "source_design": source_design,
        "selection": selection,
    }
    return hooks.get(name, relay_design)


def design_of(
    link: System,
    draw: Draw,
    channels: Channels,
    amplifications: Amplifications,
    hooks: Mapping[str, Hook],
    shared: bool,
    plans: list[Paths],
    estimated: Estimated | None,
) -> Design:
    def share(kind: str, key: Any, make: Callable[[], Any]) -> Any:
        return draw.shared(kind, key, make) if shared else make()

    def powers(*gains: Reals | None) -> Powers:
        if "allocation" in hooks:
            return hooks["allocation"](partial(checked_powers, link, draw.frames), *gains)
        return share("powers", design_key(link)[0], lambda: allocate(link, *gains))

    def make() -> Design:
        known = share("knowledge", None, partial(knowledge_of, link, channels))
        plans.append(Paths(link, known.transmitters, {}))
        precoders = _precoders(plans[-1], powers, hooks)
        return Design(link, known, precoders, amplifications, estimated)

    return share("design", (design_key(link), dict(amplifications)), make)


def _precoders(plan: Paths, powers: Callable[..., Powers], hooks: Mapping[str, Hook]) -> Precoders:
    """Behind a precoder of the user's, each relay is designed anew for what it hears."""
    ours = {} if "source_design" in hooks else precoders_of(plan.link, plan.hops, powers)
    precoders: Precoders = {}
    for node in plan.link.network.senders:
        if hook := hooks.get(f"{node.name}_design"):
            precoders[node.name], ours = Precoder(_own(plan, node, hook)), {}
        else:
            precoders[node.name] = ours.get(node.name) or relay_for(plan, node)
        plan.precoders[node.name] = precoders[node.name].response
    return precoders


def _own(plan: Paths, node: Node, hook: Hook) -> Samples:
    link, known = plan.link, plan.hops
    network, inputs = link.network, link.streams
    spends: Callable[[Samples], Reals] = energy
    given: list[Samples | None]
    if node.relaying:
        into = network.into(node)
        given = [known[hop.name].tones for hop in (into, network.out_of(node))]
        given.append(plan.precoders[into.sender.name])
        if node.amplifies:
            inputs, spends = node.antennas, plan.slot(into).sent_by
    else:
        given = [known[hop.name].tones for hop in network.routes[0]]
        given += [None] * (2 - len(given))
    shape = len(known[network.last.name].taps), node.antennas, inputs, link.grid.tones
    check = partial(checked_precoder, link, shape=shape, budget=link.budget_of(node), spends=spends)
    return hook(check, *given)
