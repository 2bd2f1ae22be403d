"""Signal-processing blocks: arrays in, arrays out, frames first.

Bits are (frames, bits) uint8, signals are (frames, antennas or streams, samples) complex, and LLRs
are (frames, bits) float, positive meaning 0. Only the names in `__all__` are public.
"""

from blocks._code import trellis
from blocks.adapters import (
    CommPyDecoder,
    CommPyDemapper,
    CommPyEncoder,
    CommPyInterleaver,
    CommPyMapper,
)
from blocks.bcjr import BcjrDecoder
from blocks.channel import MultipathChannel
from blocks.constellations import constellation
from blocks.demapper import Demapper, HardDecision
from blocks.encoder import ConvolutionalEncoder
from blocks.feedback import DecisionFeedback
from blocks.filters import CircularFilter, OfdmEqualizer, OfdmModulator
from blocks.framing import AddPrefix, Append, DropPrefix, Truncate
from blocks.interleaver import Interleaver
from blocks.mapper import Mapper
from blocks.turbo import TurboEqualizer
from blocks.viterbi import ViterbiDecoder

__all__ = [
    "AddPrefix",
    "Append",
    "BcjrDecoder",
    "CircularFilter",
    "CommPyDecoder",
    "CommPyDemapper",
    "CommPyEncoder",
    "CommPyInterleaver",
    "CommPyMapper",
    "ConvolutionalEncoder",
    "DecisionFeedback",
    "Demapper",
    "DropPrefix",
    "HardDecision",
    "Interleaver",
    "Mapper",
    "MultipathChannel",
    "OfdmEqualizer",
    "OfdmModulator",
    "Truncate",
    "TurboEqualizer",
    "ViterbiDecoder",
    "constellation",
    "trellis",
]
