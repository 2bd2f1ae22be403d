import pytest
from matplotlib.figure import Figure
from PIL import Image
from scipy.stats import binomtest

import linklevel as ll
from linklevel.cli import main
from tests.support import ONE_HOP


@pytest.fixture(scope="module")
def results():
    study = ll.Study(**ONE_HOP, chain=["sc-le", "ofdm"], snr_db=[0, 3, 6, 60], frames=24)
    return study.run(workers=1)


def curve(tmp_path, text):
    (tmp_path / "theirs.txt").write_text(text)
    return ll.load_curve(tmp_path / "theirs.txt")


def colours(rows):
    return {line.get_label(): line.get_color() for line in ll.plot(rows).axes[0].lines}


def test_an_empty_title_drops_the_footnote_too_and_the_file_keeps_the_settings(results, tmp_path):
    usual, bare = ll.plot(results), ll.plot(results, tmp_path / "a.png", title="")
    assert usual.get_supxlabel() and not bare.get_suptitle() + bare.get_supxlabel()
    assert ll.plot(results, tmp_path / "a.tex", title="Mine").get_suptitle() == "Mine"
    with Image.open(tmp_path / "a.png") as picture:
        assert "1x1" in picture.text["Description"] and "1x1" in (tmp_path / "a.tex").read_text()


def test_a_chain_keeps_its_colour_alone_and_under_labels(results):
    named = [dict(row, label=row.chain[0]) for row in results[::-1]]
    usual = colours(results)
    assert colours(named) == {"o": usual["OFDM"], "s": usual["SC-LE"]}
    assert colours(results[4:]) == {"OFDM": usual["OFDM"]}


def test_a_legend_on_your_axes_hides_no_point(results):
    rows = [dict(r, label=f"a curve with a long name, {n}") for n in range(3) for r in results[:3]]
    rows = [row | {"ber": row["ber"] / 3 ** (n // 3)} for n, row in enumerate(rows)]
    axes = Figure((3.5, 2.5)).subplots()
    ll.plot(rows, ax=axes)
    box = axes.get_legend().get_window_extent()
    assert not any(box.count_contains(axes.transData.transform(c.get_xydata())) for c in axes.lines)


AFF3CT_TRACE = """[metadata]
title=A made-up code
[trace]
#  Es/N0 | Eb/N0 ||  FRA |  BE |  FE |      BER |      FER || SIM_THR |    ET/RT
   -2.01 |  1.00 ||  250 | 700 | 100 | 4.38e-02 | 4.00e-01 ||   2.500 | 00h00'02
   -1.01 |  2.00 || 2000 | 900 | 100 | 7.03e-03 | 5.00e-02 ||   2.500 | 00h00'09
"""
OAI_COUNTS = "SNR;MCS;rate;err0;trials0\n0;9;0.3;790;800\n0.5;9;0.3;310;800\n1;9;0.3;12;800\n"


def test_the_files_of_aff3ct_and_openairinterface_are_read(results, tmp_path):
    trace, oai = curve(tmp_path, AFF3CT_TRACE), curve(tmp_path, OAI_COUNTS)
    assert [trace[1][n] for n in ("snr_db", "ebn0_db", "ber", "fer")] == [-1.01, 2, 7.03e-3, 0.05]
    assert (oai[2].fer_low, oai[2].fer_high) == pytest.approx(binomtest(12, 800).proportion_ci())
    line = ll.plot(results + oai + trace).axes[0].lines[2]
    assert line.get_xydata().tolist() == [[0, 790 / 800], [0.5, 310 / 800], [1, 12 / 800]]


@pytest.mark.parametrize("text", [
    "SNR (dB), BER\n1, 0.1\n2.5, 1e-2\n",
    "# mine\n#snr ber\n 1  0.1\n\n 2.5  0.01",
    "Es/N0 [dB];Bit error rate;\r\n1;0,1;\r\n2,5;1,0E-02;\r\n",
    '"snr_db"\t"ber"\n1\t0.1\n2.5\t0.01\n',
])  # fmt: skip
def test_plain_tables_read_alike(tmp_path, text):
    assert [(row.snr_db, row.ber) for row in curve(tmp_path, text)] == [(1, 0.1), (2.5, 0.01)]


@pytest.mark.parametrize(("text", "cause"), [
    ("", "holds no curve"),
    ("1 0.1 0.2", "line 1 needs two values"),
    ("snr ber\n1 2", "from 0 to 1"),
    ("snr ber\nn/a 0.1\n2 0.01", "line 2 has .n/a. for snr, where a level belongs"),
    ("snr ber\n1 nan", "no number"),
    ("snr,ber\n#DIV/0!,0.1\n2,0.01", "#DIV/0! in line 2"),
    ("snr;ber\n#NV;0,1\n2;0,01", "#NV in line 2"),
    ("snr ber\n1 0.1\n1 0.2", "repeats a level in line 3"),
])  # fmt: skip
def test_a_bad_table_names_its_fault(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        curve(tmp_path, text)


def test_a_level_is_never_taken_for_another_in_silence(results, tmp_path):
    with pytest.warns(
        UserWarning, match="does not say which level it holds, so it is drawn as snr"
    ):
        ll.plot(results + curve(tmp_path, "1 0.1\n2 0.01"))
    with pytest.raises(ValueError, match="has an Eb/N0, but x is snr_db"):
        ll.plot(results + curve(tmp_path, "Eb/N0 BER\n1 0.1"))


def test_a_table_of_nr_and_a_plain_link_fits_the_page():
    curves = [{"standard": "nr", "resource_blocks": 1, "mcs": [2, 4]}, {"code": "conv"}]
    study = ll.Study(**ONE_HOP, snr_db=3, frames=2, curves=curves)
    lines = repr(study.run(workers=1)).splitlines()
    assert len(lines) == 4 and max(map(len, lines)) <= 100
    assert [line.split()[lines[0].split().index("mcs")] for line in lines[1:]] == ["2", "4", "-"]


def test_the_help_is_short_and_each_group_has_its_own(capsys):
    texts = []
    for words in (["--help"], ["--help", "radio"]):
        with pytest.raises(SystemExit):
            main(["run", *words])
        texts.append(capsys.readouterr().out)
    assert texts[0].count("\n") < 70 and "radio" in texts[0]
    assert ["--adc-bits" in text for text in texts] == [False, True]


def test_a_curve_without_a_name_shows_no_raw_mathematics():
    found = ll.Study(chain=["sc-le", "ofdm"]).find(ber=0.05, tolerance_db=1, workers=1)
    assert ll.plot(found).axes[0].get_legend() is None
    ll.plot(found, ax=(ax := Figure().subplots()))
    assert [text.get_text() for text in ax.get_legend().texts] == ["Relay Eb/N0 (dB) for BER 0.05"]
