import numpy as np
import pytest

import linklevel as ll
from linklevel.plots.inspection import inspect


def names(figure):
    return [text.get_text() for axes in figure.axes for text in axes.get_legend().get_texts()]


def test_a_point_without_errors_is_drawn_at_its_bound():
    results = ll.Study(ebn0_source_db=60, ebn0_relay_db=[0, 60], frames=20).run()
    figure = ll.plot(results)
    curve, bounds = figure.axes[0].lines
    np.testing.assert_equal(curve.get_ydata(), [results[0].ber, np.nan])
    assert bounds.get_marker() == "v" and bounds.get_xydata().tolist() == [
        [60, results[1].ber_high]
    ]
    assert "no errors: upper bound" in names(figure)


def test_labels_stay_text(tmp_path):
    labels = [r"$\broken{$", "_hidden"]
    results = ll.Study(frames=5, curves=[{"label": label} for label in labels]).run()
    assert names(ll.plot(results, tmp_path / "ber.svg")) == labels


def test_curves_are_named_by_the_settings_that_act_on_them():
    study = ll.Study(
        chain=["sc-le", "sc-dfe"], feedback=["decisions", "genie"], ebn0_relay_db=[0, 2], frames=5
    )
    assert names(ll.plot(study.run())) == [
        "SC-LE",
        "SC-DFE, decisions fed back",
        "SC-DFE, genie feedback",
    ]


def test_the_axis_is_what_is_swept_and_many_curves_get_panels():
    results = ll.Study(
        chain=["sc-le", "ofdm"], code=["none", "conv"], criterion=["amse", "gmse", "maxmse"],
        ebn0_source_db=[-8, -6], frames=5,
    ).run()  # fmt: skip
    figure = ll.plot(results)
    assert [axes.get_title() for axes in figure.axes] == ["uncoded", "conv"]
    assert figure.axes[0].get_xlabel().startswith("Source")
    looks = {(line.get_marker(), line.get_linestyle()) for line in figure.axes[0].lines[::2]}
    assert len(looks) == 6


@pytest.mark.parametrize("settings", [{"chain": "sc-dfe"}, {"chain": "ofdm", "channel": "awgn"}])
def test_inspect_shows_the_first_frame(settings):
    link = ll.Link(**settings)
    panels = {axes.get_title(): axes for axes in inspect(link, 3).axes}
    x, y = panels["After the equalizer"].lines[0].get_data()
    np.testing.assert_allclose(x + 1j * y, ll.trace(link, 1, 3)["equalizer"][0, 0])
    powers = [line.get_ydata() for line in panels["Relay: power allocation"].lines]
    assert np.sum(powers) == pytest.approx(link.relay_budget)
    assert ("After the feedback" in panels) == (link.chain == "sc-dfe")
