"""A researcher's own scheme: compared, optimised, explained, run deep, and run again."""

import json
import shutil

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import comb

import linklevel as ll
from linklevel.cli import main
from tests.support import ONE_HOP, counts, read_csv, simulate, standard_error

pytestmark = pytest.mark.filterwarnings('ignore:.*equalizer = "robust"')
FLAT = {"channel": "rayleigh", "block_length": 8, "prefix": 0, "streams": 1, "precoding": "naive"}
DF = FLAT | {"relay": "df", "antennas": "1x1x1", "chain": "ofdm", "second_hop_gain_db": 10}
QUICK = {"fer": 0.2, "tolerance_db": 0.5, "frames": 600, "workers": 1, "block_length": 32}
QUICK |= {"normalize_channel": True}
FLOOR = 0.01


def inversion(batch):
    def share(gains, budget):
        weights = (gains + FLOOR) ** -batch.parameters.get("exponent", 0.5)
        return budget * weights / weights.sum(axis=(1, 2), keepdims=True)

    link = batch.link
    return lambda g, h: (share(g, link.source_budget), share(h, link.relay_budget))


def wasteful(batch):
    return lambda g, h: tuple(powers / 4 for powers in batch.default("allocation")(g, h))


def rayleigh_ber(snr, branches=1):
    """Of QPSK behind maximum-ratio combining."""
    p = (1 - np.sqrt(snr / (2 + snr))) / 2
    return p**branches * sum(comb(branches - 1 + n, n) * (1 - p) ** n for n in range(branches))


def df_ber(share, snr=10):
    first, second = rayleigh_ber(2 * snr * share), rayleigh_ber(20 * snr * (1 - share))
    return first + second - 2 * first * second


def test_each_curve_of_a_comparison_gets_its_own_search_and_lists_what_it_left_out():
    def for_one_stream(batch):
        assert batch.link.streams == 1, "one stream only"
        return wasteful(batch)

    curves = [
        {"label": "ours", "criterion": "amse"},
        {"label": "own", "swap": {"allocation": for_one_stream}},
    ]
    ours, own = rows = ll.compare(2, curves=curves, code="ldpc", interleaver="systematic", **QUICK)
    assert (ours.criterion, ours.left_out, own.streams) == ("amse", "", 1)
    assert own.verdict == "worse" and own.gain_db == pytest.approx(-6, abs=1)
    assert "precoding=naive" in own.left_out and "AssertionError: one stream only" in own.left_out
    assert "own left out" in repr(rows)


def test_a_block_that_fits_no_candidate_raises_its_own_error():
    with pytest.raises(Exception, match="division by zero"):
        ll.compare(curves=[{"swap": {"allocation": lambda batch: 1 / 0}}], **QUICK)
    with pytest.raises(ValueError, match="two curves are called 'a'"):
        ll.compare(curves=[{"label": "a"}, {"label": "a", "chain": "ofdm"}], **QUICK)


def test_compare_takes_its_curves_from_a_study_file(tmp_path):
    fixed = 'streams = 1\nmodulation = "qpsk"\ncode = "conv"\ninterleaver = "balanced"\n'
    curves = 'curves = [{label = "a", precoding = "naive"}, {label = "b", criterion = "amse"}]'
    (path := tmp_path / "two.toml").write_text(f"bits_per_tone = 1\n{fixed}{curves}")
    flags = "--fer 0.2 --tolerance-db 0.5 --frames 600 --workers 1 --out"
    assert main(["compare", str(path), *flags.split(), str(tmp_path / "out")]) == 0
    rows = read_csv(tmp_path / "out/required.csv")
    assert [(r["label"], r["precoding"], r["verdict"]) for r in rows] == [
        ("a", "naive", ""),
        ("b", "jsr", "better"),
    ]


def test_the_energy_share_divides_a_fixed_total():
    link = ll.Link(snr_source_db=10, snr_relay_db=0, hops=3, energy_share=0.25)
    assert link.source_budget == pytest.approx(3 * 64)
    assert link.relay_budget == pytest.approx(4.5 * 64)
    result = simulate(20_000, **DF, snr_db=10, energy_share=0.9)
    assert abs(result.ber - df_ber(0.9)) < 3 * standard_error(result)


def test_the_best_energy_share_is_that_of_the_closed_form_and_a_second_run_adds_nothing(tmp_path):
    study = ll.Study(**DF, snr_db=10, frames=12_000)
    (row,) = study.optimize("energy_share", minimize="ber", out=tmp_path, workers=1)
    best = minimize_scalar(df_ber, bounds=(0, 1)).x
    assert best - 0.15 < row.energy_share_low <= best <= row.energy_share_high < best + 0.15
    # The winner is measured on the study's own seed, which took no part in the choice.
    assert row.ber == simulate(12_000, **DF, snr_db=10, energy_share=row.energy_share).ber
    stored = (tmp_path / "counts.jsonl").read_bytes()
    assert study.optimize("energy_share", minimize="ber", out=tmp_path, workers=1) == [row]
    assert (tmp_path / "counts.jsonl").read_bytes() == stored
    assert (tmp_path / "objective.png").exists() and ll.load(tmp_path)[0].ber == row.ber


