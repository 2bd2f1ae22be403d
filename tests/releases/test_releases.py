"""What each release promised. Its folder here was written by it, and is never made again."""

import inspect
import json
import shutil
import sys
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import blocks
import linklevel as ll
from linklevel.cli import main
from linklevel.experiment.point import LinkPoint
from linklevel.study.result import as_csv
from tests.support import read_csv

HERE = Path(__file__).parent
RELEASES = "0.1.0", "0.2.0", "0.3.0", "0.4.0"
SURFACES = {name: json.loads((HERE / name / "surface.json").read_text()) for name in RELEASES}
POINTS = {
    f"{name}-{n}": json.loads(line)
    for name in RELEASES
    for n, line in enumerate((HERE / name / "counts.jsonl").read_text().splitlines())
}


# The points whose result a later release has corrected: only their capacity, or their counts too
CORRECTED = dict.fromkeys(
    [f"0.2.0-{n}" for n in (1, 21, 24, 26, 53, 58, 87)] + [f"0.3.0-{n}" for n in (0, 23, 29)],
    "capacity",
) | dict.fromkeys(
    [f"0.2.0-{n}" for n in (9, 13, 30, 96)] + [f"0.3.0-{n}" for n in (4, 7, 26, 28, 46, 50)],
    "counts",
)
CORRECTED["0.4.0-14"] = "capacity"  # NOMA
# These keep their keys. The first has an MSE 2 dB above its prediction, and so an empty capacity.
# The second pooled its users' throughputs wrongly, and the third had one RNTI for both users.
MISPREDICTED, POOLED, RESCRAMBLED = "0.3.0-17", "0.4.0-15", "0.4.0-29"


def of_all(part):
    return [entry for surface in SURFACES.values() for entry in surface[part].items()]


def assert_holds(results, stored, tmp_path):
    """Every cell of a stored table is still in these results."""
    (tmp_path / "now.csv").write_bytes(as_csv(results))
    for old, new in zip(read_csv(stored), read_csv(tmp_path / "now.csv"), strict=True):
        for name, text in old.items():
            assert new[name] == text or float(new[name]) == pytest.approx(float(text)), name


@pytest.mark.parametrize(("name", "arguments"), of_all("arguments"))
def test_arguments_keep_their_names_and_places(name, arguments):
    package, _, path = name.partition(".")
    now = inspect.signature(attrgetter(path)({"ll": ll, "blocks": blocks}[package])).parameters
    positional = [name for name, p in now.items() if p.kind != p.KEYWORD_ONLY]
    assert set(arguments) <= set(now)
    assert all(arguments[n] == name for n, name in enumerate(positional) if name in arguments)
    added = [p for name, p in now.items() if name not in arguments and p.kind != p.VAR_KEYWORD]
    assert all(p.default is not p.empty for p in added)


@pytest.mark.parametrize("surface", SURFACES.values(), ids=RELEASES)
def test_defaults_columns_and_blocks_stay(surface):
    assert {name: getattr(ll.Link(), name) for name in surface["defaults"]} == surface["defaults"]
    result = ll.simulate(ll.Link(amplifier="rapp"), 2, papr=True)
    kept = [name for name in result if name in surface["columns"]]
    assert kept == surface["columns"]
    for chain, nodes in surface.get("blocks", {}).items():
        assert json.loads(json.dumps(ll.Link(chain=chain, code="conv-2/3").chains)) == nodes
    for settings, lines in surface.get("chains", []):
        assert str(ll.Link(**settings).chains).splitlines() == lines


@pytest.mark.parametrize(("command", "flags"), of_all("flags"))
def test_flags_stay(command, flags, capsys):
    for group in ([], ["all"]):
        with pytest.raises(SystemExit):
            main([command, "--help", *group])
    assert set(flags) <= set(capsys.readouterr().out.replace(",", " ").split())


