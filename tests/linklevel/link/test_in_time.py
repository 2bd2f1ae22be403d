"""HARQ in time, link adaptation, and the abstraction behind it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

import linklevel as ll
from linklevel.adaptation.eesm import Waterfall, effective_sinr
from linklevel.experiment.point import point_of
from linklevel.link.draw import Draw
from tests.support import ONE_HOP, read_csv, simulate

PUSCH = {"standard": "nr", "relay": "none", "antennas": "1x2", "resource_blocks": 4}
PUSCH |= {"arithmetic": "single"}
SLOW = PUSCH | {"chain": "ofdm", "channel": "tdla30", "doppler_hz": 5, "snr_db": 8}


@pytest.mark.parametrize("channel", ["rayleigh", "cdl-b"])
def test_the_transmissions_have_the_correlation_of_their_times(channel):
    settings = ONE_HOP | {"channel": channel, "block_length": 8, "prefix": 0, "delay_spread": 0.001}
    timing = {"tone_spacing_khz": 15, "doppler_hz": 50, "transmissions": 4, "harq_interval_ms": 4}
    link = ll.Link(**settings, **timing)
    point = point_of(link, 1, 1)
    taps = []
    for index in range(12):
        first = Draw(link, point.model, 1, index, 240)
        draws = [first, *(first.again(link, n, np.arange(240)) for n in (1, 2, 3))]
        taps.append([draw.channels.true["first_hop"].ravel() for draw in draws])
    taps = np.hstack(taps)
    apart = np.subtract.outer(range(4), range(4))
    expected = j0(2 * np.pi * 50 * 4e-3 * apart)
    assert taps @ taps.conj().T / taps.shape[1] == pytest.approx(expected, abs=0.1)


def test_retransmissions_gain_less_on_a_channel_that_stays():
    settings = PUSCH | {"chain": "sc-le", "tone_spacing_khz": 30, "mcs": 4, "transmissions": 4}
    settings |= {"channel": "tdl-c", "delay_spread_ns": 300, "doppler_hz": 11.1, "snr_db": -6.5}
    with pytest.warns(UserWarning, match="give harq_interval_ms"):
        independent = simulate(300, **settings)
    assert independent.fer < 0.06 and simulate(300, **settings, harq_interval_ms=2.5).fer > 0.12


def test_without_movement_four_transmissions_are_6_db():
    settings = ONE_HOP | {"channel": "rayleigh", "chain": "ofdm"}
    repeated = simulate(2000, **settings, snr_db=4, transmissions=4, harq_interval_ms=1)
    assert repeated.ber == pytest.approx(simulate(2000, **settings, snr_db=10.02).ber, rel=0.03)


def test_eesm_lies_between_the_least_and_the_mean_sinr():
    sinrs = np.array([[1.0, 3.0], [1e9, 2e9]])
    assert effective_sinr(sinrs, 2)[0] == pytest.approx(-2 * np.log(np.exp(-sinrs[0] / 2).mean()))
    assert effective_sinr(sinrs, 1e-6) == pytest.approx([1, 1e9], rel=1e-5)
    assert effective_sinr(sinrs, 1e15) == pytest.approx([2, 1.5e9], rel=1e-5)


def test_a_waterfall_is_found_from_single_frames():
    rng = np.random.default_rng(1)
    snrs_db = rng.uniform(0, 10, 2000)
    lost = 1.0 * (rng.normal(3.3, 0.4, 2000) > snrs_db)
    assert Waterfall.fitted(snrs_db, lost, 1 - lost) == pytest.approx((3.3, 0.4), abs=0.08)


def test_adaptation_beats_the_best_fixed_mcs_and_pays_for_old_csi():
    link = ll.Link(**SLOW, mcs="Adaptive")
    result = ll.simulate(link, 320, workers=1)
    fixed = ll.Study(**SLOW, mcs="10:3:19", frames=160).run(workers=1)
    assert result.throughput_mbps > 1.2 * max(row.throughput_mbps for row in fixed)
    assert 0 < result.fer < 0.1
    shares = {int(m): float(s) for m, s in (item.split("=") for item in result.mcs_shares.split())}
    sizes = {mcs: replace(link, mcs=mcs).information_bits for mcs in shares}
    assert result.bits == pytest.approx(320 * sum(shares[m] * sizes[m] for m in shares), rel=1e-3)
    assert result.ber == result.bit_errors / result.bits
    for change in ({"csi_age": 0.2}, {"csi_error_db": -5}):
        worse = simulate(160, **SLOW | change, mcs="adaptive")
        assert worse.fer > 3 * result.fer and worse.throughput < result.throughput


def test_where_only_one_mcs_is_chosen_its_frames_are_those_of_that_mcs():
    settings = SLOW | {"snr_db": -22, "transmissions": 2, "harq_interval_ms": 8}
    adaptive, fixed = (simulate(40, **settings, mcs=mcs) for mcs in ("adaptive", 0))
    assert adaptive.mcs_shares == "0=1" and adaptive.bit_errors == fixed.bit_errors


def test_adaptation_says_what_it_needs():
    with pytest.raises(ValueError, match="a power that stays when the rate changes"):
        ll.Link(**PUSCH, mcs="adaptive")
    for use in (ll.Transmitter, ll.trace):
        with pytest.raises(ValueError, match="give the number of an MCS"):
            use(ll.Link(**SLOW, mcs="adaptive"))


def test_the_abstraction_writes_curves_and_beta_and_resumes(tmp_path):
    settings = {"mcs": 16, "resource_blocks": 6, "arithmetic": "single", "frames": 150}
    (row,) = ll.abstraction(tmp_path, workers=1, **settings).eesm
    assert 4.5 < row["beta"] < 7.5 and row["error_db"] < 0.4
    blers = [float(point["bler"]) for point in read_csv(tmp_path / "bler.csv")]
    assert blers[0] > 0.8 and blers[-1] < 0.1 and (tmp_path / "abstraction.png").exists()
    counts = (tmp_path / "counts.jsonl").read_bytes()
    assert ll.abstraction(tmp_path, workers=1, **settings).eesm == [row]
    assert (tmp_path / "counts.jsonl").read_bytes() == counts
    with pytest.raises(ValueError, match="picks its own points"):
        ll.abstraction(snr_db=3)
