"""Values as people type them, turned into one clean form or refused.

Each parser takes the setting's name and a value, and raises `ValueError` naming both.
"""

import difflib
import numbers
import re
import reprlib
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, ClassVar, NamedTuple, NoReturn

from linklevel.terms import name_for

MAX_ANTENNAS = 256
FEW_ANTENNAS = 8  # A node with more has a large array.
_MOST_LISTED = 40

_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-"))
_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.ASCII)
_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 120


class ImpossibleError(ValueError):
    """A point that cannot exist, which shows only once its channels are known. Others may run."""


class Setting(NamedTuple):
    """A setting's default, parser, group, help text and axis label, and the format that
    brought it.
    """

    default: Any
    parse: Any
    group: str
    meaning: str
    axis: str  # its label in a plot
    since: int  # the release that brought it: 1 for 0.1.0

    @property
    def help(self) -> str:
        default = f"{self.default:.4g}" if isinstance(self.default, float) else str(self.default)
        return f"{self.meaning}: {self.parse.hint} (default {default.lower()})"


def tidy(text: str) -> str:
    """Return the text in lower case, with plain dashes, digits and spaces, and no space at either
    end.
    """
    narrow = (
        unicodedata.normalize("NFKC", char)
        if unicodedata.decomposition(char).startswith(("<wide>", "<noBreak>"))
        else char
        for char in text
    )
    return "".join(narrow).translate(_DASHES).strip().lower()


def refuse(name: str, value: Any, problem: str) -> NoReturn:
    shown = str(value) if isinstance(value, numbers.Number) else _SHORT.repr(value)
    raise ValueError(f"{name} = {shown} {problem}")


def stated(link: Any, name: str) -> str:
    """Return a setting with its value, as in `chain = "ofdm"`, for a message."""
    value = getattr(link, name)
    if isinstance(value, str):
        return f'{name} = "{value}"'
    if isinstance(value, bool):
        return f"{name} = {str(value).lower()}"
    return f"{name} = {'none' if value is None else format(value, 'g')}"


def suggestion(word: str, valid: Collection[str]) -> str:
    """Return the end of a message about an unknown word: the nearest valid one, and all if few."""
    if meant := name_for(word, valid):
        return f"did you mean {meant}?"
    if name_for(word, ["fer"]):
        return "did you mean fer? That is a column of the results, and the target of a search"
    nearest = difflib.get_close_matches(word[:100], valid, n=3, cutoff=0.5)
    if len(valid) > _MOST_LISTED:
        nearest = nearest or difflib.get_close_matches(word[:100], valid, n=3, cutoff=0)
        return f"did you mean {nearest[0]}?" + (
            f" Also near: {', '.join(nearest[1:])}" if nearest[1:] else ""
        )
    return (f"did you mean {nearest[0]}? " if nearest else "") + f"Valid: {', '.join(valid)}"


def key_of(typed: str, valid: Collection[str]) -> str:
    """Return the valid key that `typed` spells."""
    key = re.sub(r"[-\s]", "_", tidy(typed))
    if key not in valid:
        raise ValueError(f"{_SHORT.repr(typed)} is not a setting: {suggestion(key, valid)}")
    return key


def exact_number(name: str, value: Any) -> Decimal:
    """Return a finite number, from a number or its text."""
    if isinstance(value, bool) or not isinstance(value, str | Decimal | numbers.Real):
        refuse(name, value, "must be a number")
    text = tidy(str(value))
    if re.search(r"\d,\d", text):
        refuse(name, value, "has a comma: write a decimal point, and no thousands separator")
    if len(text) > 100 or not _NUMBER.fullmatch(text):
        refuse(name, value, "must be a finite number")
    return Decimal(text)


@dataclass(frozen=True)
class Choice:
    """The parser of one word from a list."""

    options: tuple[str, ...]
    also: ClassVar[tuple[str, ...]] = ()  # for the help: the other forms that a subclass takes

    @property
    def hint(self) -> str:
        return ", ".join(self.options + self.also)

    def __call__(self, name: str, value: Any) -> str:
        if value is None and "none" in self.options:
            return "none"
        if isinstance(value, str):
            if value in self.options:
                return value
            for option in self.options:
                if re.sub(r"[-_\s]", "", tidy(value)) == re.sub("[-_]", "", option):
                    return option
        refuse(name, value, f"is unknown: {suggestion(tidy(str(value)), self.options)}")


