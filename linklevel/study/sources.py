"""The text of a user's functions, for a person to read. Nothing ever runs it."""

import inspect
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType
from typing import Any

_HEAD = "# The functions that study.toml needs. This is for reading: linklevel never runs it."
_LONGEST_VALUE = 200


def name_of(function: Any) -> str:
    """Return an identifier by which a person can recognise a function."""
    if isinstance(function, partial):
        return name_of(function.func)
    name = getattr(function, "__name__", type(function).__name__)
    return name if name.isidentifier() else "block"


def source_of(functions: Mapping[str, Any]) -> str:
    """Return the source of these functions, and of what they use from their own modules."""
    seen: set[int] = set()
    parts = (
        f"# --- {name} ---\n" + "\n".join(_texts(function, seen))
        for name, function in functions.items()
    )
    return "\n\n".join([_HEAD, *parts])


def _texts(value: Any, seen: set[int]) -> Iterator[str]:
    if isinstance(value, partial):
        yield f"# called with {value.args!r:.{_LONGEST_VALUE}} {value.keywords!r:.{_LONGEST_VALUE}}"
        yield from _texts(value.func, seen)
        return
    value = inspect.unwrap(getattr(value, "__func__", value))
    if not (inspect.isfunction(value) or inspect.isclass(value)):
        value = type(value)
    if id(value) in seen:
        yield f"# {name_of(value)} is shown above."
        return
    seen.add(id(value))
    try:
        yield textwrap.dedent(inspect.getsource(value))
    except (OSError, TypeError):
        yield f"# Python has not kept the source of {name_of(value)}.\n"
    for name, used in _used_by(value):
        if isinstance(used, int | float | complex | str | tuple):
            yield f"{name} = {used!r:.{_LONGEST_VALUE}}\n"
        elif getattr(used, "__module__", None) == value.__module__ and id(used) not in seen:
            yield from _texts(used, seen)


def _used_by(value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the globals and the enclosed variables that a function, or a class's methods, name."""
    members = vars(value).values() if inspect.isclass(value) else [value]
    for function in filter(inspect.isfunction, members):
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with suppress(ValueError):  # The cell may still be empty.
                yield name, cell.cell_contents
        names = dict.fromkeys(_names_in(function.__code__))
        yield from ((n, function.__globals__[n]) for n in names if n in function.__globals__)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names_in(inner) if isinstance(inner, CodeType) else ()
