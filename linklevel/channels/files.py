"""The user's own impulse responses, from .npz or MATLAB files."""

import hashlib
import zipfile
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from blocks._algebra import power
from blocks._arrays import Array, Samples
from linklevel.channels.models import Recorded
from linklevel.link import MAX_BLOCK_LENGTH
from linklevel.values import MAX_ANTENNAS

MAX_VALUES = 250_000_000  # in each of G and H: 4 GB
MAX_MAGNITUDE = 1e6
_NAMES = ("G", "H")
_AXES = "(draws, receive, transmit, taps)"


def load(channel: str, normalize: bool) -> Recorded:
    """Read and check a channel file, unless it is unchanged since the last time."""
    path = Path(channel).expanduser()
    try:
        state = path.stat()
        version = (state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns)
        return _load(path.resolve(), path.suffix.lower(), version, normalize)
    except OSError as error:
        problem = error.strerror or str(error)
    except ValueError as error:
        problem = str(error)
    raise ValueError(f'channel = "{channel}" cannot be used: {problem}')


@lru_cache(maxsize=8)
def _load(path: Path, suffix: str, version: tuple[int, ...], normalize: bool) -> Recorded:
    try:
        arrays = _read_npz(path) if suffix == ".npz" else _read_mat(path)
    except (OSError, ValueError):
        raise
    except Exception as error:  # the readers raise many types on a damaged file
        raise ValueError(f"it is damaged, or not a {suffix} file ({error})") from error
    first, second = map(_checked, _NAMES, arrays)
    if len(first) != len(second) or first.shape[1] != second.shape[2]:
        raise ValueError(
            f"G has shape {first.shape} and H {second.shape}, but as {_AXES} they need the same "
            "draws, and as many receive antennas in G as transmit antennas in H"
        )
    digest = hashlib.sha256(repr((first.shape, second.shape)).encode())
    for hop in (first, second):
        if normalize and hop.any():
            hop /= np.abs(hop).max()
            hop /= np.sqrt(power(hop).sum(axis=3).mean())
        digest.update(hop.data)
    return Recorded.of(first, second, digest.hexdigest())


def _checked(name: str, array: Array) -> Samples:
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}")
    if array.ndim != 4 or array.size == 0:
        raise ValueError(f"{name} has shape {array.shape}, but must have shape {_AXES}")
    if max(array.shape[1:3]) > MAX_ANTENNAS or array.shape[3] > MAX_BLOCK_LENGTH:
        raise ValueError(
            f"{name} has shape {array.shape}, but as {_AXES} it can have at most "
            f"{MAX_ANTENNAS} antennas a side and {MAX_BLOCK_LENGTH} taps"
        )
    taps = np.array(array, np.complex128, order="C")
    for bad, what in (
        (~np.isfinite(taps), "NaN or infinity"),
        (np.abs(taps) > MAX_MAGNITUDE, f"a magnitude above {MAX_MAGNITUDE:g}"),
    ):
        if bad.any():
            index = np.argwhere(bad)[0].tolist()
            raise ValueError(f"{name} holds {what}, first at {index}, counting from 0")
    return taps


def _check_contents(shapes: dict[str, Any]) -> None:
    """Refuse a missing or an oversized array before anything is unpacked."""
    for name in _NAMES:
        if name not in shapes:
            raise ValueError(f"it has no array {name}, only: {', '.join(shapes) or 'nothing'}")
        if np.prod(shapes[name], dtype=float) > MAX_VALUES:
            raise ValueError(f"{name} has shape {shapes[name]}: more than {MAX_VALUES:,} values")


def _read_npz(path: Path) -> list[Array]:
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            name, shape = member.removesuffix(".npy"), ()
            if name in _NAMES:
                with archive.open(member) as stream:
                    old = np.lib.format.read_magic(stream) == (1, 0)
                    read = getattr(np.lib.format, f"read_array_header_{1 if old else 2}_0")
                    shape, _, dtype = read(stream)
                if dtype.hasobject:
                    raise ValueError(f"{name} is a pickled object, which is never loaded")
            shapes[name] = shape
    _check_contents(shapes)
    with np.load(path, allow_pickle=False) as arrays:
        return [arrays[name] for name in _NAMES]


def _read_mat(path: Path) -> list[Array]:
    import h5py
    import scipy.io

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            _check_contents({name: getattr(file.get(name), "shape", None) or () for name in file})
            arrays = [_from_hdf5(name, file[name]) for name in _NAMES]
    else:
        try:
            shapes = {name: shape for name, shape, _ in scipy.io.whosmat(path)}
        except ValueError as error:
            raise ValueError(f"it is not a MATLAB file ({error})") from error
        _check_contents(shapes)
        variables = scipy.io.loadmat(path, variable_names=_NAMES)
        arrays = [np.asarray(variables[name]) for name in _NAMES]
    # MATLAB drops trailing axes of length 1.
    return [array.reshape(array.shape + (1,) * (4 - array.ndim)) for array in arrays]


def _from_hdf5(name: str, node: Any) -> Array:
    """v7.3 stores the axes in reverse, and a complex number as a record."""
    text = node.attrs.get("MATLAB_class") in (b"char", "char")
    if not hasattr(node, "dtype") or text or node.attrs.get("MATLAB_empty"):
        raise ValueError(f"{name} must be a full numeric array of shape {_AXES}")
    array = np.asarray(node[()]).T
    if array.dtype.names == ("real", "imag"):
        joined = np.empty(array.shape, np.complex128)
        joined.real, joined.imag = array["real"], array["imag"]
        return joined
    return array
