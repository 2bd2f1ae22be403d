"""Other decoders of the 5G NR LDPC code. Each takes LLRs and returns a call to be timed."""

import ctypes
import os
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from blocks.coding.nr_graph import base_graph, graph_of
from blocks.kernels.simd import SHORT_LANES
from peers import Unavailable, compiled, require

Timed = Callable[[], Any]
# CRC24B of TS 38.212
CRC = 0x1800063
CRC_BITS = 24
_SIMD_KINDS = (
    (6, 4) if SHORT_LANES > 16 else (4,)
)  # srsRAN's layered 8-bit decoders, for AVX-512 and for AVX2
# of its LLRs and its min-sum: the best for it among those tried
_SCALE = 2.0
_DAMPING = 0.85


def with_crc(bits: Any) -> Any:
    """srsRAN stops early only on a CRC, so the last bits of each message become one."""
    register = np.zeros(len(bits), np.int64)
    for column in bits[:, :-CRC_BITS].T:
        register = register << 1 ^ (register >> CRC_BITS - 1 ^ column) * (CRC - (1 << CRC_BITS))
        register &= (1 << CRC_BITS) - 1
    checks = register[:, None] >> np.arange(CRC_BITS)[::-1] & 1
    return np.hstack([bits[:, :-CRC_BITS], checks.astype(np.uint8)])


def _srsran(llrs: Any, k: int, iterations: int) -> Timed:
    try:
        library = ctypes.CDLL(os.environ["SRSRAN_LIBRARY"])
    except (KeyError, OSError):
        raise Unavailable("it needs SRSRAN_LIBRARY, a shared build of srsRAN_4G's PHY") from None
    words, n = llrs.shape
    graph = base_graph(k, n)
    size = graph_of(k, n).lifting
    message, columns = (22 * size, 66) if graph == 1 else (10 * size, 50)
    decoder = ctypes.create_string_buffer(4096)
    crc = ctypes.create_string_buffer(4096)
    choices = (
        struct.pack("iiHfI", kind, graph - 1, size, _DAMPING, iterations) for kind in _SIMD_KINDS
    )
    if all(library.srsran_ldpc_decoder_init(decoder, choice) for choice in choices):
        raise Unavailable("this build has no SIMD decoder")
    library.srsran_crc_init(crc, CRC, CRC_BITS)

    # Its buffer holds the filling zeros too, as certain.
    soft = np.zeros((words, columns * size), np.int8)
    first = k - 2 * size
    given = np.clip(np.rint(_SCALE * llrs), -63, 63)
    soft[:, : n + message - k] = np.insert(given, [first] * (message - k), 127, axis=1)
    bits = np.empty((words, message), np.uint8)
    loop = compiled("srsran.c", None, "gcc")

    def run() -> Any:
        one = library.srsran_ldpc_decoder_decode_crc_c
        sizes = (*soft.shape, message, n + message - k)
        loop(one, decoder, crc, soft.ctypes, bits.ctypes, *sizes)
        return bits[:, :k]

    return run


def _sionna(llrs: Any, k: int, iterations: int) -> Timed:
    ldpc = require("sionna.phy.fec.ldpc", "sionna-no-rt")
    torch = require("torch", "torch")
    torch.set_num_threads(1)
    decoder = ldpc.LDPC5GDecoder(ldpc.LDPC5GEncoder(k, llrs.shape[1]), num_iter=iterations)
    logits = torch.tensor(-llrs, dtype=torch.float32)
    return lambda: decoder(logits).numpy()


# Each with the share of the codewords that it gets.
DECODERS: dict[str, tuple[Callable[[Any, int, int], Timed], float]] = {
    "srsRAN": (_srsran, 1),
    "Sionna": (_sionna, 0.05),
}
