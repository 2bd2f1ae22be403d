"""The settings. Each is declared here once, and is an argument, a key, a flag and a column."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from linklevel.channels.maxima import CDL_PROFILES, LTE_PROFILES, MAX_BLOCK_LENGTH, TDL_PROFILES
from linklevel.settings import choices
from linklevel.settings.tables import CHAINS, EQUALIZERS, ESTIMATORS, PRECODINGS, RELAYS
from linklevel.values import (
    Antennas,
    BlockNumbers,
    Choice,
    Number,
    NumberOrWord,
    PlanarArray,
    Ratio,
    Setting,
    Switch,
)

GROUPS = WAVEFORM, FRAME, STANDARD, CODE, NETWORK, USERS, CHANNEL, RADIO, POWER, MEASURE = (
    "waveform frame standard code network users channel radio power measure".split()  # noqa: SIM905
)
ORDINALS = (  # noqa: SIM905
    "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth thirteenth "
    "fourteenth fifteenth sixteenth"
).split()
MAX_HOPS = 8
ADAPTIVE = "adaptive"
ARRAYS = "source_array", "relay_array", "destination_array"
HOP_NAMES = *(f"{ordinal}_hop" for ordinal in ORDINALS[:MAX_HOPS]), "direct_hop"
_DB = Number(-100, 200, optional=True)
_SAMPLES = Number(1, MAX_BLOCK_LENGTH, whole=True)
_SAMPLES_OR_ZERO = Number(0, MAX_BLOCK_LENGTH, whole=True)


class Implied(float):
    """A node's Eb/N0 that the user did not give: its default, or the value of `ebn0_db`."""


class Unstated(str):
    """A default that does not count as chosen."""

    __slots__ = ()


def _setting(since: int, group: str, default: Any, parse: Any, meaning: str, axis: str = "") -> Any:
    setting = Setting(default, parse, group, meaning, axis, since)
    return field(default=default, metadata={"setting": setting})


def _one_of(since: int, group: str, options: Any, meaning: str, kind: type[Choice] = Choice) -> Any:
    """Declare a setting with a list of options, of which the first is the default."""
    names = tuple(options.split() if isinstance(options, str) else options)
    return _setting(since, group, names[0], kind(names), meaning)


def _optional(
    since: int, group: str, low: float, high: float, meaning: str, axis: str, whole: bool = False
) -> Any:
    return _setting(since, group, None, Number(low, high, whole, optional=True), meaning, axis)