def test_the_links_and_the_batchs_attributes_stay():
    link = ll.Link(chain="sc-dfe", code="conv-2/3", antennas="3x4x5", ebn0_source_db=10)
    sizes = "information_bits coded_bits frame_bits data_symbols bits_per_symbol antenna_counts"
    assert attrgetter(*sizes.split())(link) == (124, 195, 196, 49, 2, (3, 4, 5))
    assert (link.source_budget, link.relay_budget) == pytest.approx((3840, 384 * 10**0.8))
    shapes = {
        "channels.first_hop channels.first_hop_estimate": (4, 3, 16),
        "channels.second_hop channels.second_hop_estimate": (5, 4, 16),
        "design.first_hop_gains design.second_hop_gains": (2, 64),
        "design.source_power design.relay_power": (2, 64),
        "design.source_precoder": (3, 2, 64),
        "design.relay_precoder": (4, 4, 64),
        "design.equalizer": (2, 5, 64),
        "design.error_covariance": (2, 2, 64),
        "design.feedback": (2, 2, 16),
        "design.mse": (2, 1),
        "design.capacity": (),
    }
    seen = []

    def look(batch):
        for names, shape in shapes.items():
            assert all(attrgetter(name)(batch).shape == (3, *shape) for name in names.split())
        seen.append((batch.frames, batch.link.antennas, batch.signal("bits").shape))
        seen.append(batch.generator.random())
        return batch.default("encoder")

    ll.simulate(link, 3, swap={"encoder": look})
    assert seen == [(3, "3x4x5", (3, 124)), 0.5088246451402157]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", POINTS)
def test_a_seed_keeps_its_counts_and_its_key(name, tmp_path):
    point, release = POINTS[name], name.partition("-")[0]
    study = ll.Study(**point["settings"], frames=250, seed=point["seed"])
    (result,) = study.run(tmp_path, workers=1)
    key = json.loads((tmp_path / "study.json").read_text())["points"][0]["key"]
    if result.estimator == "importance" and release < "0.3.0":  # a corrected result
        assert key != point["key"] and 0.5 < result.ber / point["ber"] < 2
        return
    assert (key != point["key"]) == (name in CORRECTED)
    if name in CORRECTED:
        if CORRECTED[name] == "capacity":
            assert result.bit_errors == point["bit_errors"] and result.capacity >= point["capacity"]
        return
    if name == RESCRAMBLED:
        assert result.capacity == pytest.approx(point["capacity"], rel=1e-4)
        assert result.ber_low < point["ber"] < result.ber_high
        return
    if name == MISPREDICTED:
        assert result.capacity is None and point["mse_measured"] > 1.5 * point["mse_predicted"]
        point = {n: value for n, value in point.items() if n not in ("capacity", "mse_predicted")}
    if name == POOLED:
        point = point | {"throughput": result.throughput_user1 + result.throughput_user2}
    # Processors round differently, even those with equally wide registers. In single precision, a
    # loop through the decoder spreads that within a frame that is lost. The MSEs still must agree.
    spreads = result.arithmetic == "single" and result.chain.endswith("turbo")
    moved = 1 + (point["bit_errors"] // 1000 if spreads else 0)
    assert result.bit_errors == pytest.approx(point["bit_errors"], abs=moved)
    assert result.frame_errors == pytest.approx(point["frame_errors"], abs=1)
    assert result.ber == pytest.approx(point["ber"], abs=(moved + 0.01) / result.bits)
    close = 1e-6 if result.arithmetic == "double" else 1e-4
    for name in [n for n in point if n.startswith(("capacity", "outage", "mse", "aclr", "evm"))]:
        if name == "outage" and result.transmissions > 1:
            assert result.outage is None
            continue
        assert result[name] == pytest.approx(point[name], rel=close), name
    if "throughput" in point and result.frame_errors == point["frame_errors"]:
        assert result.throughput == pytest.approx(point["throughput"])


SAME_BYTECODE = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="its bytecode differs")


@SAME_BYTECODE
def test_a_block_that_holds_ours_keeps_its_digest():
    exec((HERE / "0.3.0/digests.py").read_text(), scope := {"__name__": "__main__"})
    stored = json.loads((HERE / "0.3.0/digests.json").read_text())
    changed = {name for name in stored if scope["DIGESTS"][name] != stored[name]}
    assert changed == {"constellation", "trellis", "Crc.check"}  # A replay recognises these.


