"""Reading a study file, however an editor has saved it."""

import re
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

from linklevel.text import decoded

MAX_BYTES = 1 << 20

# A string or a comment, which stays as it is; or else something to put right.
_TOKENS = re.compile(
    r'''("""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*)'''
    r"|([\u2212\u2013])|([\u00a0\u202f\u3000])|(\b(?:True|TRUE|False|FALSE)\b)",
    re.DOTALL,
)
_HINTS = (
    (r"[\u201c\u201d\u2018\u2019]", "use straight quotes"),
    (r"=\s*\S?\d+,\d", "write a decimal point, and a list in [ ]"),
    (r"\\", "write a path with /, or in single quotes"),
    (r"=\s*(\S?[\d.]+:|[^\s\"'\[]*[A-Za-z])", "put text and ranges in quotes"),
)


def read_table(path: Path) -> dict[str, Any]:
    """Return the file's TOML, with floats as `Decimal`. Raises `ValueError`."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"is larger than the {MAX_BYTES:,} bytes that a study file may have")
    text, guessed = decoded(data)
    if guessed:
        _check_guess(text)
    text = _TOKENS.sub(_put_right, text) + "\n"
    if not text.strip():
        raise ValueError("is empty")
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except RecursionError:
        raise ValueError("has lists nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(_syntax_error(str(error), text.rstrip().split("\n"))) from None


def _check_guess(text: str) -> None:
    """Raise `ValueError` if a guessed encoding could change a value.

    Windows' code pages agree on dashes, quotes and the no-break space, but not on letters.
    """
    values = _TOKENS.sub(lambda match: "" if match[0].startswith("#") else match[0], text)
    if unsure := re.search("[^\\x00-\\x7f\u00a0\u2013\u2014\u2018\u2019\u201c\u201d]", values):
        line = values[: unsure.start()].count("\n") + 1
        raise ValueError(
            f"line {line} is not UTF-8, so its {unsure[0]!r} may be another letter: "
            "save it as UTF-8"
        )


def _put_right(match: re.Match[str]) -> str:
    kept, minus, space, switch = match.groups()
    return kept or ("-" if minus else " " if space else switch.lower())


def _syntax_error(message: str, lines: list[str]) -> str:
    place = re.search(r"at line (\d+)", message)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip()
    problem = message.partition(" (at ")[0].lower()
    if "overwrite" in problem:
        hint = "; give each key once"
    else:
        hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line[:200])), "")
    return f"line {number}, {line[:80]!r}: {problem}{hint}"
