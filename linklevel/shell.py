"""Commands that are printed for the user to paste."""

import os
import shlex
import subprocess
from collections.abc import Sequence


def command_line(words: Sequence[str]) -> str:
    """Return the words with the quotes that this system's shell expects."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
