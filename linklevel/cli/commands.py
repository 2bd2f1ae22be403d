"""What each command does. Each checks its input first, and only then imports what is slow."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from linklevel.cli.arguments import FIGURES
from linklevel.link import SETTINGS, Link
from linklevel.study.options import DEFAULT_FRAMES, OPTIONS, WORKERS, option
from linklevel.study.ranges import split_flag
from linklevel.values import Choice, Number

if TYPE_CHECKING:
    from linklevel.study.result import Result


def run(arguments: Namespace) -> None:
    from linklevel.study import runner
    from linklevel.study.sweep import Study

    given = {name: value for name, value in vars(arguments).items() if value is not None}
    keys = {name: split_flag(name, given[name]) for name in SETTINGS if name in given}
    keys |= {name: given[name] for name in OPTIONS if name in given}
    study = Study(**keys) if arguments.study is None else Study.from_file(arguments.study, **keys)
    out = Path(arguments.out or "results")

    def report(results: "list[Result]") -> None:
        from linklevel.cli.table import table
        from linklevel.study.store import RESULTS

        pictures = _draw(results, out / "ber.png", out / "papr.png")
        print(table(results))
        print(f"\nResults: {out / RESULTS}\nPlot: {', '.join(map(str, pictures))}")

    runner.run(study._requests, out, arguments.workers, arguments.scheduler, True, report)


def plot(arguments: Namespace) -> None:
    from linklevel.plots.style import picture_path
    from linklevel.study.store import load

    folders = list(dict.fromkeys(map(Path, arguments.folders)))
    target = picture_path(
        arguments.out or ("overlay.png" if folders[1:] else folders[0] / "ber.png")
    )
    results: list[Result] = []
    for folder in folders:
        own = load(folder)
        for result in own if folders[1:] else []:
            result["label"] = ": ".join(filter(None, [_name(folder, folders), result["label"]]))
        results += own
    papr = target.with_stem("papr" if target.stem == "ber" else f"{target.stem}_papr")
    print(f"Plot: {', '.join(map(str, _draw(results, target, papr)))}")


def inspect(arguments: Namespace) -> None:
    given = {name: value for name in SETTINGS if (value := getattr(arguments, name)) is not None}
    for name, value in given.items():
        if name != "channel" and ("," in value or ":" in value):
            raise ValueError(f"{name} = {value!r} must be one value: inspect draws one link")
    link, seed = Link(**given), option("seed", arguments.seed)
    from linklevel.plots import inspection
    from linklevel.plots.style import picture_path, save

    target = Path(arguments.out or "inspect.png")
    target = picture_path(target if target.suffix else target / "inspect.png")
    save(inspection.inspect(link, seed), target)
    print(f"{link.chains}\n\nPlot: {target}")


def paper(arguments: Namespace) -> None:
    number = Number(FIGURES[0], FIGURES[-1], whole=True)
    figures = set(FIGURES)
    if arguments.figure is not None:
        figures = {number("figure", item) for item in arguments.figure.split(",")}
    frames, seed = option("frames", arguments.frames), option("seed", arguments.seed)
    workers = arguments.workers and WORKERS("workers", arguments.workers)
    from linklevel.paper.claims import claims_table
    from linklevel.paper.data import data_of
    from linklevel.paper.figures import draw
    from linklevel.plots.style import FORMATS, save
    from linklevel.study.result import as_csv
    from linklevel.study.store import make_folder, write_whole

    suffix = Choice(FORMATS)("format", arguments.format or "png")
    out = make_folder(arguments.out or "paper")
    how = {"workers": workers, "scheduler": arguments.scheduler, "progress": True}
    warnings.filterwarnings("ignore", ".* held another study")  # the counts are only a cache here
    data = data_of(figures, frames or DEFAULT_FRAMES, seed, out / "counts", **how)
    for figure, rows in data.items():
        write_whole(out / f"figure_{figure}.csv", as_csv(rows))
        save(draw(figure, rows), out / f"figure_{figure}.{suffix}")
    claims = claims_table(data)
    if figures == set(FIGURES):
        write_whole(out / "claims.md", claims.encode())
    print(f"{claims}\nFigures: {out}")


def _name(folder: Path, folders: list[Path]) -> str:
    names = [other.resolve().name for other in folders]
    return folder.resolve().name if len(set(names)) == len(names) else str(folder)


def _draw(results: "list[Result]", ber_path: Path, papr_path: Path) -> list[Path]:
    from linklevel.plots import ber, papr
    from linklevel.plots.style import save
    from linklevel.study.result import as_csv
    from linklevel.study.store import write_whole

    ber.plot(results, ber_path)
    if not (rows := papr.ccdf_rows(results)):
        return [ber_path]
    save(papr.plot_ccdf(results), papr_path)
    write_whole(papr_path.with_suffix(".csv"), as_csv(rows))
    return [ber_path, papr_path]
