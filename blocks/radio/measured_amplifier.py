"""A power amplifier that is given by its AM/AM and AM/PM curves."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from blocks.kernels.arrays import (
    Array,
    Reals,
    Samples,
    frames_first,
    frames_last,
    precision,
    shaped,
)
from blocks.kernels.jit import kernel

_STEPS = 4096  # of the gain's table, up to the curve's greatest input
_TILE = 512
# 3GPP R4-163314, for below 6 GHz, as one public implementation has it: polynomials in the input
# power in dBm, highest order first, for the output power in dBm and for the phase in degrees
# fmt: off
_R4_POWER = (
    7.9726e-12, 1.2771e-9, 8.2526e-8, 2.6615e-6, 3.9727e-5, 2.7715e-5, -7.1100e-3, -7.9183e-2,
    8.2921e-1, 27.3535,
)
_R4_PHASE = (
    9.8591e-11, 1.3544e-8, 7.2970e-7, 1.8757e-5, 1.9730e-4, -7.5352e-4, -3.6477e-2, -2.7752e-1,
    -1.6672e-2, 79.1553,
)
# fmt: on
_R4_LINEAR_DBM = -30  # It is linear below this input,
_R4_PEAK_DBM = 3.73  # and its output peaks at this one.


@dataclass(frozen=True)
class AmplifierCurve:
    """Rising input powers and their output powers in dB, with the phases in radians.

    It is linear below its first point, and holds its last output beyond its last.
    """

    inputs_db: tuple[float, ...]
    outputs_db: tuple[float, ...]
    phases: tuple[float, ...]

    @cached_property
    def gains(self) -> tuple[float, Samples]:
        """Return the greatest input amplitude, and the gains at even steps up to it.

        Both are scaled to a small-signal gain of 1 and a greatest output of 1.
        """
        gains_db = np.subtract(self.outputs_db, self.inputs_db)
        inputs_db = np.add(self.inputs_db, gains_db[0] - max(self.outputs_db))
        greatest = float(10 ** (inputs_db[-1] / 20))
        places = 20 * np.log10(np.linspace(0, greatest, _STEPS + 1).clip(1e-30))
        logs = (gains_db - gains_db[0]) * np.log(10) / 20 + 1j * np.subtract(
            self.phases, self.phases[0]
        )
        return greatest, np.exp(np.interp(places, inputs_db, logs))


@cache
def r4_163314() -> AmplifierCurve:
    inputs_db: Reals = np.linspace(_R4_LINEAR_DBM, _R4_PEAK_DBM, 1000)
    columns = (
        inputs_db,
        np.polyval(_R4_POWER, inputs_db),
        np.radians(np.polyval(_R4_PHASE, inputs_db)),
    )
    return AmplifierCurve(*(tuple(column.tolist()) for column in columns))


@dataclass(frozen=True)
class MeasuredAmplifier:
    """An amplifier with this `curve`, a small-signal gain of 1, and `saturation` as its greatest
    output.

    (frames, antennas, samples) -> (frames, antennas, samples)
    """

    saturation: float
    curve: AmplifierCurve

    def __call__(self, signal: Samples) -> Samples:
        signal = shaped("the amplifier's input", signal, "frames", "antennas", "samples")
        stored = frames_last(signal, precision(signal))
        greatest, gains = self.curve.gains
        out = np.empty_like(stored)
        real = stored.real.dtype.type
        scale = real(_STEPS / (greatest * self.saturation))
        table = np.stack([gains, np.diff(gains, append=gains[-1])], axis=1).astype(stored.dtype)
        _amplify(stored.reshape(-1), scale, table.view(real), out.reshape(-1))
        return frames_first(out)


@kernel
def _amplify(signal: Array, scale: Any, table: Array, out: Array) -> None:
    """Interpolate in the table, whose rows have a gain and its step to the next, in real parts."""
    real = table.dtype.type
    places = np.empty(_TILE, table.dtype)
    limits = np.empty(_TILE, table.dtype)
    for start in range(0, len(signal), _TILE):
        given = signal[start : start + _TILE]
        sent = out[start:]
        for n in range(len(given)):
            place = scale * np.sqrt(given[n].real * given[n].real + given[n].imag * given[n].imag)
            places[n] = min(place, real(_STEPS))
            limits[n] = real(_STEPS) / max(place, real(_STEPS))
        for n in range(len(given)):
            row = np.uintp(min(np.uint32(places[n]), np.uint32(_STEPS)))
            share = places[n] - real(row)
            x = limits[n] * (table[row, 0] + share * table[row, 2])
            y = limits[n] * (table[row, 1] + share * table[row, 3])
            value = given[n]
            sent[n] = complex(value.real * x - value.imag * y, value.real * y + value.imag * x)