def test_a_changed_swap_that_holds_our_functions_runs_again(tmp_path):
    folder = shutil.copytree(HERE / "0.4.0/swapped", tmp_path / "old")
    source = (HERE / "0.4.0/swaps.py").read_text().replace("& 1)", "& 1, iterations=1)")
    exec(source, scope := {"__name__": "__main__"})
    with pytest.warns(UserWarning, match="another study"):
        results = scope["study"]().run(folder, workers=1)
    assert results[-1].bit_errors != ll.load(HERE / "0.4.0/swapped")[-1].bit_errors


@SAME_BYTECODE
@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("is_rounded_otherwise", [False, True])
def test_stored_swaps_are_reused(release, is_rounded_otherwise, tmp_path, monkeypatch):
    monkeypatch.setattr(np, "__version__", "2.4.6")  # It is part of the keys that were stored.
    if is_rounded_otherwise:  # The hash of the trial's bytes then matches no stored key.
        trial = LinkPoint.code_trial
        monkeypatch.setattr(LinkPoint, "code_trial", lambda p: trial(p)._replace(older_key=""))
    old = HERE / release / "swapped"
    folder = shutil.copytree(old, tmp_path / "old")
    exec((HERE / release / "swaps.py").read_text(), scope := {"__name__": "__main__"})
    for _ in range(2):
        results = scope["study"]().run(folder, workers=1)
        assert (folder / "counts.jsonl").read_text() == (old / "counts.jsonl").read_text()
    stored = read_csv(old / "results.csv")
    assert [r.bit_errors for r in results] == [int(row["bit_errors"]) for row in stored]
    assert results == ll.load(folder) and not (folder / "earlier").exists()


@pytest.mark.filterwarnings(
    "ignore:the channel's mean power|the nominal|.*with a direct link|.*another study"
)
@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("0.2.0/format_2", {}),
        ("0.2.0/search", {"ber": 3e-2, "tolerance_db": 0.3}),
        ("0.3.0/format_3", {}),
        ("0.3.0/search", {"ber": 3e-2, "tolerance_db": 0.3, "gain": True}),
        ("0.4.0/format_4", {}),
        ("0.4.0/search", {"ber": 3e-2, "tolerance_db": 0.3, "best_of": "criterion"}),
    ],
)
def test_a_stored_folder_opens_whole_and_is_reused(name, target, tmp_path):
    old = HERE / name
    folder = shutil.copytree(old, tmp_path / "old")
    assert_holds(ll.load(folder), old / "results.csv", tmp_path)
    assert main(["plot", str(folder), *["--y", "required_db"] * bool(target)]) == 0
    study = ll.Study.from_file(folder / "study.toml")
    results = (study.find if target else study.run)(out=folder, workers=1, **target)
    before, now = ((place / "counts.jsonl").read_text() for place in (old, folder))
    anew = {json.loads(line)["chunk"][0] for line in now.removeprefix(before).splitlines()}
    direct = [result._key for result in results if result.direct_link_db is not None]
    if "best_of" in target:  # It makes sure, at further levels, that no loser's curve crosses.
        anew &= {json.loads(line)["chunk"][0] for line in before.splitlines()}
    assert now.startswith(before) and anew == set(direct)  # whose capacity was corrected
    if target:
        stored = [float(row["required_db"]) for row in read_csv(old / "required.csv")]
        allowed = 0.05 if "best_of" in target else 1e-5
        assert [row.required_db for row in results] == pytest.approx(stored, abs=allowed)
        assert not (folder / "earlier").exists()


def test_the_citation_and_the_changelog_name_this_release():
    root = HERE.parents[1]
    assert f"\nversion: {ll.__version__}\n" in (root / "CITATION.cff").read_text()
    assert f"\n## {ll.__version__}\n" in (root / "CHANGELOG.md").read_text()
