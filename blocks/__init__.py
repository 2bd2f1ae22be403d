"""Signal-processing blocks: arrays in, arrays out, frames first.

Bits are (frames, bits) uint8, signals are (frames, antennas or streams, samples) complex, and LLRs
are (frames, bits) float, positive meaning 0. Only the names in `__all__` are public.
"""

from blocks.adapters import (
    CommPyDecoder,
    CommPyDemapper,
    CommPyEncoder,
    CommPyInterleaver,
    CommPyMapper,
)
from blocks.backend import survive_missing_backend as _survive_missing_backend
from blocks.channel_estimation.of_taps import LmmseEstimator
from blocks.coding.bcjr import BcjrDecoder
from blocks.coding.convolutional import trellis
from blocks.coding.crc import Crc
from blocks.coding.encoder import ConvolutionalEncoder
from blocks.coding.interleaver import Interleaver
from blocks.coding.ldpc import LdpcDecoder, LdpcEncoder
from blocks.coding.parity_check import ParityCheckCode
from blocks.coding.polar import PolarDecoder, PolarEncoder
from blocks.coding.turbo import TurboDecoder, TurboEncoder
from blocks.coding.viterbi import ViterbiDecoder
from blocks.equalization.csi import Csi
from blocks.equalization.estimates import Estimates
from blocks.equalization.feedback import DecisionFeedback
from blocks.equalization.filters import CircularFilter, OfdmEqualizer
from blocks.equalization.iterative import TurboEqualizer
from blocks.equalization.joint import JointDemapper
from blocks.equalization.lmmse import Lmmse
from blocks.modulation.constellations import constellation, labelled_qam
from blocks.modulation.demapper import Demapper, HardDecision
from blocks.modulation.mapper import Mapper
from blocks.modulation.ofdm import OfdmModulator
from blocks.modulation.waveform import Waveform
from blocks.nr.transport import TransportBlockDecoder, TransportBlockEncoder
from blocks.radio.amplifier import Amplifier, MatchedFilter, PulseShaper
from blocks.radio.band import Band
from blocks.radio.channel import MultipathChannel
from blocks.radio.framing import AddPrefix, Append, DropPrefix, Truncate
from blocks.radio.offset import FrequencyOffset, PhaseNoise
from blocks.radio.synchronization import CfoEstimator, PreambleCorrelator

__all__ = [
    "AddPrefix",
    "Amplifier",
    "Append",
    "Band",
    "BcjrDecoder",
    "CfoEstimator",
    "CircularFilter",
    "CommPyDecoder",
    "CommPyDemapper",
    "CommPyEncoder",
    "CommPyInterleaver",
    "CommPyMapper",
    "ConvolutionalEncoder",
    "Crc",
    "Csi",
    "DecisionFeedback",
    "Demapper",
    "DropPrefix",
    "Estimates",
    "FrequencyOffset",
    "HardDecision",
    "Interleaver",
    "JointDemapper",
    "LdpcDecoder",
    "LdpcEncoder",
    "Lmmse",
    "LmmseEstimator",
    "Mapper",
    "MatchedFilter",
    "MultipathChannel",
    "OfdmEqualizer",
    "OfdmModulator",
    "ParityCheckCode",
    "PhaseNoise",
    "PolarDecoder",
    "PolarEncoder",
    "PreambleCorrelator",
    "PulseShaper",
    "TransportBlockDecoder",
    "TransportBlockEncoder",
    "Truncate",
    "TurboDecoder",
    "TurboEncoder",
    "TurboEqualizer",
    "ViterbiDecoder",
    "Waveform",
    "constellation",
    "labelled_qam",
    "trellis",
]

_survive_missing_backend()
