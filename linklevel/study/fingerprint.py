"""Telling one set of the user's functions from another, and sending it to workers."""

import copyreg
import hashlib
import importlib
import inspect
import os
import pickle
import site
import sys
import sysconfig
import types
import uuid
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from linklevel.study.generators import GENERATORS, SEEDING_WORDS, is_global
from linklevel.study.imports import hidden_import, imported_by

_INSTALLED = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
)
_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(...))
_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__dataclass_fields__", "_abc_impl"}
_BOOKKEEPING |= {"__annotate_func__", "__annotations_cache__", "__classdictcell__"}  # Python 3.14
# Imported inside a function, these do not enter the digest.
_TRUSTED = {"blocks", "linklevel", "numpy", "scipy", *sys.stdlib_module_names}
_ENVIRONMENT_WORDS = {"environ", "environb", "getenv", "expandvars"}
_FILE_WORDS = {"open", "load", "loadtxt", "genfromtxt", "fromfile", "memmap", "loadmat", "File"}
_FILE_WORDS |= {"read", "read_text", "read_bytes", "read_csv", "read_excel", "read_json"}


class Origins:
    """Under which name and version the code of a library counts."""

    def release(self, module: str) -> tuple[str, str]:
        return module, str(getattr(sys.modules.get(module.partition(".")[0]), "__version__", ""))

    def counts_bytecode(self, module: str) -> bool:
        """Return whether a library's function counts with its bytecode, beside its name."""
        return True

    def state(self, value: Any, state: dict[str, Any]) -> dict[str, Any]:
        """Return what counts of an object's attributes."""
        return state


