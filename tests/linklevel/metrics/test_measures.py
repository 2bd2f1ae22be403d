"""Outage, measures and their distributions, the gain between curves, and what goes into a paper."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import linklevel as ll
from linklevel.cli import main
from linklevel.experiment import frames as task
from linklevel.study.summary import Summary
from tests.support import ONE_HOP, ROOT, read_csv, simulate

pytestmark = pytest.mark.filterwarnings("ignore:.*another study")
FLAT = {"antennas": "1x1x1", "streams": 1, "precoding": "naive", "channel": "rayleigh"}
FLAT |= {"block_length": 4, "prefix": 0}
PEAK = {"peak": lambda batch: abs(batch.signal("source_precoder")).max(axis=(1, 2))}


@pytest.mark.parametrize("relay", ["none", "af", "df"])
def test_the_outage_is_the_closed_form(relay):
    g, t = 10**1.5, 2**1.5 - 1
    u = 2 * np.sqrt(t * (t + 1)) / g
    kept = {"none": np.exp(-t / g), "df": np.exp(-2 * t / g)}
    truth = 1 - kept.get(relay, u * special.k1(u) * np.exp(-2 * t / g))
    result = simulate(40_000, relay=relay, snr_db=15, outage_rate=1.5, **FLAT)
    assert abs(result.outage - truth) < result.outage_high - result.outage_low < 0.1 * truth
    assert [simulate(9, outage_rate=rate, **FLAT).outage for rate in (0, 1000)] == [0, 1]


def test_an_outage_is_searched_for_plotted_and_stopped_on(tmp_path):
    link = FLAT | {"relay": "none", "outage_rate": 1, "snr_db": 10}
    (row,) = ll.Study(**link).find(outage=0.1, tolerance_db=0.2)
    assert row.required_db == pytest.approx(-10 * np.log10(-np.log(0.9)), abs=0.3)
    (result,) = ll.Study(**link, precision=0.1).run()
    assert 0.08 < (result.outage_high - result.outage_low) / 2 / result.outage <= 0.1
    assert ll.plot([result], y="outage").axes[0].get_yscale() == "log"
    assert main(["run", "--outage-rate", "6", "--frames", "9", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "outage.png").exists()
    with pytest.raises(ValueError, match="set outage_rate"):
        ll.Study().find(outage=0.1)


@given(st.sampled_from([1e-200, 1e-3, 1, 1e40]), st.sampled_from([-50, -1, 0, 3]), st.booleans())
def test_a_quantile_is_right_to_a_percent_anywhere(scale, shift, weighted):
    rng = np.random.default_rng(1)
    values = scale * np.append(rng.standard_cauchy(4999) + shift, 0)
    weights = rng.random(5000) ** (8 * weighted)
    summary = Summary.of(values[:99], weights[:99]) + Summary.of(values[99:], weights[99:])
    chances = np.array([0, 1.1e-4, 0.0101, 0.3001, 0.5001, 0.9901, 0.99989, 1])
    exact = np.quantile(values, chances, weights=weights, method="inverted_cdf")
    np.testing.assert_allclose(summary.quantile(chances), exact, rtol=0.005)
    assert summary.mean == pytest.approx(np.average(values, weights=weights))


def test_a_measure_is_that_of_the_traced_frames_for_any_number_of_workers():
    one, two = (ll.simulate(ll.Link(), 1500, measure=PEAK, workers=n) for n in (1, 2))
    peaks = abs(ll.trace(ll.Link(), 1500)["source_precoder"]).max(axis=(1, 2))
    assert one == two and one.quantile("peak", 0.99) == two.quantile("peak", 0.99)
    assert one.quantile("peak", [0.01, 0.99]) == pytest.approx(
        np.quantile(peaks, [0.01, 0.99]), rel=0.01
    )
    interval = stats.ttest_1samp(peaks, 0).confidence_interval()
    assert (one.peak, one.peak_low, one.peak_high) == pytest.approx((peaks.mean(), *interval))
    assert one.bit_errors == simulate(1500).bit_errors and "peak=" in repr(one)


def test_measures_resume_and_the_folder_keeps_no_histogram_a_chunk(tmp_path, monkeypatch):
    def run(out, frames, measure=PEAK):
        (result,) = ll.Study(**FLAT, frames=frames, measure=[measure, "sinr_db"]).run(
            out, workers=1
        )
        return result, result.quantile("peak", 0.9), result.quantile("sinr_db", 0.001)

    unbroken, counted, measure = run(None, 30_000), [], task.count
    monkeypatch.setattr(task, "count", lambda *a: counted.append(a[0].frames) or measure(*a))
    short = run(tmp_path, 1000)
    assert run(tmp_path, 30_000) == unbroken == run(tmp_path, 30_000) and sum(counted) == 30_040
    assert (
        ll.load(tmp_path)[0].quantile("peak", 0.9) == unbroken[1] and run(tmp_path, 1000) == short
    )
    assert run(tmp_path, 2000) == run(None, 2000) and len(list(tmp_path.glob("summaries/*"))) <= 6
    assert "bins" not in (tmp_path / "counts.jsonl").read_text()
    assert run(tmp_path, 1000, {"peak": lambda batch: np.ones(batch.frames)})[0].peak == 1


def test_measures_carry_the_frames_weights():
    link = ll.Link(**FLAT, relay="none", snr_db=20, estimator="importance")
    result = ll.simulate(link, 20_000, measure="sinr_db")
    chances = np.array([1e-3, 0.1, 0.5])
    assert result.quantile("sinr_db", chances) == pytest.approx(
        20 + 10 * np.log10(-np.log1p(-chances)), abs=0.5
    )
    assert result.sinr_db == pytest.approx(20 - 10 * np.euler_gamma / np.log(10), abs=0.4)


def test_the_information_is_the_binary_channels_and_limits_the_code():
    link = ONE_HOP | {"channel": "awgn", "code": "ldpc-1/2", "block_length": 512}
    result = ll.simulate(ll.Link(**link, snr_db=0.187), 2000, measure="information,capacity")
    assert result.information == pytest.approx(0.5, abs=0.003)  # the limit of rate 1/2 on QPSK
    assert result.fer_limit == pytest.approx(0.5, abs=0.06) and result.fer > result.fer_limit
    assert result.quantile("capacity", 0.3) == pytest.approx(np.log2(1 + 10**0.0187))


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ({"m": lambda batch: np.full(batch.frames, np.nan)}, "'m' must return.*NaN"),
        ({"m": lambda batch: batch.signal("bits")}, r"'m' must return.*shape \(3, 256\)"),
        ({"m": lambda batch: 1.0}, "'m' must return.*a float"),
        ({"m": lambda batch: batch.signal("mapper")[:, 0, 0]}, "'m' must return.*complex"),
        ({"ber": len}, "'ber' needs another name"),
        ({"m": len, "m_low": len}, "'m_low' needs another name"),
        ({"m": 1}, "'m' must be a function"),
        ("sinr", "did you mean sinr_db"),
    ],
)
def test_a_wrong_measure_is_named(measure, message):
    with pytest.raises(ValueError, match=message):
        ll.simulate(ll.Link(), 3, measure=measure)


def test_a_distribution_is_drawn_from_a_folder(tmp_path):
    flags = [f"--{name}={value}" for name, value in FLAT.items()]
    flags += ["--relay", "none", "--snr-db", "0,10", "--measure", "sinr_db", "--out", str(tmp_path)]
    assert main(["run", *flags]) == 0 == main(["plot", str(tmp_path), "--cdf", "sinr_db", "--log"])
    axes = ll.plot(ll.load(tmp_path), cdf="sinr_db", log=True).axes[0]
    for line, snr in zip(axes.lines, (1, 10), strict=True):
        db, share = line.get_data()
        assert abs(share - 1 + np.exp(-(10 ** (db / 10)) / snr)).max() < 0.02 and share.min() < 1e-3
    assert axes.get_yscale() == "log" and (tmp_path / "sinr_db_cdf.png").exists()
    with pytest.raises(ValueError, match="'capacity' was not measured, only sinr_db"):
        ll.plot(ll.load(tmp_path), cdf="capacity")


@pytest.mark.parametrize("channel", ["awgn", "rayleigh"])
def test_the_gains_interval_covers_the_closed_form(channel):
    """At a BER of 0.05, BPSK needs half the SNR of QPSK on either channel."""
    link = FLAT | {"relay": "none", "channel": channel, "snr_db": 3, "modulation": ["qpsk", "bpsk"]}
    held = []
    for seed in range(25):
        first, other = ll.Study(**link, seed=seed).find(
            0.05, gain=True, tolerance_db=0.3, workers=1
        )
        assert first.gain_db == 0 and other.gain_high_db - other.gain_db <= 0.3
        assert other.gain_db == pytest.approx(first.required_db - other.required_db)
        held.append(other.gain_low_db < 10 * np.log10(2) < other.gain_high_db)
    assert sum(held) >= 22


def test_curves_that_share_their_draws_have_a_sharp_gain(tmp_path, capsys):
    words = "find --ber 0.03 --gain --snr-db 10 --gain-db 0,2 --relay none --tolerance-db 0.3 --out"
    assert main([*words.split(), str(tmp_path)]) == 0 and "gain_low_db" in capsys.readouterr().out
    row = read_csv(tmp_path / "required.csv")[1]
    assert 1.95 < float(row["gain_low_db"]) < 2 < float(row["gain_high_db"]) < 2.05
    assert row["channel_gain_db"] == "2.0" and main(["plot", str(tmp_path), "--y", "gain_db"]) == 0


def test_a_trace_can_start_anywhere_and_has_the_taps():
    link = ll.Link(direct_link_db=-3, prefix=15)
    whole, part = ll.trace(link, 600), ll.trace(link, 300, start=250)
    assert all((whole[name][250:550] == part[name]).all() for name in whole)
    received = np.einsum(
        "frtk,ftk->frk",
        np.fft.fft(part["direct_hop_taps"], 64),
        np.fft.fft(part["source_precoder"]),
    )
    assert np.var(np.fft.ifft(received) - part["direct_prefix_removal"]) == pytest.approx(
        1, rel=0.03
    )


def test_pgfplots_source_holds_the_data_and_compiles(tmp_path):
    curves = [{"label": "a_b 5% & $"}, {"chain": "ofdm", "ebn0_db": [0, 60]}]
    results = ll.Study(ebn0_db=[0, 4], frames=20, curves=curves).run()
    ll.plot(results, tmp_path / "f.tex", error_free=True)
    text = (tmp_path / "f.tex").read_text()
    first = re.findall(r"\((\S+),(\S+)\)", text.split("coordinates")[1].split(";")[0])
    np.testing.assert_allclose(np.array(first, float), [(r.ebn0_db, r.ber) for r in results[:2]])
    assert "ymode=log" in text and r"a\_b 5\% \& \$" in text
    if not shutil.which("pdflatex"):
        pytest.skip("there is no pdflatex to compile it with")
    subprocess.run(
        ["pdflatex", "-halt-on-error", "f.tex"], cwd=tmp_path, check=True, capture_output=True
    )


def test_the_tutorial_runs_as_a_notebook_and_a_long_run_shows_its_progress(tmp_path):
    import jupytext
    import nbclient
    import nbformat

    notebook = jupytext.read(ROOT / "docs/tutorial.md")
    slow = "import time; wait = lambda batch: time.sleep(0.6) or (lambda x: x)\n"
    slow += "ll.simulate(ll.Link(), 1440, workers=1, after={'mapper': wait})"
    notebook.cells.append(nbformat.v4.new_code_cell(slow))
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    *cells, last = (cell.outputs for cell in notebook.cells if cell.cell_type == "code")
    assert "image/png" in cells[-1][-1]["data"] and "frames/s" in last[0]["text"]