@dataclass(frozen=True, kw_only=True, repr=False)
class Settings:
    """All settings, in the order of the columns and of a study's sweeps."""

    chain: str = _one_of(
        1,
        WAVEFORM,
        CHAINS,
        "the waveform and its receiver: SC-FDE (linear, DFE or turbo), OFDM, OTFS or AFDM",
    )
    standard: str = _one_of(
        3, STANDARD, "none nr", "nr is the 5G PUSCH, which decides the frame, code and modulation"
    )
    resource_blocks: int = _setting(
        3,
        STANDARD,
        25,
        Number(1, 275, whole=True),
        "nr: resource blocks of 12 subcarriers",
        "Resource blocks",
    )
    mcs: Any = _setting(
        3,
        STANDARD,
        2,
        NumberOrWord(0, 28, whole=True, word=ADAPTIVE),
        "nr: the modulation and coding scheme",
        "MCS",
    )
    target_bler: float = _setting(
        5,
        STANDARD,
        0.1,
        Number(1e-4, 0.9),
        "nr: the greatest predicted BLER at which link adaptation takes an MCS",
        "Target BLER",
    )
    mcs_table: str = _one_of(3, STANDARD, "64qam 256qam low-se", "nr: the MCS table")
    rnti: int = _setting(
        5, STANDARD, 1, Number(1, 65519, whole=True), "nr: the first user's RNTI", "RNTI"
    )
    scrambling_id: int = _setting(
        5,
        STANDARD,
        1,
        Number(0, 1023, whole=True),
        "nr: the identity of the data's scrambling and of the DMRS",
        "Scrambling identity",
    )
    carrier_resource_blocks: int | None = _optional(
        5,
        STANDARD,
        1,
        275,
        "nr: the carrier's width, if it is wider than the allocation",
        "Resource blocks of the carrier",
        whole=True,
    )
    first_resource_block: int = _setting(
        5,
        STANDARD,
        0,
        Number(0, 274, whole=True),
        "nr: where the allocation starts in the carrier",
        "First resource block",
    )
    equalizer: str = _one_of(
        2,
        WAVEFORM,
        EQUALIZERS,
        "least MSE, zero forcing, least MSE allowing for impairments, maximum likelihood, "
        "successive cancellation, iterative block DFE, expectation propagation, or widely linear",
    )
    across_tones: bool = _setting(
        4,
        WAVEFORM,
        False,
        Switch(),
        "equalize the inter-carrier interference (ICI) from Doppler and CFO",
    )
    precoding: str = _one_of(
        1,
        WAVEFORM,
        PRECODINGS,
        "joint source and relay, equal power at the source, relay only, relay and a unitary "
        "source, a plain gain, one that is the same in all frames, or Alamouti's code",
    )
    criterion: str = _one_of(
        1,
        WAVEFORM,
        "amse gmse maxmse rate",
        "minimise the MSEs' arithmetic mean, geometric mean, maximum or product",
    )
    phases: str = _one_of(
        1, WAVEFORM, "svd low-papr", "single carrier: the free phases of the precoders"
    )
    relay: str = _one_of(
        2,
        NETWORK,
        RELAYS,
        "amplify-and-forward, decode-and-forward, selective decode-and-forward, or no relay",
    )
    hops: int = _setting(
        3, NETWORK, 2, Number(2, MAX_HOPS, whole=True), "hops of a multi-hop link", "Hops"
    )
    relays: int = _setting(
        3, NETWORK, 1, Number(1, len(ORDINALS), whole=True), "parallel relays", "Relays"
    )
    selection: str = _one_of(
        3,
        NETWORK,
        "max-min first-hop all",
        "which of the relays forwards: by its worse hop, by its first, or each in turn",
    )
    self_interference_db: float | None = _optional(
        3,
        NETWORK,
        -300,
        100,
        "full duplex: a relay's self-interference over its transmit power",
        "Self-interference (dB)",
    )
    transmissions: int = _setting(
        3,
        NETWORK,
        1,
        Number(1, 16, whole=True),
        "HARQ: the most transmissions of a frame",
        "Transmissions at most",
    )
    harq_interval_ms: float | None = _optional(
        5,
        NETWORK,
        0,
        1e6,
        "HARQ: the time between transmissions, which otherwise meet independent channels",
        "HARQ interval (ms)",
    )
    users: int = _setting(
        4, USERS, 1, Number(1, 16, whole=True), "users that transmit at once", "Users"
    )
    access: str = _one_of(
        4,
        USERS,
        "localized interleaved shared",
        "each user has adjacent subcarriers, evenly spaced ones, or all (MU-MIMO or NOMA)",
    )
    user_step_db: float = _setting(
        4,
        USERS,
        0.0,
        Number(0, 100),
        "how much weaker each user is than the one before",
        "Step between users (dB)",
    )
    user_offset: float = _setting(
        4,
        USERS,
        0.0,
        Number(0, 0.5),
        "the greatest CFO of a user, in subcarrier spacings",
        "Users' greatest offset (subcarrier spacings)",
    )
    streams: int = _setting(1, NETWORK, 2, Number(1, 8, whole=True), "spatial streams", "Streams")
    antennas: str = _setting(1, NETWORK, "2x2x2", Antennas(), "antennas of each node")
    source_array: str | None = _setting(
        5, NETWORK, None, PlanarArray(), "the source's antenna array, for a CDL channel"
    )
    relay_array: str | None = _setting(5, NETWORK, None, PlanarArray(), "that of each relay")
    destination_array: str | None = _setting(
        5, NETWORK, None, PlanarArray(), "that of the destination"
    )
    direct_link_db: float | None = _optional(
        2,
        NETWORK,
        -300,
        100,
        "gain of a path from source to destination",
        "Direct link's gain (dB)",
    )
    relay_position: float | None = _optional(
        2,
        NETWORK,
        0.001,
        0.999,
        "the relay's place between source (0) and destination (1)",
        "Relay's position, from the source",
    )
    path_loss_exponent: float = _setting(
        2,
        NETWORK,
        3.0,
        Number(0, 10),
        "the path-loss exponent for relay_position",
        "Path-loss exponent",
    )
    block_length: int = _setting(
        1,
        FRAME,
        64,
        _SAMPLES,
        "subcarriers in use, or symbols in an SC-FDE block",
        "Block length (samples)",
    )
    prefix: int = _setting(
        1, FRAME, 16, _SAMPLES_OR_ZERO, "samples of cyclic prefix", "Cyclic prefix (samples)"
    )
    blocks_per_frame: int = _setting(
        3,
        FRAME,
        1,
        Number(1, 140, whole=True),
        "OFDM symbols or SC-FDE blocks in a frame",
        "Blocks a frame",
    )
    fft_size: int | None = _optional(
        3, FRAME, 1, 8192, "FFT size, with the subcarriers in its middle", "FFT size", whole=True
    )
    tone_spacing_khz: float | None = _optional(
        3,
        FRAME,
        0.001,
        1e6,
        "the subcarrier spacing, which gives the link real units",
        "Subcarrier spacing (kHz)",
    )
    pilot_blocks: Any = _setting(
        3, FRAME, None, BlockNumbers(), "the symbols that carry only pilots (DMRS)"
    )
    channel_estimator: str = _setting(
        3,
        FRAME,
        Unstated("lmmse"),
        Choice(("lmmse", "ls", "perfect", "practical")),
        "channel estimation from pilot_blocks: LMMSE, least squares, perfect CSI, "
        "or LMMSE that finds the noise power and the channel's statistics itself",
    )
    feedback_taps: int = _setting(
        1, WAVEFORM, 15, _SAMPLES_OR_ZERO, "sc-dfe: taps of the feedback", "Feedback taps"
    )
    feedback: str = _one_of(1, WAVEFORM, "decisions genie soft", "sc-dfe: what is fed back")
    iterations: int = _setting(
        1,
        WAVEFORM,
        4,
        Number(1, 100, whole=True),
        "ib-dfe, ep and the turbo chains: passes",
        "Equalizer passes",
    )
    modulation: Any = _one_of(
        1,
        WAVEFORM,
        "qpsk bpsk 8psk 16qam 64qam 256qam 1024qam pi/2-bpsk",
        "the constellation",
        choices.ModulationChoice,
    )
    spectral_shaping: float = _setting(
        3,
        WAVEFORM,
        0.0,
        Number(0, 0.5),
        "single carrier: frequency-domain spectral shaping (FDSS)",
        "Spectral shaping",
    )
    spectrum_extension: float = _setting(
        5,
        WAVEFORM,
        0.0,
        Ratio(0, 0.5),
        "single carrier: the share of the subcarriers that repeat the others (FDSS-SE)",
        "Spectrum extension",
    )
    code: Any = _one_of(
        1, CODE, filter(str.islower, choices.CODES), "channel code", choices.CodeChoice
    )
    bits_per_tone: float | None = _setting(
        4,
        CODE,
        None,
        Ratio(0.01, 80, optional=True),
        "spectral efficiency over all streams: sets the rate of code = ldpc, polar or turbo",
        "Information bits per subcarrier",
    )
    decoding: str = _one_of(
        1,
        CODE,
        "soft hard quantized exact",
        "max-log on LLRs, on their signs or on integers, or log-MAP and sum-product",
    )
    decoder_iterations: int = _setting(
        2,
        CODE,
        20,
        Number(1, 1000, whole=True),
        "ldpc, turbo: the most iterations",
        "Decoder iterations",
    )
    ldpc_decoder: str = _one_of(
        5,
        CODE,
        "layered flooding min-sum",
        "ldpc: the decoder's schedule, or layered min-sum",
        choices.LdpcDecoderChoice,
    )
    list_size: int = _setting(
        3, CODE, 8, Number(1, 32, whole=True), "polar: the decoder's paths", "List size"
    )
    termination: str = _one_of(3, CODE, "zero tail-biting", "conv: how a codeword ends")
    interleaver: str = _one_of(
        2,
        CODE,
        "random balanced systematic none",
        "order of the coded bits",
        choices.InterleaverChoice,
    )
    channel: Any = _one_of(
        1,
        CHANNEL,
        ("exponential", "awgn", "rayleigh", *TDL_PROFILES, *LTE_PROFILES, *CDL_PROFILES),
        "the channel model of every hop",
        choices.ChannelChoice,
    )
    channel_taps: int = _setting(
        1, CHANNEL, 16, _SAMPLES, "taps of the exponential channel", "Channel taps"
    )
    delay_spread: float = _setting(
        1,
        CHANNEL,
        2.0,
        Number(0.001, MAX_BLOCK_LENGTH),
        "samples: decay constant, or RMS spread of a TDL or CDL",
        "Delay spread (samples)",
    )
    delay_spread_ns: float | None = _optional(
        3, CHANNEL, 0.001, 1e9, "the delay spread, in place of delay_spread", "Delay spread (ns)"
    )
    doppler: float = _setting(
        3,
        CHANNEL,
        0.0,
        Number(0, 1e9),
        "the greatest Doppler shift, in subcarrier spacings and at most 1",
        "Doppler shift (subcarrier spacings)",
    )
    doppler_hz: float | None = _optional(
        3, CHANNEL, 0, 1e9, "the greatest Doppler shift, in place of doppler", "Doppler shift (Hz)"
    )
    normalize_channel: bool = _setting(
        1, CHANNEL, False, Switch(), "scale the channel's mean power to 1"
    )
    antenna_correlation: float = _setting(
        1,
        CHANNEL,
        0.0,
        Number(0, 1),
        "correlation between adjacent antennas",
        "Antenna correlation",
    )
    rician_k_db: float | None = _optional(
        2, CHANNEL, -100, 100, "power of a line of sight over the rest", "Rician K factor (dB)"
    )
    gain_db: float = _setting(
        3, CHANNEL, 0.0, Number(-300, 100), "scales the channel's power", "Channel's gain (dB)"
    )
    csi_error_db: float | None = _optional(
        1,
        RADIO,
        -300,
        100,
        "relative power of the channel estimate's error",
        "Error of the channel estimate (dB)",
    )
    csi_age: float = _setting(
        2,
        RADIO,
        0.0,
        Number(0, 100),
        "the age of the precoders' CSI: Doppler shift times delay",
        "Age of the channel (Doppler shift x delay)",
    )
    pilot_interval: int | None = _optional(
        2,
        RADIO,
        1,
        10**9,
        "frames that share the cost of one sounding",
        "Pilot interval (frames)",
        whole=True,
    )
    frequency_offset: float = _setting(
        2,
        RADIO,
        0.0,
        Number(-2, 2),
        "carrier frequency offset, in subcarrier spacings",
        "CFO (subcarrier spacings)",
    )
    timing_offset: float = _setting(
        5,
        RADIO,
        0.0,
        Number(-65536, 65536),
        "by how many samples a frame arrives late at each receiver",
        "Timing offset (samples)",
    )
    clock_offset_ppm: float = _setting(
        5,
        RADIO,
        0.0,
        Number(-1000, 1000),
        "by how much each receiver's sample clock runs fast",
        "Clock offset (ppm)",
    )
    synchronization: str = _one_of(
        5,
        RADIO,
        "none pilots",
        "whether the receivers find each frame, its timing and its CFO from the pilots",
    )
    phase_noise: float = _setting(
        3,
        RADIO,
        0.0,
        Number(0, 1),
        "the oscillator's linewidth, in subcarrier spacings",
        "Linewidth (subcarrier spacings)",
    )
    phase_noise_mask: str = _one_of(
        4,
        RADIO,
        "none set-a set-b set-c",
        "one of 3GPP's phase noise spectra, in place of phase_noise",
    )
    carrier_ghz: float | None = _optional(
        4,
        RADIO,
        0.001,
        1000,
        "the carrier frequency, for phase_noise_mask and for the phase term of NR",
        "Carrier (GHz)",
    )
    phase_tracking: str = _setting(
        4,
        RADIO,
        Unstated("ideal"),
        Choice(("ideal", "none", "pilots")),
        "the common phase error is told, left as it is, or tracked with known symbols",
    )
    tracking_share: float = _setting(
        4,
        RADIO,
        1 / 24,
        Ratio(0.0001, 0.5),
        "the share of the data symbols that track the phase",
        "Known symbols' share",
    )
    image_rejection_db: float | None = _optional(
        4,
        RADIO,
        0,
        200,
        "IQ imbalance: the image rejection of each receiver",
        "Image rejection (dB)",
    )
    adc_bits: int | None = _optional(
        4, RADIO, 1, 16, "the resolution of each receiver's ADCs", "ADC bits", whole=True
    )
    interferers: int = _setting(
        4,
        USERS,
        0,
        Number(0, 8, whole=True),
        "co-channel interferers with one antenna each",
        "Interferers",
    )
    inr_db: float = _setting(
        4,
        USERS,
        0.0,
        Number(-100, 100),
        "each interferer's SNR at the destination",
        "Each interferer's SNR (dB)",
    )
    inr_relay_db: float | None = _optional(
        4,
        USERS,
        -100,
        100,
        "each interferer's SNR at each relay",
        "Each interferer's SNR at a relay (dB)",
    )
    rejection: str = _one_of(
        4,
        USERS,
        "ideal none pilots",
        "IRC: the interferers' covariance is known, taken as white, or measured on the pilots",
    )
    amplifier: str = _one_of(
        2,
        RADIO,
        "none clip rapp r4-163314",
        "the power amplifier (PA) at every antenna",
        choices.AmplifierChoice,
    )
    rolloff: float = _setting(
        2, RADIO, 0.22, Number(0, 1), "roll-off of the pulse before the PA", "Roll-off"
    )
    backoff_db: float = _setting(
        2, RADIO, 6.0, Number(-30, 200), "the PAs' input back-off", "Input back-off (dB)"
    )
    backoff_relay_db: float | None = _optional(
        2,
        RADIO,
        -30,
        200,
        "the relay's input back-off, if it differs",
        "Relay's input back-off (dB)",
    )
    aclr_db: float | None = _optional(
        4, RADIO, 0, 100, "each node takes the least back-off that meets this ACLR", "ACLR (dB)"
    )
    emission_limits: str = _one_of(
        5,
        RADIO,
        "none nr",
        "each node takes the least back-off that meets NR's ACLR, EVM and in-band emission",
    )
    power_budget: str = _one_of(2, POWER, "separate joint", "whether the nodes pool their energy")
    energy_share: float | None = _optional(
        5,
        POWER,
        0.001,
        0.999,
        "the source's share of the energy that the SNRs or Eb/N0s give all nodes together",
        "Source's share of the energy",
    )
    ebn0_db: float | None = _optional(
        2, POWER, -100, 200, "Eb/N0 of both nodes at once", "$E_b/N_0$ of each node (dB)"
    )
    ebn0_source_db: Any = _setting(
        1, POWER, Implied(16), _DB, "Eb/N0 of the source", "Source $E_b/N_0$ (dB)"
    )
    ebn0_relay_db: Any = _setting(
        1, POWER, Implied(8), _DB, "Eb/N0 of the relay", "Relay $E_b/N_0$ (dB)"
    )
    snr_db: float | None = _optional(
        3, POWER, -100, 200, "SNR of each node without an SNR or Eb/N0 of its own", "SNR (dB)"
    )
    snr_source_db: float | None = _optional(
        3, POWER, -100, 200, "SNR of the source, in place of its Eb/N0", "Source SNR (dB)"
    )
    snr_relay_db: float | None = _optional(
        3, POWER, -100, 200, "SNR of the relay, in place of its Eb/N0", "Relay SNR (dB)"
    )
    ebn0: str = _one_of(
        1,
        POWER,
        "nominal net",
        "net charges for code rate, cyclic prefix, known symbols and pilots",
    )
    outage_rate: float | None = _optional(
        3,
        MEASURE,
        0,
        1000,
        "a frame with less capacity, in bit per channel use, is in outage",
        "Rate (bit per channel use)",
    )
    channel_domain: str = _one_of(
        5,
        MEASURE,
        "time frequency",
        "frequency applies the channel to each subcarrier, which is faster but leaves out ICI",
    )
    arithmetic: str = _one_of(
        3, MEASURE, "double single", "single is faster, up to an SNR of 80 dB"
    )
    estimator: str = _one_of(1, MEASURE, ESTIMATORS, "how the BER is estimated")
    # The channel settings that were given behind a hop's name, sorted.
    _of_hops: tuple[tuple[str, Any], ...] = ()
    # That of a code's file, so that links differ once the file does. None if it cannot be read.
    _matrix: Any = None
    # The curve in the amplifier's file, likewise
    _amplifier_table: Any = None
    # Those of its channel files that vary in time
    _moving_files: tuple[str, ...] = ()
    # The values that came from `standard`, so that a copy with another MCS gets others.
    _implied: tuple[tuple[str, Any], ...] = field(default=(), compare=False)