class Fingerprint:
    """A digest of everything that the user's functions can reach, and their pickled form.

    The user's own code counts with its bytecode, closures, defaults, and the globals that it names
    or modules that it imports; an installed library counts with its name and version. What cannot
    be looked into gets a random digest, so that its counts are never reused, and `caution` says
    why.
    """

    def __init__(self, builders: Mapping[str, Any], parts: Iterable[Any], origins: Origins) -> None:
        """`builders` go to the workers, and the digest is that of the `parts`."""
        self._builders = builders
        self._origins = origins
        self._hash = hashlib.sha256()
        self._seen = dict[int, tuple[int, Any]]()
        self._user_modules: set[types.ModuleType] = set()
        self._imported: dict[str, types.ModuleType] = {}  # by the functions, as they run
        self.caution = ""
        self.words = set[str]()  # the names and texts in its code
        self.generators: list[Any] = []  # the random number generators that it keeps
        self.holds_our_functions = False
        self._texts: set[str] = set()
        try:
            for part in parts:
                self._add(part)
        except Exception as error:  # an object's __reduce__ can raise anything
            self.caution = f"a part of it cannot be compared ({error}): leave that out of it"
        self.digest = uuid.uuid4().hex if self.caution else self._hash.hexdigest()

    @property
    def may_seed(self) -> bool:
        """Return whether the code keeps a random number generator, or may seed one."""
        return bool(self.generators or self.words & SEEDING_WORDS)

    @property
    def reads_environment(self) -> bool:
        return bool(self.words & _ENVIRONMENT_WORDS)

    @property
    def reads_outside(self) -> bool:
        """Return whether the code may read files or environment variables, which its
        digest lacks.
        """
        return self.reads_environment or bool(self.words & _FILE_WORDS)

    @property
    def environment(self) -> str:
        """Return a digest of the environment variables that the code names."""
        names = sorted(self._texts & os.environ.keys()) if self.reads_environment else []
        return hashlib.sha256(repr([(n, os.environ[n]) for n in names]).encode()).hexdigest()[:24]

    @cached_property
    def pickled(self) -> bytes:
        """Return the functions as bytes for a worker.

        The user's own modules travel by value: a worker may lack them, or hold an old copy.
        """
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [module for module in self._user_modules if module.__name__ not in registered]
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            try:
                return cloudpickle.dumps((self._builders, self._imported))
            except (pickle.PicklingError, TypeError):  # then the worker reads those files anew
                return cloudpickle.dumps((self._builders, dict.fromkeys(self._imported)))
        except (pickle.PicklingError, TypeError, ValueError) as error:
            raise ValueError(
                f"your {', '.join(chain(*self._builders.values()))} cannot be sent to workers "
                f"({error}): run it with workers=1"
            ) from error
        finally:
            for module in modules:
                if module.__name__ in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.unregister_pickle_by_value(module)

    def _add(self, value: Any) -> None:
        if type(value) in _PLAIN:
            self._hash.update(repr(value).encode() + b";")
            if type(value) is str:
                self._texts.add(value)
        elif type(value) is not tuple and id(value) in self._seen:
            self._hash.update(b"@%d;" % self._seen[id(value)][0])
        else:
            if type(value) is not tuple:  # whether equal tuples are one object is an accident
                self._seen[id(value)] = len(self._seen), value
            if isinstance(value, GENERATORS) and not is_global(value):
                self.generators.append(value)
            self._hash.update(type(value).__name__.encode() + b"(")
            for part in self._parts(value):
                self._add(part)
            self._hash.update(b")")

    def _parts(self, value: Any) -> Any:
        if type(value) in (tuple, list):
            return value
        if type(value) in (dict, types.MappingProxyType):
            return value.items()
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, types.CodeType):
            self.words.update(value.co_names, (c for c in value.co_consts if isinstance(c, str)))
            return value.co_code, value.co_consts, value.co_names, value.co_varnames
        if isinstance(value, types.ModuleType):
            if self._is_users(value.__name__):
                return [item for item in vars(value).items() if not item[0].startswith("__")]
            return *self._origins.release(value.__name__), *_compiled(value)
        if isinstance(value, types.FunctionType):
            return self._function_parts(value)
        if isinstance(value, type):
            if self._is_users(value.__module__):
                members = [item for item in vars(value).items() if item[0] not in _BOOKKEEPING]
                return value.__qualname__, value.__bases__, members
            return value.__qualname__, *self._origins.release(value.__module__)
        for inner in ("py_func", "fget", "func", "__func__"):  # numba, properties, class methods
            if not hasattr(value, "args") and inspect.isfunction(getattr(value, inner, None)):
                return getattr(value, inner), getattr(value, "__self__", None)
        if type(value).__module__ == "dataclasses":
            return (repr(value).partition(" at 0x")[0],)
        reducer = copyreg.dispatch_table.get(type(value))
        reduced: Any = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            wrapped = getattr(value, "__wrapped__", None)
            return reduced, getattr(value, "__module__", None), wrapped
        if len(reduced) > 2 and isinstance(reduced[2], dict):
            reduced = *reduced[:2], self._origins.state(value, reduced[2]), *reduced[3:]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _function_parts(self, function: types.FunctionType) -> Iterator[Any]:
        users = self._is_users(function.__module__)
        if users or self._origins.counts_bytecode(function.__module__ or ""):
            yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
        else:
            self.holds_our_functions = True
        if users or "<locals>" in function.__qualname__:
            yield [cell.cell_contents for cell in function.__closure__ or ()]
        if users:
            scope = function.__globals__
            yield [(name, scope[name]) for name in _names(function.__code__) if name in scope]
            yield function.__dict__
            yield from self._imports(function)
        else:
            yield function.__qualname__, *self._origins.release(function.__module__)

    def _imports(self, function: types.FunctionType) -> Iterator[Any]:
        if way := hidden_import(function.__code__):
            self.caution = f"it loads code through {way}: use an import statement"
        for name in imported_by(function):
            if name.partition(".")[0] in _TRUSTED:
                continue
            try:
                module = importlib.import_module(name)
            except ImportError:
                self.caution = f"{name} cannot be imported until it runs: import it at the top"
                continue
            if self._is_users(name):
                self._imported[name] = module
            yield module

    def _is_users(self, name: str | None) -> bool:
        module = sys.modules.get(name or "")
        if module is None or name == "__main__":
            return True
        path = getattr(module, "__file__", None)
        # A folder without __init__.py has no file.
        places = [path] if path else list(getattr(module, "__path__", ()))
        if module.__name__.partition(".")[0] in ("blocks", "linklevel"):
            return False
        if (path and not path.endswith(".py")) or all(map(_is_installed, places)):
            return False
        self._user_modules.add(module)
        return True


def _is_installed(path: str) -> bool:
    return any(map(Path(path).is_relative_to, _INSTALLED))


def _compiled(module: types.ModuleType) -> list[bytes]:
    """Return the digest of an extension module that the user has built."""
    path = getattr(module, "__file__", None)
    if not path or path.endswith(".py") or _is_installed(path):
        return []
    return [hashlib.sha256(Path(path).read_bytes()).digest()]


def _names(code: types.CodeType) -> list[str]:
    nested = (_names(constant) for constant in code.co_consts if inspect.iscode(constant))
    return sorted(set(code.co_names).union(*nested))
