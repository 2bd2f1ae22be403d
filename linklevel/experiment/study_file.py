"""The settings and curves of a study file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from linklevel.experiment.links import LINKS
from linklevel.settings.choices import names_file
from linklevel.settings.declared import CHANNELS
from linklevel.study.combinations import merged, parsed, table_of
from linklevel.study.file import read_table
from linklevel.study.subject import Table
from linklevel.warning import warn


def tables_in(path: Path, overrides: Mapping[str, Any]) -> tuple[Table, list[Table]]:
    """Return what a file's curves share, and each one's own. `overrides` win over both."""
    try:
        shared, curves = parsed(LINKS, read_table(path), with_code=False)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    for table in (shared, *curves):
        for name in table.keys() & {"code", "amplifier", *CHANNELS}:
            table[name] = [_beside(path, v) if names_file(name, v) else v for v in table[name]]
    overrides = table_of(LINKS, overrides, LINKS.code_keys)
    for name in overrides:
        if any(name in curve and curve.get("label") for curve in curves):
            warn(f"{name} is overridden in labelled curves")
    own = [{n: v for n, v in merged(curve, overrides).items() if n in curve} for curve in curves]
    return merged(shared, overrides), own


def _beside(study: Path, file: str) -> str:
    return str(study.absolute().parent / Path(file.replace("\\", "/")).expanduser())
