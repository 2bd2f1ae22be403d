"""The values of `chain`: a waveform, and how its receiver finds the symbols."""

from typing import Literal, NamedTuple


class Chain(NamedTuple):
    title: str
    waveform: str  # module:name of a `blocks.Waveform`, which is imported when needed
    spreads_over: str | None = None  # as in `Spreading`. If it is not given, it is found by trial
    detector: Literal["linear", "feedback", "turbo"] = "linear"


SINGLE_CARRIER, OFDM = (f"blocks.modulation.waveform:{name}" for name in ("SINGLE_CARRIER", "OFDM"))
CHAINS = {
    "sc-le": Chain("SC-LE", SINGLE_CARRIER, "block"),
    "sc-dfe": Chain("SC-DFE", SINGLE_CARRIER, "block", "feedback"),
    "ofdm": Chain("OFDM", OFDM, "tone"),
    "sc-turbo": Chain("SC-turbo", SINGLE_CARRIER, "block", "turbo"),
    "otfs": Chain("OTFS", "blocks.modulation.waveform:OTFS", "frame"),
}
