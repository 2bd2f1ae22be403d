"""The settings that also take something of the user's own: a code, a constellation, a channel.

Each is stored as text that says all about it, so that it can stand in a study file and a CSV.
"""

import os
import re
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from linklevel.values import Choice, refuse, tidy

if TYPE_CHECKING:
    from blocks._code import Code

MAX_POINTS = 1024
CHANNEL_SUFFIXES = (".npz", ".mat")
_CONVOLUTIONAL = re.compile(r"conv(?:\(([0-7]+(?: [0-7]+){0,31})\))?(?:-(\d/\d))?")
_EXTERNAL = re.compile(r"external\(([1-9][0-9]{0,8})\)")
_POINTS = re.compile(r"points\((.*)\)")


def _squeezed(value: str) -> str:
    return re.sub(r"(?<=\() | (?=[()])", "", " ".join(tidy(value).split()))


@dataclass(frozen=True)
class CodeChoice(Choice):
    also = ("conv(OCTAL ...)", "external(BITS)")

    def __call__(self, name: str, value: Any) -> str:
        try:
            if hasattr(value, "next_state_table"):
                return _name_of_trellis(value)
            if isinstance(value, str) and "(" in value:
                text = _squeezed(value)
                if not (external_bits(text) or convolutional(text)):
                    raise ValueError("write it like conv(561 753) or external(128)")
                return text
        except ValueError as error:
            raise ValueError(f"{name} cannot be used: {error}") from None
        return super().__call__(name, value)


def _name_of_trellis(trellis: Any) -> str:
    from blocks._code import STANDARD, Code

    code = Code.of(trellis)
    if max(code.generators).bit_length() != code.memory + 1:
        raise ValueError("no output of the trellis depends on the newest input")
    octal = " ".join(f"{generator:o}" for generator in code.generators)
    return "conv" if code.generators == STANDARD else f"conv({octal})"


@cache
def convolutional(code: str) -> "Code | None":
    """The convolutional code that a clean value of `code` names, if it names one."""
    match = _CONVOLUTIONAL.fullmatch(code)
    if not match:
        return None
    from blocks._code import STANDARD, Code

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
            return super().__call__(name, value)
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
            raise ValueError(f"{error}, or the path of a .npz or .mat file") from None


def is_channel_file(channel: str) -> bool:
    return channel.strip().lower().endswith(CHANNEL_SUFFIXES)
