"""A channel model of your own between the three nodes: double scattering, or a keyhole channel.

Each tap is the product of two Gaussian matrices, since all paths pass a few scatterers between the
nodes (Gesbert, Bolcskei, Gore and Paulraj, 2002). With many scatterers it becomes Rayleigh fading.
"""

from typing import Any

import numpy as np

import linklevel as ll

ANTENNAS = 2
TAP_POWERS = np.array([0.7, 0.3])


def gaussian(generator: np.random.Generator, *shape: int) -> Any:
    """Return complex Gaussian numbers of power 1."""
    return (generator.standard_normal(shape) + 1j * generator.standard_normal(shape)) / np.sqrt(2)


def double_scattering(generator: np.random.Generator, frames: int, scatterers: int) -> Any:
    """Return taps of the shape (frames, receive, transmit, taps), with a total power of 1."""
    towards = gaussian(generator, frames, scatterers, ANTENNAS, len(TAP_POWERS))
    onwards = gaussian(generator, frames, ANTENNAS, scatterers, len(TAP_POWERS))
    return np.einsum("frsd,fstd->frtd", onwards, towards) * np.sqrt(TAP_POWERS / scatterers)


def propagate(generator: np.random.Generator, taps: Any, samples: Any) -> Any:
    """Return the samples behind a tapped delay line, with noise of power 1."""
    received = gaussian(generator, *samples.shape)
    for delay in range(taps.shape[-1]):
        received[..., delay:] += taps[..., delay] @ samples[..., : samples.shape[-1] - delay]
    return received


def experiment(batch: Any) -> tuple[Any, Any]:
    """Return the bits transmitted and decided, on the paper's link with its joint precoders."""
    link = ll.Link(snr_db=batch.parameters["snr_db"])
    generator = batch.generator
    first_hop = double_scattering(generator, batch.frames, batch.parameters["scatterers"])
    second_hop = double_scattering(generator, batch.frames, batch.parameters["scatterers"])
    channels = ll.Channels(first_hop=first_hop, second_hop=second_hop)

    bits = generator.integers(0, 2, (batch.frames, link.information_bits))
    sent = ll.Transmitter(link, channels)(bits)
    forwarded = ll.Relay(link, channels)(propagate(generator, first_hop, sent))
    decided = ll.Receiver(link, channels)(propagate(generator, second_hop, forwarded))
    return bits, decided


if __name__ == "__main__":
    parameters = {"scatterers": [1, 2, 16], "snr_db": "5:5:30"}
    study = ll.Study(experiment=experiment, parameters=parameters, frames=10_000)
    results = study.run("results/own_channel")
    print(results)
    ll.plot(results, "results/own_channel.png", title="The paper's link under double scattering")
