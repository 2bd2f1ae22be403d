"""The arrays in a numpy, MATLAB, HDF5 or text file. Each is unpacked only when it is asked for."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from blocks.kernels.arrays import Array
from linklevel.channels.files.entries import (
    Entries,
    Entry,
    held,
    join_halves,
    pairs_among,
    unreadable,
)
from linklevel.channels.files.matlab import OBJECT, variables_in
from linklevel.channels.files.spreadsheet import columns_in
from linklevel.values import ImpossibleError

_TEXT = (".csv", ".txt", ".dat", ".tsv")


@contextmanager
def reading(what: str, way_out: str = "") -> Iterator[None]:
    """Turn whatever goes wrong with a file into one `ValueError`."""
    try:
        yield
    except MemoryError:
        raise
    except (OSError, ValueError) as error:
        problem = getattr(error, "strerror", None) or error
        kind = ImpossibleError if isinstance(error, ImpossibleError) else ValueError
        unopened = isinstance(error, OSError) and error.errno
        raise kind(f"{what} cannot be used: {problem}{'' if unopened else way_out}") from None
    except Exception as error:  # the libraries raise many types on a damaged file
        problem = f"it is damaged, or not what its name says ({error})"
        raise ValueError(f"{what} cannot be used: {problem}{way_out}") from error


def entries_in(path: Path, nested: bool = False) -> Entries:
    """Return a file's arrays.

    With `nested`, add the fields of structs, and join real and imaginary parts.
    """
    path.stat()
    entries = Entries()
    suffix = path.suffix.lower()
    if suffix in _TEXT:
        return columns_in(path)
    if re.fullmatch(r"\.s\d+p|\.ts", suffix):
        return _touchstone(path)
    if suffix == ".npz":
        entries.update(_npz(path))
    elif suffix == ".npy":
        with path.open("rb") as stream:
            entries["array"] = Entry(_npy_shape(stream), partial(np.load, path))
    elif suffix in (".mat", ".h5", ".hdf5"):
        import h5py

        entries.update(_hdf5(path) if h5py.is_hdf5(path) else variables_in(path, nested))
    else:
        raise ValueError(f"its name must end in .mat, .npz, .npy, .h5, .s2p, {', '.join(_TEXT)}")
    if nested:
        join_halves(entries, pairs_among(entries))
    return entries


def _touchstone(path: Path) -> Entries:
    from skrf.io.touchstone import Touchstone  # not its Network, which would unpickle the file

    entries = Entries()
    hertz, matrices = Touchstone(str(path)).get_sparameter_arrays()
    entries["frequency"] = held(hertz, "Touchstone", "hz")
    for into, out_of in np.ndindex(matrices.shape[1:]):
        entries[f"s{into + 1}{'_' if max(matrices.shape[1:]) > 9 else ''}{out_of + 1}"] = held(
            matrices[:, into, out_of], "Touchstone"
        )
    return entries


def _npy_shape(stream: Any) -> tuple[int, ...]:
    old = np.lib.format.read_magic(stream) == (1, 0)
    return getattr(np.lib.format, f"read_array_header_{1 if old else 2}_0")(stream)[0]


def _npz(path: Path) -> dict[str, Entry]:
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


def _hdf5(path: Path) -> dict[str, Entry]:
    """Return the arrays of an HDF5 file.

    MATLAB's v7.3 stores the axes in reverse, and a complex number as a record.
    """
    import h5py

    def unpack(name: str, reverse: bool) -> Array:
        with h5py.File(path, "r") as file:
            node = file[name]
            if node.attrs.get("MATLAB_empty"):
                raise ValueError("it must be a full numeric array")
            array = np.asarray(node[()])
        if array.dtype.names == ("real", "imag"):
            parts = array
            array = np.empty(array.shape, np.complex128)
            array.real = parts["real"]
            array.imag = parts["imag"]
        return array.T if reverse else array

    def note(name: str, node: Any) -> None:
        if getattr(node, "shape", None) is not None and not name.startswith("#"):
            marked = header == b"MATLAB" or "MATLAB_class" in node.attrs
            shape, origin = (node.shape[::-1], "MATLAB") if marked else (node.shape, "HDF5")
            entry = Entry(shape, partial(unpack, name, marked), origin)
            if "MATLAB_object_decode" in node.attrs:
                entry = unreadable(OBJECT)
            elif node.dtype.kind in "OSU" or node.attrs.get("MATLAB_class") in (b"char", "char"):
                entry = unreadable("it is text or a cell array, but must be a full numeric array")
            entries[name.replace("/", ".")] = entry

    entries: dict[str, Entry] = {}
    with path.open("rb") as stream, h5py.File(path, "r") as file:
        header = stream.read(6)
        for name in file:  # visititems skips links, and second names of one array
            note(name, file.get(name))
        file.visititems(note)
    return entries
