"""The settings that take more than a word from a list: a code, a constellation, a channel.

Each is stored as text that says all about it, so that it can stand in a study file and a CSV.
"""

import os
import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import count, islice
from typing import TYPE_CHECKING, Any, ClassVar

from linklevel.settings.values import Choice, Number, refuse, tidy

if TYPE_CHECKING:
    from blocks.coding.convolutional import Code

MAX_POINTS = 1024
CHANNEL_SUFFIXES = (".npz", ".mat")
TDL_PROFILES = ("tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e")
_LDPC = re.compile(r"ldpc[-_ ]?([0-9]{1,5}) ?/ ?([0-9]{1,5})")
_CONVOLUTIONAL = re.compile(r"conv(?:\(([0-7]+(?: [0-7]+){0,31})\))?(?:-(\d/\d))?")
_EXTERNAL = re.compile(r"external\(([1-9][0-9]{0,8})\)")
_POINTS = re.compile(r"points\((.*)\)")


def _squeezed(value: str) -> str:
    return re.sub(r"(?<=\() | (?=[()])", "", " ".join(tidy(value).split()))


@dataclass(frozen=True)
class CodeChoice(Choice):
    also = ("ldpc-A/B", "conv(OCTAL ...)", "external(BITS)")

    def __call__(self, name: str, value: Any) -> str:
        try:
            if hasattr(value, "next_state_table"):
                return _name_of_trellis(value)
            if isinstance(value, str) and tidy(value).startswith("ldpc"):
                return _name_of_ldpc(tidy(value))
            if isinstance(value, str) and "(" in value:
                text = _squeezed(value)
                if not (external_bits(text) or convolutional(text)):
                    raise ValueError("write it like conv(561 753) or external(128)")
                return text
        except ValueError as error:
            raise ValueError(f"{name} cannot be used: {error}") from None
        return super().__call__(name, value)


def _name_of_trellis(trellis: Any) -> str:
    from blocks.coding.convolutional import Code

    code = Code.of(trellis)
    if max(code.generators).bit_length() != code.memory + 1:
        raise ValueError("no output of the trellis depends on the newest input")
    return code.name


def _name_of_ldpc(text: str) -> str:
    match = _LDPC.fullmatch(text)
    if not match or not 0 < int(match[1]) < int(match[2]):
        raise ValueError(f"{text!r} must have a rate between 0 and 1, as in ldpc-1/2")
    return f"ldpc-{Fraction(int(match[1]), int(match[2]))}"


@cache
def ldpc_rate(code: str) -> Fraction | None:
    return Fraction(code[5:]) if code.startswith("ldpc-") else None


def ldpc_lengths(rate: Fraction, frame_bits: int) -> tuple[int, int, int]:
    """The fewest equal codewords that fill a frame, and their k and n."""
    from blocks.coding.nr_graph import check_lengths, most_bits

    for words in count(1):
        n = frame_bits // words
        if (k := int(n * rate)) <= most_bits(k, n):
            break
    check_lengths(k, n)
    return words, k, n


def check_ldpc(rate: Fraction, frame_bits: int, block_bits: int) -> None:
    """Refuse a frame whose words never decode. One more sample adds `block_bits` to a frame."""
    from blocks.coding.nr_graph import is_decodable, why_not_decodable

    def works(rate: Fraction, bits: int) -> bool:
        try:
            return is_decodable(*ldpc_lengths(rate, bits)[1:])
        except ValueError:
            return False

    _, k, n = ldpc_lengths(rate, frame_bits)
    if not is_decodable(k, n):
        more = next(m for m in count(1) if works(rate, frame_bits + m * block_bits))
        ways = [f"a block_length that is {more} longer"]
        lower = (Fraction(fewer, n) for fewer in range(k - 1, 0, -1))
        ways += [f'code = "ldpc-{own}"' for own in islice((r for r in lower if works(r, n)), 1)]
        raise ValueError(f"{why_not_decodable(k, n)}. The nearest that work: {', or '.join(ways)}")


def code_lengths(code: str, frame_bits: int) -> tuple[int, int]:
    """The information bits and the coded bits of a frame."""
    if trellis := convolutional(code):
        steps = trellis.steps_within(frame_bits)
        return steps - trellis.memory, trellis.coded_length(steps)
    if rate := ldpc_rate(code):
        words, k, n = ldpc_lengths(rate, frame_bits)
        return words * k, words * n
    return external_bits(code) or frame_bits, frame_bits


@cache
def convolutional(code: str) -> "Code | None":
    """The convolutional code that a clean value of `code` names, if it names one."""
    match = _CONVOLUTIONAL.fullmatch(code)
    if not match:
        return None
    from blocks.coding.convolutional import STANDARD, Code

    generators = tuple(int(octal, 8) for octal in match[1].split()) if match[1] else STANDARD
    return Code.of_generators(generators).punctured(match[2])


def external_bits(code: str) -> int | None:
    """The information bits a frame of a code that the user swaps in."""
    match = _EXTERNAL.fullmatch(code)
    return int(match[1]) if match else None


@dataclass(frozen=True)
class ModulationChoice(Choice):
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
    """A clean value of `modulation` in the form that the blocks take."""
    match = _POINTS.fullmatch(modulation)
    return tuple(complex(point) for point in match[1].split()) if match else modulation


@dataclass(frozen=True)
class ChannelChoice(Choice):
    also = ("or a .npz or .mat file",)

    def __call__(self, name: str, value: Any) -> str:
        text = os.fspath(value) if isinstance(value, os.PathLike) else value
        if isinstance(text, str) and is_channel_file(text):
            return text.strip()
        try:
            return super().__call__(name, text)
        except ValueError as error:
            hint = "; `linklevel import` makes one from other files" * ("." in str(text))
            raise ValueError(f"{error}, or the path of a .npz or .mat file{hint}") from None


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
    also = ("random(SEED)",)
    word, usual, number = "random", 0, Number(0, 2**32 - 1, whole=True)


@dataclass(frozen=True)
class AmplifierChoice(_NumberedChoice):
    also = ("rapp(SMOOTHNESS)",)
    word, usual, number = "rapp", 3, Number(0.1, 1000)
