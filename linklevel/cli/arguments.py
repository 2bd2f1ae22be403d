"""The flags. Nothing heavy is imported here, so that --help and a typing error are instant."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from linklevel.experiment.measuring import LINK_OPTIONS
from linklevel.settings.declared import CHANNEL, EVERY_SETTING, GROUPS, OF_HOPS
from linklevel.study.options import OPTIONS
from linklevel.values import Choice, Switch, suggestion, tidy
from linklevel.version import VERSION

FIGURES = range(2, 11)
_USUAL = (  # noqa: SIM905
    "chain precoding relay streams antennas modulation code channel ebn0_relay_db ebn0_db snr_db"
).split()
_USUAL_ON_THE_AIR = (
    "standard",
    "chain",
    "resource_blocks",
    "tone_spacing_khz",
    "mcs",
    "streams",
    "pilot_blocks",
    "rnti",
    "scrambling_id",
    "carrier_resource_blocks",
    "first_resource_block",
    "carrier_ghz",
    "fft_size",
)
_USUAL_TO_COMPARE = (  # noqa: SIM905
    "bits_per_tone chain relay antennas channel block_length aclr_db ebn0_db snr_db"
).split()
_USUAL_TO_ABSTRACT = "mcs", "mcs_table", "resource_blocks", "chain", "antennas", "channel"
_USUAL_FOR_POWER = (  # noqa: SIM905
    "chain modulation resource_blocks first_resource_block carrier_resource_blocks "
    "tone_spacing_khz amplifier spectral_shaping spectrum_extension"
).split()
_MEMORY = "the most that each worker may take (default 1)"
_OF_HOPS = "Each also works behind a hop's name, as in --second-hop-channel."
_STUDY = "[STUDY.toml] [--SETTING VALUES]... [options]"
_SWEEPS = (
    "Each setting takes a list (sc-le,ofdm), and a number also a range with both ends (-4:2:12). "
    "The study is every combination that can exist."
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self.groups: dict[str, list[argparse.Action]] = {}  # the flags of the settings
        self.unusual: list[Any] = []  # the sections that the plain --help leaves out
        self.settings: tuple[str, Sequence[str]] | None = None  # their metavar, and the usual ones

    def format_help(self) -> str:
        self._action_groups = [group for group in self._action_groups if group not in self.unusual]
        return super().format_help()

    def help_on(self, group: str) -> str:
        """Return the help on one group of settings, or on "all"."""
        formatter = self._get_formatter()
        for name in self.groups if group == "all" else [group]:
            formatter.start_section(f"{name} settings")
            formatter.add_text(_OF_HOPS if name == CHANNEL else None)
            formatter.add_arguments(self.groups[name])
            formatter.end_section()
        return formatter.format_help()

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


class _Once(argparse.Action):
    """An action that refuses a repeated flag, of which argparse would silently keep the last."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        if getattr(namespace, self.dest) not in (None, value):
            parser.error(f"{flag} is given twice, with different values")
        setattr(namespace, self.dest, value)


