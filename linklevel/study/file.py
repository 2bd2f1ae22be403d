"""Reading a study file, however an editor has saved it."""

import codecs
import re
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

MAX_BYTES = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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
    """The file's TOML, with floats as `Decimal`. Raises `ValueError`."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"is larger than the {MAX_BYTES:,} bytes that a study file may have")
    text = _TOKENS.sub(_put_right, re.sub(r"\r+\n?", _line_ends, _decode(data))) + "\n"
    if not text.strip():
        raise ValueError("is empty")
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except RecursionError:
        raise ValueError("has lists nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(_syntax_error(str(error), text.rstrip().split("\n"))) from None


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ValueError(f"line {line} is not {encoding.upper()}: save it as UTF-8") from None


def _line_ends(match: re.Match[str]) -> str:
    return "\n" if match[0].endswith("\n") else "\n" * len(match[0])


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
