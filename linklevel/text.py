"""Text files, however an editor has saved them."""

import re

from charset_normalizer import from_bytes

# What a spreadsheet puts in a cell whose formula has failed, in either case. It is no comment.
FAILED_CELL = r"#[\w/¡¿]+[!?]|#n/?[abdv]"
_UNICODE = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def decoded(data: bytes) -> tuple[str, bool]:
    """Return the text with plain line ends, and whether it was taken for Windows-1252."""
    match = from_bytes(data, cp_isolation=[*_UNICODE, "cp1252"], threshold=1).best()
    if match is None:
        raise ValueError("is not text in an encoding that can be read: save it as UTF-8")
    text = str(match).lstrip("\ufeff").rstrip("\x1a")
    return re.sub(r"\r+\n|\r", "\n", text), match.encoding not in _UNICODE
