"""The link's settings. Each is declared here once, and is an argument, a key, a flag and a column.

This module imports nothing heavy, so that `linklevel --help` is quick.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from linklevel import custom
from linklevel.layout import Chains, chains_of
from linklevel.values import Antennas, Choice, Number, Switch

MAX_BLOCK_LENGTH = 4096
_DB = Number(-100, 200)
_SAMPLES = Number(1, MAX_BLOCK_LENGTH, whole=True)
_SAMPLES_OR_ZERO = Number(0, MAX_BLOCK_LENGTH, whole=True)


def _setting(default: Any, parse: Any, meaning: str) -> Any:
    return field(default=default, metadata={"parse": parse, "meaning": meaning})


def _one_of(options: str, meaning: str, kind: type[Choice] = Choice) -> Any:
    """The first option is the default."""
    return _setting(options.split()[0], kind(tuple(options.split())), meaning)


@dataclass(frozen=True, kw_only=True)
class Link:
    """One relay link at one pair of SNRs. An impossible setting raises `ValueError`.

    >>> link = Link(chain="SC-DFE", code="conv", ebn0_relay_db=4)
    >>> link.chain, link.information_bits
    ('sc-dfe', 92)
    """

    chain: str = _one_of("sc-le sc-dfe ofdm sc-turbo", "waveform and receiver")
    precoding: str = _one_of("jsr epa-s rop ups", "which nodes adapt to the channel")
    criterion: str = _one_of("amse gmse maxmse rate", "what the precoders minimise")
    phases: str = _one_of("svd low-papr", "single carrier: the free phases of the precoders")
    streams: int = _setting(2, Number(1, 8, whole=True), "spatial streams")
    antennas: str = _setting("2x2x2", Antennas(), "antennas")
    block_length: int = _setting(64, _SAMPLES, "samples, or tones, in a frame")
    prefix: int = _setting(16, _SAMPLES_OR_ZERO, "samples of cyclic prefix on each hop")
    feedback_taps: int = _setting(15, _SAMPLES_OR_ZERO, "sc-dfe: taps of the feedback filter")
    feedback: str = _one_of("decisions genie soft", "sc-dfe: what is fed back")
    iterations: int = _setting(4, Number(1, 100, whole=True), "sc-turbo: equalizer passes")
    modulation: Any = _one_of("qpsk bpsk 8psk 16qam 64qam", "symbols", custom.ModulationChoice)
    code: Any = _one_of("none conv conv-2/3 conv-3/4", "channel code", custom.CodeChoice)
    decoding: str = _one_of("soft hard", "the Viterbi decoder's input")
    channel: Any = _one_of("exponential awgn tdl-a tdl-b tdl-c", "both hops", custom.ChannelChoice)
    channel_taps: int = _setting(16, _SAMPLES, "taps of the exponential channel")
    delay_spread: float = _setting(
        2.0, Number(0.001, MAX_BLOCK_LENGTH), "samples: decay constant, or RMS spread of a tdl"
    )
    normalize_channel: bool = _setting(False, Switch(), "scale the channel's mean power to 1")
    antenna_correlation: float = _setting(0.0, Number(0, 1), "between neighbouring antennas")
    csi_error_db: float | None = _setting(
        None, Number(-300, 100, optional=True), "relative power of the channel estimate's error"
    )
    ebn0_source_db: float = _setting(16.0, _DB, "Eb/N0 of the source")
    ebn0_relay_db: float = _setting(8.0, _DB, "Eb/N0 of the relay")
    ebn0: str = _one_of("nominal net", "net charges for code rate, prefix and known symbols")
    estimator: str = _one_of("count conditional importance", "how the BER is estimated")

    def __post_init__(self) -> None:
        for name, setting in SETTINGS.items():
            if (value := getattr(self, name)) is not setting.default:
                object.__setattr__(self, name, setting.metadata["parse"](name, value))
        self._check_dimensions()
        self._check_code()
        self._check_estimator()

    @cached_property
    def chains(self) -> Chains:
        """The blocks of the transmitter, the relay and the receiver. Print it."""
        return chains_of(self)

    @cached_property
    def antenna_counts(self) -> tuple[int, int, int]:
        """At the source, the relay and the destination."""
        source, relay, destination = map(int, self.antennas.split("x"))
        return source, relay, destination

    @cached_property
    def bits_per_symbol(self) -> int:
        from blocks.constellations import BITS_PER_SYMBOL, label_length

        points = custom.points_of(self.modulation)
        return BITS_PER_SYMBOL[points] if isinstance(points, str) else label_length(points)

    @property
    def data_symbols(self) -> int:
        """Symbols a stream and frame that carry data: all but the DFE's known ones."""
        return self.block_length - (self.feedback_taps if self.chain == "sc-dfe" else 0)

    @property
    def frame_bits(self) -> int:
        """Bits that the data symbols of a frame carry: the codeword and any padding."""
        return self.streams * self.data_symbols * self.bits_per_symbol

    @cached_property
    def coded_bits(self) -> int:
        """The length of the longest codeword that fits into a frame."""
        code = custom.convolutional(self.code)
        return code.coded_length(code.steps_within(self.frame_bits)) if code else self.frame_bits

    @cached_property
    def information_bits(self) -> int:
        """Bits a frame that count towards the BER."""
        if code := custom.convolutional(self.code):
            return code.steps_within(self.frame_bits) - code.memory
        return custom.external_bits(self.code) or self.frame_bits

    @property
    def source_budget(self) -> float:
        """The source's energy a frame, prefix not counted, in units of the noise variance."""
        return self._budget(self.ebn0_source_db)

    @property
    def relay_budget(self) -> float:
        """The same for the relay."""
        return self._budget(self.ebn0_relay_db)

    def _budget(self, ebn0_db: float) -> float:
        if self.ebn0 == "net":
            bits = self.information_bits * self.block_length / (self.block_length + self.prefix)
        else:
            bits = self.bits_per_symbol * self.antenna_counts[0] * self.block_length
        return 10 ** (ebn0_db / 10) * bits

    def _check_dimensions(self) -> None:
        if self.streams > min(self.antenna_counts):
            raise ValueError(
                f"streams = {self.streams} needs at least {self.streams} antennas at every node, "
                f'but antennas = "{self.antennas}"'
            )
        if self.data_symbols < 1:
            raise ValueError(
                f"feedback_taps = {self.feedback_taps} leaves no room for data: it must be below "
                f"block_length = {self.block_length}"
            )

    def _check_code(self) -> None:
        if self.chain == "sc-turbo" and not custom.convolutional(self.code):
            raise ValueError(
                f'chain = "sc-turbo" needs a convolutional code, but code = "{self.code}": '
                'set code = "conv"'
            )
        if not 1 <= self.information_bits <= self.frame_bits:
            known = f" and feedback_taps = {self.feedback_taps}" if self.chain == "sc-dfe" else ""
            need = "its tail and one bit" if self.information_bits < 1 else "its bits"
            raise ValueError(
                f'code = "{self.code}" has no room for {need}: with block_length = '
                f"{self.block_length}{known} a frame holds only {self.frame_bits} bits"
            )

    def _check_estimator(self) -> None:
        if self.estimator == "count":
            return
        for name, applies, need in (
            ("code", self.code == "none", "an uncoded link"),
            ("chain", self.chain in ("sc-le", "ofdm"), "a linear receiver"),
            ("modulation", "(" not in self.modulation, "a named modulation"),
            ("channel", self.estimator != "importance" or is_fading(self), "a fading model"),
        ):
            if not applies:
                raise ValueError(
                    f'estimator = "{self.estimator}" needs {need}, '
                    f'but {name} = "{getattr(self, name)}": set estimator = "count"'
                )


