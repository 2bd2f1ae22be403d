"""The variables of a MATLAB file before v7.3, with the fields of its structs."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from blocks.kernels.arrays import Array
from linklevel.channels.files.entries import Entry, held, unreadable

OBJECT = "it is a MATLAB object, which only MATLAB opens: save its numbers as a plain array"
Found = Iterator[tuple[str, Entry]]


def variables_in(path: Path, nested: bool) -> Found:
    """Yield the variables. A struct's field has a name such as ch.coeff."""
    import scipy.io

    try:
        variables = scipy.io.whosmat(path)
    except ValueError as error:
        raise ValueError(f"it is not a MATLAB file ({error})") from error
    except TypeError:  # an object has no shape, so only reading all of the file can list it
        for name, value in _loaded(path).items():
            if not name.startswith("__"):
                yield from _fields(name, value)
        return
    for name, shape, kind in variables:
        if nested and kind in ("struct", "cell", "object", "function", "sparse"):
            yield from _fields(name, _variable(path, name))
        elif not name.startswith("__") and (not nested or kind != "char"):
            yield name, Entry(shape, partial(_variable, path, name), "MATLAB")


def _loaded(path: Path, **options: Any) -> dict[str, Any]:
    import scipy.io

    with warnings.catch_warnings(action="ignore"):  # that all objects have the same name
        return scipy.io.loadmat(path, **options)


def _variable(path: Path, name: str) -> Any:
    return _loaded(path, variable_names=[name])[name]


def _fields(name: str, value: Any) -> Found:
    """Yield a variable's arrays.

    The elements of a cell or struct array are stacked on a first axis.
    """
    if type(value).__name__ in ("MatlabOpaque", "MatlabFunction"):
        unnamed = name == "None" and "s0" in value.dtype.names
        yield value["s0"].item().decode() if unnamed else name, unreadable(OBJECT)
    elif not isinstance(value, np.ndarray):
        yield name, unreadable("it is not a full numeric array")
    elif not value.size:
        return
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field])
    elif value.dtype.hasobject:
        items = list(value.ravel("F"))
        if len(items) == 1:
            yield from _fields(name, items[0])
        elif not all(type(item) is np.ndarray for item in items):
            yield name, unreadable("not all of its elements are plain arrays")
        elif any(item.dtype.kind != "U" for item in items):
            yield from _stacks(name, items)
    elif value.dtype.kind in "iufc":
        yield name, held(value, "MATLAB")


def _stacks(name: str, items: list[Array]) -> Found:
    """Stack arrays. Lists of paths are padded with NaN, and other shapes get an array each."""
    shapes = list(dict.fromkeys(item.shape for item in items))
    if len({item.dtype.kind in "iufc" or item.dtype for item in items if item.size}) > 1:
        yield name, unreadable("its elements differ in type")
    elif len(shapes) == 1:
        yield from _fields(name, np.stack(items))
    elif all(
        (item.dtype.kind in "iufc" and item.squeeze().ndim < 2) or not item.size for item in items
    ):
        most = max(item.size for item in items)
        rows = [np.append(item, np.full(most - item.size, np.nan)) for item in items]
        yield name, held(np.array(rows), "MATLAB")
    else:
        parts = {f"{name}_{'x'.join(map(str, shape))}": shape for shape in shapes if all(shape)}
        cause = f"its {len(items)} elements differ in shape, so take one of {', '.join(parts)}"
        yield name, unreadable(cause)
        for part, shape in parts.items():
            yield from _fields(part, np.stack([item for item in items if item.shape == shape]))
