"""A multi-user MIMO downlink, with zero-forcing and with regularised precoding.

A base station serves several users on the same subcarriers, over flat Rayleigh fading. Each user
has one antenna, and an equal share of the power. Its receiver takes the other users' signals as
noise.
"""

from typing import Any

import numpy as np
from scipy.special import comb

import linklevel as ll

ANTENNAS = 6
USERS = 4
ONE_STREAM = {"relay": "none", "antennas": "1x1", "streams": 1, "precoding": "naive"}


def gaussian(generator: np.random.Generator, shape: tuple[int, ...]) -> Any:
    """Return complex Gaussian numbers of power 1."""
    return (generator.standard_normal(shape) + 1j * generator.standard_normal(shape)) / np.sqrt(2)


def precoder(channel: Any, regularisation: float) -> Any:
    """Return (frames, antennas, users), with a beam of unit power for each user."""
    adjoint = channel.conj().swapaxes(1, 2)
    beams = adjoint @ np.linalg.inv(channel @ adjoint + regularisation * np.eye(USERS))
    return beams / np.linalg.norm(beams, axis=1, keepdims=True)


def experiment(batch: Any) -> tuple[Any, Any]:
    """Return all users' bits, as they were sent and as they were decided."""
    snr = 10 ** (batch.parameters["snr_db"] / 10) / USERS  # of one user
    link = ll.Link(**ONE_STREAM, chain="ofdm", block_length=16, prefix=0, snr_db=10 * np.log10(snr))
    generator = batch.generator
    channel = gaussian(generator, (batch.frames, USERS, ANTENNAS))
    bits = generator.integers(0, 2, (batch.frames * USERS, link.information_bits), np.uint8)

    streams = ll.Transmitter(link)(bits).reshape(batch.frames, USERS, -1)
    is_regularised = batch.parameters["precoder"] == "regularised"
    effective = channel @ precoder(channel, is_regularised / snr)
    received = effective @ streams + gaussian(generator, streams.shape)

    # A receiver expects noise of power 1, so each user scales the interference down to that.
    own = np.einsum("fuu->fu", effective)
    scale = (1 + snr * (np.sum(abs(effective) ** 2, axis=2) - abs(own) ** 2)) ** -0.5
    receiver = ll.Receiver(link, ll.Channels(first_hop=(scale * own).reshape(-1, 1, 1, 1)))
    decided = receiver((scale[..., None] * received).reshape(len(bits), 1, -1))
    return bits.reshape(batch.frames, -1), decided.reshape(batch.frames, -1)


def closed_form(snr_db: Any) -> Any:
    """Return the BER of zero forcing, which is that of combining ANTENNAS - USERS + 1 branches."""
    branches = ANTENNAS - USERS + 1
    snr = 10 ** (snr_db / 10) / USERS
    single = (1 - np.sqrt(snr / (2 + snr))) / 2
    terms = (comb(branches - 1 + n, n) * (1 - single) ** n for n in range(branches))
    return single**branches * sum(terms)


if __name__ == "__main__":
    parameters = {"precoder": ["zero-forcing", "regularised"], "snr_db": "0:4:20"}
    study = ll.Study(experiment=experiment, parameters=parameters, precision=0.1, frames=100_000)
    print(results := study.run("results/mimo_downlink"))
    figure = ll.plot(results, x="snr_db", title=f"{USERS} users of {ANTENNAS} antennas")
    axes = figure.axes[0]
    levels = np.linspace(0, 20)
    axes.plot(levels, closed_form(levels), "k:")
    axes.annotate("dotted: the closed form of zero forcing", (0.03, 0.04), xycoords="axes fraction")
    figure.savefig("results/mimo_downlink.png")