SETTINGS = {setting.name: setting for setting in fields(Link)}


def settings_of(link: Link) -> dict[str, Any]:
    return {name: getattr(link, name) for name in SETTINGS}


def link_of(row: Mapping[str, Any]) -> Link:
    """The link of a row of results."""
    return Link(**{name: row[name] for name in SETTINGS})


def is_fading(link: Link) -> bool:
    """Whether the channels come from one of the Rayleigh models."""
    return link.channel != "awgn" and not custom.is_channel_file(link.channel)


def unused_settings(link: Link) -> set[str]:
    """The settings that have no effect on this link, whatever their value."""
    unused = {
        "phases": link.chain == "ofdm",
        "feedback_taps": link.chain != "sc-dfe",
        "feedback": link.chain != "sc-dfe",
        "iterations": link.chain != "sc-turbo",
        "decoding": link.chain == "sc-turbo" or not custom.convolutional(link.code),
        "channel_taps": link.channel != "exponential",
        "delay_spread": not is_fading(link),
        "antenna_correlation": not is_fading(link),
        "normalize_channel": link.channel in ("awgn", "tdl-a", "tdl-b", "tdl-c"),
    }
    return {name for name, applies in unused.items() if applies}


def essential(link: Link) -> Link:
    """The same experiment in one fixed spelling: links that this makes equal run only once."""
    changes: dict[str, Any] = {name: SETTINGS[name].default for name in unused_settings(link)}
    if (link.chain, link.criterion == "rate") in (("sc-dfe", False), ("ofdm", True)):
        changes["criterion"] = "gmse"
    if link.precoding == "ups" and link.chain != "sc-dfe" and link.criterion != "maxmse":
        changes["precoding"] = "rop"
    return replace(link, **changes)
