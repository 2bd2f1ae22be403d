"""A parity-check matrix, from an array or from a table of cyclic shifts."""

from typing import Any, NamedTuple

import numpy as np

from blocks.coding.nr_graph import Checks
from blocks.kernels.arrays import Array

# rows or columns, and ones in all
MOST_SIZE = 200_000
MOST_ONES = 4_000_000


class Matrix(NamedTuple):
    """The checks of a parity-check matrix, and which of its columns are transmitted."""

    checks: Checks  # each with its bits in rising order
    sent: Array  # for each column, whether it is

    def punctured(self, columns: Any) -> "Matrix":
        """Return the same matrix, of which these columns, counted from 0, are not sent either."""
        chosen = np.array(list(columns) if isinstance(columns, set) else columns)
        is_list = chosen.ndim == 1 and (chosen.dtype.kind in "iu" or not chosen.size)
        if not is_list or not ((chosen >= 0) & (chosen < len(self.sent))).all():
            raise ValueError(
                f"punctured must list columns from 0 to {len(self.sent) - 1}, as range(16) does "
                "for the first 16"
            )
        return self._replace(sent=self.sent & ~np.isin(np.arange(len(self.sent)), chosen))


def matrix_of(given: Any) -> Matrix:
    """Return the matrix of a dense or a sparse array of zeros and ones."""
    import scipy.sparse

    array: Any = given if scipy.sparse.issparse(given) else np.asarray(given)
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise ValueError(
            f"it must be a matrix of 0 and 1, not {array.dtype} of shape {array.shape}"
        )
    ones = array.nnz if scipy.sparse.issparse(array) else np.count_nonzero(array)
    check_size(array.shape[0], array.shape[1], int(ones))
    rows = scipy.sparse.csr_array(array, dtype=float, copy=True)
    rows.check_format()
    rows.sum_duplicates()
    rows.eliminate_zeros()
    if len(wrong := np.flatnonzero(rows.data != 1)):
        row = rows.indptr.searchsorted(wrong[0], "right")
        column = rows.indices[wrong[0]] + 1
        raise ValueError(
            f"it must hold only 0 and 1, but row {row} has {rows.data[wrong[0]]:g} in column "
            f"{column}. A table of shifts needs its lifting size: give ParityCheckCode `lifting`, "
            "or make it a .qc file, whose first line has the columns, the rows and that size"
        )
    checks = Checks(np.unique(rows.indptr).astype(np.uint32), rows.indices.astype(np.uint32))
    return Matrix(checks, np.ones(rows.shape[1], bool))


def lifted_matrix(table: Any, lifting: int) -> Matrix:
    """Return the quasi-cyclic matrix of a table of shifts, in which -1 stands for a zero block.

    The shift s puts the one of a block's row i in its column (i + s) mod `lifting`.
    """
    shifts = np.asarray(table)
    is_table = shifts.ndim == 2 and shifts.dtype.kind in "iuf"
    if not (is_table and ((shifts >= -1) & (shifts < 2**31) & (shifts % 1 == 0)).all()):
        raise ValueError("with a lifting size, it must be a table of whole shifts from -1 up")
    rows, columns = shifts.shape
    at_row, at_column = np.nonzero(shifts >= 0)
    check_size(rows * lifting, columns * lifting, len(at_row) * lifting)
    within = np.arange(lifting)[:, None]
    bits = at_column * lifting + (within + shifts[at_row, at_column].astype(np.int64)) % lifting
    ones = ((at_row * lifting + within) * columns * lifting + bits).ravel()
    return matrix_of_ones(np.sort(ones), columns * lifting)


def matrix_of_ones(ones: Array, columns: int) -> Matrix:
    """Return the matrix whose ones lie at these rising places, counted along the rows."""
    rows, bits = np.divmod(ones, columns)
    starts = np.append(np.unique(rows, return_index=True)[1], len(bits))
    return Matrix(Checks(starts.astype(np.uint32), bits.astype(np.uint32)), np.ones(columns, bool))


def check_size(rows: int, columns: int, ones: int = 1) -> None:
    """Raise `ValueError` if the matrix is empty or too large."""
    if not (0 < rows <= MOST_SIZE and 0 < columns <= MOST_SIZE):
        raise ValueError(
            f"it has {rows:,} rows and {columns:,} columns, of 1 to {MOST_SIZE:,} each"
        )
    if not 0 < ones <= MOST_ONES:
        raise ValueError(f"it has {ones:,} ones, of 1 to {MOST_ONES:,}")
