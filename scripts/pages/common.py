"""Running a study, and putting what it found into the manual."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import linklevel as ll
from linklevel.experiment.labels import LABELS
from linklevel.plots.figure import save
from linklevel.plots.style import COLOURS
from linklevel.study.result import as_csv

ROOT = Path(__file__).resolve().parents[2]
FIGURES = ROOT / "figures"
WORK = ROOT / "results" / "figures"
X = "ebn0_relay_db"
COLOUR = dict(zip(LABELS.usual_values("chain"), COLOURS, strict=True))


def study(name: str, **target: Any) -> Any:
    """The results of a study file or, given a target, what its search finds."""
    planned = ll.Study.from_file(ROOT / f"scripts/studies/{name}.toml")
    results = (planned.find if target else planned.run)(out=WORK / name, progress=True, **target)
    (FIGURES / f"{name}.csv").write_bytes(as_csv(results))
    return results


def fill_in(page: str, name: str, table: str) -> None:
    """Replace what stands between <!-- name --> and <!-- end --> on a page of the manual."""
    path = ROOT / "docs" / page
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    text, found = pattern.subn(lambda match: match[1] + table + match[2], path.read_text())
    if found != 1:
        raise ValueError(f"{path} needs one table marked {name}")
    path.write_text(text)


def markdown(header: list[str], rows: Iterable[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def save_signals(name: str, what: str, drawn: Any) -> None:
    save(drawn[0], FIGURES / f"{name}.png")
    (FIGURES / f"{name}_{what}.csv").write_bytes(as_csv(drawn[1]))
