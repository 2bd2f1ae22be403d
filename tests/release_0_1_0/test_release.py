"""What 0.1.0 promised. The data here was written by that release, and is never made again."""

import inspect
import json
import shutil
import sys
from operator import attrgetter
from pathlib import Path

import pytest

import blocks
import linklevel as ll
from linklevel.cli import main
from tests.support import read_csv

HERE = Path(__file__).parent
SURFACE = json.loads((HERE / "surface.json").read_text())
POINTS = [json.loads(line) for line in (HERE / "counts.jsonl").read_text().splitlines()]


@pytest.mark.parametrize(("name", "arguments"), SURFACE["arguments"].items())
def test_arguments_keep_their_names_and_places(name, arguments):
    package, _, path = name.partition(".")
    now = inspect.signature(attrgetter(path)({"ll": ll, "blocks": blocks}[package])).parameters
    positional = [name for name, p in now.items() if p.kind != p.KEYWORD_ONLY]
    assert set(arguments) <= set(now)
    assert all(arguments[n] == name for n, name in enumerate(positional) if name in arguments)
    added = [p for name, p in now.items() if name not in arguments and p.kind != p.VAR_KEYWORD]
    assert all(p.default is not p.empty for p in added)


def test_defaults_columns_and_blocks_stay():
    assert {name: getattr(ll.Link(), name) for name in SURFACE["defaults"]} == SURFACE["defaults"]
    result = ll.simulate(ll.Link(), 2, papr=True)
    assert [name for name in result if name in SURFACE["columns"]] == SURFACE["columns"]
    for chain, nodes in SURFACE["blocks"].items():
        assert json.loads(json.dumps(ll.Link(chain=chain, code="conv-2/3").chains)) == nodes


@pytest.mark.parametrize(("command", "flags"), SURFACE["flags"].items())
def test_flags_stay(command, flags, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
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
@pytest.mark.parametrize("point", POINTS, ids=lambda point: str(point["seed"]))
def test_a_seed_keeps_its_counts_and_its_key(point, tmp_path):
    study = ll.Study(**point["settings"], frames=250, seed=point["seed"])
    (result,) = study.run(tmp_path, workers=1)
    assert json.loads((tmp_path / "study.json").read_text())["points"][0]["key"] == point["key"]
    assert result.bit_errors == pytest.approx(point["bit_errors"], abs=1)
    assert result.frame_errors == pytest.approx(point["frame_errors"], abs=1)
    assert result.ber == pytest.approx(point["ber"], abs=1.01 / result.bits)
    for name in ("capacity", "mse_predicted", "mse_measured"):
        assert result[name] == pytest.approx(point[name], rel=1e-6), name


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a swap's digest holds its bytecode")
def test_stored_swaps_are_reused(tmp_path):
    folder = shutil.copytree(HERE / "swapped", tmp_path / "old")
    exec((HERE / "swaps.py").read_text(), scope := {"__name__": "__main__"})
    for _ in range(2):
        results = scope["study"]().run(folder, workers=1)
        assert (folder / "counts.jsonl").read_text() == (HERE / "swapped/counts.jsonl").read_text()
    stored = read_csv(HERE / "swapped/results.csv")
    assert [r.bit_errors for r in results] == [int(row["bit_errors"]) for row in stored]
    assert results == ll.load(folder) and not (folder / "earlier").exists()
