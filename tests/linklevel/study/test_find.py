import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import ndtri

import linklevel as ll
from linklevel.experiment import frames as task
from linklevel.study.crossing import Problem, Rate, crossing
from tests.support import read_csv

SINGLE = {"relay": "none", "antennas": "1x1", "streams": 1, "precoding": "naive", "prefix": 0}


def covered(truth, ber, seeds, tolerance, **settings):
    study = ll.Study(curves=[{"seed": seed} for seed in range(seeds)], **SINGLE, **settings)
    rows = study.find(ber, tolerance_db=tolerance, workers=1)
    assert all(row.required_high_db - row.required_low_db <= 2 * tolerance for row in rows)
    share = np.mean([row.required_low_db <= truth <= row.required_high_db for row in rows])
    print(f"{settings}: the interval covers {truth:.3f} dB for {share:.0%} of {seeds} seeds")
    return share >= stats.binom.ppf(0.01, seeds, 0.95) / seeds


def test_the_interval_covers_the_closed_form_on_awgn():
    assert covered(10 * np.log10(ndtri(1e-3) ** 2 / 2), 1e-3, 40, 0.1, channel="awgn")


def test_the_interval_covers_the_closed_form_on_rayleigh():
    truth = 10 * np.log10(0.98**2 / (1 - 0.98**2))
    assert covered(truth, 1e-2, 40, 0.5, channel="rayleigh", block_length=8)


def test_a_frame_error_rate_and_another_setting():
    (row,) = ll.Study(**SINGLE, channel="awgn").find(fer=0.1, workers=1)
    truth = 10 * np.log10(ndtri(1 - 0.9 ** (1 / 128)) ** 2 / 2)
    assert row.required_db == pytest.approx(truth, abs=0.15)

    def ber(place):  # two hops of equal SNR s / distance^3
        first, second = (2 * 10**0.2 / d**3 for d in (place, 1 - place))
        return stats.norm.sf(np.sqrt(first * second / (first + second + 1)))

    study = ll.Study(channel="awgn", ebn0_db=2, relay_position=[0.05, 0.5])
    (row,) = study.find(1e-2, over="relay_position", workers=1)
    truth = optimize.brentq(lambda place: ber(place) - 1e-2, 0.05, 0.5)
    assert row.required_db == pytest.approx(truth, abs=0.01)


@pytest.mark.filterwarnings("ignore:.*robust")
@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"ebn0_source_db": 0}, "an error floor"),
        ({"code": "conv", "csi_error_db": -12}, "turns up"),
    ],
)
def test_a_target_out_of_reach_ends_soon_with_the_reason(settings, reason, tmp_path):
    with pytest.warns(UserWarning, match=reason):
        (row,) = ll.Study(**settings).find(1e-4, out=tmp_path, workers=1)
    assert row.required_db is row.required_low_db is None
    assert read_csv(tmp_path / "required.csv")[0]["required_db"] == ""
    assert sum(point.frames for point in ll.load(tmp_path)) < 60_000


def test_a_search_resumes_and_plots_against_the_other_setting(tmp_path, monkeypatch):
    study = ll.Study(channel="awgn", ebn0_source_db=[10, 14, 18])
    rows = study.find(1e-2, out=tmp_path, workers=1)
    monkeypatch.setattr(task, "count", None)
    assert study.find(1e-2, out=tmp_path, workers=1) == rows
    axes = ll.plot(rows).axes[0]
    assert axes.lines[0].get_xydata().tolist() == [[r.ebn0_source_db, r.required_db] for r in rows]
    assert rows[0].required_db > rows[2].required_db and "for BER 0.01" in axes.get_ylabel()
    assert len(ll.plot(ll.load(tmp_path)).axes[0].get_legend().get_texts()) == 3


@pytest.mark.parametrize("seed", [1, 7])
def test_an_interval_rests_on_points_on_both_sides(seed, tmp_path):
    link = {"streams": 1, "modulation": "16qam", "code": "ldpc-1/2", "interleaver": "systematic"}
    link |= {"block_length": 512, "normalize_channel": True, "ebn0": "net", "arithmetic": "single"}
    (row,) = ll.Study(**link, ebn0_db=6, seed=seed).find(fer=1e-2, tolerance_db=0.25, out=tmp_path)
    last = [point.fer for point in ll.load(tmp_path) if point.frames == row.frames]
    assert min(last) <= 1e-2 <= max(last) and row.required_low_db < 3.83 < row.required_high_db


def test_bearing_more_of_an_impairment_is_a_gain():
    study = ll.Study(ebn0_db=[9, 12], equalizer="robust", csi_error_db=[-30, 0])
    weak, strong = study.find(ber=3e-2, over="csi_error_db", tolerance_db=0.5, gain=True)
    assert strong.gain_low_db > 0
    assert strong.gain_db == pytest.approx(strong.required_db - weak.required_db)


def test_a_rate_that_has_only_begun_to_fall_is_no_floor_and_a_flat_one_is_given_up():
    def searched(rate_at):
        problem = Problem(
            0.05, [0, 4, 8, 12, 18, 26, 36, 48, 64], 0, 0.1, False, 480, 10**7, False, 1
        )
        steps, rates, frames = crossing(problem), None, 0
        try:
            while True:
                trial = steps.send(rates)
                frames, error = frames + trial.frames, 8 / trial.frames**0.5
                rates = [
                    Rate(*(rate_at(x) * (1 + error) ** n for n in (0, -1, 1))) for x in trial.places
                ]
        except StopIteration as end:
            return end.value, frames

    assert searched(lambda x: min(1, 0.84 * 10 ** (0.2 * (18 - x))))[0].value == pytest.approx(
        24.1, abs=0.1
    )
    found, frames = searched(lambda x: 0.05 + (18 - x) * 1e-5 + 10 ** (-x / 3))
    assert "an error floor" in found.reason and frames < 100_000


def test_a_search_that_starts_on_the_target_at_a_cliff_moves_on():
    def rate(place, frames):
        errors = round(frames * min(0.1 * 10 ** (-2 * place), 1))
        return Rate(errors / frames, *stats.binomtest(errors, frames).proportion_ci())

    search = crossing(Problem(0.0999, [-4, 0, 4], 1, 1.0, False, 480, 10**7, False, 1.0))
    trial = next(search)
    with pytest.raises(StopIteration) as end:
        while trial.frames < 10_000:
            trial = search.send([rate(place, trial.frames) for place in trial.places])
    assert end.value.value.value == pytest.approx(0, abs=0.1)
