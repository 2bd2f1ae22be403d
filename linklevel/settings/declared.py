"""The settings. Each is declared here once, and is an argument, a key, a flag and a column."""

from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from linklevel.settings import custom
from linklevel.settings.values import Antennas, Choice, Number, Switch

MAX_BLOCK_LENGTH = 4096
GROUPS = WAVEFORM, CODE, NETWORK, CHANNEL, RADIO, POWER = (
    "waveform code network channel radio power".split()  # noqa: SIM905
)
_DB, _SAMPLES = Number(-100, 200), Number(1, MAX_BLOCK_LENGTH, whole=True)
_SAMPLES_OR_ZERO = Number(0, MAX_BLOCK_LENGTH, whole=True)


class Implied(float):
    """A node's Eb/N0 that the user did not give: its default, or the value of `ebn0_db`."""


class Setting(NamedTuple):
    default: Any
    parse: Any
    group: str
    meaning: str
    axis: str  # its label in a plot
    keyed: bool  # whether it enters a stored point's key at its default too, as those of 0.1.0 do

    @property
    def help(self) -> str:
        return f"{self.meaning}: {self.parse.hint} (default {str(self.default).lower()})"


def _setting(
    group: str, default: Any, parse: Any, meaning: str, axis: str = "", keyed: bool = False
) -> Any:
    setting = Setting(default, parse, group, meaning, axis, keyed)
    return field(default=default, metadata={"setting": setting})


def _one_of(
    group: str, options: str, meaning: str, kind: type[Choice] = Choice, keyed: bool = False
) -> Any:
    """The first option is the default."""
    return _setting(group, options.split()[0], kind(tuple(options.split())), meaning, keyed=keyed)


def _optional(group: str, low: float, high: float, meaning: str, axis: str, **more: bool) -> Any:
    parse = Number(low, high, whole=more.get("whole", False), optional=True)
    return _setting(group, None, parse, meaning, axis, more.get("keyed", False))