SETTINGS: dict[str, Setting] = {
    f.name: f.metadata["setting"] for f in fields(Settings) if f.metadata
}
CHANNEL_SETTINGS = tuple(name for name, setting in SETTINGS.items() if setting.group == CHANNEL)
# Each channel setting behind each hop's name, with the setting that it stands in for
OF_HOPS = {f"{hop}_{name}": name for hop in HOP_NAMES for name in CHANNEL_SETTINGS}
CHANNELS = {"channel", *(f"{hop}_channel" for hop in HOP_NAMES)}  # those that may name a file
DECIDED = (  # noqa: SIM905
    "block_length prefix blocks_per_frame fft_size pilot_blocks modulation code interleaver"
).split()  # by a standard
USUAL_DMRS = "2+11"
USUAL = {"tone_spacing_khz": 15.0, "rolloff": 0.11}  # under it, unless others are given
# A receiver that synchronizes is told nothing, so it has these in place of the defaults.
SYNCHRONIZED = {"channel_estimator": "practical", "phase_tracking": "none"}
BACKOFFS = "backoff_db", "backoff_relay_db"
NODE_SNR_SETTINGS = ("ebn0_source_db", "ebn0_relay_db")
NODE_SNRS = ("snr_source_db", "snr_relay_db")
SNR_SETTINGS = (*NODE_SNR_SETTINGS, "ebn0_db", *NODE_SNRS, "snr_db")