def test_it_minimises_the_snr_that_a_target_needs():
    study = ll.Study(**DF, snr_db=10, frames=3000)
    (row,) = study.optimize(
        "energy_share", minimize="required_db", ber=0.03, tolerance_db=0.4, workers=1
    )
    assert row.energy_share_low < 0.76 < row.energy_share_high and row.energy_share_low > 0.3
    snrs = (10 ** (row[f"required_{end}_db"] / 10) for end in ("high", "low"))
    low, high = (df_ber(row.energy_share, snr) for snr in snrs)
    assert low < 0.03 < high


def test_it_maximises_over_two_parameters_of_an_experiment():
    def bowl(batch):
        x, y = batch.parameters["x"], batch.parameters["y"]
        chance = 0.6 - (x - 0.3) ** 2 - (y + 2) ** 2 / 100
        return np.zeros((batch.frames, 200), bool), batch.generator.random(
            (batch.frames, 200)
        ) < chance

    study = ll.Study(experiment=bowl, parameters={"x": [0, 1], "y": [-5, 5]}, frames=600)
    (row,) = study.optimize(["x", "y"], maximize="ber", workers=1)
    assert (row["x"], row["y"]) == (pytest.approx(0.3, abs=0.03), pytest.approx(-2, abs=0.3))


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        ({"over": "backoff_db", "minimize": "ber"}, "has no effect"),
        ({"over": "ebn0_relay_db", "minimize": "ber"}, "needs a range"),
        ({"over": "energy_share"}, "either to minimize or to maximize"),
        ({"over": "energy_share", "minimize": "bre"}, "is not a result"),
        ({"over": "energy_share", "minimize": "required_db"}, "needs a target"),
        ({"over": "a,b,c,d", "minimize": "ber"}, "one to three"),
    ],
)
def test_a_bad_question_is_refused_with_the_cause(question, cause):
    with pytest.raises(ValueError, match=cause):
        ll.Study(frames=6).optimize(**question, workers=1)


@pytest.mark.parametrize(
    ("settings", "greatest"),
    [
        ({"snr_source_db": 30, "snr_relay_db": 8}, "noise on the second hop"),
        ({"snr_source_db": 8, "snr_relay_db": 30}, "noise on the first hop"),
        ({"snr_db": 30, "frequency_offset": 0.2, "adc_bits": 8}, "the CFO"),
        ({"ebn0_db": 30, "ebn0": "net", "prefix": 0, "chain": "ofdm"}, "a short cyclic prefix"),
        ({"snr_db": 25, "interferers": 2, "inr_db": 25}, "interferers"),
        ({"snr_db": 30, "csi_error_db": -10}, "channel estimation"),
    ],
)
def test_explain_names_the_greatest_cause_first(settings, greatest):
    explanation = ll.explain(ll.Link(**settings), 100, workers=1)
    first = explanation.causes[0]
    assert first["cause"] == greatest and first["gain"] > 10
    assert first["setting"].partition(" ")[0] in settings


def test_explain_finds_a_users_block_and_its_lost_frames_can_be_replayed(tmp_path):
    def deaf(batch):
        return lambda llrs: llrs * np.where(np.arange(llrs.shape[1]) >= 240, -1, 1)

    link, after = ll.Link(chain="ofdm", snr_db=25), {"demapper": deaf}
    explanation = ll.explain(link, 50, after=after, out=tmp_path / "why.png", workers=1)
    assert explanation.causes[0]["cause"] == "your demapper" and (tmp_path / "why.png").exists()
    assert "stream 2" in repr(explanation) and "subcarriers 56 to 63" in repr(explanation)
    link = ll.Link(code="conv", snr_db=9)
    lost = ll.explain(link, 40, 3, workers=1).lost_frames
    trace = ll.trace(link, 40, 3)
    assert lost == np.flatnonzero((trace["decoder"] != trace["bits"]).any(axis=1)).tolist() != []


def test_the_frames_in_outage_are_as_many_as_the_closed_form_says():
    link = ll.Link(**ONE_HOP, channel="rayleigh", code="ldpc-1/2", snr_db=7)
    explanation = ll.explain(link, 2000, workers=1)
    assert explanation.in_outage / 2000 == pytest.approx(1 - np.exp(-(10**-0.7)), rel=0.12)
    assert explanation.in_outage < len(explanation.lost_frames)


