"""The settings and curves of a study file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from linklevel.experiment.links import LINKS
from linklevel.settings.choices import names_file
from linklevel.settings.declared import CHANNELS
from linklevel.study.combinations import merged, parsed, table_of
from linklevel.study.file import read_table
from linklevel.study.recipe import NEEDS, supplied
from linklevel.study.subject import Subject, Table
from linklevel.warning import warn


def tables_in(
    path: Path, overrides: Mapping[str, Any], subject: Subject = LINKS
) -> tuple[Table, list[Table]]:
    """Return what a file's curves share, and each one's own. `overrides` win over both.

    Where the file names the functions that it needs, those in `overrides` go only there.
    """
    overrides = dict(overrides)
    try:
        given = read_table(path)
        entries = given["curves"] if isinstance(given.get("curves"), list) else []
        needs: list[Any] = [
            t.pop(NEEDS, {}) if isinstance(t, dict) else {} for t in (given, *entries)
        ]
        functions = {}
        if any(needs):
            kinds = {kind for each in needs if isinstance(each, dict) for kind in each}
            functions = {kind: overrides.pop(kind, None) for kind in kinds}
            supplied([{} for _ in needs], needs, functions)  # before any other complaint
        shared, curves = parsed(subject, given, with_code=False)
        supplied([shared, *curves[: len(entries)]], needs, functions)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    for table in (shared, *curves):
        for name in table.keys() & {"code", "amplifier", *CHANNELS}:
            table[name] = [_beside(path, v) if names_file(name, v) else v for v in table[name]]
    overrides = table_of(subject, overrides, subject.code_keys)
    for name in overrides:
        if any(name in curve and curve.get("label") for curve in curves):
            warn(f"{name} is overridden in labelled curves")
    own = [{n: v for n, v in merged(curve, overrides).items() if n in curve} for curve in curves]
    return merged(shared, overrides), own


def _beside(study: Path, file: str) -> str:
    return str(study.absolute().parent / Path(file.replace("\\", "/")).expanduser())
