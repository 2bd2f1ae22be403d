import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import linklevel as ll
from linklevel.experiment import frames as task
from linklevel.experiment.rows import link_of
from tests.support import ROOT, counts

CLEAN = """\
chain = ["sc-le", "ofdm"]
ebn0_relay_db = "-4:4:4"
ebn0_source_db = -2
frames = 100000

[[curves]]
label = "a \u2212 b # True"
precoding = "epa-s"
antennas = "2x2x2"
"""


def from_bytes(tmp_path, data, **overrides):
    (tmp_path / "study.toml").write_bytes(data.encode() if isinstance(data, str) else data)
    return ll.Study.from_file(tmp_path / "study.toml", **overrides)


@pytest.mark.parametrize(
    "data",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("ofdm", "OFDM").replace("epa-s", "epa_s").replace("2x2x2", "2 x 2 x 2"),
        CLEAN.replace("100000", "1e5"),
        CLEAN.replace("100000", '"100000"').replace("= -2", '= " -2"'),
        CLEAN.replace("-2", "\u22122").replace("-4", "\u22124"),
        CLEAN.replace("ebn0_relay_db =", "EbN0-Relay-dB\u00a0="),
        CLEAN.replace('"-4:4:4"', '[-4, "0:4:4", 4.0]').replace(
            '["sc-le", "ofdm"]', '"sc-le, ofdm"'
        ),
    ],
)
def test_files_as_people_save_them(tmp_path, data):
    curve = {"label": "a \u2212 b # True", "precoding": "epa-s"}
    expected = ll.Study(
        chain=["sc-le", "ofdm"],
        ebn0_relay_db=[-4, 0, 4],
        ebn0_source_db=-2,
        frames=10**5,
        curves=[curve],
    )
    assert from_bytes(tmp_path, data)._requests == expected._requests


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "is empty"),
        ("chian = 'ofdm'", "did you mean chain"),
        ("[[curves]]\ncriterion = 'mse'", "curve 1: criterion = 'mse' is unknown: did you mean"),
        ("[curves]\nchain = 'ofdm'", r"\[\[curves\]\]"),
        ("frames = 1\n\nchain = ofdm", "line 3.*quotes"),
        ("seed = 1\nebn0_relay_db = 1,5", "line 2.*decimal point"),
        ("seed = 1\nchain = ['ofdm'", "line 2"),
        ("ebn0_relay_db = '1,5'", "decimal point"),
        ("frames = 10.000", "ambiguous"),
        ("frames = 2.5", "whole"),
        ("frames = [1, 2]", "must be a number"),
        ("seed = 1\nSeed = 2", "twice"),
        ("ebn0_relay_db = nan", "finite"),
        ("ebn0_relay_db = 1e999999999", "finite"),
        ("ebn0_relay_db = []", "no values"),
        ("ebn0_relay_db = '0:10'", "start:step:end"),
        ("ebn0_relay_db = '0:-1:10'", "never gets"),
        ("ebn0_relay_db = '0:0:10'", "never gets"),
        ("ebn0_relay_db = '0:1e-9:10'", "more than 100,000"),
        ("ebn0_relay_db = '0:.01:10'\nebn0_source_db = '0:.01:10'", "1,002,001 points"),
        ("ebn0_relay_db = \"__import__('os').getpid()\"", "finite number"),
        ("swap = 'print'", "not a setting"),
        ("label = 'caf\xe9'".encode("cp1252"), "line 1 is not UTF-8"),
        pytest.param("#" * 2**21, "larger than", id="large"),
        pytest.param("seed = " + "[" * 5000, "nested", id="deep"),
    ],
)
def test_bad_files_are_refused_with_the_cause(tmp_path, data, message):
    with pytest.raises(ValueError, match=message):
        from_bytes(tmp_path, data)


def test_windows_1252_in_a_comment_is_read(tmp_path):
    text = "# f\xfcr die Th\xe8se\nebn0_relay_db = \u20134  # \xb1 0.1 \u20ac"
    assert from_bytes(tmp_path, text.encode("cp1252")).links == [ll.Link(ebn0_relay_db=-4)]


