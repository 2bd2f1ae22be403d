from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import linklevel as ll
from linklevel.study.interval import ber_interval
from linklevel.study.progress import chunk_end
from linklevel.study.tally import Tally
from tests.support import QUIET, counts, simulate


@pytest.mark.parametrize(
    ("frames", "settings"),
    [
        (20, {"channel_taps": 1}),
        (280, {"code": "conv", "criterion": "maxmse", "ebn0_relay_db": 0}),
        (380, {"code": "conv", "channel_taps": 1, "ebn0_relay_db": 10}),
        (100, {"estimator": "conditional", "criterion": "maxmse", "ebn0_relay_db": 16}),
        (100, {"estimator": "importance", "block_length": 4, "ebn0_relay_db": 0}),
    ],
)
@pytest.mark.filterwarnings("ignore:the exponential channel|.*too few bad fades")
def test_the_interval_covers_the_ber_over_many_seeds(frames, settings):
    seeds = 120 if settings.get("estimator") == "importance" else 200
    results = [simulate(frames, seed, **settings) for seed in range(seeds)]
    truth = np.mean([result.ber for result in results])
    coverage = np.mean([result.ber_low <= truth <= result.ber_high for result in results])
    in_error = np.mean([result.frame_errors for result in results])
    print(f"{settings}: {in_error:.1f} frames in error, coverage {coverage:.1%}")
    fer = np.mean([result.fer for result in results])
    assert coverage >= 0.9 and np.mean([r.fer_low <= fer <= r.fer_high for r in results]) >= 0.9
    assert "code" not in settings or 7 < in_error < 13
    spread = np.std([result.ber for result in results])
    careful = settings.get("estimator") == "conditional"  # it has lost too few frames to know
    assert (
        careful
        or np.median([result.ber_high - result.ber_low for result in results]) < 2 * 3.92 * spread
    )


def test_the_fers_interval_is_clopper_and_pearsons():
    result = simulate(500, code="conv", ebn0_relay_db=-2)
    expected = stats.binomtest(result.frame_errors, 500).proportion_ci()
    assert (result.fer_low, result.fer_high) == pytest.approx(tuple(expected)) and result.fer > 0


def test_weighted_rates_stay_in_range():
    study = ll.Study(estimator="importance", ebn0_relay_db="-3:1:2", frames=500, seed=4)
    for result in study.run(workers=1):
        assert 0.8 < result.fer_low <= result.fer <= result.fer_high <= 1


def test_equal_bursts_give_the_exact_poisson_interval():
    tally = Tally(10**9, 200, 20, errors=200.0, squared_errors=2000.0, most_errors=10.0)
    tally = replace(tally, lost_frames=20.0)
    expected = 10 * stats.chi2.ppf([0.025, 0.975], [40, 42]) / 2 / 1e11
    np.testing.assert_allclose(ber_interval(tally, 100), expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*too few bad fades")
@pytest.mark.parametrize("estimator", ["count", "conditional"])
def test_no_errors_give_an_upper_bound(estimator):
    result = simulate(1000, estimator=estimator, **QUIET)
    assert (result.ber, result.ber_low) == (0, 0)
    assert result.ber_high == pytest.approx(-np.log(0.025) / 1000)


def test_precision_stops_at_the_first_chunk_that_is_good_enough():
    link = ll.Link(criterion="maxmse", ebn0_relay_db=12)
    result = ll.simulate(link, 100_000, precision=0.1, workers=1)
    assert result.stopped == "precision" and result.ber_high - result.ber_low <= 0.2 * result.ber
    assert counts([result]) == counts([ll.simulate(link, result.frames)])
    before = 0
    while chunk_end(before, 240) < result.frames:
        before = chunk_end(before, 240)
    capped = ll.simulate(link, before, precision=0.1)
    assert capped.stopped == "frames" and capped.ber_high - capped.ber_low > 0.2 * capped.ber
