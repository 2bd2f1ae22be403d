"""What each command does. Each checks its input first, and only then imports what is slow."""

import re
import textwrap
import warnings
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from linklevel.cli.arguments import FIGURES
from linklevel.experiment.measuring import LINK_OPTIONS
from linklevel.experiment.sweeping import split_flag
from linklevel.link import Link
from linklevel.settings.choices import names_file
from linklevel.settings.declared import EVERY_SETTING
from linklevel.study.display import WIDTH, table
from linklevel.study.options import DEFAULT_FRAMES, OPTIONS, WORKERS, option
from linklevel.values import Choice, Number
from linklevel.writing import make_folder, write_whole

if TYPE_CHECKING:
    from linklevel.api import Study
    from linklevel.study.result import Result

_LOOKS = {"size", "title"}


def run(arguments: Namespace) -> None:
    """Run a study, print its table and draw its plots."""
    from linklevel.study import runner
    from linklevel.study.folder import RESULTS

    study = _study(arguments)
    out = Path(arguments.out or "results")

    def report(results: "list[Result]") -> None:
        pictures = _draw(results, out / "ber.png")
        print(f"{table(results)}\n\nResults: {out / RESULTS}\nPlot: {pictures}")

    runner.run(
        study._subject,
        study._requests,
        out,
        arguments.workers,
        arguments.scheduler,
        True,
        report,
        arguments.memory_gb,
        study._recipe,
    )


def find(arguments: Namespace) -> None:
    """Find the SNR or other setting at which each curve meets its target, and print the table."""
    from linklevel.study.folder import REQUIRED
    from linklevel.study.search import Search
    from linklevel.study.target import SHARE

    study = _study(arguments)
    out = Path(arguments.out or "results")
    targets = {
        name: getattr(arguments, name) for name in ("ber", "fer", "outage", "throughput_share")
    }
    question = targets, arguments.over, arguments.tolerance_db, arguments.gain, arguments.flow
    search = Search(study._subject, study._requests, study._tables, *question, arguments.best_of)

    def report(found: "list[Result]", points: "list[Result]") -> None:
        from linklevel.api import plot

        overs = {row.over for row in found}
        pictures = [out / "ber.png"]
        flow = None if search.rate == SHARE else arguments.flow
        plot(
            points, pictures[0], x=min(overs) if len(overs) == 1 else None, y=search.rate, flow=flow
        )
        if found[1:]:
            pictures.append(out / "required.png")
            plot(found, pictures[1])
        aim = search.rate + (f" of {arguments.flow}" if arguments.flow else "")
        print(f"{' or '.join(sorted(overs))} for {aim} = {search.target:g}\n{table(found)}")
        for n, row in enumerate(found, 1):
            if row.reason:
                print(f"Row {n}: {row.reason}")
            if ties := row.get("ties"):
                print(textwrap.fill(f"Row {n} cannot be told from: {ties}", WIDTH))
        print(f"\nResults: {out / REQUIRED}\nPlot: {', '.join(map(str, pictures))}")

    warnings.filterwarnings("ignore", ".* have no full answer")  # the report gives every reason
    recipe = study._recipe._replace(command="find", flags=search.flags)
    machines = arguments.workers, arguments.scheduler, True
    search.run(out, *machines, report, arguments.memory_gb, recipe=recipe)


def optimize(arguments: Namespace) -> None:
    """Find the best values of some settings, and print them."""
    from linklevel.plots.objective import PICTURE
    from linklevel.study.optimization import OPTIMUM

    out = Path(arguments.out or "results")
    names = "minimize", "maximize", "ber", "fer", "outage", "throughput_share", "tolerance_db"
    given = {n: getattr(arguments, n) for n in (*names, "workers", "scheduler", "memory_gb")}
    print(_study(arguments).optimize(arguments.over, out=out, progress=True, **given))
    print(f"\nResults: {out / OPTIMUM}\nPlot: {out / PICTURE}")


def explain(arguments: Namespace) -> None:
    """Tell what limits one link."""
    link = _one_link(arguments)
    from linklevel.experiment import explaining

    target = Path(arguments.out or "explain.png")
    target = target if target.suffix else target / "explain.png"
    given = {name: getattr(arguments, name) for name in ("frames", "seed", "workers", "memory_gb")}
    print(f"{explaining.explain(link, out=target, **given)}\n\nPlot: {target}")


