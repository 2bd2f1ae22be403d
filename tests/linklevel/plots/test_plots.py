import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

import linklevel as ll
from linklevel.experiment.inspection import inspect


def names(figure):
    return [text.get_text() for axes in figure.axes for text in axes.get_legend().get_texts()]


def texts(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text)).replace("\n", " ")


def test_points_without_errors_are_left_off_unless_asked_for():
    curves = [{"ebn0_relay_db": [0, 60]}, {"ebn0_relay_db": [60, 70], "chain": "ofdm"}]
    results = ll.Study(ebn0_source_db=60, frames=20, curves=curves).run()
    figure = ll.plot(results)
    np.testing.assert_equal(figure.axes[0].lines[0].get_ydata(), [results[0].ber, np.nan])
    assert names(figure) == ["SC-LE", "OFDM (no errors)"]
    assert "3 points without errors are not drawn" in texts(figure)
    assert "nominal Eb/N0" in texts(figure)
    bounds = ll.plot(results, error_free=True).axes[0].lines[1]
    assert bounds.get_marker() == "v" and bounds.get_xydata().tolist() == [
        [60, results[1].ber_high]
    ]


def test_points_with_one_label_make_one_curve():
    curves = [{"label": "both", "ebn0_source_db": db, "ebn0_relay_db": db} for db in (0, 8, 4, 12)]
    (line,) = ll.plot(ll.Study(curves=curves, frames=5).run()).axes[0].lines
    assert list(line.get_xdata()) == [0, 4, 8, 12]


def test_a_users_own_curve_and_legend_keep_our_entries():
    axes = Figure().subplots()
    ll.plot(ll.Study(chain=["sc-le", "ofdm"], ebn0_db=[0, 4], frames=5).run(), ax=axes)
    axes.plot([0, 4], [0.1, 0.01], label="theory")
    axes.legend()
    assert names(axes.figure) == ["SC-LE", "OFDM", "theory"] and "each node" in axes.get_xlabel()


def test_every_column_can_be_an_axis():
    settings = {"amplifier": "rapp", "papr": True, "code": "conv", "frames": 5}
    results = ll.Study(block_length=[16, 64, 256], ebn0_relay_db=-8, **settings).run()
    for name, value in results[0].items():
        if isinstance(value, int | float) and not isinstance(value, bool):
            axes = Figure().subplots()
            ll.plot(results, x="block_length", y=name, ax=axes)
            drawn = np.nan_to_num(axes.lines[0].get_ydata())  # a 0 has no place on a log scale
            assert list(drawn) == [result[name] for result in results], name
            assert ("(dB)" in axes.get_ylabel()) == name.endswith(
                "_db"
            ) and axes.get_xscale() == "log"
    with pytest.raises(ValueError, match="did you mean throughput"):
        ll.plot(results, y="thruput")


def test_text_on_x_gives_dots():
    results = ll.Study(precoding=["jsr", "rop", "naive"], chain=["sc-le", "ofdm"], frames=5).run()
    axes = ll.plot(results, x="precoding", y="capacity").axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["jsr", "rop", "naive"]
    assert [line.get_linestyle() for line in axes.lines] == ["None"] * 2
    axes.figure.draw_without_rendering()
    assert not axes.get_legend().get_window_extent().overlaps(axes.bbox)


def test_a_narrow_range_of_rates_still_has_a_scale():
    axes = ll.plot(ll.Study(ebn0_relay_db=6, frames=200).run()).axes[0]
    axes.figure.draw_without_rendering()
    (low, high), labels = axes.get_ylim(), axes.get_yticklabels(which="both")
    assert sum(low < label.get_position()[1] < high for label in labels) >= 2


def test_a_journals_column_has_its_width_and_embedded_fonts(tmp_path):
    figure = ll.plot(ll.Study(frames=5).run(), tmp_path / "ber.pdf", size="column")
    data = (tmp_path / "ber.pdf").read_bytes()
    assert figure.get_figwidth() == 3.5 and b"/FontFile2" in data and b"/Type3" not in data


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
        precoding=["jsr", "rop"], ebn0_source_db=[-8, -6], frames=5,
    ).run()  # fmt: skip
    figure = ll.plot(results)
    assert [axes.get_title() for axes in figure.axes] == ["uncoded", "conv"]
    assert figure.axes[0].get_xlabel().startswith("Source") and len(names(figure)) == 24
    words = [name.split(", ") for name in names(figure)]
    for look in (Line2D.get_color, Line2D.get_linestyle, Line2D.get_marker):
        looks = [look(line) for axes in figure.axes for line in axes.lines]
        settings = [{(own[n], v) for own, v in zip(words, looks, strict=True)} for n in range(3)]
        assert min(map(len, settings)) == len(set(looks)) > 1


@pytest.mark.parametrize(
    "settings",
    [
        {"chain": "sc-dfe"},
        {"chain": "ofdm", "channel": "awgn", "direct_link_db": -3},
        {"relay": "df", "amplifier": "clip", "pilot_interval": 3},
        {"relay": "none"},
    ],
)
def test_inspect_shows_the_first_frame(settings):
    link = ll.Link(**settings)
    panels = {axes.get_title(): axes for axes in inspect(link, 3).axes}
    x, y = panels["After the equalizer"].lines[0].get_data()
    np.testing.assert_allclose(x + 1j * y, ll.trace(link, 1, 3)["equalizer"][0, 0])
    for node, budget in (("Source", link.source_budget), ("Relay", link.relay_budget)):
        lines = panels[f"{node}: power allocation"].lines if budget else []
        assert np.sum([line.get_ydata() for line in lines]) == pytest.approx(budget)
    assert ("After the feedback" in panels) == (link.chain == "sc-dfe")
