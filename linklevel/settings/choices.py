"""The settings that take more than a word from a list: a code, a constellation, a channel.

Each is stored as text that says all about it, so that it can stand in a study file and a CSV.
"""

import os
import re
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

from linklevel.settings.tables import (
    FAMILIES,
    MATRIX_SUFFIXES,
    family_of,
    is_matrix_file,
    prefix_of,
)
from linklevel.values import Choice, Number, refuse, tidy

MAX_POINTS = 1024
CHANNEL_SUFFIXES = (".npz", ".mat")
AMPLIFIER_SUFFIXES = (".csv", ".txt", ".dat", ".tsv")
CODES = [name for family in FAMILIES.values() for name in family.names.split(", ")]
_MOST_PATHS = 256
_DELAY = Number(0, 1e9)
_POWER = Number(-300, 300)
_POINTS = re.compile(r"points\((.*)\)")


def _squeezed(value: str) -> str:
    return re.sub(r"(?<=\() | (?=[()])", "", " ".join(tidy(value).split()))


@dataclass(frozen=True)
class CodeChoice(Choice):
    """The parser of `code`."""

    also = tuple(name for name in CODES if not name.islower())

    def __call__(self, name: str, value: Any) -> str:
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        if isinstance(value, str) and is_matrix_file(value):
            return value.strip()
        if hasattr(value, "shape") or hasattr(value, "encoder") or re.search(r"\.\w+$", str(value)):
            files = f"{', '.join(MATRIX_SUFFIXES)} file"
            refuse(
                name, value, f"is no code: for a parity-check matrix, give the path of a {files}"
            )
        try:
            if hasattr(value, "next_state_table"):
                from blocks.coding.convolutional_family import name_of_trellis

                return name_of_trellis(value)
            text = _squeezed(value) if isinstance(value, str) else ""
            prefix = prefix_of(text)
            if f"{prefix}-A/B" in CODES or (
                prefix in FAMILIES.keys() - {"none", "matrix"} and "(" in text
            ):
                return text if text in self.options else family_of(text).clean(text)
        except ValueError as error:
            raise ValueError(f"{name} cannot be used: {error}") from None
        return super().__call__(name, value)


@dataclass(frozen=True)
class ModulationChoice(Choice):
    """The parser of `modulation`."""

    also = ("points(COMPLEX ...)",)

    def __call__(self, name: str, value: Any) -> str:
        if isinstance(value, str) and "(" not in value:
            plain = re.sub(r"^(qam|psk)(\d+)$", r"\2\1", re.sub(r"[-_\s]", "", tidy(value)))
            plain = {"2psk": "bpsk", "4psk": "qpsk", "4qam": "qpsk"}.get(plain, plain)
            return super().__call__(name, plain if plain in self.options else value)
        from blocks import constellation

        try:
            given = points_of(_squeezed(value)) if isinstance(value, str) else value
            given = getattr(given, "constellation", given)
            if len(constellation(given)) > MAX_POINTS:
                raise ValueError(f"it has more than {MAX_POINTS} points")
        except (TypeError, ValueError) as error:
            refuse(name, value, f"is not a constellation: {error}")
        return f"points({' '.join(repr(complex(point)).strip('()') for point in given)})"


@cache
def points_of(modulation: str) -> str | tuple[complex, ...]:
    """Return a clean value of `modulation` in the form that the blocks take."""
    match = _POINTS.fullmatch(modulation)
    return tuple(complex(point) for point in match[1].split()) if match else modulation


@dataclass(frozen=True)
class ChannelChoice(Choice):
    """The parser of `channel`."""

    also = ("profile(DELAYS_NS / POWERS_DB)", "or a .npz or .mat file")

    def __call__(self, name: str, value: Any) -> str:
        text = os.fspath(value) if isinstance(value, os.PathLike) else value
        if isinstance(text, str) and is_channel_file(text):
            return text.strip()
        if isinstance(text, str) and re.match(r"profile\b", tidy(text)):
            return _profile(name, text)
        try:
            return super().__call__(name, text)
        except ValueError as error:
            hint = "; `linklevel import` makes one from other files" if "." in str(text) else ""
            raise ValueError(f"{error}, or the path of a .npz or .mat file{hint}") from None