def _every_setting() -> dict[str, Setting]:
    every = {}
    for name, setting in SETTINGS.items():
        every[name] = setting
        for of_hop, plain in OF_HOPS.items() if name == CHANNEL_SETTINGS[-1] else ():
            hop = of_hop.removesuffix(f"_{plain}").replace("_", " ").capitalize()
            axis = SETTINGS[plain].axis.removeprefix("Channel's ") or plain.replace("_", " ")
            every[of_hop] = SETTINGS[plain]._replace(axis=f"{hop}: {axis}", since=3)
    return every


EVERY_SETTING = _every_setting()  # those of single hops too, in the order of the columns


def in_order(values: dict[str, Any]) -> dict[str, Any]:
    return {name: values[name] for name in EVERY_SETTING if name in values}


def settings_of(link: Settings) -> dict[str, Any]:
    """Return a link's settings. A hop's own is among them only if it was given."""
    values = {name: getattr(link, name) for name in SETTINGS}
    values |= {name: float(values[name]) for name in NODE_SNR_SETTINGS if values[name] is not None}
    return in_order(values | dict(link._of_hops)) if link._of_hops else values


def usual_fft_size(resource_blocks: int) -> int:
    """Return the least power of two from 128 that a carrier fills to at most 85%."""
    return next(1 << n for n in range(7, 14) if 12 * resource_blocks <= 0.85 * (1 << n))


