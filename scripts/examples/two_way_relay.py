"""A link that linklevel lacks, made of its blocks: a relay that sends two messages as their XOR."""

from typing import Any

import numpy as np

import blocks
import linklevel as ll

BITS = 64


def hop(batch: Any, bits: Any) -> Any:
    """QPSK over flat Rayleigh fading, and the bits that the far end decides on."""

    def gaussians(*shape: int) -> Any:
        return batch.generator.normal(0, 0.5**0.5, (batch.frames, *shape, 2)) @ [1, 1j]

    gain = gaussians(1, 1, 1) * 10 ** (batch.parameters["snr_db"] / 20)
    symbols = blocks.Mapper("qpsk", 1)(bits)
    heard = blocks.MultipathChannel(gain, gaussians(1, BITS // 2))(symbols)
    csi = blocks.Csi(gain, noise=np.ones((1, 1, 1, 1), complex))
    estimates, mse = blocks.Lmmse(csi)(heard).biased()
    return blocks.HardDecision()(blocks.Demapper("qpsk", mse)(estimates))


def experiment(batch: Any) -> dict[str, Any]:
    a, b = batch.generator.integers(0, 2, (2, batch.frames, BITS), np.uint8)
    both = hop(batch, a) ^ hop(batch, b)
    return {"a": (a, hop(batch, both) ^ b), "b": (b, hop(batch, both) ^ a)}


def closed_form(snr_db: Any) -> Any:
    """A bit is wrong if an odd number of three hops has turned it."""
    snr = 10 ** (snr_db / 10)
    return (1 - (snr / (2 + snr)) ** 1.5) / 2


if __name__ == "__main__":
    study = ll.Study(experiment=experiment, parameters={"snr_db": "0:5:30"}, precision=0.05)
    print(results := study.run("results/two_way_relay"))
    figure = ll.plot(results, y="ber_a", title="A two-way relay with network coding")
    axes, levels = figure.axes[0], np.linspace(0, 30)
    axes.legend(
        [axes.lines[0], *axes.plot(levels, closed_form(levels), "k:")], ["flow a", "closed form"]
    )
    figure.savefig("results/two_way_relay.png")
