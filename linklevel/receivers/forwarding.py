"""How a `Csi` changes along a route: the effective channel Q, and the noise covariance K.

Each function takes and returns the form of `csi_from_root`, in which K = I + B B^H.
"""

import numpy as np

from blocks import Csi
from blocks.equalization.csi import csi_from_root, noise_root
from blocks.kernels.algebra import adjoint, energy, joined, product
from blocks.kernels.arrays import Reals, Samples
from blocks.kernels.modes import strongest_modes


def received_energy(csi: Csi) -> Reals:
    """Return the energy of the signal and the noise in each frame."""
    root = noise_root(csi)
    noise = csi.channel[0, :, 0].size + (0 if root is None else energy(root))
    return energy(csi.channel) + noise


def forwarded(csi: Csi, response: Samples) -> Csi:
    """Return the `Csi` at the next node, if signal and noise are sent on through `response`."""
    channel = product(response, csi.channel)
    root = noise_root(csi)
    if root is None:
        return csi_from_root(channel, response)
    root = joined([product(response, root), response], axis=2)
    if root.shape[2] > 2 * root.shape[1]:  # A square one keeps the cost linear in the hops.
        _, gains, vectors = strongest_modes(adjoint(root), root.shape[1])
        root = vectors * np.sqrt(gains)[:, None]
    return csi_from_root(channel, root)


def relay_energy(csi: Csi, precoder: Samples) -> Reals:
    """Return the energy in each frame of a relay that precodes its signal and its noise."""
    parts = (product(precoder, part) for part in (csi.channel, noise_root(csi)) if part is not None)
    return sum(map(energy, parts), energy(precoder))


def with_more_noise(csi: Csi, covariance: Samples) -> Csi:
    """Return the `Csi` with `covariance` added to K."""
    _, squares, vectors = strongest_modes(covariance, covariance.shape[1])
    added = vectors * np.sqrt(np.sqrt(squares))[:, None]
    root = noise_root(csi)
    return csi_from_root(csi.channel, added if root is None else joined([root, added], axis=2))
