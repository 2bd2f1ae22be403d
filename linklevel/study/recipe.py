"""study.toml and source.txt: what a colleague needs to run a folder's study again."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from linklevel.study.sources import name_of, source_of
from linklevel.study.subject import Subject, Table
from linklevel.version import VERSION
from linklevel.writing import write_whole

RECIPE = "study.toml"
SOURCE = "source.txt"
NEEDS = "needs"  # the key that names the user's functions
_BESIDE_THE_USERS = "repeat.toml"
_MARK = "# Written by linklevel"
_MOST_COPIED = 100 << 20  # bytes of an input file


class Recipe(NamedTuple):
    """A study as the user gave it, and the command that runs it."""

    subject: Subject
    shared: Table
    curves: list[Table]
    command: str = "run"
    flags: Mapping[str, Any] = {}

    def write(self, folder: Path) -> None:
        """Write the study file, copies of the files that it names, and the user's source."""
        functions: dict[str, Any] = {}
        path = folder / RECIPE
        path = path if is_ours(path) or not path.exists() else folder / _BESIDE_THE_USERS
        lines = [f"{_MARK} {VERSION}. This repeats the folder's study:"]
        lines += [f"# {' '.join(['linklevel', self.command, path.name, *self._words()])}", ""]
        entries = partial(self._entries, folder, functions)
        lines += entries(self.shared)
        for curve in self.curves if self.curves != [{}] else ():
            lines += ["", "[[curves]]", *entries(curve)]
        write_whole(path, ("\n".join(lines) + "\n").encode(errors="backslashreplace"))
        if functions:
            write_whole(folder / SOURCE, source_of(functions).encode(errors="backslashreplace"))

    def _words(self) -> Iterator[str]:
        for name, value in self.flags.items():
            if value is not None and value is not False:
                yield "--" + name.replace("_", "-")
                if value is not True:
                    yield ",".join(value) if isinstance(value, list | tuple) else str(value)

    def _entries(self, folder: Path, functions: dict[str, Any], table: Table) -> Iterator[str]:
        needs = Table()
        named = partial(_named, functions)
        for name, value in table.items():
            if name in self.subject.settings:
                names_file = partial(self.subject.names_file, name)
                value = [_copied(folder, each) if names_file(each) else each for each in value]
                yield f"{name} = {_toml(value if value[1:] else value[0])}"
            elif callable(value):
                needs[name] = named(value)
            elif name in (*self.subject.code_keys, "measure"):
                own = {key: named(each) for key, each in (value or {}).items() if each}
                if own or name != "measure":
                    needs[name] = own
                if name == "measure":
                    yield f"measure = {_toml([key for key in value if key not in own])}"
            elif value is not None:
                yield f"{name} = {_toml(value)}"
            elif name == "precision":
                yield 'precision = "none"'
        if needs:
            yield f"{NEEDS} = {_toml(needs)}"


def is_ours(path: Path) -> bool:
    """Return whether linklevel has written this study file."""
    return path.is_file() and path.read_bytes().startswith(_MARK.encode())


def supplied(tables: list[Table], needs: list[Any], given: Table) -> None:
    """Give each table the functions that it `needs`, from those that the user has `given`.

    A function is found under its own name, or under its block's if that leaves no doubt.
    """
    places = [list(_places(each)) for each in needs]
    wanted = [place for each in places for place in each]
    for table, own, of_table in zip(tables, places, needs, strict=True):
        table |= {kind: {} for kind, names in of_table.items() if not names}
        for kind, key, name in own:
            is_clear = all(place[2] == name for place in wanted if place[:2] == (kind, key))
            offered = given.get(kind) or {}
            if key:
                function = offered.get(name) or (offered.get(key) if is_clear else None)
            else:
                function = offered.get(name) if isinstance(offered, Mapping) else offered
            if not function:
                place = f'{{"{key if is_clear else name}": {name}}}' if key else name
                raise ValueError(
                    f"it needs your function {name}, which a study file cannot hold. {SOURCE} "
                    f"shows its text. Run it from Python: ll.Study.from_file(path, {kind}={place})"
                )
            table[kind] = table.get(kind, {}) | {key: function} if key else function


def _places(needs: Any) -> Iterator[tuple[str, str, str]]:
    """Yield each function's kind, such as swap, its block if the kind has any, and its name."""
    if not isinstance(needs, Mapping):
        raise ValueError(f"{NEEDS} must be a table of the functions that the study needs")
    for kind, names in needs.items():
        for key, name in names.items() if isinstance(names, Mapping) else [("", names)]:
            yield kind, key, str(name)


def _named(functions: dict[str, Any], function: Callable[..., Any]) -> str:
    """Return a name that no other function of the study has, and note the function under it."""
    name = first = name_of(function)
    count = 1
    while functions.setdefault(name, function) is not function:
        name = f"{first}_{(count := count + 1)}"
    return name


def _copied(folder: Path, file: str) -> str:
    """Return the path of a file's copy in the folder, or its own if it is too large to copy."""
    path = Path(file).expanduser().resolve()
    if not path.is_file() or path.stat().st_size > _MOST_COPIED:
        return path.as_posix()
    data = path.read_bytes()
    copies = (copy for copy in sorted(folder.glob("*/*")) if copy.name.endswith(path.name))
    copy = next((copy for copy in copies if copy.read_bytes() == data), None)
    if copy is None:
        copy = folder / "inputs" / f"{hashlib.sha256(data).hexdigest()[:8]}-{path.name}"
        copy.parent.mkdir(exist_ok=True)
        write_whole(copy, data)
    return copy.relative_to(folder).as_posix()


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_key(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float):
        return repr(float(value))
    return json.dumps("none" if value is None else value, ensure_ascii=False)


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else json.dumps(name, ensure_ascii=False)
