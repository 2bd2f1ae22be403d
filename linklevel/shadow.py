"""A `blocks.py` beside the user's script hides our package of that name."""

import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any


def check_blocks() -> None:
    """Raise an `ImportError` which, if nobody catches it, ends the script with one line."""
    spec = find_spec("blocks")
    folders = list(spec.submodule_search_locations or []) if spec else []
    if spec is None or any(Path(folder, "kernels").is_dir() for folder in folders):
        return
    error = ImportError(
        f'"{folders[0] if folders else spec.origin}" hides the package blocks, '
        "which linklevel needs: rename it"
    )
    usual = sys.excepthook

    def report(kind: type[BaseException], raised: BaseException, trace: Any) -> None:
        if raised is not error:
            return usual(kind, raised, trace)
        print(f"linklevel: error: {error}", file=sys.stderr)
        if not hasattr(sys, "ps1"):
            sys.exit(2)

    sys.excepthook = report
    raise error