def compare(arguments: Namespace) -> None:
    """Compare the waveforms with their best settings, and print the verdict."""
    from linklevel.experiment import comparing
    from linklevel.experiment.links import LINKS
    from linklevel.experiment.study_file import tables_in
    from linklevel.study.combinations import parsed
    from linklevel.study.folder import REQUIRED

    out = Path(arguments.out or "results")
    names = ("fer", "tolerance_db", "workers", "scheduler")
    given = {
        n: value for n in (*names, "memory_gb") if (value := getattr(arguments, n)) is not None
    }
    warnings.filterwarnings("ignore", ".* have no full answer")  # the table gives every reason
    keys = _keys(arguments)
    tables = tables_in(Path(arguments.study), keys) if arguments.study else parsed(LINKS, keys)
    rows = comparing.compared(*tables, out, True, **given)
    print(rows)
    print(f"\nResults, with the ties: {out / REQUIRED}\nPlot: {out / comparing.PICTURE}")


def abstraction(arguments: Namespace) -> None:
    """Write the AWGN curves and EESM's beta of each MCS."""
    from linklevel.experiment import abstraction as tables
    from linklevel.experiment.study_file import tables_in

    out = Path(arguments.out or "results")
    machines = {name: getattr(arguments, name) for name in ("workers", "scheduler", "memory_gb")}
    keys = _keys(arguments)
    if arguments.study:
        keys, curves = tables_in(Path(arguments.study), keys)
        if curves != [{}]:
            raise ValueError("an abstraction is of one link, so its file can have no curves")
    print(tables.abstraction(out, progress=True, **machines, **keys))
    print(f"\nResults: {out / tables.BLER_FILE}, {out / tables.EESM_FILE}")
    print(f"Plot: {out / tables.PICTURE}")


def power(arguments: Namespace) -> None:
    """Find the back-offs that meet NR's emission limits."""
    workers = arguments.workers and WORKERS("workers", arguments.workers)
    from linklevel.cli import power as command

    command.power(_keys(arguments), Path(arguments.out or "results"), workers)


def plot(arguments: Namespace) -> None:
    """Plot result folders and curve files, without simulating."""
    from linklevel.api import SUBJECTS, load
    from linklevel.plots.curve_files import load_curve
    from linklevel.plots.figure import picture_path
    from linklevel.study.folder import load_required

    paths = list(dict.fromkeys(map(Path, arguments.folders)))
    folders = [path for path in paths if not path.is_file()]
    stem = "_over_".join(filter(None, [arguments.y or "ber", arguments.x]))
    stem = f"{arguments.cdf}_cdf" if arguments.cdf else stem
    stem += f"_{arguments.flow}" if arguments.flow else ""
    searched = stem.startswith(("required", "gain_"))
    own_name = paths[0] / f"{re.sub('[^A-Za-z0-9_]', '_', stem)}.png"
    target = picture_path(arguments.out or ("overlay.png" if paths != folders[:1] else own_name))
    results: list[Result] = []
    for folder in folders:
        rows = load_required(folder, SUBJECTS) if searched else load(folder)
        for result in rows if folders[1:] else []:
            result["label"] = ": ".join(filter(None, [_name(folder, folders), result["label"]]))
        results += rows
    results += [row for path in paths if path not in folders for row in load_curve(path)]
    names = "x", "y", "panels", "error_free", "cdf", "log", "best_of", "flow", "title"
    options = {name: getattr(arguments, name) for name in names}
    print(f"Plot: {_draw(results, target, size=arguments.size or 'screen', **options)}")


def convert(arguments: Namespace) -> None:
    """Import a channel file, or list the ways in which it may be read."""
    from linklevel.channels.files.converting import Reading
    from linklevel.channels.files.importing import import_channel, list_readings

    flags = {name: v for name, v in vars(arguments).items() if name not in ("command", "plot")}
    if arguments.plot is None:
        import_channel(**flags)
        return
    if arguments.axes or arguments.out:
        raise ValueError("--plot draws the readings that are listed without --axes and --out")
    from linklevel.experiment.profiles import profiles
    from linklevel.plots.figure import picture_path, save

    target = picture_path(arguments.plot)
    offers = list_readings(arguments.file, Reading.of(**flags).arrays)
    if not offers:
        raise ValueError("--plot draws the readings of a file whose layout is in doubt")
    save(profiles(Path(arguments.file).name, offers), target)
    print(f"Plot: {target}")


def exit_chart(arguments: Namespace) -> None:
    """Draw the EXIT chart of one link."""
    link = _one_link(arguments)
    seed = option("seed", arguments.seed)
    from linklevel.experiment import exit_charts

    target = Path(arguments.out or "exit.png")
    target = target if target.suffix else target / "exit.png"
    exit_charts.exit_chart(
        link,
        target,
        frames=option("frames", arguments.frames),
        seed=seed,
        memory_gb=arguments.memory_gb,
    )
    print(f"Numbers: {target.with_suffix('.csv')}\nPlot: {target}")


