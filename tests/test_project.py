"""The package as users get it: the wheel, the examples and the manual."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numba
import numpy as np
import pytest

from blocks.kernels.jit import kernel
from linklevel.cli import main
from linklevel.cli.arguments import parse
from linklevel.link import Link
from linklevel.settings.declared import SETTINGS
from tests.support import ROOT, python

# The tutorial's code runs as a notebook, with the tests of the measures.
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
FEW = {"run": "--frames 2", "paper": "--frames 2", "find": "--frames 16 --tolerance-db 1"}
FEW["compare"] = f"{FEW['find']} --streams 1 --modulation 64qam --code ldpc --precoding rop"
FEW["compare"] += " --criterion amse"
FEW |= {"optimize": "--frames 12", "explain": "--frames 8", "abstraction": "--frames 60"}


def example(capsys, name):
    """What a script prints."""
    runpy.run_path(str(ROOT / "scripts/examples" / name), run_name="__main__")
    return capsys.readouterr().out


def quick(command):
    """Without its frames, and with a target that a few can meet."""
    return re.sub(r"--(fer|outage) \S+", r"--\1 0.4", re.sub(r"--frames \S+", "", command))


def last_numbers(text):
    return [float(line.split()[-1]) for line in text.splitlines()]


@pytest.mark.filterwarnings("ignore:.*its LLRs assume")
def test_the_examples_show_what_they_say(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    ours, theirs = re.findall(r"\d+", example(capsys, "commpy_decoder.py"))
    assert ours == theirs != "0"
    bers = re.findall(r"\d\.\d{3}e-\d+", example(capsys, "clipping_relay.py"))
    assert (np.diff(np.array(bers, float).reshape(5, 2), axis=0) < 0).all() and Path(
        "clipping.png"
    ).exists()
    mses = np.reshape(last_numbers(example(capsys, "own_allocation.py")), (2, 3))
    assert (mses[0] < mses[1]).all()


@pytest.mark.filterwarnings(
    "ignore:.*another study", "ignore:no value of", "error:no point of this run uses"
)
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "scripts/studies", "scripts/studies")
    text, scope = page.read_text(), {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python" and page.stem != "tutorial":
            exec(code, scope)
        elif language == "toml":
            (tmp_path / "study.toml").write_text(code)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                command, *words = shlex.split(quick(line), comments=True)
                words = ["run", *words] if command == "scripts/run" else words
                if command in ("linklevel", "scripts/run") and "--scheduler" not in words:
                    assert main(words + FEW.get(words[0], "").split()) == 0, line
    for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], anchor


def test_the_manual_names_every_setting_and_block():
    settings, blocks = ((ROOT / f"docs/{name}.md").read_text() for name in ("settings", "blocks"))
    for name, setting in SETTINGS.items():
        for word in (name, *getattr(setting.parse, "options", ())):
            assert f"`{word}`" in settings, word
    for chain in SETTINGS["chain"].parse.options:
        link = Link(chain=chain, code="conv-2/3", amplifier="clip", frequency_offset=0.1)
        assert all(f"`{name}`" in blocks for name in link.chains.stages)


def test_the_wheel_holds_every_module_and_works_outside_the_checkout(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(
        ROOT,
        source,
        ignore=shutil.ignore_patterns(".*", "__pycache__", "build", "*.egg-info", "figures"),
    )
    build = "import setuptools.build_meta as b; b.build_wheel('..')"
    python("-c", build, cwd=source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        packed = {
            name
            for name in wheel.namelist()
            if name.endswith((".py", ".txt")) and "dist-info" not in name
        }
    modules = [
        *ROOT.glob("blocks/**/*.py"),
        *ROOT.glob("linklevel/**/*.py"),
        *ROOT.glob("blocks/*/*.txt"),
        *ROOT.glob("linklevel/*/*.txt"),
    ]
    assert packed == {path.relative_to(ROOT).as_posix() for path in modules}
    script = (
        "import blocks, linklevel as ll; print(blocks.__file__, ll.simulate.__code__.co_filename)"
    )
    files = python("-c", script, cwd=tmp_path, env=os.environ | {"PYTHONPATH": "site"}).split()
    assert all(file.startswith(str(tmp_path / "site")) for file in files)


def test_a_kernel_runs_where_no_cache_can_be_written():
    exec(compile("def double(x): return 2 * x", "no-such-file.py", "exec"), scope := {})
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(scope["double"])
    assert kernel(scope["double"])(21) == 42


def test_an_older_kernel_is_never_loaded_after_a_change_or_a_failed_write(tmp_path):
    """The second run is cut off before its file is in place."""
    (package := tmp_path / "mine").mkdir()
    (package / "outer.py").write_text(
        "from blocks.kernels.jit import kernel\nfrom mine.inner import value\n"
        "@kernel\ndef run(): return value()"
    )
    use = "from mine.outer import run; print(run(), len(run.stats.cache_hits))"
    cut = "import os, pathlib; "
    cut += f"pathlib.Path.replace = lambda *_: os._exit(0); {use}"
    outputs = []
    for value, script in ((1, use), (22, cut), (22, use), (22, use)):
        source = f"from blocks.kernels.jit import helper\n@helper\ndef value(): return {value}"
        (package / "inner.py").write_text(source)
        outputs.append(python("-c", script, cwd=tmp_path).strip())
    assert outputs == ["1 0", "", "22 0", "22 1"]


def test_a_blocks_file_of_the_users_gives_one_line(tmp_path):
    (tmp_path / "blocks.py").touch()
    (tmp_path / "script.py").write_text("import linklevel")
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 2 and done.stderr.count(b"\n") == 1 and b"rename it" in done.stderr


def test_each_new_kind_is_one_file_and_one_entry(tmp_path):
    """The examples of docs/layout.md, added to a copy of the packages."""
    for package in ("blocks", "linklevel"):
        shutil.copytree(ROOT / package, tmp_path / package)
    text = (ROOT / "docs/layout.md").read_text()
    for path, code in re.findall(r"^```py\n# (\S+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        with (tmp_path / path).open("a") as file:
            file.write(code)
    script = """
import linklevel as ll
def ber(**settings):
    return ll.simulate(ll.Link(ebn0_db=3, **settings), 480, workers=1).ber
assert 0.9 * ber() < ber(chain="dct") < ber(chain="ofdm")
assert ber(code="twice", relay="df") < 0.5 * ber(relay="df")
assert ber() < ber(relay="phase") < 0.3 and "relay_limiter" in str(ll.Link(relay="phase").chains)
assert 2 * ber() < ber(equalizer="first") < 0.4
assert "not known to hold" in ll.simulate(ll.Link(equalizer="first"), 2).reason
assert 0.8 < ber(estimator="llrs", chain="ofdm") / ber(chain="ofdm") < 1.2
hissing = ll.simulate(ll.Link(ebn0_db=3, prefix=17, equalizer="robust"), 480, workers=1)
assert hissing.ber > 1.5 * ber() and abs(hissing.mse_measured / hissing.mse_predicted - 1) < 0.03
"""
    python("-c", script, cwd=tmp_path)


def test_the_gallery_has_every_picture_and_its_commands_are_whole():
    text = (ROOT / "docs/gallery.md").read_text()
    pictures = {
        path.name for path in ROOT.glob("figures/*.png") if not path.name.startswith("figure_")
    }
    assert pictures <= set(re.findall(r"figures/(\w+\.png)", text))
    for command in re.findall(r"`linklevel (.*?)`", text):
        arguments = parse(shlex.split(command))
        assert (
            arguments.command in ("paper", "exit", "compare", "power", "abstraction")
            or (ROOT / arguments.study).exists()
        )
