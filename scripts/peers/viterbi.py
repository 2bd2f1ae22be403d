"""Other Viterbi decoders of the (133,171) code. Each takes LLRs and returns a call to be timed."""

from collections.abc import Callable
from typing import Any

import numpy as np

import blocks
from peers import compiled, require

Timed = Callable[[], Any]


def _native(source: str, library: str, package: str, soft: Any) -> Timed:
    decode = compiled(source, library, package)
    bits = np.empty((len(soft), soft.shape[1] // 2 - 6), np.uint8)

    def run() -> Any:
        decode(soft.ctypes, bits.ctypes, *bits.shape)
        return bits

    return run


def _bytes(llrs: Any, scale: float) -> Any:
    """0 is a certain zero, and 255 a certain one."""
    return np.clip(128 - scale * llrs, 0, 255).astype(np.uint8)


def _komm(llrs: Any) -> Timed:
    komm = require("komm", "komm")
    code = komm.ConvolutionalCode([[0o155, 0o117]])  # its lowest bit weights the newest input
    framed = komm.TerminatedConvolutionalCode(code, llrs.shape[1] // 2 - 6, "zero-termination")
    decoder = komm.ViterbiDecoder(framed, input_type="soft")
    return lambda: decoder.decode(llrs)


def _sionna(llrs: Any) -> Timed:
    conv = require("sionna.phy.fec.conv", "sionna-no-rt")
    torch = require("torch", "torch")
    torch.set_num_threads(1)
    decoder = conv.ViterbiDecoder(gen_poly=("1011011", "1111001"), terminate=True)
    logits = torch.tensor(-llrs, dtype=torch.float32)
    return lambda: decoder(logits).numpy()


# Each with the share of the frames that it gets, so that the slow ones end in seconds.
DECODERS: dict[str, tuple[Callable[[Any], Timed], float]] = {
    "VOLK": (lambda llrs: _native("volk.c", "volk", "libvolk2-dev", _bytes(llrs, 12)), 1),
    "libfec": (lambda llrs: _native("libfec.c", "fec", "libfec-dev", _bytes(llrs, 12)), 1),
    "IT++": (lambda llrs: _native("itpp.cpp", "itpp", "libitpp-dev", llrs), 1),
    "komm": (_komm, 0.5),
    "Sionna": (_sionna, 0.5),
    "CommPy": (lambda llrs: lambda: blocks.CommPyDecoder()(llrs), 0.001),
}
