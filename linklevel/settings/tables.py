"""The chains, equalizers, precodings, codes, relays and estimators. A new one is an entry here.

A text such as "module:name" stands for something that is imported only when it is needed.
"""

import re
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from blocks.coding.frame_code import FrameCode


class Chain(NamedTuple):
    """A waveform, and the loop that follows its equalizer."""

    title: str
    waveform: str  # a `blocks.Waveform`
    spreads_over: str | None = None  # as in `Spreading`. If it is not given, it is found by trial
    detector: Literal["linear", "feedback", "turbo"] = "linear"
    even_length: bool = False  # whether only then a cyclic prefix continues its blocks


SINGLE_CARRIER, OFDM = (f"blocks.modulation.waveform:{name}" for name in ("SINGLE_CARRIER", "OFDM"))
CHAINS = {
    "sc-le": Chain("SC-LE", SINGLE_CARRIER, "block"),
    "sc-dfe": Chain("SC-DFE", SINGLE_CARRIER, "block", "feedback"),
    "ofdm": Chain("OFDM", OFDM, "tone"),
    "sc-turbo": Chain("SC-turbo", SINGLE_CARRIER, "block", "turbo"),
    "otfs": Chain("OTFS", "blocks.modulation.waveform:OTFS", "frame"),
    "afdm": Chain("AFDM", "blocks.modulation.waveform:AFDM", even_length=True),
    "ofdm-turbo": Chain("OFDM-turbo", OFDM, "tone", "turbo"),
}
LOOPS = {"sc-le": "sc-turbo", "ofdm": "ofdm-turbo"}  # the same with a loop through the decoder


class Equalizer(NamedTuple):
    """A value of `equalizer`.

    Each starts from the linear filter for the receiver's `Csi`, which gives the MSEs.
    """

    forces: bool = False  # whether that filter removes all interference
    robust: bool = False  # whether the noise in its `Csi` holds the impairments
    joint: bool = False  # whether its demapper tries all streams of a subcarrier together
    passes: str | None = None  # the method of `Passes` that follows the filter
    conjugates: bool = False  # whether it also filters the conjugates of the subcarriers
    # A function of the batch that returns a block from the subcarriers to `blocks.Estimates` or
    # LLRs, just as a user's `detector` does
    detector: str | None = None

    @property
    def is_linear(self) -> bool:
        return not (self.joint or self.passes or self.conjugates or self.detector)

    @property
    def iterates(self) -> bool:
        return self.passes not in (None, "successive")


EQUALIZERS = {
    "mmse": Equalizer(),
    "zf": Equalizer(forces=True),
    "robust": Equalizer(robust=True),
    "ml": Equalizer(joint=True),
    "sic": Equalizer(robust=True, passes="successive"),
    "ib-dfe": Equalizer(robust=True, passes="fed_back"),
    "ep": Equalizer(robust=True, passes="propagated"),
    "widely-linear": Equalizer(robust=True, conjugates=True),
}


class Precoding(NamedTuple):
    """A value of `precoding`: what the source and the relay adapt to the channel."""

    beams: bool  # whether the source sends on the channel's modes, and not a stream an antenna
    allocates: bool = False  # whether its powers are optimised together with the relays'
    rotates: bool = True  # whether it mixes its streams as the criterion asks
    relay_filters: bool = True  # whether an AF relay has more than one gain
    adapts: bool = True  # whether such a relay keeps its budget in each frame, or on average
    pairs: bool = False  # whether the source sends Alamouti's code over pairs of blocks


PRECODINGS = {
    "jsr": Precoding(beams=True, allocates=True),
    "epa-s": Precoding(beams=True),
    "rop": Precoding(beams=False, rotates=False),
    "ups": Precoding(beams=False),
    "naive": Precoding(beams=False, rotates=False, relay_filters=False),
    "fixed-gain": Precoding(beams=False, rotates=False, relay_filters=False, adapts=False),
    "alamouti": Precoding(beams=False, rotates=False, relay_filters=False, pairs=True),
}


class Estimator(NamedTuple):
    """A value of `estimator`: how the error rates are found."""

    # From a batch that has run to each frame's expected bit errors and loss. None counts them.
    errors: str | None = None
    steers: bool = False  # whether it draws bad channels more often, and weighs the frames
    coded: bool = False  # whether it is for convolutional codes, and not for uncoded links
    reads_all: bool = True  # whether it may ask for any block's output
    may_count: bool = False  # whether it counts the errors that `errors` could not predict

    @property
    def is_passive(self) -> bool:
        """Return whether it expects errors of the channels as they come."""
        return bool(self.errors) and not self.steers


_CONDITIONAL = "linklevel.metrics.conditional:conditional_errors"
ESTIMATORS = {
    "count": Estimator(reads_all=False),
    "conditional": Estimator(_CONDITIONAL, reads_all=False),
    "importance": Estimator(_CONDITIONAL, steers=True, reads_all=False, may_count=True),
    "bound": Estimator("linklevel.metrics.bound:bounded_errors", steers=True, coded=True),
}


class Family(NamedTuple):
    home: str  # a `FrameCode`
    names: str  # for the help, with commas. Those in lower case are taken as they stand


# Each under the letters that its names start with
FAMILIES = {
    "none": Family("blocks.coding.frame_code:FrameCode", "none"),
    "conv": Family(
        "blocks.coding.convolutional_family:ConvolutionalCode",
        "conv, conv-2/3, conv-3/4, conv(OCTAL ...)",
    ),
    "ldpc": Family("blocks.coding.ldpc_family:LdpcCode", "ldpc, ldpc-1/2, ldpc-A/B"),
    "polar": Family("blocks.coding.polar:PolarCode", "polar, polar-1/2, polar-A/B"),
    "turbo": Family("blocks.coding.turbo:TurboCode", "turbo, turbo-1/2, turbo-A/B"),
    "nr": Family("blocks.nr.transport_code:TransportCode", "nr"),
    "external": Family("blocks.coding.frame_code:ExternalCode", "external(BITS)"),
    "matrix": Family("blocks.coding.matrix_family:MatrixCode", "or a parity-check matrix's FILE"),
}
RATELESS = "ldpc", "polar", "turbo"  # as names of a code, they take the rate of `bits_per_tone`
MATRIX_SUFFIXES = ".alist", ".qc", ".txt", ".csv", ".npy", ".npz", ".mat"


def is_matrix_file(code: str) -> bool:
    return code.strip().lower().endswith(MATRIX_SUFFIXES)


def prefix_of(name: str) -> str:
    return "matrix" if is_matrix_file(name) else re.split("[^a-z]", name, maxsplit=1)[0]


def family_of(name: str) -> "type[FrameCode]":
    return resolve_name(FAMILIES[prefix_of(name)].home)


class Relaying(NamedTuple):
    """A value of `relay`.

    One that decodes is a receiver and a transmitter. Any other filters what it receives.
    """

    title: str
    decodes: bool = False
    # A function that takes the link and the relay and returns a block. That runs on the
    # relay's signal before its precoder, under the name relay_function.
    treatment: str | None = None
    selective: bool = False  # whether it stays silent unless it has decoded the frame


RELAYS = {
    "af": Relaying("AF"),
    "df": Relaying("DF", decodes=True),
    "selective-df": Relaying("selective DF", decodes=True, selective=True),
    "none": Relaying("no relay"),
}