# fmt: off
@dataclass(frozen=True, kw_only=True, repr=False)
class Settings:
    """The order is that of the columns, and of a study's sweeps."""

    chain: str = _one_of(
        WAVEFORM, "sc-le sc-dfe ofdm sc-turbo",
        "single carrier with a linear or decision-feedback equalizer, OFDM, or turbo", keyed=True)
    equalizer: str = _one_of(
        WAVEFORM, "mmse zf robust ml",
        "least MSE, zero forcing, least MSE allowing for impairments, or maximum likelihood")
    precoding: str = _one_of(
        WAVEFORM, "jsr epa-s rop ups naive",
        "joint source and relay, equal power at the source, relay only, relay and a unitary "
        "source, or a plain gain", keyed=True)
    criterion: str = _one_of(
        WAVEFORM, "amse gmse maxmse rate",
        "minimise the MSEs' arithmetic mean, geometric mean, maximum or product", keyed=True)
    phases: str = _one_of(
        WAVEFORM, "svd low-papr", "single carrier: the free phases of the precoders", keyed=True)
    relay: str = _one_of(NETWORK, "af df none", "amplify or decode and forward, or one hop")
    streams: int = _setting(
        NETWORK, 2, Number(1, 8, whole=True), "spatial streams", "Streams", keyed=True)
    antennas: str = _setting(NETWORK, "2x2x2", Antennas(), "antennas", keyed=True)
    direct_link_db: float | None = _optional(
        NETWORK, -300, 100, "gain of a path from source to destination", "Direct link's gain (dB)")
    relay_position: float | None = _optional(
        NETWORK, 0.001, 0.999, "the relay's place between source (0) and destination (1)",
        "Relay's position, from the source")
    path_loss_exponent: float = _setting(
        NETWORK, 3.0, Number(0, 10), "with relay_position", "Path-loss exponent")
    block_length: int = _setting(
        WAVEFORM, 64, _SAMPLES, "samples, or tones, in a frame", "Block length (samples)", True)
    prefix: int = _setting(
        WAVEFORM, 16, _SAMPLES_OR_ZERO, "samples of cyclic prefix", "Prefix (samples)", True)
    feedback_taps: int = _setting(
        WAVEFORM, 15, _SAMPLES_OR_ZERO, "sc-dfe: taps of the feedback", "Feedback taps", True)
    feedback: str = _one_of(
        WAVEFORM, "decisions genie soft", "sc-dfe: what is fed back", keyed=True)
    iterations: int = _setting(
        WAVEFORM, 4, Number(1, 100, whole=True), "sc-turbo: passes", "Equalizer passes", True)
    modulation: Any = _one_of(
        WAVEFORM, "qpsk bpsk 8psk 16qam 64qam 256qam", "symbols", custom.ModulationChoice, True)
    code: Any = _one_of(
        CODE, "none conv conv-2/3 conv-3/4 ldpc-1/2", "channel code", custom.CodeChoice, True)
    decoding: str = _one_of(
        CODE, "soft hard quantized", "the decoder's input: LLRs, signs, or integers", keyed=True)
    decoder_iterations: int = _setting(
        CODE, 20, Number(1, 1000, whole=True), "ldpc: the most iterations", "Decoder iterations")
    interleaver: str = _one_of(
        CODE, "random balanced systematic none", "order of the coded bits",
        custom.InterleaverChoice)
    channel: Any = _one_of(
        CHANNEL, "exponential awgn rayleigh tdl-a tdl-b tdl-c tdl-d tdl-e", "of every hop",
        custom.ChannelChoice, keyed=True)
    channel_taps: int = _setting(
        CHANNEL, 16, _SAMPLES, "taps of the exponential channel", "Channel taps", keyed=True)
    delay_spread: float = _setting(
        CHANNEL, 2.0, Number(0.001, MAX_BLOCK_LENGTH),
        "samples: decay constant, or RMS spread of a tdl", "Delay spread (samples)", keyed=True)
    normalize_channel: bool = _setting(
        CHANNEL, False, Switch(), "scale the channel's mean power to 1", keyed=True)
    antenna_correlation: float = _setting(
        CHANNEL, 0.0, Number(0, 1), "between neighbouring antennas", "Antenna correlation", True)
    rician_k_db: float | None = _optional(
        CHANNEL, -100, 100, "power of a line of sight over the rest", "Rician K factor (dB)")
    csi_error_db: float | None = _optional(
        RADIO, -300, 100, "relative power of the channel estimate's error",
        "Error of the channel estimate (dB)", keyed=True)
    csi_age: float = _setting(
        RADIO, 0.0, Number(0, 100), "of the precoders' channels: Doppler shift times delay",
        "Age of the channel (Doppler shift x delay)")
    pilot_interval: int | None = _optional(
        RADIO, 1, 10**9, "frames that share the cost of one sounding", "Pilot interval (frames)",
        whole=True)
    frequency_offset: float = _setting(
        RADIO, 0.0, Number(-0.5, 0.5), "in tone spacings", "Frequency offset (tone spacings)")
    amplifier: str = _one_of(RADIO, "none clip rapp", "at every antenna", custom.AmplifierChoice)
    rolloff: float = _setting(RADIO, 0.22, Number(0, 1), "of the amplifier's pulse", "Roll-off")
    backoff_db: float = _setting(
        RADIO, 6.0, Number(-30, 200), "at the amplifiers' input", "Input back-off (dB)")
    backoff_relay_db: float | None = _optional(
        RADIO, -30, 200, "the relay's, if it is another", "Relay's input back-off (dB)")
    power_budget: str = _one_of(POWER, "separate joint", "whether the nodes pool their energy")
    ebn0_db: float | None = _optional(
        POWER, -100, 200, "Eb/N0 of both nodes at once", "$E_b/N_0$ of each node (dB)")
    ebn0_source_db: float = _setting(
        POWER, Implied(16), _DB, "Eb/N0 of the source", "Source $E_b/N_0$ (dB)", keyed=True)
    ebn0_relay_db: float = _setting(
        POWER, Implied(8), _DB, "Eb/N0 of the relay", "Relay $E_b/N_0$ (dB)", keyed=True)
    ebn0: str = _one_of(
        POWER, "nominal net", "net charges for code rate, prefix, known symbols and pilots",
        keyed=True)
    estimator: str = _one_of(
        CODE, "count conditional importance bound", "how the BER is estimated", keyed=True)
# fmt: on


SETTINGS: dict[str, Setting] = {entry.name: entry.metadata["setting"] for entry in fields(Settings)}
NODE_LEVELS = ("ebn0_source_db", "ebn0_relay_db")


def settings_of(link: Settings) -> dict[str, Any]:
    values = {name: getattr(link, name) for name in SETTINGS}
    return values | {name: float(values[name]) for name in NODE_LEVELS}


def changed_settings(values: dict[str, Any]) -> dict[str, Any]:
    """Those that differ from their defaults, less the two that `ebn0_db` stands for."""
    implied = () if values["ebn0_db"] is None else NODE_LEVELS
    return {
        n: values[n] for n, s in SETTINGS.items() if values[n] != s.default and n not in implied
    }


def is_fading(link: Settings) -> bool:
    """Whether the channels come from one of the random models."""
    return link.channel != "awgn" and not custom.is_channel_file(link.channel)
