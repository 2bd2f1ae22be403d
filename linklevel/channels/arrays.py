"""A uniform planar antenna array, as in 3GPP TR 38.901, 7.3."""

from typing import NamedTuple

import numpy as np

from blocks.kernels.arrays import Reals, Samples

# The sector element of table 7.3-1
_BEAMWIDTH_DEGREES = 65
_MOST_ATTENUATION_DB = 30
_GAIN_DBI = 8


class AntennaArray(NamedTuple):
    """An array in the y-z plane that faces along +x, with half a wavelength between its elements.

    The rows lie above one another. The antennas are numbered row by row, and within a row by their
    column and then by their polarization.
    """

    rows: int
    columns: int
    polarizations: int = 1
    is_sector: bool = False

    @classmethod
    def of(cls, text: str | None, antennas: int) -> "AntennaArray":
        """Return the array of a setting's clean value, or else one row of vertical antennas."""
        if text is None:
            return cls(1, antennas)
        rows, columns, polarizations = map(int, text.split()[0].split("x"))
        return cls(rows, columns, polarizations, text.endswith("sector"))

    @property
    def fields(self) -> Reals:
        """Return each polarization's vertical and horizontal part: (polarizations, 2)."""
        slants = np.radians([0] if self.polarizations == 1 else [-45, 45])
        return np.stack([np.cos(slants), np.sin(slants)], axis=1)

    def responses(self, azimuths: Reals, zeniths: Reals) -> Samples:
        """Return each element's response to a plane wave, along a new last axis.

        The angles are in radians.
        """
        x, y, z = np.broadcast_arrays(
            np.sin(zeniths) * np.cos(azimuths), np.sin(zeniths) * np.sin(azimuths), np.cos(zeniths)
        )
        row, column = np.divmod(np.arange(self.rows * self.columns), self.columns)
        phasors = np.exp(1j * np.pi * (z[..., None] * row + y[..., None] * column))
        if not self.is_sector:
            return np.asarray(phasors)
        off_boresight = np.degrees([np.arctan2(y, x), np.arcsin(z)]) / _BEAMWIDTH_DEGREES
        loss_db = np.minimum(12 * (off_boresight**2).sum(axis=0), _MOST_ATTENUATION_DB)
        return np.asarray(phasors * 10 ** ((_GAIN_DBI - loss_db[..., None]) / 20))
