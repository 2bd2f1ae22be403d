import pandas as pd
import pytest

import linklevel as ll
from linklevel.cli import main
from linklevel.cli.paper.claims import claims_table
from linklevel.cli.paper.data import needed_db
from linklevel.experiment.rows import link_of
from tests.support import ROOT, read_csv

FIGURES = range(2, 11)


@pytest.mark.usefixtures("short_calibration")
def test_the_command_draws_every_figure_from_ordinary_studies(tmp_path, capsys):
    assert (
        main(
            ["paper", "--frames", "3", "--workers", "1", "--format", "svg", "--out", str(tmp_path)]
        )
        == 0
    )
    for figure in FIGURES:
        picture = (tmp_path / f"figure_{figure}.svg").read_text()
        assert "<svg" in picture and "ebn0_relay (dB)" not in picture  # its axis has a title
        assert len(read_csv(tmp_path / f"figure_{figure}.csv")) == len(
            read_csv(ROOT / f"figures/figure_{figure}.csv")
        )
    row = read_csv(tmp_path / "figure_8.csv")[7]
    assert float(row["ber"]) == ll.simulate(link_of(row), 3).ber > 0
    assert "needs more frames" in capsys.readouterr().out


def test_the_documented_claims_follow_from_the_published_data():
    data = {n: pd.read_csv(ROOT / f"figures/figure_{n}.csv").to_dict("records") for n in FIGURES}
    table = claims_table(data)
    assert table in (ROOT / "docs/reproduction.md").read_text() and "needs more frames" not in table


@pytest.mark.parametrize(("figure", "row"), [(5, 3), (8, 60), (10, 12)])
def test_published_points_replay(figure, row):
    published = read_csv(ROOT / f"figures/figure_{figure}.csv")[row]
    result = ll.simulate(link_of(published), published["frames"], published["seed"], workers=1)
    assert result.bit_errors == pytest.approx(int(published["bit_errors"]), abs=2)


def test_the_needed_snr_is_interpolated_on_a_log_scale():
    curve = [{"ebn0_relay_db": db, "ber": ber} for db, ber in ((0, 0.1), (2, 1e-2), (4, 1e-4))]
    assert needed_db(curve, 1e-3) == pytest.approx(3) and needed_db(curve, 1e-5) is None
