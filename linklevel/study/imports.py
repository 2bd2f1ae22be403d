"""The modules that a user's function imports while it runs."""

import dis
import importlib.util
import sys
import types
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_BUILT_IN = {"__import__", "eval", "exec"}
_LOADERS = {"import_module", "reload", "run_module", "run_path", "spec_from_file_location"}


def imported_by(function: types.FunctionType) -> list[str]:
    """Return the full names in its import statements, with the packages above them."""
    names = dict[str, None]()
    package = function.__globals__.get("__package__")
    for code in _nested(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                name = importlib.util.resolve_name("." * level.argval + step.argval, package)
                parts = name.split(".")
                names |= {".".join(parts[: n + 1]): None for n in range(len(parts))}
                names |= {f"{name}.{m}": None for m in members.argval or () if _exists(name, m)}
    return list(names)


def hidden_import(code: types.CodeType) -> str | None:
    """Return the name of a function through which this code may load other code, if it
    names one.
    """
    for step in (step for inner in _nested(code) for step in dis.get_instructions(inner)):
        named = _LOADERS | _BUILT_IN if step.opname == "LOAD_GLOBAL" else _LOADERS
        if step.opcode in dis.hasname and step.argval in named:
            return str(step.argval)
    return None


@contextmanager
def installed(modules: dict[str, types.ModuleType | None]) -> Iterator[None]:
    """Let import statements find these modules for a while. For None, they read the file anew."""
    before = {name: sys.modules.pop(name) for name in modules if name in sys.modules}
    sys.modules.update({name: module for name, module in modules.items() if module})
    try:
        yield
    finally:
        sys.modules.update(before)


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _exists(package: str, member: str) -> bool:
    """Return whether `from package import member` names a module."""
    with suppress(ImportError, ValueError, AttributeError):
        return importlib.util.find_spec(f"{package}.{member}") is not None
    return False
