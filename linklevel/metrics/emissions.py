"""A node's ACLR, EVM and in-band emission, and the strongest drive that meets NR's limits."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from blocks.kernels.algebra import power
from blocks.kernels.arrays import Reals, Samples
from linklevel.link import Link
from linklevel.link.impairments.amplifiers import amplifier_of, saturation_of
from linklevel.settings.network import Node
from linklevel.settings.nr import carrier_of
from linklevel.settings.nr.emissions import ACLR_DB, EVM, channel_bandwidth
from linklevel.values import ImpossibleError, stated

LEAST_BACKOFF_DB = -12.0
LIMITS = "aclr", "evm", "in-band"
_LADDER_DB = LEAST_BACKOFF_DB, -6, -3, 0, 3, 6, 10, 20, 40  # input back-offs that are tried in turn
_OVERSAMPLING = 12  # of a narrow allocation. Its spectrum has no power worth counting beyond that.
_FLOOR = 1e-30


class Drive(NamedTuple):
    """What enters a node's amplifiers, with a row for each antenna and data symbol."""

    samples: Samples  # oversampled, with the allocation in the middle of their band
    wanted: Samples  # what was to be sent on the allocated subcarriers


class Emission(NamedTuple):
    """The amplifiers' output at one input back-off."""

    backoff_db: float
    output_backoff_db: float
    aclr_db: float
    evm: float
    margins_db: tuple[float, ...]  # by which it meets each of the `LIMITS`
    offsets: Reals  # of the subcarriers from the carrier's centre, rising
    spectrum: Reals  # on those, over the mean of the allocated ones

    @property
    def limited_by(self) -> str:
        if self.backoff_db == LEAST_BACKOFF_DB:
            return "saturation"
        return LIMITS[int(np.argmin(self.margins_db))]


def strongest_emission(link: Link, node: Node, drive: Drive) -> Emission:
    """Return the emission at the least back-off that meets all limits, to a hundredth of a dB."""
    from scipy.optimize import brentq  # slow to import

    samples = _interpolated(link, drive.samples)

    @cache
    def emission(backoff_db: float) -> Emission:
        saturation = saturation_of(link, node, backoff_db)
        output = amplifier_of(link, saturation)(samples[None])[0]
        return _measured(link, output, drive.wanted, backoff_db, saturation)

    def margin_db(backoff_db: float) -> float:
        return min(emission(backoff_db).margins_db)

    # The search starts at a back-off of 3 dB, and goes up and then down from there.
    met = next((n for n in range(4, len(_LADDER_DB)) if margin_db(_LADDER_DB[n]) >= 0), None)
    if met is None:
        best = emission(_LADDER_DB[-1])
        raise ImpossibleError(
            f"{stated(link, 'emission_limits')} is out of reach at the {node.name} at any "
            f"back-off: its {best.limited_by} misses the limit by {-min(best.margins_db):.1f} dB"
        )
    while met and margin_db(_LADDER_DB[met - 1]) >= 0:
        met -= 1
    if not met:
        return emission(LEAST_BACKOFF_DB)
    least = brentq(margin_db, _LADDER_DB[met - 1], _LADDER_DB[met], xtol=0.004)
    return emission(float(np.ceil(100 * least + 0.4) / 100))


def allocated(samples: Samples, subcarriers: int) -> Samples:
    """Return the values on the subcarriers in the middle of the band, along the last axis."""
    return np.asarray(fft.fft(samples)[..., np.arange(subcarriers) - subcarriers // 2])


def in_band_limits_db(link: Link) -> Reals:
    """Return the most power in each resource block of the carrier, over that of an allocated one.

    The allocated blocks themselves have no limit.
    """
    count = link.resource_blocks
    places = np.arange(carrier_of(link)) - link.first_resource_block
    distances = np.maximum(-places, places - count + 1)
    falling = 20 * np.log10(EVM[link.bits_per_symbol]) - 3 - 5 * (distances - 1) / count
    floor = max(-30, -25 - 10 * np.log10(carrier_of(link) / count))
    return np.where(distances > 0, np.maximum(falling, floor), np.inf)


def _first_subcarrier(link: Link) -> int:
    return 12 * link.first_resource_block - 6 * carrier_of(link)


def _interpolated(link: Link, samples: Samples) -> Samples:
    """Oversample further, so that the distortion does not fold back into what is measured."""
    given = samples.shape[1]
    whole = 4 * channel_bandwidth(link) + 12 * carrier_of(link)
    count = fft.next_fast_len(max(int(min(whole, _OVERSAMPLING * link.block_length)), given))
    spectrum = np.zeros((len(samples), count), np.complex64)
    spectrum[:, np.fft.fftfreq(given, 1 / given).round().astype(int)] = fft.fft(samples) / given
    return np.asarray(fft.ifft(spectrum, norm="forward"))


def _measured(
    link: Link, output: Samples, wanted: Samples, backoff_db: float, saturation: float
) -> Emission:
    count = link.block_length
    size = output.shape[1]
    subcarriers = fft.fft(output, norm="forward")
    spectrum = np.fft.fftshift(power(subcarriers).mean(axis=0, dtype=float))
    offsets = np.arange(size) - size // 2 + count // 2 + _first_subcarrier(link)

    sent = subcarriers[:, np.arange(count) - count // 2].astype(complex)
    useful = abs(np.sum(sent * wanted.conj())) ** 2 / max(power(wanted).sum(dtype=float), _FLOOR)
    evm = np.sqrt(max(power(sent).sum() / max(useful, _FLOOR) - 1, _FLOOR))

    half = 6 * carrier_of(link)
    apart = round(channel_bandwidth(link))
    own, *neighbours = (spectrum[abs(offsets - at) <= half].sum() for at in (0, -apart, apart))
    aclr_db = 10 * np.log10(max(own, _FLOOR) / max(*neighbours, 1e-15 * own, _FLOOR))

    relative = spectrum / max(power(sent).mean(), _FLOOR)
    inside = (offsets >= -half) & (offsets < half)
    blocks = np.bincount((offsets[inside] + half) // 12, relative[inside], carrier_of(link)) / 12
    margins_db = (
        aclr_db - (ACLR_DB if link.aclr_db is None else link.aclr_db),
        20 * np.log10(EVM[link.bits_per_symbol] / evm),
        np.min(in_band_limits_db(link) - 10 * np.log10(blocks + _FLOOR), initial=300),
    )
    output_backoff_db = 10 * np.log10(saturation**2 / max(spectrum.sum(), _FLOOR))
    numbers = float(backoff_db), float(output_backoff_db), float(aclr_db), float(evm)
    return Emission(*numbers, tuple(map(float, margins_db)), offsets, relative)
