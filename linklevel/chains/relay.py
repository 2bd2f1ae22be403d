"""drop prefix > precoder > add prefix. A relay that decodes is a receiver and a transmitter."""

from pkgutil import resolve_name

from linklevel.chains.hearing import hearing
from linklevel.chains.receiver import check, receiver
from linklevel.chains.step import Step
from linklevel.chains.transmitter import sending, symbols
from linklevel.system.network import Node
from linklevel.system.system import System


def relay(link: System, node: Node) -> list[Step]:
    hop = link.network.into(node)
    if node.amplifies:
        steps = hearing(link, hop, demodulates=False)
    else:
        encoder, *others = symbols(link, node)
        encoder = encoder._replace(reads=hop.block("decoder"))
        steps = [*receiver(link, hop), *[check(link, hop)] * node.selective, encoder, *others]
    if treatment := node.relaying and node.relaying.treatment:
        build, last = resolve_name(treatment), [step for step in steps if step.present][-1]
        steps.append(
            Step(node.block(build.__name__), "signal", last.shape, lambda _: build(link, node))
        )
    return steps + sending(link, node)
