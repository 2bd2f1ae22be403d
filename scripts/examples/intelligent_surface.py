"""A reconfigurable intelligent surface (RIS), against a decode-and-forward relay in its place.

The direct path is blocked, and both hops have a line of sight. Each element of the surface turns
its reflection so that all arrive in phase. The relay needs two time slots, so it carries 16-QAM
where the surface carries QPSK. It and the source transmit in turn, each at the power that the
source has with the surface. So the data rate and the mean power are equal.
"""

from typing import Any

import numpy as np
from scipy.stats import norm

import linklevel as ll

HOP_GAIN = 1e-4  # in power, from an antenna to an element or to the relay's antenna
FRAME = {"streams": 1, "precoding": "naive", "chain": "ofdm", "block_length": 32, "prefix": 0}


def with_noise(signal: Any, generator: np.random.Generator) -> Any:
    """Add complex Gaussian noise of power 1."""
    return signal + generator.normal(0, 0.5**0.5, (*signal.shape, 2)) @ [1, 1j]


def experiment(batch: Any) -> tuple[Any, Any]:
    """Return the bits sent and decided, over a surface of so many elements or, for 0, the relay."""
    elements = batch.parameters["elements"]
    level = {"snr_db": batch.parameters["snr_db"]}
    generator = batch.generator
    phases = generator.uniform(0, 2 * np.pi, (2, batch.frames, elements or 1))
    first, second = np.sqrt(HOP_GAIN) * np.exp(1j * phases)[..., None]

    if elements:
        link = ll.Link(**FRAME, **level, relay="none", antennas="1x1", modulation="qpsk")
        bits = generator.integers(0, 2, (batch.frames, link.information_bits), np.uint8)
        paths = first * np.exp(-1j * np.angle(first * second)) * second
        whole = paths.sum(axis=1, keepdims=True)
        received = with_noise(whole * ll.Transmitter(link)(bits), generator)
        return bits, ll.Receiver(link, ll.Channels(first_hop=whole[..., None]))(received)

    link = ll.Link(**FRAME, **level, relay="df", antennas="1x1x1", modulation="16qam")
    bits = generator.integers(0, 2, (batch.frames, link.information_bits), np.uint8)
    channels = ll.Channels(first_hop=first[..., None], second_hop=second[..., None])
    forwarded = ll.Relay(link, channels)(with_noise(first * ll.Transmitter(link)(bits), generator))
    return bits, ll.Receiver(link, channels)(with_noise(second * forwarded, generator))


def closed_form(snr_db: Any, elements: int) -> Any:
    """Return the BER. The surface's SNR grows with the square of its elements."""
    snr = 10 ** (snr_db / 10)
    if elements:
        return norm.sf(elements * HOP_GAIN * np.sqrt(snr))
    # Each axis has four levels with Gray labels. Row i has where a hop takes level i.
    edges = (np.array([-np.inf, -2, 0, 2, np.inf]) - np.array([[-3], [-1], [1], [3]])) / np.sqrt(5)
    one_hop = np.diff(norm.cdf(np.multiply.outer(np.sqrt(snr * HOP_GAIN), edges)))
    wrong_bits = np.array([[0, 1, 2, 1], [1, 0, 1, 2], [2, 1, 0, 1], [1, 2, 1, 0]])
    return (one_hop @ one_hop * wrong_bits).sum(axis=(-2, -1)) / 8


if __name__ == "__main__":
    sizes = [0, 16, 64, 256]
    curves = [
        {"label": f"RIS of {n} elements" if n else "DF relay", "parameters": {"elements": n}}
        for n in sizes
    ]
    study = ll.Study(experiment=experiment, parameters={"snr_db": "30:2:68"}, curves=curves)
    print(results := study.run("results/intelligent_surface"))
    figure = ll.plot(results, x="snr_db", title="At equal rate and power; dotted: the closed forms")
    axes = figure.axes[0]
    axes.autoscale(False)
    levels = np.linspace(30, 68, 200)
    for size in sizes:
        axes.plot(levels, closed_form(levels, size), "k:")
    figure.savefig("results/intelligent_surface.png")