def transmit(arguments: Namespace) -> None:
    """Write a link's frames as a SigMF recording."""
    from linklevel.recordings import transmitting

    given = {n: value for n in ("frames", "seed") if (value := getattr(arguments, n)) is not None}
    sent = transmitting.transmit(out=arguments.out, **given, **_single_values(arguments))
    antennas, samples = sent.samples.shape
    rate = f" at {sent.sample_rate / 1e6:g} MS/s" if sent.sample_rate else ""
    name = re.sub(r"\.sigmf-(data|meta)$", "", arguments.out)
    print(
        f"{len(sent.bits)} frame(s) of {sent.bits.shape[1]} bits: {samples:,} samples{rate}, from "
        f"{antennas} antenna(s)\n\nSamples: {name}.sigmf-data\nBits: {name}.bits.npy"
    )


def receive(arguments: Namespace) -> None:
    """Decode a recording, and print how many of its frames pass."""
    from linklevel.recordings import receiving

    out = Path(arguments.out or "received")
    given = {"sample_rate": arguments.sample_rate, "bits": arguments.bits}
    reception = receiving.receive(arguments.file, out=out, **given, **_single_values(arguments))
    print(f"{reception}\n\nFrames: {out / 'frames.csv'}\nBits: {out / 'bits.npy'}")
    print(f"Plot: {out / 'receive.png'}")


def inspect(arguments: Namespace) -> None:
    """Draw one frame of a link on one page."""
    link = _one_link(arguments)
    seed = option("seed", arguments.seed)
    from linklevel.experiment import inspection
    from linklevel.plots.figure import picture_path, save

    target = Path(arguments.out or "inspect.png")
    target = picture_path(target if target.suffix else target / "inspect.png")
    save(inspection.inspect(link, seed), target)
    print(f"{link.chains}\n\nPlot: {target}")


def paper(arguments: Namespace) -> None:
    """Reproduce the paper's figures, and check its claims."""
    number = Number(FIGURES[0], FIGURES[-1], whole=True)
    figures = set(FIGURES)
    if arguments.figure is not None:
        figures = {number("figure", item) for item in arguments.figure.split(",")}
    frames = option("frames", arguments.frames)
    seed = option("seed", arguments.seed)
    workers = arguments.workers and WORKERS("workers", arguments.workers)
    from linklevel.cli.paper.claims import claims_table
    from linklevel.cli.paper.data import data_of
    from linklevel.cli.paper.figures import draw
    from linklevel.plots.figure import FORMATS, save
    from linklevel.study.result import as_csv

    suffix = Choice(FORMATS)("format", arguments.format or "png")
    out = make_folder(arguments.out or "paper")
    how = {"workers": workers, "scheduler": arguments.scheduler, "progress": True}
    warnings.filterwarnings("ignore", ".* held another study")  # the counts are only a cache here
    warnings.filterwarnings("ignore", "the nominal Eb/N0 counts")  # as in the paper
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


def _one_link(arguments: Namespace) -> Link:
    return Link(**_single_values(arguments))


def _single_values(arguments: Namespace) -> dict[str, Any]:
    given = {name: v for name in EVERY_SETTING if (v := getattr(arguments, name)) is not None}
    for name, value in given.items():
        if not names_file(name, value) and re.search("[,:]", re.sub(r"\(.*\)", "", value)):
            raise ValueError(
                f"{name} = {value!r} must be one value: {arguments.command} takes one link"
            )
    return given


def _keys(arguments: Namespace) -> dict[str, Any]:
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    keys = {name: split_flag(name, given[name]) for name in EVERY_SETTING if name in given}
    return keys | {name: given[name] for name in (*OPTIONS, *LINK_OPTIONS) if name in given}


def _study(arguments: Namespace) -> "Study":
    from linklevel.api import Study

    keys = _keys(arguments)
    return Study(**keys) if arguments.study is None else Study.from_file(arguments.study, **keys)


def _draw(results: "list[Result]", path: Path, **options: Any) -> str:
    """Draw the BER, and beside it the outage and the signals. Return the files' names."""
    from linklevel.api import plot
    from linklevel.experiment import spectra
    from linklevel.plots.figure import save
    from linklevel.study.result import as_csv

    plot(results, path, **options)
    if any(options.get(name) for name in ("x", "y", "cdf", "best_of", "flow")):
        return str(path)
    paths = [path]
    stem = "" if path.stem == "ber" else f"{path.stem}_"
    if outages := [result for result in results if result.get("outage_low") is not None]:
        paths.append(path.with_stem(f"{stem}outage"))
        plot(outages, paths[-1], y="outage", **{n: options[n] for n in options.keys() & _LOOKS})
    for name, draw in (("papr", spectra.peaks), ("spectrum", spectra.spectrum)):
        if drawn := draw(results):
            paths.append(path.with_stem(stem + name))
            save(drawn[0], paths[-1])
            write_whole(paths[-1].with_suffix(".csv"), as_csv(drawn[1]))
    return ", ".join(map(str, paths))
