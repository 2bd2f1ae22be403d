"""The `linklevel` command."""

import gc
import io
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from linklevel.cli.arguments import parse
from linklevel.study.allocator import keep_memory

_RESUMABLE = "run", "find", "compare", "abstraction", "paper"


def start() -> int:
    """Run `main` in a process of its own, whose interpreter it may tune."""
    # Nothing here gains from BLAS threads, and starting them slows the import of numpy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The imports make many lasting objects. Collecting among them, on the way and at exit,
    # would take a fifth of a short run.
    gc.set_threshold(200_000)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    # Dask would log a traceback beside our one line.
    logging.disable(logging.ERROR)
    keep_memory()
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command.

    Return 0, or 2 for bad input, 1 for a failure on the way, and 130 for Ctrl-C.
    """
    arguments = None
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
        from linklevel.cli import commands

        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            name = {"import": "convert", "exit": "exit_chart"}.get(arguments.command)
            getattr(commands, name or arguments.command)(arguments)
    except ValueError as error:
        return _fail(2, f"error: {error}")
    except BrokenPipeError:  # the reader of the table has left, and the files are written
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (OSError, MemoryError, KeyboardInterrupt) as error:
        resumable = arguments is not None and arguments.command in _RESUMABLE
        advice = " The counts so far are kept: the same command carries on." if resumable else ""
        if isinstance(error, KeyboardInterrupt):
            return _fail(130, f"interrupted.{advice}")
        cause = (
            f"out of memory ({error})".removesuffix(" ()")
            if isinstance(error, MemoryError)
            else error
        )
        return _fail(1, f"error: {cause}.{advice}")
    return 0


def _fail(status: int, message: str) -> int:
    print(f"linklevel: {message}", file=sys.stderr)
    return status


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"linklevel: warning: {message}", file=sys.stderr)
