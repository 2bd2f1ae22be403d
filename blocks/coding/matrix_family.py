"""A file's parity-check code in a frame: as many codewords as fit."""

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path

import numpy as np

from blocks.coding.frame_code import Block, FrameCode
from blocks.coding.matrix_files import read_matrix
from blocks.coding.parity_check import CodeDesign, MatrixDecoder, design_of
from blocks.kernels.arrays import Array


def design_in(path: str) -> CodeDesign:
    """Return the code in a file. Its encoder is derived once, until the file changes."""
    try:
        state = (file := Path(path).expanduser().resolve()).stat()
    except OSError as error:
        raise ValueError(error.strerror) from None
    return _design_in(file, (state.st_mtime_ns, state.st_ctime_ns, state.st_size))


@lru_cache(maxsize=32)
def _design_in(file: Path, state: tuple[int, ...]) -> CodeDesign:
    return design_of(*read_matrix(file))


@dataclass(frozen=True)
class MatrixCode(FrameCode):
    """The code of a parity-check matrix from a file."""

    design: CodeDesign = None  # type: ignore[assignment]

    uses = "decoding", "decoder_iterations", "ldpc_decoder", "interleaver"
    iterates = True

    @property
    def codewords(self) -> int:
        return self.room // self.design.n

    @property
    def information_bits(self) -> int:
        return self.codewords * self.design.k

    @property
    def coded_bits(self) -> int:
        return self.codewords * self.design.n

    @property
    def by_priority(self) -> Array:
        n = self.design.n
        order = np.argsort(~np.isin(self.design.sent, self.design.message), kind="stable")
        return np.add.outer(n * np.arange(self.codewords), order).ravel()

    @property
    def encoder(self) -> Block:
        return self.design.encoded

    @cached_property
    def decoder(self) -> MatrixDecoder:
        hard, exact = (self.decoding == kind for kind in ("hard", "exact"))
        return MatrixDecoder(self.design, self.decoder_iterations, hard, exact, self.ldpc_decoder)

    @property
    def extrinsic(self) -> Block:
        return self.decoder.extrinsic

    @property
    def converged_extrinsic(self) -> Block:
        return partial(self.decoder.extrinsic, all_iterations=True)
