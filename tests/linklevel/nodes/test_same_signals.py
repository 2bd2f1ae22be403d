"""Fed the signals of a trace, the nodes return its signals, whatever the link."""

import numpy as np
import pytest

import linklevel as ll
from linklevel.experiment.point import point_of
from linklevel.link.chains import steps_of_nodes
from linklevel.simulation import stages
from tests.feature_pairs import links_with_all_pairs

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("short_calibration"),
]
FRAMES = 3
SEED = 5


def samples_at(link, node, signals):
    """Return what arrives over each hop into a node: the output of that hop's last block."""
    arriving = {}
    for step in steps_of_nodes(link)[node]:
        if step.name in link.network.hops:
            hop = step.name
        if step.part == "channel":
            arriving[hop] = signals[step.name]
    return arriving


def assert_same(found, expected):
    assert found.keys() <= expected.keys()
    for name, signal in found.items():
        scale = np.abs(np.nan_to_num(1.0 * expected[name], posinf=0)).max()
        assert signal.shape == expected[name].shape, name
        assert np.allclose(signal, expected[name], rtol=0, atol=1e-4 * scale), name


def check_short_cuts(link):
    """Blocks that nobody watches may skip transforms, but must end with the same symbols."""
    point = point_of(link, FRAMES, SEED)
    short, full = (stages.send(next(point.batches()), keep, "demapper") for keep in ((), None))
    ends = "source_prefix", "equalizer", "tones"
    assert_same({name: short[name] for name in ends if name in short}, full)


def check_nodes(link):
    signals = ll.trace(link, FRAMES, SEED)
    check_short_cuts(link)
    channels = ll.Channels.draw(link, FRAMES, SEED)
    options = {"seed": SEED, "impairments": True}
    for user in range(link.users):
        own = signals
        if link.users > 1:
            own = {n: v[:, user] for n, v in signals.items() if v.shape[1:2] == (link.users,)}
        transmitter = ll.Transmitter(link, channels, user=user + 1, **options)
        assert_same(transmitter.trace(own["bits"]), own)

    relays = [node.name for node in link.network.relays]
    nodes = [ll.Relay(link, channels, number=n + 1, **options) for n in range(len(relays))]
    nodes.append(ll.Receiver(link, channels, **options))
    for name, node in zip([*relays, "destination"], nodes, strict=True):
        others = samples_at(link, name, signals)
        main = others.pop(next(h for h, hop in link.network.hops.items() if h in others))
        found = node.trace(main, told=signals, **others)
        assert found.keys() >= set(node)
        if link.transmissions > 1:  # The trace has what all transmissions decode together.
            found.pop("decoder", None)
        assert_same(found, signals)


def test_the_nodes_repeat_the_trace_on_every_pair_of_features():
    for _, settings in links_with_all_pairs()[0]:
        # A held node has one MCS, and works on samples.
        held = settings | {"channel_domain": "time"}
        held |= {"mcs": 1} if settings.get("mcs") == "adaptive" else {}
        if settings.get("estimator") not in ("importance", "bound"):
            check_nodes(ll.Link(**held))
