import re
import shutil
import subprocess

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


@pytest.mark.parametrize(("text", "expected"), [
    ("SNR (dB),BLER (%)\n6,0.9\n7,0.42", [0.009, 0.0042]),
    ("SNR;BLER\n6;0,9 %\n7;0,42%", [0.009, 0.0042]),
    ("SNR,BLER\ndB,%\n6,0.9\n7,0.42", [0.009, 0.0042]),
    ("SNR BLER [%]\n6 90\n7 42", [0.9, 0.42]),
    ("SNR\tFrames\tFrame errors\n6.0\t4,000\t1\n7.0\t1,250,000\t11", [1 / 4000, 11 / 1.25e6]),
    ("SNR;Frames;Frame errors\n6,0;4.000;1\n7,0;250 000;11", [1 / 4000, 11 / 2.5e5]),
    ('"SNR","Frames","Frame errors"\n"6","4,000","1"\n"7","250,000","11"', [1 / 4000, 11 / 2.5e5]),
    ("SNR Frames Frame errors\n6.000 400.000 1.000\n7.000 250.000 11.000", [1 / 400, 11 / 250]),
    ('My curve 2\n"SNR in dB" "Block error rate"\n6 0.5\n\n7 0.1', [0.5, 0.1]),
    ("SNR FER\n6 0,5\n7 0,1\nMeasured on Tuesday", [0.5, 0.1]),
])  # fmt: skip
def test_percentages_thousands_quotes_and_names_of_several_words(tmp_path, text, expected):
    rows = curve(tmp_path, text)
    assert [row.snr_db for row in rows] == [6, 7]
    assert [row.fer for row in rows] == pytest.approx(expected)


@pytest.mark.parametrize("text", [
    "# SNR [dB]   BER hard   BER soft\n0  0.2  0.1\n2  0.06  0.005",
    "SNR BER hard BER soft\n0 0.2 0.1\n2 0.06 0.005",
    "SNR,hard,soft\n0,0.2,0.1\n2,0.06,0.005\n4,,",
    "decoder,SNR,BER\nhard,0,0.2\nsoft,0,0.1\nhard,2,0.06\nsoft,2,0.005",
])  # fmt: skip
def test_a_table_of_several_curves_gives_each_its_label(tmp_path, text):
    rows = [
        (r.label[-4:], r.snr_db, r.get("ber", r.get("error_rate"))) for r in curve(tmp_path, text)
    ]
    assert rows == [("hard", 0, 0.2), ("hard", 2, 0.06), ("soft", 0, 0.1), ("soft", 2, 0.005)]


def test_the_user_can_name_the_columns(tmp_path):
    (path := tmp_path / "a.csv").write_text("Es/N0,Eb/N0,BER hard,BER soft\n0,3,0.2,0.1\n")
    for x, y in (("Eb/N0", "ber soft"), (2, 4)):
        (row,) = ll.load_curve(path, x=x, y=y)
        assert (row.ebn0_db, row.ber, "snr_db" in row) == (3, 0.1, False)
    with pytest.raises(ValueError, match="did you mean BER soft"):
        ll.load_curve(path, y="BER sfot")


@pytest.mark.parametrize(("text", "cause"), [
    ("# EP || FRA | FE | FER\n0.45 || 310 | 100 | 3.2e-01", "the column 'EP'"),
    ("erasure probability,FER\n0,0\n0.5,0.1", "'erasure probability'"),
    ("SNR (linear),BER\n10,0.1", "'SNR .linear.'"),
    ("SNR;Frames;FE\n1;4.000;2", "ambiguous"),
    ("SNR,BER,BER\n1,0.1,0.2", "two columns.*load_curve"),
])  # fmt: skip
def test_a_table_that_may_mean_something_else_is_refused(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        curve(tmp_path, text)


def test_pgfplots_keeps_every_dash_style_apart_and_spells_out_greek(results, tmp_path):
    labels = [f"\u03b1 = {n}, \u0394 \u2264 3 \u00b5s, 5% | a_b" for n in range(6)]
    ll.plot([dict(r, label=label) for label in labels for r in results[:2]], tmp_path / "a.tex")
    source = (tmp_path / "a.tex").read_text()
    assert len(set(re.findall(r"thick, ([^,]*), mark", source))) == 6
    assert source.isascii() and r"\alpha" in source
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-halt-on-error", "a.tex"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