class _Help(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        group = value and Choice((*GROUPS, "all"))("--help", value)
        print(parser.help_on(group) if group else parser.format_help(), end="")
        parser.exit()


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Return the parsed command line."""
    parser, commands = _parsers()
    if argv and argv[0] in commands:
        command = commands[argv[0]]
        if command.settings:
            _add_settings(command, *command.settings)
        argv = [argv[0], *_joined(argv[1:], command)]
    return parser.parse_args(argv or ["--help"])


def _parsers() -> tuple[_Parser, dict[str, Any]]:
    parser = _Parser(
        prog="linklevel",
        description="Simulate MIMO links, relay networks and the 5G uplink, in SC-FDE and OFDM.",
    )
    parser.add_argument("--version", action="version", version=f"linklevel {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, usage: str, more: str = "") -> Any:
        description = f"{summary[0].upper()}{summary[1:]}. {more}"
        return commands.add_parser(
            name,
            help=summary,
            description=description,
            usage=f"linklevel {name} {usage}",
            prog=f"linklevel {name}",
        )

    run = command(
        "run", "run a study: print a table, and write results.csv and ber.png", _STUDY, _SWEEPS
    )
    run.add_argument("study", nargs="?", metavar="STUDY.toml", help="flags override this file")
    _flag(run, "frames", "N", OPTIONS["frames"].meaning)
    _flag(run, "precision", "FRACTION", OPTIONS["precision"].meaning)
    _flag(run, "seed", "N", OPTIONS["seed"].meaning)
    run.add_argument("--papr", action="store_const", const=True, help=LINK_OPTIONS["papr"].meaning)
    _flag(run, "measure", "NAMES", LINK_OPTIONS["measure"].meaning)
    _flag(run, "out", "DIR", "the result folder; what it holds is reused (default results)")
    _machines(run)
    _flag(run, "memory_gb", "N", _MEMORY)
    _settings(run, "VALUES")

    summary = "find the Eb/N0, the SNR or another number, at which each curve meets an error rate"
    find = command(
        "find",
        summary,
        f"(--ber RATE | --fer RATE | --outage P | --throughput-share S) {_STUDY}",
        _SWEEPS,
    )
    find.add_argument("study", nargs="?", metavar="STUDY.toml", help="flags override this file")
    _flag(find, "ber", "RATE", "the bit error rate to meet")
    _flag(find, "fer", "RATE", "or the frame error rate")
    _flag(find, "outage", "P", "or the outage probability, at --outage-rate")
    _flag(find, "throughput_share", "S", "or the share of the peak throughput")
    find.add_argument("--gain", action="store_true", help="also each curve's gain over the first")
    _flag(find, "flow", "NAME", "aim at one user, such as user2, or at the worst")
    _flag(find, "best_of", "SETTINGS", "give each curve the best of the values that these have")
    _flag(
        find, "over", "SETTING", "what to vary (default the relay's Eb/N0 or SNR, or the source's)"
    )
    _flag(find, "tolerance_db", "DB", "the most that half the 95%% interval may be (default 0.1)")
    _flag(find, "frames", "N", "the most frames a point, even if the interval stays wider")
    _flag(find, "seed", "N", OPTIONS["seed"].meaning)
    _flag(find, "out", "DIR", "the result folder; what it holds is reused (default results)")
    _machines(find)
    _flag(find, "memory_gb", "N", _MEMORY)
    _settings(find, "VALUES")

    compare = command(
        "compare",
        "compare OFDM and the single carrier, each with its best settings, at equal rates",
        "[STUDY.toml] [--bits-per-tone VALUES] [--fer RATE] [--SETTING VALUES]...",
        "It searches streams, modulation, code, interleaver, precoding and criterion. A setting "
        "that you give is fixed, and a list is searched. Each chain and each rate is a row.",
    )
    compare.add_argument("study", nargs="?", metavar="STUDY.toml", help="each curve is a row")
    _flag(compare, "fer", "RATE", "the frame error rate to meet (default 1e-2)")
    _flag(compare, "tolerance_db", "DB", "the most that half an interval may be (default 0.15)")
    _flag(compare, "frames", "N", "the most frames a point, even if the interval stays wider")
    _flag(compare, "seed", "N", OPTIONS["seed"].meaning)
    _flag(compare, "out", "DIR", "the result folder; what it holds is reused (default results)")
    _machines(compare)
    _flag(compare, "memory_gb", "N", _MEMORY)
    _settings(compare, "VALUES", _USUAL_TO_COMPARE)

    optimize = command(
        "optimize",
        "find the best values of up to three numeric settings",
        f"--over NAMES (--minimize COLUMN | --maximize COLUMN) {_STUDY}",
        "The least and the greatest value that you give such a setting are its range.",
    )
    optimize.add_argument("study", nargs="?", metavar="STUDY.toml", help="flags override this file")
    _flag(optimize, "over", "NAMES", "such as energy_share,relay_position", required=True)
    _flag(optimize, "minimize", "COLUMN", "such as ber, or with a target required_db")
    _flag(optimize, "maximize", "COLUMN", "such as throughput")
    _flag(optimize, "ber", "RATE", "the target of required_db, as for find")
    _flag(optimize, "fer", "RATE", "or the frame error rate")
    _flag(optimize, "outage", "P", "or the outage probability, at --outage-rate")
    _flag(optimize, "throughput_share", "S", "or the share of the peak throughput")
    _flag(optimize, "tolerance_db", "DB", "with a target, as for find (default 0.1)")
    _flag(optimize, "frames", "N", "frames a point (default 10000); with a target, the most")
    _flag(optimize, "seed", "N", OPTIONS["seed"].meaning)
    _flag(optimize, "measure", "NAMES", LINK_OPTIONS["measure"].meaning)
    _flag(optimize, "out", "DIR", "the result folder; what it holds is reused (default results)")
    _machines(optimize)
    _flag(optimize, "memory_gb", "N", _MEMORY)
    _settings(optimize, "VALUES")

    summary = "tell why one link's BER is so high: what limits it, and where its errors lie"
    explain = command("explain", summary, "[--SETTING VALUE]... [options]")
    _flag(explain, "frames", "N", "frames with and without each cause (default 2000)")
    _flag(explain, "seed", "N", OPTIONS["seed"].meaning)
    _flag(explain, "out", "FILE", ".png, .pdf or .svg (default explain.png)")
    _flag(explain, "workers", "N", "local processes (default every core)")
    _flag(explain, "memory_gb", "N", _MEMORY)
    _settings(explain, "VALUE")

    summary = "measure each MCS's BLER in AWGN and its EESM beta, for a system-level simulator"
    more = "The link is an NR uplink: by default CP-OFDM, 1x1, on tdlc300, with a known channel."
    abstraction = command("abstraction", summary, "[--mcs VALUES] [--SETTING VALUE]...", more)
    abstraction.add_argument("study", nargs="?", metavar="STUDY.toml", help="flags override it")
    _flag(abstraction, "frames", "N", "frames a point (default 1000)")
    _flag(abstraction, "seed", "N", OPTIONS["seed"].meaning)
    _flag(abstraction, "out", "DIR", "the result folder; what it holds is reused (default results)")
    _machines(abstraction)
    _flag(abstraction, "memory_gb", "N", _MEMORY)
    _settings(abstraction, "VALUE", _USUAL_TO_ABSTRACT)

    summary = "find the back-off and the MPR at which a handset meets NR's emission limits"
    more = f"{_SWEEPS} Sweeping the allocation's start and size draws a map."
    power = command("power", summary, "[--SETTING VALUES]... [options]", more)
    _flag(power, "out", "DIR", "for power.csv and power.png (default results)")
    _flag(power, "workers", "N", "threads (default every core)")
    _settings(power, "VALUES", _USUAL_FOR_POWER)

    plot = command(
        "plot", "redraw or overlay stored results, without simulating", "(DIR | FILE)... [options]"
    )
    plot.add_argument(
        "folders", nargs="+", metavar="DIR", help="result folders, or files with others' curves"
    )
    _flag(plot, "out", "FILE", ".png, .pdf, .svg or .tex (default DIR/ber.png, or overlay.png)")
    _flag(plot, "x", "COLUMN", "a setting, parameter or result (default the swept setting)")
    _flag(plot, "y", "COLUMN", "such as fer, throughput or required_db (default ber)")
    _flag(plot, "cdf", "NAME", "draw the distribution of this measure instead")
    _flag(
        plot,
        "log",
        "TAIL",
        "with --cdf: its lower (default) or upper tail",
        nargs="?",
        const="lower",
    )
    _flag(plot, "best_of", "SETTING", "at each point, only the best of its values, such as mcs")
    _flag(plot, "flow", "NAME", "one user, such as user2, or all, or the worst")
    _flag(plot, "panels", "SETTING", "one panel for each of its values")
    _flag(plot, "title", "TEXT", 'in place of the settings; "" drops it and the footnote')
    _flag(plot, "size", "SIZE", "screen, or column for a journal's 3.5 inches (default screen)")
    plot.add_argument("--error-free", action="store_true", help="also draw points without errors")

    summary = "convert a channel file in any layout, or list the ways to read it"
    convert = command("import", summary, "FILE [--axes AXES --out FILE.npz] [options]")
    convert.add_argument("file", metavar="FILE", help=".mat, .npz, .npy, .h5, .s2p, .csv or .txt")
    _flag(convert, "arrays", "NAMES", "of the first hop, the second and the direct one: ch.G,ch.H")
    _flag(convert, "axes", "AXES", "each axis: draws, receive, transmit, taps, tones, times, parts")
    _flag(convert, "delays", "NAME", "the array of delays, if the taps are paths")
    _flag(convert, "delay_unit", "UNIT", "s, us, ns or samples (default what its name says, or s)")
    _flag(convert, "sample_rate", "HZ", "of the taps; paths with --delays need none")
    _flag(convert, "time_step", "SECONDS", "from one entry of the axis times to the next")
    _flag(convert, "gains", "SCALE", "linear, db, or loss-db for a path loss (default linear)")
    _flag(convert, "phases", "NAMES", "the arrays of phases, if the gains are magnitudes")
    _flag(convert, "tones", "RANGES", "fit the taps to these alone, counted from 0: 1-26,38-63")
    _flag(convert, "taps", "N", "keep the strongest N in a row (default those above the noise)")
    _flag(convert, "out", "FILE.npz", "what to write")
    _flag(convert, "plot", "FILE", "without --axes: draw the readings' power delay profiles")

    summary = "write a link's frames as a SigMF recording, with their bits"
    transmit = command("transmit", summary, "[--SETTING VALUE]... [--frames N] --out NAME")
    _flag(transmit, "frames", "N", "consecutive frames (default 10)")
    _flag(transmit, "seed", "N", OPTIONS["seed"].meaning)
    _flag(transmit, "out", "NAME", "the files' name, without an ending", required=True)
    _settings(transmit, "VALUE", _USUAL_ON_THE_AIR)

    summary = "find and decode the frames in a recording"
    more = "A file from `linklevel transmit` holds its settings, which flags override."
    receive = command("receive", summary, "FILE [--SETTING VALUE]... [options]", more)
    receive.add_argument("file", metavar="FILE", help="SigMF, .npy, .mat, or raw complex floats")
    _flag(receive, "sample_rate", "HZ", "for a file that does not state it")
    _flag(receive, "bits", "FILE", "the .npy file of the bits that were sent, for the BER")
    _flag(receive, "out", "DIR", "for bits.npy, frames.csv and receive.png (default received)")
    _settings(receive, "VALUE", _USUAL_ON_THE_AIR)

    inspect = command(
        "inspect", "draw one frame's channel, design and symbols on one page", "[options]"
    )
    _flag(inspect, "seed", "N", OPTIONS["seed"].meaning)
    _flag(inspect, "out", "FILE", ".png, .pdf or .svg (default inspect.png)")
    _settings(inspect, "VALUE")

    chart = command(
        "exit", "draw the EXIT chart of a coded link, and save its numbers", "[options]"
    )
    _flag(chart, "frames", "N", "over which it is averaged (default those of 100,000 bits)")
    _flag(chart, "seed", "N", OPTIONS["seed"].meaning)
    _flag(chart, "out", "FILE", ".png, .pdf, .svg or .tex (default exit.png)")
    _flag(chart, "memory_gb", "N", _MEMORY)
    _settings(chart, "VALUE")

    paper = command("paper", "reproduce the paper's figures, and judge its claims", "[options]")
    _flag(paper, "figure", "N", "2 to 9, or 10, which the paper lacks; or a list (default all)")
    _flag(paper, "frames", "N", "frames a point (default 10000)")
    _flag(paper, "seed", "N", OPTIONS["seed"].meaning)
    _flag(paper, "format", "FORMAT", "png, pdf or svg (default png)")
    _flag(paper, "out", "DIR", "where the figures and their data go (default paper)")
    _machines(paper)
    return parser, commands.choices


def _flag(parser: Any, name: str, metavar: str, meaning: str, **options: Any) -> Any:
    flag = "--" + name.replace("_", "-")
    return parser.add_argument(flag, action=_Once, metavar=metavar, help=meaning, **options)


def _machines(parser: Any) -> None:
    _flag(parser, "workers", "N", "local processes (default every core)")
    _flag(parser, "scheduler", "ADDRESS", "run on this Dask scheduler instead")


def _settings(parser: Any, metavar: str, shown: Sequence[str] = _USUAL) -> None:
    """Let a command take the settings. Their many flags are added only if it is the one to run."""
    parser.settings = metavar, shown


def _add_settings(parser: Any, metavar: str, shown: Sequence[str]) -> None:
    parser.conflict_handler = parser._optionals.conflict_handler = "resolve"
    meaning = "show this help, or the settings of one group"
    parser.add_argument(
        "-h",
        "--help",
        action=_Help,
        nargs="?",
        metavar="GROUP",
        default=argparse.SUPPRESS,
        help=meaning,
    )
    parser.conflict_handler = parser._optionals.conflict_handler = "error"
    parser.epilog = f"--help GROUP shows the settings of: {', '.join(GROUPS)}, or all."
    usual = parser.add_argument_group("usual settings")
    others = parser.add_argument_group()
    parser.groups = {name: [] for name in GROUPS}
    parser.unusual = [others]
    for name, setting in EVERY_SETTING.items():
        bare = {"nargs": "?", "const": "true"} if isinstance(setting.parse, Switch) else {}
        meaning = argparse.SUPPRESS if name in OF_HOPS else setting.help
        flag = _flag(usual if name in shown else others, name, metavar, meaning, **bare)
        parser.groups[setting.group].append(flag)


def _joined(words: Sequence[str], parser: Any) -> list[str]:
    """Spell the flags as argparse knows them, and tie a value such as -4:2:12 to its flag."""
    flags = [flag for flag in parser._option_string_actions if flag.startswith("--")]
    joined: list[str] = []
    for word in words:
        name, equals, value = word.partition("=")
        if tidy(name).startswith("--") and name != "--":
            name = tidy(name).replace("_", "-")
            if name not in flags:
                raise ValueError(
                    f"{name} is not a flag of {parser.prog}: {suggestion(name, flags)}"
                )
            joined.append(name + equals + value)
        elif joined and joined[-1] in flags and re.match(r"-([\d.]|inf|nan)", word.lower()):
            joined[-1] += "=" + word
        else:
            joined.append(word)
    return joined
