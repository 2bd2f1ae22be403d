"""A batch's design: the link's own, which links can share, or one with the user's hooks."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from blocks import Csi
from blocks.kernels.algebra import energy
from blocks.kernels.arrays import Array, Reals, Samples
from blocks.kernels.filtering import matrices_of
from linklevel.channels.drawn import ChannelRealizations
from linklevel.channels.response import Response
from linklevel.link.checks import checked_powers, checked_precoder
from linklevel.link.draw import Draw
from linklevel.link.step import Block
from linklevel.precoding.allocation import Powers, allocate, objective_of
from linklevel.precoding.design import Design
from linklevel.precoding.precoders import (
    Precoder,
    Precoders,
    is_blind,
    precoders_of,
    relay_for,
)
from linklevel.precoding.selection import best_relays
from linklevel.receivers.forwarding import relay_energy
from linklevel.receivers.impairment import Impairments
from linklevel.receivers.known_channels import Known, knowledge_of, response_of
from linklevel.receivers.paths import Paths
from linklevel.settings.declared import CODE, MEASURE, POWER, SETTINGS
from linklevel.settings.network import Hop, Node
from linklevel.settings.system import System

# Runs the user's function under a name on some arrays, and passes its result through a check.
Hook = Callable[..., Any]
# These act on a design only through the budgets, if at all.
_APART = {"modulation", "feedback", "iterations"} | {
    name for name, setting in SETTINGS.items() if setting.group in (CODE, POWER, MEASURE)
}
_APART -= {"channel_domain"}  # It decides whether there is ICI to allow for.


@lru_cache(maxsize=4096)
def design_key(link: System) -> tuple[str, str]:
    """Return two keys: what the power allocation depends on, and what else the design does.

    Sorting by it keeps equal powers together.
    """
    blind = is_blind(link.scheme, link.network.source)
    budgets = (link.source_budget, link.relay_budget)
    problem = blind, link.scheme.allocates, objective_of(link), link.power_budget
    others = [getattr(link, name) for name in SETTINGS if name not in _APART]
    return repr((link.network.amplifies, link.streams, problem, budgets)), repr(others)


class Planning:
    """The precoders as they are made, node after node, with or without the user's hooks."""

    def __init__(self, link: System, known: Known, powers: Callable[..., Powers]) -> None:
        self._link = link
        self._powers = powers
        self._plan = Paths(link, known, {})
        self._ours: Precoders | None = None  # the link's joint design, while it still holds

    def precoders(self, hooks: Mapping[str, Hook]) -> Precoders:
        """Return the precoder of every node.

        Behind a precoder that is not ours, each relay is designed anew for what it receives.
        """
        plan = self._plan
        precoders = Precoders()
        if "source_design" not in hooks:
            self._ours = precoders_of(self._link, plan.hops, self._powers)
        for node in self._link.network.transmitters:
            if hook := hooks.get(f"{node.name}_design"):
                response = _user_precoder(plan, node, hook)
                if not (self._ours and np.array_equal(response, self._ours[node.name].response)):
                    precoders[node.name] = Precoder(response)
                    self._ours = None
            if node.name not in precoders:
                precoders[node.name] = (
                    self._ours[node.name] if self._ours else relay_for(plan, node)
                )
            plan.precoders[node.name] = precoders[node.name].filter
        return precoders

    def source_design(self, *subcarriers: Samples | None) -> Samples:
        """Return the link's own source precoder for these frequency responses."""
        changed = self._changed(zip(self._link.network.routes[0], subcarriers, strict=False))
        precoders = precoders_of(self._link, {**self._plan.hops, **changed}, self._powers)
        if not (changed or self._plan.precoders):
            self._ours = precoders
        return precoders["source"].response.copy(order="K")

    def relay_design(
        self, relay: Node, received: Samples, onward: Samples, before: Samples
    ) -> Samples:
        """Return the link's own relay precoder, behind the precoder `before`."""
        into = self._link.network.into(relay)
        plan = self._plan
        changed = self._changed([(into, received), (self._link.network.out_of(relay), onward)])
        ours = None if changed else self._ours
        if ours and np.array_equal(before, ours[into.transmitter.name].response):
            return ours[relay.name].response.copy(order="K")
        precoders = plan.precoders | {into.transmitter.name: before}
        return relay_for(Paths(self._link, {**plan.hops, **changed}, precoders), relay).response

    def _changed(self, given: Iterable[tuple[Hop, Samples | None]]) -> Known:
        """Return those of the hops that a hook has handed on in another form than it got them."""
        known = self._plan.hops
        return {
            hop.name: Response.of_subcarriers(subcarriers)
            for hop, subcarriers in given
            if not (
                subcarriers is None
                or (known and np.array_equal(subcarriers, known[hop.name].subcarriers))
            )
        }