def test_an_error_floor_points_to_explain():
    with pytest.warns(UserWarning, match="an error floor.*linklevel explain"):
        ll.Study(**ONE_HOP, frequency_offset=0.3).find(ber=1e-3, workers=1)


def test_importance_sampling_of_an_own_detector_meets_the_closed_form_and_its_slope():
    link = FLAT | {"relay": "none", "antennas": "1x3", "estimator": "importance"}
    swap = {"detector": lambda batch: batch.default("detector")}
    results = ll.Study(**link, snr_db=[24, 36], swap=swap, frames=3600).run(workers=1)
    for result in results:
        assert result.ber_low < rayleigh_ber(10 ** (result.snr_db / 10), 3) < result.ber_high
        assert result.ber_high < 6 * result.ber_low
    order, low, high = ll.diversity_order(results)
    assert 2.5 < low < 3 < high < 3.5 and low < order < high


@pytest.mark.parametrize(
    ("settings", "swap"),
    [
        (
            {"snr_db": 24, "block_length": 8, "channel_taps": 2, "normalize_channel": True},
            {"allocation": inversion},
        ),
        (
            FLAT | {"relay": "none", "antennas": "1x2", "snr_db": 10, "code": "conv(5 7)"},
            {"decoder": lambda batch: batch.default("decoder")},
        ),
    ],
)
def test_importance_sampling_of_own_blocks_agrees_with_counting(settings, swap):
    counted = simulate(40_000, **settings, swap=swap)
    weighted = simulate(2400, **settings, swap=swap, estimator="importance")
    assert abs(weighted.ber - counted.ber) < 3 * np.hypot(*map(standard_error, (weighted, counted)))
    assert standard_error(weighted) < 0.3 * weighted.ber


def test_what_importance_sampling_and_a_slope_cannot_take_is_refused():
    with pytest.raises(ValueError, match="our own channel models"):
        simulate(estimator="importance", swap={"first_hop_taps": lambda batch: np.asarray})
    with pytest.raises(ValueError, match="several curves, which differ in chain"):
        ll.diversity_order(ll.Study(chain=["ofdm", "sc-le"], snr_db=[0, 5], frames=5).run())
    with pytest.raises(ValueError, match="two points with errors"):
        ll.diversity_order(ll.Study(snr_db=[90, 95], frames=5).run())


def test_a_moved_folder_repeats_a_study_that_came_from_python(tmp_path):
    taps = np.random.default_rng(1).standard_normal((2, 20, 2, 2, 3)) * [0.8, 0.5, 0.2]
    np.savez(file := tmp_path / "taps.npz", G=taps[0] + 0j, H=taps[1] + 0j)
    curves = [{"label": 'a "b" \u00e9', "channel": file}, {"csi_error_db": [None, -12.5]}]
    keys = {"snr_db": "0:4:4", "frames": 20, "seed": 2**70, "measure": "sinr_db"}
    results = ll.Study(**keys, curves=curves, normalize_channel=True).run(tmp_path / "ours")
    shutil.move(tmp_path / "ours", theirs := tmp_path / "theirs")
    file.unlink()
    again = ll.Study.from_file(theirs / "study.toml").run()
    assert counts(again) == counts(results) and again[0].label == results[0].label
    environment = json.loads((theirs / "study.json").read_text())["environment"]
    assert environment["numpy"] == np.__version__ and environment["processor"]


def test_a_study_that_needs_blocks_says_so_and_runs_with_them(tmp_path, capsys):
    curves = [{}, {"swap": {"allocation": inversion}}, {"swap": {"allocation": wasteful}}]
    results = ll.Study(curves=curves, frames=20).run(tmp_path)
    source = (tmp_path / "source.txt").read_text()
    assert "def inversion(batch):" in source and "FLOOR = 0.01" in source
    assert main(["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "other")]) == 2
    assert "needs your function inversion" in capsys.readouterr().err
    with pytest.raises(ValueError, match="needs your function"):
        ll.Study.from_file(tmp_path / "study.toml", swap={"allocation": inversion})
    swap = {"inversion": inversion, "wasteful": wasteful}
    assert counts(ll.Study.from_file(tmp_path / "study.toml", swap=swap).run()) == counts(results)


def test_a_study_file_of_the_users_in_the_folder_is_never_overwritten(tmp_path):
    (path := tmp_path / "study.toml").write_text("frames = 5  # mine")
    assert main(["run", str(path), "--chain", "ofdm", "--out", str(tmp_path)]) == 0
    assert path.read_text() == "frames = 5  # mine"
    assert ll.Study.from_file(tmp_path / "repeat.toml").links == [ll.Link(chain="ofdm")]
