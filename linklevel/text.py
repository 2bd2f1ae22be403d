"""Text files, however an editor has saved them."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# What a spreadsheet puts in a cell whose formula has failed, in either case. It is no comment.
FAILED_CELL = r"#[\w/¡¿]+[!?]|#n/?[abdv]"


def decoded(data: bytes) -> tuple[str, bool]:
    """The text with plain line ends, and whether Windows-1252 had to be guessed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text, guessed = data.decode(encoding), False
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ValueError(f"is not whole {encoding.upper()} text: save it as UTF-8") from None
        text, guessed = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), True
    return re.sub(r"\r+\n?", _line_ends, text.lstrip("\ufeff").rstrip("\x1a")), guessed


def _line_ends(match: re.Match[str]) -> str:
    return "\n" if match[0].endswith("\n") else "\n" * len(match[0])