def default_hook(link: System, name: str, plannings: list[Planning]) -> Block:
    """Return what a design hook would do if it were not swapped.

    `plannings` holds the design so far.
    """

    def planning() -> Planning:
        return plannings[-1] if plannings else Planning(link, {}, partial(allocate, link))

    def selection(first: Samples, second: Samples) -> Array:
        hops = (
            [response_of(link, hop, taps) for taps in of_relays.swapaxes(0, 1)]
            for hop, of_relays in zip(link.network.routes[0], (first, second), strict=True)
        )
        return best_relays(link, *hops)

    if relay := next((n for n in link.network.relays if f"{n.name}_design" == name), None):
        return lambda *given: planning().relay_design(relay, *given)
    hooks: dict[str, Block] = {
        "allocation": partial(allocate, link),
        "source_design": lambda *subcarriers: planning().source_design(*subcarriers),
        "selection": selection,
    }
    return hooks[name]


def design_of(
    link: System,
    draw: Draw,
    channels: ChannelRealizations,
    impairments: Impairments,
    plannings: list[Planning],
    *,
    hooks: Mapping[str, Hook],
    shared: bool,
    interferers: ChannelRealizations | None,
    restated: Mapping[str, Callable[[Csi], Csi]],
) -> Design:
    """Return the precoders and equalizers of a batch, which links may share if they are
    `shared`.
    """

    def share(kind: str, key: Any, make: Callable[[], Any]) -> Any:
        return draw.shared(kind, key, make) if shared else make()

    def powers(*gains: Reals | None) -> Powers:
        if "allocation" in hooks:
            rows = link.grid.parts * draw.frames
            return hooks["allocation"](partial(checked_powers, link, rows), *gains)
        return share("powers", design_key(link)[0], lambda: allocate(link, *gains))

    def make() -> Design:
        known = share("knowledge", None, partial(knowledge_of, link, channels))
        plannings.append(Planning(link, known.transmitters, powers))
        precoders = plannings[-1].precoders(hooks)
        return Design(link, known, precoders, impairments, restated, interferers)

    return share("design", (design_key(link), dict(impairments[0].amplifications)), make)


def _user_precoder(plan: Paths, node: Node, hook: Hook) -> Samples:
    link = plan.link
    known = plan.hops
    network = link.network
    inputs = link.streams
    spends: Callable[[Samples], Reals] = energy
    given: list[Samples | None]
    if node.relaying:
        into = network.into(node)
        given = [known[hop.name].subcarriers for hop in (into, network.out_of(node))]
        given.append(matrices_of(plan.precoders[into.transmitter.name]))
        if node.amplifies:
            inputs = node.antennas
            spends = partial(relay_energy, plan.csi(into))
    else:
        given = [known[hop.name].subcarriers for hop in network.routes[0]]
        given += [None] * (2 - len(given))
    shape = len(known[network.last.name].taps), node.antennas, inputs, link.grid.subcarriers
    check = partial(checked_precoder, link, shape=shape, budget=link.budget_of(node), spends=spends)
    return hook(check, *given)
