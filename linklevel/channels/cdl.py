"""The clustered delay lines CDL-A to CDL-E between two antenna arrays (TR 38.901, 7.7.1).

The tables describe a downlink. Here the receiving node is the base station, so it takes the angles
of departure. The transmitting node faces it, and is the one that moves.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Reals, Samples, frames_first, frames_last
from linklevel.channels.arrays import AntennaArray
from linklevel.channels.cdl_table import RAYS, clusters_of
from linklevel.channels.models import Fading, Parts
from linklevel.channels.phasors import phasors
from linklevel.channels.tdl import tdl_paths

_VALUES_AT_ONCE = 1 << 18  # More than that would not stay in the processor's cache.


class _Rays(NamedTuple):
    """The random numbers of each frame's realization."""

    pairings: Array  # (frames, 4, clusters, rays): each ray's offset in each of the four angles
    phases: Reals  # (frames, clusters, rays, 2, 2), between the vertical and horizontal fields
    direct_phase: Reals
    heading: Reals  # the azimuth in which the transmitter moves


@dataclass(frozen=True)
class Cdl(Fading):
    """A CDL model. Its `powers` and its `ray` are the means over all pairs of antennas."""

    name: str = field(kw_only=True)
    arrays: tuple[AntennaArray, AntennaArray] = field(kw_only=True)  # receive, transmit
    k_db: float | None = field(kw_only=True)
    taps_of_clusters: tuple[int, ...] = field(kw_only=True)

    def draw(
        self, generator: np.random.Generator, first_frame: int, frames: int, kind: type
    ) -> Parts:
        """Pair the rays' angles at random, and give each ray its phases."""
        clusters = len(self.taps_of_clusters)
        offsets = np.broadcast_to(np.arange(RAYS), (frames, 4, clusters, RAYS))
        rays = _Rays(
            generator.permuted(offsets, axis=3),
            generator.uniform(0, 2 * np.pi, (frames, clusters, RAYS, 2, 2)),
            *generator.uniform(0, 2 * np.pi, (2, frames)),
        )
        return self._at(rays, 0.0, kind)

    def aged(self, now: Parts, age: float, fresh: Parts, generator: np.random.Generator) -> Parts:
        return self._at(now.origin, -age, now.scattered.dtype.type)

    def later(
        self, first: Parts, delays: tuple[float, ...], number: int, generator: np.random.Generator
    ) -> Parts:
        if not self.motion:
            return first
        periods = self.motion.doppler * delays[number]
        return self._at(first.origin, periods, first.scattered.dtype.type)

    def _at(self, rays: _Rays, periods: float, kind: type) -> Parts:
        """Return the realizations so many periods of the greatest Doppler shift after time 0."""
        times = periods + (self.motion.times if self.motion else np.zeros(1))
        frames = len(rays.heading)
        shape = len(self.powers), frames, self.receive, self.transmit, len(times)
        taps: Samples = np.zeros(shape, kind)
        largest = max(self.receive, 2 * self.transmit * len(times))
        step = max(_VALUES_AT_ONCE // (rays.phases[0].size // 4 * largest), 1)
        for first in range(0, frames, step):
            some = _Rays(*(values[first : first + step] for values in rays))
            gains = self._of_clusters(some, times, kind)
            for cluster, tap in enumerate(self.taps_of_clusters):
                taps[tap, first : first + step] += gains[:, cluster]
        if self.ray:
            taps[0] += self._line_of_sight(rays, times)
        taps = np.moveaxis(taps if self.motion else taps[..., 0], 0, -1)
        return Parts(frames_first(frames_last(taps, kind)), origin=rays)

    def _of_clusters(self, rays: _Rays, times: Reals, kind: type) -> Samples:
        """Return (frames, clusters, receive, transmit, times), as the sums of the rays."""
        table = clusters_of(self.name)
        receiver, transmitter = self.arrays
        real = np.dtype(kind).type(0).real.dtype
        aod, aoa, zod, zoa = rays.pairings.swapaxes(0, 1)
        clusters = np.arange(len(table.powers))[:, None]
        arriving = _responses(self.name, receiver, False, kind)[clusters, aod, zod]
        leaving = _responses(self.name, transmitter, True, kind)[clusters, aoa, zoa]

        couplings = phasors(rays.phases / (2 * np.pi), kind).reshape(-1, 4)
        couplings = couplings @ self._polarizations.astype(kind)
        weights = couplings.reshape(*aod.shape, receiver.polarizations, 1, -1)
        weights = (weights * leaving[..., None, :, None]).reshape(*aod.shape, -1, 1)
        if times.any():
            azimuths = table.angles[1][clusters, aoa] - rays.heading[:, None, None]
            shifts = np.sin(table.angles[3])[clusters, zoa] * np.cos(azimuths)
            weights = weights * phasors(shifts[..., None] * times, kind)[..., None, :]
        sums = arriving.swapaxes(2, 3) @ weights.reshape(*aod.shape, -1)
        sums *= np.sqrt(tdl_paths(self.name, self.k_db)[2] / RAYS).astype(real)[:, None, None]
        return np.asarray(sums.reshape(*aod.shape[:2], self.receive, self.transmit, -1))

    @cached_property
    def _polarizations(self) -> Reals:
        """Return the weight of a ray's four phasors for each pair of polarizations."""
        receiver, transmitter = self.arrays
        amplitudes = np.where(np.eye(2), 1, clusters_of(self.name).cross_polar_power ** 0.5)
        weights = np.einsum("pi,ij,qj->ijpq", receiver.fields, amplitudes, transmitter.fields)
        return np.asarray(weights.reshape(4, -1))

    def _line_of_sight(self, rays: _Rays, times: Reals) -> Samples:
        """Return (frames, receive, transmit, times)."""
        _, azimuth, _, zenith = clusters_of(self.name).direct_angles
        shifts = np.sin(zenith) * np.cos(azimuth - rays.heading)
        phases = rays.direct_phase[:, None] + 2 * np.pi * np.outer(shifts, times)
        matrix = tdl_paths(self.name, self.k_db)[0] ** 0.5 * _direct(self.name, *self.arrays)
        return np.asarray(matrix[..., None] * np.exp(1j * phases)[:, None, None])


@lru_cache(maxsize=256)
def mean_powers(
    name: str, receiver: AntennaArray, transmitter: AntennaArray, k_db: float | None
) -> tuple[float, Reals]:
    """Return the mean power of the line of sight and of each cluster, between two antennas."""
    direct, _, powers = tdl_paths(name, k_db)
    for array, transmits in ((receiver, False), (transmitter, True)):
        one_element = array._replace(rows=1, columns=1)
        powers = powers * power(_responses(name, one_element, transmits, complex)).mean((1, 2, 3))
    couplings = np.where(np.eye(2), 1, clusters_of(name).cross_polar_power)
    polarized = (receiver.fields**2 @ couplings @ transmitter.fields.T**2).mean()
    return direct * float(power(_direct(name, receiver, transmitter)).mean()), powers * polarized


@lru_cache(maxsize=8)
def _responses(name: str, array: AntennaArray, transmits: bool, kind: type) -> Samples:
    """Return the elements' responses: (clusters, rays in azimuth, rays in zenith, elements)."""
    azimuths, zeniths = clusters_of(name).angles[int(transmits) :: 2]
    return array.responses(azimuths[:, :, None] - np.pi * transmits, zeniths[:, None]).astype(kind)


def _direct(name: str, receiver: AntennaArray, transmitter: AntennaArray) -> Samples:
    """Return the channel matrix of a line of sight with a power of 1."""
    aod, aoa, zod, zoa = clusters_of(name).direct_angles
    elements = np.outer(receiver.responses(aod, zod), transmitter.responses(aoa - np.pi, zoa))
    return np.kron(elements, receiver.fields @ np.diag([1, -1]) @ transmitter.fields.T)
