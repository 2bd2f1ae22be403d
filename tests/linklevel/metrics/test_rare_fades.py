import math

import numpy as np
import pytest
from scipy import special

import linklevel as ll
from linklevel.metrics import interference
from linklevel.metrics.conditional import expected_errors
from linklevel.simulation.stages import ready, send
from tests.support import ONE_HOP, agree, counts, first_batch, simulate

FLAT = ONE_HOP | {"channel": "rayleigh", "block_length": 8}
DEEP = FLAT | {"antennas": "1x4", "ebn0_db": 20}


def rayleigh_ber(ebn0_db, antennas):
    g = 10 ** (ebn0_db / 10)
    p = 0.5 / (1 + g + math.sqrt(g * (1 + g)))
    return p**antennas * sum(math.comb(antennas - 1 + k, k) * (1 - p) ** k for k in range(antennas))


@pytest.mark.parametrize(("antennas", "ebn0_db"), [(1, 60), (4, 20)])
def test_the_intervals_hold_a_closed_form(antennas, ebn0_db):
    settings = FLAT | {"antennas": f"1x{antennas}", "ebn0_db": ebn0_db}
    truth = rayleigh_ber(ebn0_db, antennas)
    with pytest.warns(UserWarning, match='too few bad fades.*estimator = "importance"'):
        careful = [simulate(2400, n, estimator="conditional", **settings) for n in range(10)]
    sought = [simulate(480, n, estimator="importance", **settings) for n in range(10)]
    for runs in (careful, sought):
        assert sum(run.ber_low <= truth <= run.ber_high for run in runs) >= 9
    assert np.mean([run.ber for run in sought]) == pytest.approx(truth, rel=0.25)
    assert all(run.ber_high < 8 * truth for run in sought)


def test_a_precision_never_stops_a_run_that_cannot_know():
    with pytest.warns(UserWarning, match="too few bad fades"):
        result = ll.simulate(ll.Link(**DEEP, estimator="conditional"), 20_000, precision=0.9)
    assert result.stopped == "frames"


def test_an_outage_of_1e_9_is_that_of_the_closed_form():
    g, settings = 10**9.3, FLAT | {"relay": "af", "antennas": "1x1x1", "block_length": 1}
    result = simulate(1440, **settings, snr_db=93, outage_rate=1, estimator="importance")
    assert result.outage_low < 2 / g < result.outage_high < 6 / g
    assert math.isclose(1 - special.k1(u := 8**0.5 / g) * u * math.exp(-2 / g), 2 / g, rel_tol=1e-3)


def test_one_hops_rare_fade_is_found_behind_anothers_usual_noise():
    settings = FLAT | {"relay": "af", "antennas": "1x1x1", "second_hop_channel": "awgn"}
    result = simulate(1200, **settings, ebn0_source_db=60, ebn0_relay_db=16, estimator="importance")
    assert result.ber == pytest.approx(rayleigh_ber(60, 1), rel=0.35)


def test_a_line_of_sight_and_correlation_are_steered_too():
    settings = DEEP | {"rician_k_db": 3, "antenna_correlation": 0.8, "ebn0_db": 12}
    sought = simulate(2400, **settings, estimator="importance")
    assert agree(sought, simulate(600_000, **settings | {"block_length": 1}, prefix=0))
    assert sought.ber_high < 1.6 * sought.ber


def test_workers_and_a_break_change_nothing(tmp_path):
    def run(frames, out, workers):
        return ll.Study(**DEEP, estimator="importance", frames=frames).run(out, workers=workers)

    run(480, tmp_path, 1)
    resumed, whole = run(1440, tmp_path, 1), run(1440, None, 2)
    assert counts(resumed) == counts(whole) and resumed[0].ber == whole[0].ber


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam"])
def test_steered_symbols_give_what_ordinary_ones_do(modulation, monkeypatch):
    monkeypatch.setattr(interference, "_HARMLESS", 0)
    settings = {"block_length": 8, "channel_taps": 4, "precoding": "naive", "relay": "none"}
    settings |= {"modulation": modulation, "ebn0_db": 12}
    sums, weights = np.zeros(2), []
    for seed in range(12):
        plain = first_batch(240, seed, estimator="conditional", **settings)
        other = ready(ll.Link(estimator="importance", **settings), plain.draw, plain.user_code)
        for n, batch in enumerate((plain, interference.steered(other))):
            send(batch)
            sums[n] += batch.channels.weights @ expected_errors(batch)
        weights.append(other.channels.weights)
    assert sums[1] == pytest.approx(sums[0], rel=0.12)
    assert np.mean(weights) == pytest.approx(1, abs=0.06) and np.std(weights) > 0.1


def test_a_channel_file_cannot_be_steered(tmp_path):
    with pytest.raises(ValueError, match=r"needs a fading model.*second_hop_channel"):
        ll.Link(estimator="importance", second_hop_channel=tmp_path / "c.npz")
