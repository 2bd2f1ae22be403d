"""Parity-check matrices from arrays and from files."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from blocks.coding.nr_graph import Checks
from blocks.kernels.arrays import Array

MOST_SIZE, MOST_ONES = 200_000, 4_000_000  # rows or columns, and ones in all
_MOST_DENSE, _MOST_TEXT = 400_000_000, 100_000_000  # entries, and bytes
_NAMES = "H", "h", "pcm", "parity_check_matrix"  # that are taken where a file has several arrays


class Matrix(NamedTuple):
    checks: Checks  # each with its bits in rising order
    sent: Array  # for each column, whether it is


class _Line(NamedTuple):
    number: int
    values: list[int]

    def fault(self, problem: str) -> ValueError:
        return ValueError(f"line {self.number} {problem}")


def matrix_of(given: Any) -> Matrix:
    """From a dense or a sparse array of zeros and ones."""
    import scipy.sparse

    array: Any = given if scipy.sparse.issparse(given) else np.asarray(given)
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise ValueError(
            f"it must be a matrix of 0 and 1, not {array.dtype} of shape {array.shape}"
        )
    ones = array.nnz if scipy.sparse.issparse(array) else np.count_nonzero(array)
    _check_size(array.shape[0], array.shape[1], int(ones))
    rows = scipy.sparse.csr_array(array, dtype=float, copy=True)
    rows.check_format()
    rows.sum_duplicates()
    rows.eliminate_zeros()
    if len(wrong := np.flatnonzero(rows.data != 1)):
        row, column = rows.indptr.searchsorted(wrong[0], "right"), rows.indices[wrong[0]] + 1
        raise ValueError(
            f"it must hold only 0 and 1, but row {row} has {rows.data[wrong[0]]:g} in column "
            f"{column}. A table of shifts belongs in a .qc file"
        )
    checks = Checks(np.unique(rows.indptr).astype(np.uint32), rows.indices.astype(np.uint32))
    return Matrix(checks, np.ones(rows.shape[1], bool))


def read_matrix(path: Path) -> Matrix:
    """Raises `ValueError` with the cause, and for a text with its line."""
    suffix = path.suffix.lower()
    try:
        if suffix in (".npy", ".npz", ".mat"):
            return matrix_of(_array_in(path, suffix))
        return _quasi_cyclic(_lines(path)) if suffix == ".qc" else _alist(_lines(path))
    except OSError as error:
        raise ValueError(error.strerror or error) from None
    except (ValueError, MemoryError):
        raise
    except Exception as error:  # the libraries raise many types on a damaged file
        raise ValueError(f"it is damaged, or not what its name says ({error})") from error


def _check_size(rows: int, columns: int, ones: int = 1) -> None:
    if not (0 < rows <= MOST_SIZE and 0 < columns <= MOST_SIZE):
        raise ValueError(
            f"it has {rows:,} rows and {columns:,} columns, of 1 to {MOST_SIZE:,} each"
        )
    if not 0 < ones <= MOST_ONES:
        raise ValueError(f"it has {ones:,} ones, of 1 to {MOST_ONES:,}")


def _check_size_on(line: _Line, *sizes: int) -> None:
    try:
        _check_size(*sizes)
    except ValueError as error:
        raise line.fault(f"says that {error}") from None


def _lines(path: Path) -> Iterator[_Line]:
    """Those with numbers. A comment runs from #, % or // to the end of its line."""
    if path.stat().st_size > _MOST_TEXT:
        raise ValueError(f"it is larger than {_MOST_TEXT // 10**6} MB")
    data = path.read_bytes()
    wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    for number, line in enumerate(re.split("\r\n?|\n", text), 1):
        words = re.split("[#%]|//", line, maxsplit=1)[0].replace("\u2212", "-")
        try:
            values = list(map(int, words.replace(",", " ").replace(";", " ").split()))
        except ValueError:
            raise ValueError(
                f"line {number} must be whole numbers, not {line.strip()[:40]!r}"
            ) from None
        if values:
            yield _Line(number, values)


def _next(lines: Iterator[_Line], what: str, count: int | None = None) -> _Line:
    """With a `count`, so many numbers, which may run on over further lines."""
    if (line := next(lines, None)) is None:
        raise ValueError(f"it ends before {what}")
    while count and len(line.values) < count and (more := next(lines, None)):
        line.values.extend(more.values)
    if count and len(line.values) != count:
        raise line.fault(f"must be {what}, which are {count} numbers")
    return line


def _alist(lines: Iterator[_Line]) -> Matrix:
    """MacKay's format, which CommPy's design files have too. A list may be padded with zeros."""
    head = _next(lines, "the counts of columns and rows", 2)
    columns, rows = head.values
    _check_size_on(head, rows, columns)
    _next(lines, "the greatest weights of a column and a row", 2)
    sizes = {"column": columns, "row": rows}
    weights = {kind: _next(lines, f"the {kind}s' weights", size) for kind, size in sizes.items()}
    for line in weights.values():
        _check_size_on(line, rows, columns, sum(line.values))
    by_column = _lists(lines, "column", weights["column"].values, rows)
    by_row = _lists(lines, "row", weights["row"].values, columns)
    if extra := next((line for line in lines if any(line.values)), None):
        raise extra.fault(f"follows the last of {rows} rows")
    ones = _ones(by_row, columns, 1), _ones(by_column, 1, columns)
    if not np.array_equal(*ones):
        row, column = divmod(int(np.setxor1d(*ones)[0]), columns)
        in_row, in_column = by_row[row], by_column[column]
        raise ValueError(
            f"line {in_column.number} for column {column + 1} and line {in_row.number} for row "
            f"{row + 1} disagree on whether the two meet"
        )
    return _of_ones(ones[0], np.ones(columns, bool))


