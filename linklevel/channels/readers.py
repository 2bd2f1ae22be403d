"""The arrays in a numpy, MATLAB, HDF5 or text file. Each is unpacked only when it is asked for."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from blocks.kernels.arrays import Array
from linklevel.channels.text import columns_in

MAX_VALUES = 250_000_000  # in one array: 4 GB
_TEXT = (".csv", ".txt", ".dat", ".tsv")


class Entry(NamedTuple):
    shape: tuple[int, ...]  # as the program that wrote it shows it
    unpack: Callable[[], Array]
    origin: str = "numpy"  # or MATLAB, HDF5 or text


Entries = dict[str, Entry]


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Turn whatever goes wrong with a file into one `ValueError`."""
    try:
        yield
    except MemoryError:
        raise
    except (OSError, ValueError) as error:
        problem = getattr(error, "strerror", None) or error
        raise ValueError(f"{what} cannot be used: {problem}") from None
    except Exception as error:  # the libraries raise many types on a damaged file
        problem = f"it is damaged, or not what its name says ({error})"
        raise ValueError(f"{what} cannot be used: {problem}") from error


def entries_in(path: Path, suffix: str, nested: bool = False) -> Entries:
    """With `nested`, also the fields of MATLAB's structs, under names such as ch.coeff."""
    path.stat()
    if suffix == ".npz":
        return _npz(path)
    if suffix == ".npy":
        with path.open("rb") as stream:
            return {"array": Entry(_npy_shape(stream), partial(np.load, path))}
    if suffix in _TEXT:
        return {name: _held(array, "text") for name, array in columns_in(path).items()}
    if suffix not in (".mat", ".h5", ".hdf5"):
        raise ValueError(f"its name must end in .mat, .npz, .npy, .h5, {', '.join(_TEXT)}")
    import h5py

    return _hdf5(path) if h5py.is_hdf5(path) else _mat(path, nested)


def listing(entries: Entries) -> str:
    return ", ".join(f"{name} {entry.shape}" for name, entry in entries.items()) or "nothing"


def numbers_in(entries: Entries, name: str) -> Array:
    """One of the arrays, if it holds finite numbers."""
    if name not in entries:
        raise ValueError(f"it has no array {name}, only: {listing(entries)}")
    if math.prod(shape := entries[name].shape) > MAX_VALUES:
        raise ValueError(f"{name} has shape {shape}: more than {MAX_VALUES:,} values")
    try:
        array = np.asarray(entries[name].unpack())
    except ValueError as error:
        pickled = "is a pickled object, which is never loaded" * ("allow_pickle" in str(error))
        raise ValueError(f"{name} {pickled or f'cannot be read ({error})'}") from None
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}")
    if array.size == 0:
        raise ValueError(f"{name} has shape {array.shape}, and so no values")
    if not (finite := np.isfinite(array)).all():
        index = np.argwhere(~finite)[0].tolist()
        raise ValueError(f"{name} holds NaN or infinity, first at {index}, counting from 0")
    return array


def _held(array: Array, origin: str) -> Entry:
    return Entry(array.shape, lambda: array, origin)


def _npy_shape(stream: Any) -> tuple[int, ...]:
    old = np.lib.format.read_magic(stream) == (1, 0)
    return getattr(np.lib.format, f"read_array_header_{1 if old else 2}_0")(stream)[0]


def _npz(path: Path) -> Entries:
    def unpack(name: str) -> Array:
        with np.load(path, allow_pickle=False) as arrays:
            return arrays[name]

    entries = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if (name := member.removesuffix(".npy")) != member:
                with archive.open(member) as stream:
                    entries[name] = Entry(_npy_shape(stream), partial(unpack, name))
    return entries


def _mat(path: Path, nested: bool) -> Entries:
    import scipy.io

    def unpack(name: str) -> Array:
        return scipy.io.loadmat(path, variable_names=[name])[name]

    try:
        variables = scipy.io.whosmat(path)
    except ValueError as error:
        raise ValueError(f"it is not a MATLAB file ({error})") from error
    entries: Entries = {}
    for name, shape, kind in variables:
        if nested and kind in ("struct", "cell", "object"):
            entries |= dict(_fields(name, unpack(name)))
        elif not nested or kind != "char":
            entries[name] = Entry(shape, partial(unpack, name), "MATLAB")
    return entries


def _fields(name: str, value: Any) -> Iterator[tuple[str, Entry]]:
    """The equal elements of a cell or struct array are stacked along a new first axis."""
    if not isinstance(value, np.ndarray) or not value.size:
        return
    if value.dtype.names:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field])
    elif value.dtype.hasobject:
        if value.size == 1:
            yield from _fields(name, value.item())
        elif len({np.shape(item) for item in value.flat}) == 1:
            yield from _fields(name, np.stack(list(value.ravel("F"))))
    elif value.dtype.kind in "iufc":
        yield name, _held(value, "MATLAB")


def _hdf5(path: Path) -> Entries:
    """MATLAB's v7.3 stores the axes in reverse, and a complex number as a record."""
    import h5py

    def unpack(name: str, reverse: bool) -> Array:
        with h5py.File(path, "r") as file:
            node = file[name]
            if node.attrs.get("MATLAB_class") in (b"char", "char") or node.attrs.get(
                "MATLAB_empty"
            ):
                raise ValueError("it must be a full numeric array")
            array = np.asarray(node[()])
        if array.dtype.names == ("real", "imag"):
            parts, array = array, np.empty(array.shape, np.complex128)
            array.real, array.imag = parts["real"], parts["imag"]
        return array.T if reverse else array

    def note(name: str, node: Any) -> None:
        if getattr(node, "shape", None) is not None and not name.startswith("#"):
            marked = header == b"MATLAB" or "MATLAB_class" in node.attrs
            shape, origin = (node.shape[::-1], "MATLAB") if marked else (node.shape, "HDF5")
            entries[name.replace("/", ".")] = Entry(shape, partial(unpack, name, marked), origin)

    entries: Entries = {}
    with path.open("rb") as stream, h5py.File(path, "r") as file:
        header = stream.read(6)
        for name in file:  # visititems skips links, and second names of one array
            note(name, file.get(name))
        file.visititems(note)
    return entries
