"""Channel files as users save them. Those that the checkout lacks beside it are made up here."""

from pathlib import Path

import h5py
import numpy as np
import scipy.io

from tests.support import OUTSIDE, gaussian

_RNG = np.random.default_rng(41)
_FIRST, _SECOND = gaussian(_RNG, 2, 8, 2, 2, 4) * 0.6 ** np.arange(4)
_COLUMN = gaussian(_RNG, 1, 1, 1, 8) * 0.7 ** np.arange(8)
_BOTH = {"G": _FIRST, "H": _SECOND}


def _hdf5(path):
    with h5py.File(path, "w") as file:
        file.update({name: taps[:2, :, :, :2] for name, taps in _BOTH.items()})


def _sweep(path):
    """A network analyser's sweep, whose frequencies rise through the band."""
    response = np.fft.fftshift(np.fft.fft(_COLUMN.ravel(), 101))
    lines = (f"{2e9 + 5e6 * n} 0 0 {s.real} {s.imag} 0 0 0 0" for n, s in enumerate(response))
    path.write_text("# Hz S RI R 50\n" + "\n".join(lines))


def _each(change):
    return {name: change(taps) for name, taps in _BOTH.items()}


# Each name has the function that writes it, and the taps that it means.
_MADE_UP = {
    "column.mat": (lambda p: scipy.io.savemat(p, {"h": _COLUMN.reshape(-1, 1)}), _COLUMN, _COLUMN),
    "column_gh.mat": (
        lambda p: scipy.io.savemat(p, dict.fromkeys("GH", _COLUMN.reshape(-1, 1))),
        _COLUMN,
        _COLUMN,
    ),
    "draws_last.mat": (
        lambda p: scipy.io.savemat(p, _each(lambda taps: np.moveaxis(taps[..., :2], 0, 3))),
        _FIRST[..., :2],
        _SECOND[..., :2],
    ),
    "paths.npz": (lambda p: np.savez(p, **_BOTH, tau=np.arange(4) / 20e6), _FIRST, _SECOND),
    "tones.npz": (lambda p: np.savez(p, **_each(lambda t: np.fft.fft(t, 64))), _FIRST, _SECOND),
    "plain_hdf5.mat": (_hdf5, _FIRST[:2, :, :, :2], _SECOND[:2, :, :, :2]),
    "path_loss.npz": (lambda p: np.savez(p, **_each(lambda t: 6e-6 * t)), _FIRST, _SECOND),
    "two_port.s2p": (_sweep, _COLUMN, _COLUMN),
    "positions_only.mat": (
        lambda p: scipy.io.savemat(p, {"positions": np.arange(30.0).reshape(10, 3)}),
        _COLUMN,
        _COLUMN,
    ),
}


def is_available(name):
    return name in _MADE_UP or (OUTSIDE / "channel_files" / name).exists()


def channel_example(name):
    """Return the file's path. Beside it, NAME.right.npz may have the taps that it means."""
    if (path := OUTSIDE / "channel_files" / name).exists():
        return path
    write, first, second = _MADE_UP[name]
    write(path := Path(name))
    np.savez(path.with_suffix(".right.npz"), G=first, H=second)
    return path
