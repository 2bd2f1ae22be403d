"""The steps of a relay. A decode-and-forward relay is a receiver followed by a transmitter."""

from collections.abc import Collection
from pkgutil import resolve_name

from linklevel.link.front_end import front_end
from linklevel.link.receiver import check, receiver
from linklevel.link.step import Step
from linklevel.link.transmitter import sending, symbols
from linklevel.settings.network import Node
from linklevel.settings.system import System


def relay(link: System, node: Node, opened: Collection[str]) -> list[Step]:
    """Return a relay's steps, with those of the hop into it."""
    hop = link.network.into(node)
    if node.amplifies:
        steps = front_end(link, hop, demodulates=False)
    else:
        encoder, *others = symbols(link, node)
        encoder = encoder._replace(reads=hop.block("decoder"))
        checks = [check(link, hop)] if node.selective else []
        steps = [*receiver(link, hop, opened), *checks, encoder, *others]
    if treatment := node.relaying and node.relaying.treatment:
        build = resolve_name(treatment)
        last = [step for step in steps if step.present][-1]
        steps.append(
            Step(node.block(build.__name__), "signal", last.shape, lambda _: build(link, node))
        )
    return steps + sending(link, node)
