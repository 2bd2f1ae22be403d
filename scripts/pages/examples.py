"""The pictures that the examples draw."""

import runpy
import shutil
from contextlib import chdir

from pages.common import FIGURES, ROOT

NAMES = (
    "two_way_relay",
    "mimo_downlink",
    "intelligent_surface",
    "own_channel",
    "commpy_chain",
    "algebraic_codes",
)


def examples() -> None:
    for name in NAMES:
        with chdir(ROOT):
            runpy.run_path(f"scripts/examples/{name}.py", run_name="__main__")
        shutil.copy(ROOT / f"results/{name}.png", FIGURES)


PARTS = [examples]