def resource_blocks_in_the_fft(values: Mapping[str, Any]) -> int:
    """Return those of the carrier, or under `emission_limits` only those of the allocation.

    The limits are measured apart, so such a link need not simulate an empty carrier.
    """
    is_apart = values.get("emission_limits") == "nr" and values.get("synchronization") != "pilots"
    carrier = None if is_apart else values.get("carrier_resource_blocks")
    return int(carrier or values.get("resource_blocks") or 1)


def decided_in(values: Mapping[str, Any]) -> list[str]:
    """Return those of an NR link's settings that follow from the standard, not from the user."""
    is_chosen = {
        "modulation": values.get("modulation") == "pi/2-bpsk",
        "pilot_blocks": values.get("pilot_blocks") != USUAL_DMRS,
        "fft_size": values.get("fft_size") != usual_fft_size(resource_blocks_in_the_fft(values)),
    }
    return [name for name in DECIDED if not is_chosen.get(name)]


def changed_settings(values: dict[str, Any], since: int = 1) -> dict[str, Any]:
    """Return the settings that differ from their defaults, less those that another stands for."""
    tied = values.get("ebn0_db") is not None
    standard = values.get("standard") == "nr"
    decided = decided_in(values) if standard else []
    return {
        name: value
        for name, value in values.items()
        if EVERY_SETTING[name].since >= since
        and value != (values[OF_HOPS[name]] if name in OF_HOPS else SETTINGS[name].default)
        and not (name in NODE_SNR_SETTINGS and (tied or value is None))
        and not (standard and (name in decided or USUAL.get(name) == value is not None))
    }
