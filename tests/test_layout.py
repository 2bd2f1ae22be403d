"""The rules of `docs/layout.md`."""

import ast
import re
from graphlib import TopologicalSorter

from tests.support import ROOT

ORDER = """
version warning shell writing text terms values study plots channels settings pilots synchronization
receivers
precoding link nodes simulation metrics adaptation experiment recordings api shadow cli
"""
LAYERS = ORDER.split()
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in [*ROOT.glob("blocks/**/*.py"), *ROOT.glob("linklevel/**/*.py")]
}


def imported_names(path):
    """Also within functions, and for the type checker."""
    names = (
        f"{getattr(node, 'module', '')}.{alias.name}".strip(".")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom | ast.Import)
        for alias in node.names
    )
    return [name for name in names if name.split(".")[0] in ("blocks", "linklevel")]


IMPORTS = {
    module: {name if name in FILES else name.rpartition(".")[0] for name in imported_names(path)}
    for module, path in FILES.items()
}


def test_layers_import_only_downwards():
    """So `study/` and `plots/` know nothing of links, nor of their blocks."""
    for module, imported in IMPORTS.items():
        package, layer, *_ = (*module.split("."), "_")
        for other in imported:
            if package == "blocks":
                assert other.startswith("blocks"), (module, other)
            elif other.startswith("blocks"):
                plumbing = other.startswith(("blocks.backend", "blocks.kernels"))
                assert plumbing or layer not in ("study", "plots"), (module, other)
            elif not layer.startswith("_") and other != "linklevel":
                assert LAYERS.index(other.split(".")[1]) <= LAYERS.index(layer), (module, other)


def test_no_imports_are_circular():
    assert set(TopologicalSorter(IMPORTS).static_order()) == FILES.keys()


def test_private_names_stay_in_their_files():
    assert not [name for path in FILES.values() for name in imported_names(path) if "._" in name]


def test_only_the_settings_read_the_text_of_a_table_s_entry():
    compared = r"link\.(relay|chain|estimator|precoding|equalizer|amplifier)\b *(==|!=|in |not in )"
    for module, path in FILES.items():
        reads = re.search(compared, path.read_text())
        assert not reads or "settings" in module or "legacy" in module, module
