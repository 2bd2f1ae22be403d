"""Kernels check no bounds, so no array with an empty axis may reach one."""

import sys
from functools import cache

import numpy as np
import pytest
from commpy.channelcoding import RandInterlv
from commpy.modulation import QAMModem
from hypothesis import given
from hypothesis import strategies as st
from numba.core.dispatcher import Dispatcher

import blocks

SIGNAL, BITS, LLRS = "fmn", "fb", "fc"
# Each block: its input's axes, and how it is built from a function that gives arrays of ones.
CASES = {
    "AddPrefix": (SIGNAL, lambda a: [2]),
    "Amplifier": (SIGNAL, lambda a: [1.0]),
    "Append": (SIGNAL, lambda a: [a("fml")]),
    "BcjrDecoder": (LLRS, lambda a: []),
    "CircularFilter": (SIGNAL, lambda a: [a("frmn")]),
    "CommPyDecoder": (LLRS, lambda a: []),
    "CommPyDemapper": (SIGNAL, lambda a: [QAMModem(4), 0.5]),
    "CommPyEncoder": (BITS, lambda a: []),
    "CommPyInterleaver": (LLRS, lambda a: [RandInterlv(24, 0)]),
    "CommPyMapper": (BITS, lambda a: [QAMModem(4)]),
    "ConvolutionalEncoder": (BITS, lambda a: []),
    "DecisionFeedback": (SIGNAL, lambda a: [a("fmml"), a("fml")[..., 1:], 0.5]),
    "Demapper": (SIGNAL, lambda a: ["qpsk", a("fmn").real]),
    "DropPrefix": (SIGNAL, lambda a: [2]),
    "FrequencyOffset": (SIGNAL, lambda a: [0.1]),
    "HardDecision": (LLRS, lambda a: []),
    "Interleaver": (LLRS, lambda a: [np.arange(a("c").size)]),
    "JointDemapper": (SIGNAL, lambda a: [a("fmmn")]),
    "LdpcDecoder": (LLRS, lambda a: [12, 24]),
    "LdpcEncoder": (BITS, lambda a: [12, 24]),
    "Lmmse": (SIGNAL, lambda a: [blocks.Csi(a("fmmn"), np.eye(2)[None, :, :, None])]),
    "LmmseEstimator": (SIGNAL, lambda a: [a("rn")[:, None], a("l").real]),
    "Mapper": (BITS, lambda a: []),
    "MatchedFilter": (SIGNAL, lambda a: []),
    "MultipathChannel": (SIGNAL, lambda a: [a("frml"), a("frn"), a("fml")]),
    "OfdmEqualizer": (SIGNAL, lambda a: [a("frmn")]),
    "OfdmModulator": (SIGNAL, lambda a: []),
    "ParityCheckCode": (LLRS, lambda a: [np.tile(np.eye(12), 2)]),
    "PhaseNoise": (SIGNAL, lambda a: [0.1, a("fn")[:, None].real]),
    "PulseShaper": (SIGNAL, lambda a: []),
    "Crc": (BITS, lambda a: []),
    "TransportBlockDecoder": (LLRS, lambda a: [1, 24, 0.5, 2]),
    "TransportBlockEncoder": (BITS, lambda a: [12, 96, 0.5, 2]),
    "PolarDecoder": ("fw", lambda a: [40, 80]),
    "PolarEncoder": ("fk", lambda a: [40, 80]),
    "TurboDecoder": ("fw", lambda a: [40, 80]),
    "TurboEncoder": ("fk", lambda a: [40, 80]),
    "PreambleCorrelator": (SIGNAL, lambda a: [np.ones(4)]),
    "CfoEstimator": (SIGNAL, lambda a: [2]),
    "Truncate": (SIGNAL, lambda a: [2]),
    "TurboEqualizer": (
        LLRS,
        lambda a: [a("fmn"), a("fmmn") / 4, blocks.Interleaver.random(24), blocks.BcjrDecoder()],
    ),
    "ViterbiDecoder": (LLRS, lambda a: []),
}
LENGTHS = {"f": 3, "m": 2, "n": 8, "r": 3, "l": 2, "b": 12, "c": 24, "k": 40, "w": 80}


def through(name, empty):
    def ones(axes):
        return np.ones([LENGTHS[axis] * (axis not in empty) for axis in axes], complex)

    axes, arguments = CASES[name]
    values = {SIGNAL: ones(axes), BITS: ones(axes).real.astype(np.uint8), LLRS: ones(axes).real}
    values |= {"fk": values[BITS], "fw": values[LLRS]}
    block = getattr(blocks, name)(*arguments(ones))
    output = (block if callable(block) else block.decoder)(values[axes])
    return getattr(output, "symbols", output)


def test_every_public_block_has_a_case_that_works():
    values = {"Band", "Csi", "Estimates", "Waveform", "constellation", "labelled_qam", "trellis"}
    assert set(CASES) == set(blocks.__all__) - values
    assert all(through(name, "").size for name in CASES)


@cache
def kernels():
    modules = [module for name, module in sys.modules.items() if name.startswith("blocks.")]
    return [(m, key) for m in modules for key, v in vars(m).items() if isinstance(v, Dispatcher)]


@pytest.mark.parametrize("name", CASES)
@given(empty=st.sets(st.sampled_from("fmnbc"), min_size=1), more=st.sets(st.sampled_from("rl")))
def test_an_empty_axis_gives_nothing_or_a_value_error(name, empty, more):
    empty = empty & set(CASES[name][0]) | more
    reached = []

    def stop(*arguments):
        reached.append(arguments)
        raise ValueError  # or the block would go on with arrays that nothing has filled

    with pytest.MonkeyPatch.context() as patch:
        for module, key in kernels():
            patch.setattr(module, key, stop)
        try:
            output = through(name, empty)
        except ValueError:
            output = np.empty(0)
    in_input = empty & set(CASES[name][0])
    if in_input or (more and name in ("LmmseEstimator", "MultipathChannel")):
        assert not reached and (output.size == 0 or name == "Append")
