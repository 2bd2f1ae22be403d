"""The pictures that the examples draw."""

import runpy
import shutil
from contextlib import chdir

from pages.common import FIGURES, ROOT


def examples() -> None:
    for name in ("two_way_relay", "own_channel", "commpy_chain", "algebraic_codes"):
        with chdir(ROOT):
            runpy.run_path(f"scripts/examples/{name}.py", run_name="__main__")
        shutil.copy(ROOT / f"results/{name}.png", FIGURES)


PARTS = [examples]