def _lists(lines: Iterator[_Line], kind: str, weights: list[int], most: int) -> list[_Line]:
    """One of weight 0 is a blank line, or only padding."""
    lists, filled = list[_Line](), (line for line in lines if any(line.values))
    for n, weight in enumerate(weights, 1):
        line = (
            _next(filled, f"the list of {kind} {n}")
            if weight
            else _Line(lists[-1].number if lists else 0, [])
        )
        places = [value for value in line.values if value]
        if wrong := [value for value in places if not 0 < value <= most]:
            raise line.fault(f"has the index {wrong[0]}, but they run from 1 to {most}")
        if len(set(places)) != len(places):
            raise line.fault("has an index twice")
        if len(places) != weight:
            raise line.fault(
                f"lists {len(places)} ones counted from 1, but {kind} {n} has the weight {weight}"
            )
        lists.append(_Line(line.number, places))
    return lists


def _ones(lists: list[_Line], own_step: int, listed_step: int) -> Array:
    """Their places along the rows, in rising order."""
    owners = np.arange(len(lists)).repeat([len(line.values) for line in lists])
    listed = np.fromiter((value for line in lists for value in line.values), np.int64) - 1
    return np.sort(owners * own_step + listed * listed_step)


def _of_ones(ones: Array, sent: Array) -> Matrix:
    rows, bits = np.divmod(ones, len(sent))
    starts = np.append(np.unique(rows, return_index=True)[1], len(bits))
    return Matrix(Checks(starts.astype(np.uint32), bits.astype(np.uint32)), sent)


def _quasi_cyclic(lines: Iterator[_Line]) -> Matrix:
    """Columns, rows and the lifting size, then the shifts, then which columns are sent."""
    head = _next(lines, "the counts of columns and rows, and the lifting size", 3)
    if min(head.values) < 1:
        raise head.fault("must be three sizes above 0")
    (columns, rows, size), table = head.values, list[list[int]]()
    _check_size_on(head, rows * size, columns * size)
    for row in range(1, rows + 1):
        line = _next(lines, f"row {row} of {rows}")
        if len(line.values) != columns:
            raise line.fault(f"has {len(line.values)} shifts, but there are {columns} columns")
        if wrong := [shift for shift in line.values if not -1 <= shift < 2**31]:
            raise line.fault(
                f"has the shift {wrong[0]}, but -1 is the least and stands for no block"
            )
        table.append(line.values)
    sent = next(lines, None) or _Line(0, [1] * columns)
    if len(sent.values) != columns or not {*sent.values} <= {0, 1}:
        raise sent.fault(
            f"follows the {rows} rows, so must say by 1 or 0 which of {columns} columns are sent"
        )
    if extra := next(lines, None):
        raise extra.fault("follows the line that says which columns are sent")
    shifts, within = np.array(table), np.arange(size)[:, None]
    at_row, at_column = np.nonzero(shifts >= 0)
    _check_size_on(head, rows, columns, len(at_row) * size)
    bits = at_column * size + (within + shifts[at_row, at_column]) % size
    ones = np.sort(((at_row * size + within) * columns * size + bits).ravel())
    return _of_ones(ones, np.repeat(sent.values, size) > 0)


def _array_in(path: Path, suffix: str) -> Any:
    import scipy.io
    import scipy.sparse

    if suffix == ".npy":
        return _small(np.load(path, "r"))
    if suffix == ".npz":
        with np.load(path) as arrays:
            if {"format", "shape", "data"} <= {*arrays}:
                _check_size(*arrays["shape"])
                return scipy.sparse.load_npz(path)
            return arrays[_chosen({name: _shape_in(arrays.zip, name) for name in arrays})]
    with path.open("rb") as stream:
        if b"MATLAB 7.3" in stream.read(20):
            return _from_hdf5(path)
    name = _chosen({name: shape for name, shape, _ in scipy.io.whosmat(path)}, dense=False)
    return scipy.io.loadmat(path, variable_names=[name])[name]


def _from_hdf5(path: Path) -> Any:
    """MATLAB's v7.3 stores a dense matrix transposed, and a sparse one by columns."""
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
    if len(names := [name for name in names if name in _NAMES] or names) != 1:
        held = ", ".join(f"{name} {shape}" for name, shape in shapes.items()) or "nothing"
        raise ValueError(f"it must hold one matrix, or one named H, but holds {held}")
    _check_size(*shapes[names[0]])
    if dense:
        _small(np.broadcast_to(0, shapes[names[0]]))
    return names[0]


def _small(array: Any) -> Any:
    if array.size > _MOST_DENSE:
        raise ValueError(
            f"its shape {array.shape} is too large for a dense array: save it as a sparse one"
        )
    return array
