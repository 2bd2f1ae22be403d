"""The code of any parity-check matrix."""

import hashlib
import math
import os
import sys
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from blocks.coding.codewords import check_whole, frames_of, words_of
from blocks.coding.derivation import Recipe, derived
from blocks.coding.ldpc import Propagation
from blocks.coding.matrix import lifted_matrix, matrix_of
from blocks.coding.matrix_files import read_matrix
from blocks.coding.nr_graph import Checks, Lifting, rounds_to_learn
from blocks.kernels.arrays import Array, Bits, as_bits


class ParityCheckCode:
    """The code of a dense or sparse `matrix` of zeros and ones, or of a file that holds one.

    `encoder` maps (frames, k) to (frames, n), and `decoder` takes LLRs back as an `LdpcDecoder`
    does, with its `extrinsic` too. A frame may hold several words. k is the columns less the
    rank, and n the columns that are sent. The message lies in the first columns where it can.

    With a `lifting` size, the matrix is a table of cyclic shifts, in which -1 is a zero block.
    `punctured` lists the columns that are not sent, counted from 0 in the full matrix.

    >>> hamming = [[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]]
    >>> code = ParityCheckCode(hamming)
    >>> code.k, code.n, code.encoder([[1, 0, 0, 0]])
    (4, 7, array([[1, 0, 0, 0, 1, 1, 0]], dtype=uint8))
    >>> code.decoder([[-3.0, 3, 3, -1, -3, -3, 3]])
    array([[1, 0, 0, 0]], dtype=uint8)
    """

    def __init__(
        self,
        matrix: Any,
        iterations: int = 20,
        *,
        exact: bool = False,
        lifting: int | None = None,
        punctured: Any = (),
    ) -> None:
        check_whole(1, iterations=iterations, lifting=1 if lifting is None else lifting)
        from_file = isinstance(matrix, str | os.PathLike)
        try:
            if from_file:
                parsed = read_matrix(Path(matrix), lifting)
            else:
                parsed = matrix_of(matrix) if lifting is None else lifted_matrix(matrix, lifting)
            self._design = design_of(*parsed.punctured(punctured))
        except ValueError as error:
            what = f'"{os.fspath(matrix)}"' if from_file else "the parity-check matrix"
            raise ValueError(f"{what} cannot be used: {error}") from None
        if from_file:
            _print_once(self._design.summary(os.fspath(matrix)))
        self.k = self._design.k
        self.n = self._design.n
        self.encoder = self._design.encoded
        self.decoder = MatrixDecoder(self._design, iterations, exact=exact)

    def __repr__(self) -> str:
        return f"ParityCheckCode(k={self.k}, n={self.n})"


@cache
def _print_once(text: str) -> None:
    print(text, file=sys.stderr)


@dataclass(frozen=True, eq=False)
class CodeDesign:
    """A matrix with its encoder. Those of equal matrices are equal."""

    checks: Checks
    sent: Array
    recipe: Recipe
    digest: str
    in_blocks: Lifting | None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CodeDesign) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @property
    def k(self) -> int:
        return len(self.recipe.message)

    @property
    def n(self) -> int:
        return len(self.sent)

    @property
    def size(self) -> int:
        return self.recipe.size

    @property
    def message(self) -> Array:
        return self.recipe.message

    @cached_property
    def heaviest(self) -> int:
        """Return the most checks that one bit is in."""
        return int(np.bincount(self.checks.bits).max())

    def summary(self, path: str) -> str:
        """Return n, k and the rate, which show if a file held a generator matrix by mistake."""
        punctured = f", {self.size - self.n} columns punctured" if self.size > self.n else ""
        return f'Code "{path}": n = {self.n}, k = {self.k}, rate {self.k / self.n:.4g}{punctured}.'

    def encoded(self, bits: Bits) -> Bits:
        """Encode (frames, bits), in which a frame may hold several messages."""
        bits = as_bits("the encoder's input", bits)
        messages = words_of("the encoder's input", bits, self.k).T
        return frames_of(self.recipe.codewords(messages)[self.sent], len(bits))


def design_of(checks: Checks, is_sent: Array) -> CodeDesign:
    """Derive the code of these checks, or raise `ValueError` if it cannot be decoded."""
    recipe = derived(checks, len(is_sent))
    sent = np.flatnonzero(is_sent)
    if not len(recipe.message):
        raise ValueError(
            f"its {len(checks.starts) - 1} rows leave none of its {len(is_sent)} columns for a "
            "message. A row is a check: is it transposed?"
        )
    if not rounds_to_learn(checks, len(is_sent), sent, recipe.message):
        raise ValueError("the columns that are sent do not give its message even without noise")
    parts = np.array([len(checks.starts), len(checks.bits)]), *checks, is_sent
    digest = hashlib.sha256(b"".join(part.astype("<u4").tobytes() for part in parts))
    return CodeDesign(checks, sent, recipe, digest.hexdigest(), _lifting_of(checks, len(is_sent)))


def _lifting_of(checks: Checks, columns: int) -> Lifting | None:
    """Return the largest blocks that are each empty or one cyclic shift, if all columns
    have some.
    """
    count = len(checks.starts) - 1
    bits = checks.bits.astype(np.intp)
    rows = np.arange(count).repeat(np.diff(checks.starts))
    common = math.gcd(count, columns)
    for size in (size for size in range(common, 1, -1) if not (common % size or len(bits) % size)):
        places = rows // size * columns + bits // size
        blocks = np.unique(places * size + (bits - rows) % size)
        single = len(blocks) * size == len(bits) and np.diff(blocks // size).all()
        if single and len(np.unique(bits)) == columns:
            table = np.column_stack([*np.divmod(blocks // size, columns), blocks % size])
            return Lifting.of(size, table, np.ones((count // size, size), bool))
    return None


@dataclass(frozen=True)
class MatrixDecoder(Propagation):
    """The layered decoder of a `CodeDesign`."""

    graph: CodeDesign
    iterations: int = 20
    hard: bool = False
    exact: bool = False
    algorithm: str = "layered"
