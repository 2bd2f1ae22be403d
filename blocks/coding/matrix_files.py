"""Parity-check matrices from the files of numpy, scipy and MATLAB, and from text."""

from pathlib import Path
from typing import Any

import numpy as np

from blocks.coding.matrix import Matrix, check_size, lifted_matrix, matrix_of
from blocks.coding.matrix_text import MATRIX_NAMES, matrix_in_text

_MOST_DENSE = 400_000_000  # entries


def read_matrix(path: Path, lifting: int | None = None) -> Matrix:
    """Return the matrix in a file, which with a `lifting` size holds a table of shifts.

    A fault raises `ValueError` with the cause, and for a text file with its line.
    """
    suffix = path.suffix.lower()
    try:
        with path.open("rb") as stream:
            is_octaves = stream.read(1) == b"#"  # Octave saves text, even under the name .mat.
        if suffix not in (".npy", ".npz", ".mat") or is_octaves:
            return matrix_in_text(path, lifting)
        array = _array_in(path, suffix)
        return matrix_of(array) if lifting is None else lifted_matrix(array, lifting)
    except OSError as error:
        raise ValueError(error.strerror or error) from None
    except (ValueError, MemoryError):
        raise
    except Exception as error:  # the libraries raise many types on a damaged file
        raise ValueError(f"it is damaged, or not what its name says ({error})") from error


def _array_in(path: Path, suffix: str) -> Any:
    import scipy.io
    import scipy.sparse

    if suffix == ".npy":
        return _small(np.load(path, "r"))
    if suffix == ".npz":
        with np.load(path) as arrays:
            if {"format", "shape", "data"} <= {*arrays}:
                check_size(*arrays["shape"])
                return scipy.sparse.load_npz(path)
            return arrays[_chosen({name: _shape_in(arrays.zip, name) for name in arrays})]
    with path.open("rb") as stream:
        if b"MATLAB 7.3" in stream.read(20):
            return _from_hdf5(path)
    name = _chosen({name: shape for name, shape, _ in scipy.io.whosmat(path)}, dense=False)
    return scipy.io.loadmat(path, variable_names=[name])[name]


def _from_hdf5(path: Path) -> Any:
    """Return the matrix in an HDF5 file.

    MATLAB's v7.3 stores a dense matrix transposed, and a sparse one by columns.
    """
    import h5py
    import scipy.sparse

    def shape_of(node: Any) -> tuple[int, ...]:
        if "MATLAB_sparse" in node.attrs:
            return int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        return getattr(node, "shape", ())[::-1]

    with h5py.File(path, "r") as file:
        node = file[_chosen({name: shape_of(node) for name, node in file.items()}, dense=False)]
        if "MATLAB_sparse" not in node.attrs:
            return _small(node)[()].T
        parts = node["data"][()], *(node[name][()].astype(np.int64) for name in ("ir", "jc"))
        return scipy.sparse.csc_array(parts, shape_of(node))


def _shape_in(archive: Any, name: str) -> tuple[int, ...]:
    with archive.open(f"{name}.npy") as stream:
        old = np.lib.format.read_magic(stream) == (1, 0)
        return getattr(np.lib.format, f"read_array_header_{1 if old else 2}_0")(stream)[0]


def _chosen(shapes: dict[str, tuple[int, ...]], dense: bool = True) -> str:
    names = [name for name, shape in shapes.items() if len(shape) == 2 and shape[1] > 1]
    if len(names := [name for name in names if name in MATRIX_NAMES] or names) != 1:
        held = ", ".join(f"{name} {shape}" for name, shape in shapes.items()) or "nothing"
        raise ValueError(f"it must hold one matrix, or one named H, but holds {held}")
    check_size(*shapes[names[0]])
    if dense:
        _small(np.broadcast_to(0, shapes[names[0]]))
    return names[0]


def _small(array: Any) -> Any:
    if array.size > _MOST_DENSE:
        raise ValueError(
            f"its shape {array.shape} is too large for a dense array: save it as a sparse one"
        )
    return array
