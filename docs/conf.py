"""Sphinx builds the site from the README and these pages, and adds the reference."""

import re
from pathlib import Path
from typing import Any

import blocks
import linklevel

project, release = "linklevel", linklevel.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
root_doc, include_patterns = "README", ["README.md", "CHANGELOG.md", "docs/*.md"]
myst_heading_anchors, default_role, highlight_language = 3, "code", "text"
autodoc_typehints, autodoc_member_order = "none", "bysource"
html_theme, html_title, html_show_copyright = "furo", f"linklevel {release}", False
html_static_path, html_css_files = ["site.css"], ["site.css"]


def _add_to_page(app: Any, name: str, source: list[str]) -> None:
    """The tables of the contents give the menu, and `__all__` the reference."""
    if name == root_doc:
        source[0] += "\n```{toctree}\n:hidden:\ndocs/contents\n```\n"
        contents = Path(__file__).with_name("contents.md").read_text()
        for group, rows in re.findall(r"^\| ([\w ]+) \| \|\n((?:\|.*\n)+)", contents, re.MULTILINE):
            pages = re.findall(r"^\| \[(.*?)\]\((.*?)\.md\)", rows, re.MULTILINE)
            entries = "".join(f"{title} <docs/{page}>\n" for title, page in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {group}\n{entries}```\n"
    for package in (linklevel, blocks) if name == "docs/reference" else ():
        source[0] += f"\n## {package.__name__}\n\n```{{eval-rst}}\n"
        for public in package.__all__:
            if callable(thing := getattr(package, public)):
                kind = "class" if isinstance(thing, type) else "function"
                members = "   :members:\n" if kind == "class" else ""
                source[0] += f".. auto{kind}:: {package.__name__}.{public}\n{members}\n"
        source[0] += "```\n"


def _as_plain_text(
    app: Any, what: str, name: str, thing: Any, options: Any, lines: list[str]
) -> None:
    """Docstrings use bars and stars for mathematics, and `Link` indents its list of settings."""
    if name == "linklevel.Link":
        lines[lines.index("Waveform") :] = ["See :doc:`settings` for every setting."]
    for n, line in enumerate(lines):
        if line.startswith(">>>"):
            break
        lines[n] = re.sub(r"[|*]", r"\\\g<0>", line)


def _short_signature(app: Any, what: str, name: str, *others: Any) -> tuple[str, None] | None:
    return ("(**settings)", None) if name == "linklevel.Link" else None


def _add_index(app: Any, error: Exception | None) -> None:
    if not error:
        folder = Path(app.outdir)
        (folder / "index.html").write_bytes((folder / f"{root_doc}.html").read_bytes())


def setup(app: Any) -> None:
    app.connect("source-read", _add_to_page)
    app.connect("autodoc-process-docstring", _as_plain_text)
    app.connect("autodoc-process-signature", _short_signature)
    app.connect("build-finished", _add_index)
