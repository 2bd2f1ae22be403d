"""A link that linklevel lacks, as a program over its nodes: a two-way relay with network coding.

Nodes A and B each transmit a message to the relay. The relay decodes both and broadcasts their XOR,
from which each node removes its own message. That takes three time slots in place of four.
"""

from typing import Any

import numpy as np

import linklevel as ll

ONE_ANTENNA = {"relay": "none", "antennas": "1x1", "streams": 1, "precoding": "naive"}


def gaussian(generator: np.random.Generator, shape: tuple[int, ...]) -> Any:
    """Return complex Gaussian numbers of power 1."""
    return (generator.standard_normal(shape) + 1j * generator.standard_normal(shape)) / np.sqrt(2)


def over_one_hop(link: ll.Link, bits: Any, generator: np.random.Generator) -> Any:
    """Transmit bits over flat Rayleigh fading, and return the receiver's decisions."""
    taps = gaussian(generator, (len(bits), 1, 1, 1))
    faded = taps[..., 0] @ ll.Transmitter(link)(bits)
    receiver = ll.Receiver(link, ll.Channels(first_hop=taps))
    return receiver(faded + gaussian(generator, faded.shape))


def experiment(batch: Any) -> dict[str, Any]:
    """Return each message as it was transmitted and as the other node has decided it."""
    link = ll.Link(**ONE_ANTENNA, block_length=32, prefix=0, snr_db=batch.parameters["snr_db"])
    generator = batch.generator
    a, b = generator.integers(0, 2, (2, batch.frames, link.information_bits), np.uint8)
    combined = over_one_hop(link, a, generator) ^ over_one_hop(link, b, generator)
    at_a = over_one_hop(link, combined, generator)
    at_b = over_one_hop(link, combined, generator)
    return {"a": (a, at_b ^ b), "b": (b, at_a ^ a)}


def closed_form(snr_db: Any) -> Any:
    """Return the BER: a bit is wrong if an odd number of its three hops has inverted it."""
    snr = 10 ** (snr_db / 10)
    return (1 - (snr / (2 + snr)) ** 1.5) / 2


if __name__ == "__main__":
    study = ll.Study(experiment=experiment, parameters={"snr_db": "0:5:30"}, precision=0.05)
    print(results := study.run("results/two_way_relay"))
    figure = ll.plot(results, y="ber_a", title="A two-way relay with network coding")
    axes = figure.axes[0]
    levels = np.linspace(0, 30)
    axes.legend(
        [axes.lines[0], *axes.plot(levels, closed_form(levels), "k:")], ["flow a", "closed form"]
    )
    figure.savefig("results/two_way_relay.png")
