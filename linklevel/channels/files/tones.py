"""A response of which only some subcarriers are known, and the taps that fit those."""

import re
from typing import Any

import numpy as np

from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Samples
from linklevel.channels.files.layouts import Converted
from linklevel.values import refuse, tidy

_MOST_TONE = 10**6
_MOST_TAPS = 256
_LOOKS = 16  # responses from which the number of taps is chosen
_EXACT = 1e-11  # of the power: a misfit that is only rounding


def ranges_of(name: str, value: Any) -> list[int]:
    """Return the subcarrier numbers of a text such as 1-26,38-63, or of a list."""
    items = tidy(value).split(",") if isinstance(value, str) else np.ravel(value).tolist()
    chosen = set[int]()
    for item in items:
        match = re.fullmatch(r"\s*([0-9]{1,7})\s*(?:-\s*([0-9]{1,7})\s*)?", str(item))
        if not (match and int(match[1]) <= int(match[2] or match[1]) <= _MOST_TONE):
            refuse(name, value, "must be rising ranges that count from 0, such as 1-26,38-63")
        chosen.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    if len(chosen) < 2:
        refuse(name, value, "must name at least two tones")
    return sorted(chosen)


def as_ranges(chosen: Array) -> str:
    runs = np.split(chosen, np.flatnonzero(np.diff(chosen) > 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def without_others(values: Array, chosen: list[int]) -> Array:
    """Return the response with zeros on the subcarriers that were not chosen."""
    if chosen[-1] >= (count := values.shape[3]):
        raise ValueError(f"it has the tones 0 to {count - 1}, but tones names {chosen[-1]}")
    return np.where(np.isin(np.arange(count), chosen), values, 0)


def fitted_to(values: Array, chosen: list[int], length: int | None, is_rising: bool) -> Converted:
    """Return the run of `length` taps, or else of as many as pay for themselves, that fits best.

    The subcarriers are in the FFT's order, unless their frequency `is_rising`.
    """
    received = values[..., chosen].reshape(-1, len(chosen)).astype(np.complex128)
    size, places, done = _band(np.array(chosen), values.shape[3])
    if is_rising and size == values.shape[3]:
        places = (places - size // 2) % size
    if not (peak := np.abs(received).max()):
        return np.zeros((*values.shape[:3], 1), complex), done
    if length and length > len(chosen):
        raise ValueError(f"{len(chosen)} tones cannot tell {length} taps")
    received /= peak
    start, length = _best_run(received[received.any(axis=1)], places, size, length)
    phasors = np.exp(-2j * np.pi * np.outer(start + np.arange(length), places) / size)
    misfit = (
        power(received - np.linalg.lstsq(phasors.T, received.T)[0].T @ phasors).sum()
        / power(received).sum()
    )
    # A ridge at the misfit's level keeps the noise from growing on the subcarriers that are not
    # known.
    gram = phasors @ phasors.conj().T + max(float(misfit), 1e-14) * length * np.eye(length)
    taps = np.linalg.solve(gram.T, (received @ phasors.conj().T).T).T * peak
    done.append(f"{length} taps were fitted to {len(chosen)} of its {size} tones")
    if misfit > _EXACT:
        done.append(f"they miss {10 * np.log10(misfit):.0f} dB of those tones' power")
    if misfit > 0.1:
        done.append("THAT IS A POOR FIT, so check the tones and their order")
    if start:
        done.append(f"a common delay of {start - size * (start > size / 2)} samples was removed")
    return taps.reshape(*values.shape[:3], length), done


def fft_size_of(chosen: list[int], count: int) -> int:
    """Return how many of the `count` subcarriers make one sample rate."""
    return _band(np.array(chosen), count)[0]


def _band(chosen: Array, count: int) -> tuple[int, Array, list[str]]:
    """Return the FFT's size, and each subcarrier's place in it.

    Subcarriers that lie evenly about the middle of one half or quarter are a narrower band's.
    """
    for size in (count // part for part in (4, 2) if count % (2 * part) == 0):
        first = chosen[0] // size * size
        if chosen[0] + chosen[-1] == 2 * first + size and 2 * len(chosen) > size:
            note = f"columns {first} to {first + size - 1} are one sample rate, in rising order"
            return size, (chosen - first - size // 2) % size, [note]
    return count, chosen, []


def _best_run(received: Samples, places: Array, size: int, length: int | None) -> tuple[int, int]:
    """Return the start and the length of the best run of taps, by Schwarz's criterion.

    Moving a run only turns the subcarriers, so one orthogonal basis serves every start and length.
    """
    received = received[:: -(-len(received) // _LOOKS)]
    count = len(places)
    most = length or min(max(count // 2, 1), _MOST_TAPS)
    basis = np.linalg.qr(np.exp(-2j * np.pi * np.outer(places, np.arange(most)) / size))[0]
    held = np.zeros((most, size))
    spectrum = np.zeros((most, size), complex)
    for response in received:
        spectrum[:, places] = basis.conj().T * response
        held += power(np.fft.ifft(spectrum, norm="forward"))
    misfits = np.maximum(1 - held.cumsum(axis=0) / power(received).sum(), _EXACT)
    costs = count * np.log(misfits.min(axis=1)) + np.arange(most) * max(np.log(count), 3)
    row = most - 1 if length else int(costs.argmin())
    return int(misfits[row].argmin()), row + 1