def test_overrides_win_over_the_file_and_its_curves(tmp_path):
    with pytest.warns(UserWarning, match="precoding is overridden"):
        study = from_bytes(tmp_path, CLEAN, precoding="rop", ebn0_relay_db=1)
    assert {(link.precoding, link.ebn0_relay_db) for link in study.links} == {("rop", 1)}


@given(st.integers(-500, 500), st.integers(1, 30), st.integers(0, 15), st.sampled_from([1, -1]))
def test_a_range_has_both_ends_and_no_rounding(start, step, steps, sign):
    tenths = [start + sign * step * n for n in range(steps + 1)]
    study = ll.Study(ebn0_relay_db=f"{start / 10}:{sign * step / 10}:{tenths[-1] / 10}")
    assert [link.ebn0_relay_db for link in study.links] == [n / 10 for n in tenths]


def test_numpy_values_and_ranges_of_whole_numbers():
    study = ll.Study(ebn0_relay_db=np.arange(2.0), block_length="50:50:100", seed=np.int64(3))
    assert [(k.block_length, k.ebn0_relay_db) for k in study.links] == [
        (50, 0),
        (50, 1),
        (100, 0),
        (100, 1),
    ]


@pytest.mark.filterwarnings("ignore:.*robust")
@pytest.mark.filterwarnings("ignore:the nominal Eb/N0")
@pytest.mark.usefixtures("short_calibration")
def test_a_point_does_not_depend_on_its_neighbours():
    results = ll.Study(
        chain=["sc-le", "sc-dfe", "ofdm"], criterion=["amse", "maxmse"],
        precoding=["jsr", "rop", "ups"], frames=9,
        curves=[{"code": ["none", "conv"], "ebn0": ["nominal", "net"]},
                {"prefix": 20, "ebn0": "net"}, {"streams": 1}, {"phases": "low-papr"},
                {"csi_error_db": -10}, {"feedback_taps": 3, "modulation": "16qam"}, {"seed": 2},
                {"relay": ["df", "none"]}, {"direct_link_db": [-3, 0]}, {"csi_age": 0.1},
                {"pilot_interval": 2, "ebn0_relay_db": [0, 9]}, {"equalizer": ["zf", "robust"]},
                {"amplifier": "clip", "backoff_db": [0, 3]}, {"frequency_offset": 0.1}],
    ).run(workers=1)  # fmt: skip
    for result in results:
        assert counts([result]) == counts([ll.simulate(link_of(result), 9, result.seed)])


def test_a_repeated_combination_is_simulated_once(monkeypatch):
    measured, measure = [], task.count
    monkeypatch.setattr(
        task, "count", lambda batch, papr: measured.append(batch.link) or measure(batch, papr)
    )
    results = ll.Study(chain=["sc-le", "sc-dfe"], feedback_taps=[3, 7], frames=10).run(workers=1)
    assert len(measured) == 3 and [result.feedback_taps for result in results] == [3, 7, 3, 7]


def test_results_go_into_pandas():
    table = pd.DataFrame(ll.Study(ebn0_relay_db=[0, 4], frames=10).run())
    assert (
        list(table.bits) == [2560] * 2 and table.ber.dtype == float and table.columns[0] == "chain"
    )


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("scripts/studies/*.toml")), ids=lambda path: path.stem
)
@pytest.mark.filterwarnings("ignore:.*(robust|overridden|antennas|harq_interval_ms)")
@pytest.mark.filterwarnings("ignore:pilot_blocks.*cannot resolve")
@pytest.mark.usefixtures("short_calibration")
def test_the_example_studies_run(path):
    first, *_, last = ll.Study.from_file(path).links
    assert all(ll.simulate(link, 2, workers=1).bits for link in (first, last))


def test_results_links_and_studies_read_well_at_a_prompt():
    study = ll.Study(code="conv", ebn0_relay_db=[-4, 0], frames=10)
    results = study.run()
    assert repr(study) == "Study(2 points: code=['conv'], ebn0_relay_db=[-4, 0])"
    assert repr(results[0]).startswith("Result(code='conv', ebn0_relay_db=-4.0, ber=")
    assert len(repr(results[0])) < 160 and len(repr(results).splitlines()) == 3
    assert isinstance(results, list) and isinstance(results[0], dict)
    assert results._repr_html_().count("<tr>") == 3