@dataclass(frozen=True)
class Number:
    """The parser of a number within limits."""

    low: float
    high: float
    whole: bool = False
    optional: bool = False

    @property
    def hint(self) -> str:
        return f"{self.low:g} to {self.high:g}" + (", or none" if self.optional else "")

    def __call__(self, name: str, value: Any) -> Any:
        if self.optional and (value is None or (isinstance(value, str) and tidy(value) == "none")):
            return None
        if type(value) in (int, float) and self.low <= value <= self.high and value % 1 == 0:
            return int(value) if self.whole else value + 0.0
        number = exact_number(name, value)
        if self.whole and re.fullmatch(r"\d{1,3}\.000", tidy(str(value))):
            refuse(name, value, "is ambiguous: write a whole number without a separator")
        if self.whole and number != number.to_integral_value():
            refuse(name, value, "must be a whole number")
        if not Decimal(str(self.low)) <= number <= Decimal(str(self.high)):
            refuse(name, value, f"must be from {self.hint}")
        return int(number) if self.whole else float(number) + 0.0  # + 0.0 turns -0.0 into 0.0


@dataclass(frozen=True)
class Ratio(Number):
    """The parser of a number that may also be written as a fraction, such as 1/24."""

    def __call__(self, name: str, value: Any) -> Any:
        parts = tidy(str(value)).split("/") if isinstance(value, str | numbers.Rational) else []
        if len(parts) == 2 and (below := exact_number(name, parts[1])):
            value = float(exact_number(name, parts[0])) / float(below)
        return super().__call__(name, value)


@dataclass(frozen=True)
class NumberOrWord(Number):
    """The parser of a number for which one word may stand."""

    word: str = ""

    @property
    def hint(self) -> str:
        return f"{super().hint}, or {self.word}"

    def __call__(self, name: str, value: Any) -> Any:
        if not isinstance(value, str) or not tidy(value).isalpha():
            return super().__call__(name, value)
        if tidy(value) != self.word:
            refuse(name, value, f"must be from {self.hint}")
        return self.word


class Switch:
    """The parser of true or false."""

    hint = "true, false"

    def __call__(self, name: str, value: Any) -> bool:
        text = tidy(str(value))
        if text in ("true", "yes", "on", "1"):
            return True
        if text in ("false", "no", "off", "0"):
            return False
        refuse(name, value, "must be true or false")


class Antennas:
    """The parser of antenna counts, such as 2x2x2."""

    hint = f"source x relay x destination, each 1 to {MAX_ANTENNAS}; two will do without a relay"

    def __call__(self, name: str, value: Any) -> str:
        counts = re.split(r"\s*[x\u00d7]\s*", tidy(value)) if isinstance(value, str) else []
        if len(counts) not in (2, 3) or not all(re.fullmatch(r"[0-9]{1,6}", n) for n in counts):
            refuse(name, value, 'must be source x relay x destination, such as "2x2x2"')
        if not all(1 <= int(count) <= MAX_ANTENNAS for count in counts):
            refuse(name, value, f"must have 1 to {MAX_ANTENNAS} antennas at each node")
        return "x".join(str(int(count)) for count in counts)


class PlanarArray:
    """The parser of an antenna array, such as 4x8x2 sector."""

    hint = 'rows x columns x polarizations, as in "4x8x2" or "4x8x2 sector", or none'

    def __call__(self, name: str, value: Any) -> str | None:
        text = tidy(value) if isinstance(value, str) else ""
        if value is None or text == "none":
            return None
        count = r"([0-9]{1,6})"
        times = r"\s*[x\u00d7]\s*"
        if not (match := re.fullmatch(times.join([count] * 3) + r"[-_\s]*(sector)?", text)):
            refuse(name, value, f"must be {self.hint}")
        rows, columns, polarizations = map(int, match.groups()[:3])
        if polarizations not in (1, 2):
            refuse(name, value, "must end in 1 or 2 polarizations")
        if not 1 <= rows * columns * polarizations <= MAX_ANTENNAS:
            refuse(name, value, f"must have 1 to {MAX_ANTENNAS} antennas")
        return f"{rows}x{columns}x{polarizations}" + (" sector" if match[4] else "")


class BlockNumbers:
    """The parser of a list of symbols within a frame, such as 2+11."""

    hint = 'counted from 0, as in "2+11", or none'

    def __call__(self, name: str, value: Any) -> str | None:
        if value is None or (isinstance(value, str) and tidy(value) == "none"):
            return None
        parts = value if isinstance(value, list | tuple) else str(value).split("+")
        try:
            numbers = [Number(0, 10**6, whole=True)(name, part) for part in parts]
        except ValueError:
            numbers = []
        if not 0 < len(set(numbers)) == len(numbers):
            refuse(name, value, f"must be different blocks, {self.hint}")
        return "+".join(map(str, sorted(numbers)))


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