def _profile(name: str, text: str) -> str:
    """Return a profile's clean text, with its paths in the order of their delays."""
    if not (match := re.fullmatch(r"profile\(([^/()]*)/([^/()]*)\)", _squeezed(text))):
        refuse(name, text, "must be delays in ns and powers in dB: profile(0 30 150 / 0 -1.5 -1.4)")
    if any(re.search(r"\d,\d", part) and re.search(r"\d [-+.\d]", part) for part in match.groups()):
        refuse(name, text, "seems to have a decimal comma: write a decimal point")
    delays, powers = (part.replace(",", " ").split() for part in match.groups())
    if len(delays) != len(powers) or not 0 < len(delays) <= _MOST_PATHS:
        counts = f"has {len(delays)} delays and {len(powers)} powers"
        refuse(name, text, f"{counts}, but needs one of each for 1 to {_MOST_PATHS} paths")
    paths = sorted(
        (_DELAY(f"{name}'s delay in ns", delay), _POWER(f"{name}'s power in dB", power))
        for delay, power in zip(delays, powers, strict=True)
    )
    lists = (" ".join(f"{value:.15g}" for value in values) for values in zip(*paths, strict=True))
    return f"profile({' / '.join(lists)})"


def names_file(name: str, value: Any) -> bool:
    """Return whether this value of a setting is a path."""
    if not isinstance(value, str):
        return False
    if name == "amplifier":
        return is_amplifier_file(value)
    return (
        is_matrix_file(value)
        if name == "code"
        else name.endswith("channel") and is_channel_file(value)
    )


def is_amplifier_file(amplifier: str) -> bool:
    return amplifier.strip().lower().endswith(AMPLIFIER_SUFFIXES)


def is_channel_file(channel: str) -> bool:
    return channel.strip().lower().endswith(CHANNEL_SUFFIXES)


@dataclass(frozen=True)
class _NumberedChoice(Choice):
    """One of the options may have a number in brackets. Without one, it has the `usual` one."""

    word: ClassVar[str]
    usual: ClassVar[float]
    number: ClassVar[Number]

    def __call__(self, name: str, value: Any) -> str:
        match = isinstance(value, str) and re.fullmatch(rf"{self.word}\((.*)\)", _squeezed(value))
        if not match:
            return super().__call__(name, value)
        number = self.number(f"{name}'s number", match[1])
        return self.word if number == self.usual else f"{self.word}({number:.15g})"

    @classmethod
    def number_of(cls, value: str) -> float:
        return float(value[len(cls.word) + 1 : -1] or cls.usual)


@dataclass(frozen=True)
class InterleaverChoice(_NumberedChoice):
    """The parser of `interleaver`."""

    also = ("random(SEED)",)
    word = "random"
    usual = 0
    number = Number(0, 2**32 - 1, whole=True)


@dataclass(frozen=True)
class LdpcDecoderChoice(Choice):
    """The parser of `ldpc_decoder`."""

    also = "min-sum(SCALE)", "offset-min-sum(OFFSET)"

    def __call__(self, name: str, value: Any) -> str:
        text = _squeezed(value).replace("_", "-") if isinstance(value, str) else ""
        if "(" not in text:
            return super().__call__(name, value)
        from blocks.coding.ldpc_algorithms import algorithm_of

        try:
            return algorithm_of(text).name
        except ValueError as error:
            refuse(name, value, str(error))


@dataclass(frozen=True)
class AmplifierChoice(_NumberedChoice):
    """The parser of `amplifier`."""

    also = ("rapp(SMOOTHNESS)", "or the path of an AM/AM and AM/PM table")
    word = "rapp"
    usual = 3
    number = Number(0.1, 1000)

    def __call__(self, name: str, value: Any) -> str:
        text = os.fspath(value) if isinstance(value, os.PathLike) else value
        if isinstance(text, str) and is_amplifier_file(text):
            return text.strip()
        try:
            return super().__call__(name, text)
        except ValueError as error:
            files = f", or the path of a {', '.join(AMPLIFIER_SUFFIXES)} file" * (
                "(" not in str(text)
            )
            raise ValueError(f"{error}{files}") from None

    @classmethod
    def smoothness_of(cls, name: str) -> float | None:
        """Return Rapp's smoothness, or None for a hard limiter."""
        return None if name == "clip" else cls.number_of(name)
