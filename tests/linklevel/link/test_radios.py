"""Amplifiers, frequency offset, stale channels and pilots in whole links."""

import numpy as np
import pytest

import linklevel as ll
from linklevel.experiment.spectra import spectrum
from tests.support import CHAINS, QUIET, first_batch, simulate

TRUSTING = pytest.mark.filterwarnings('ignore:.*equalizer = "robust" allows')


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("relay", ["af", "df", "none"])
def test_a_linear_amplifier_changes_no_count(chain, relay):
    settings = {"chain": chain, "relay": relay, "ebn0_db": 3}
    wire = {"source_amplifier": lambda batch: lambda signal: signal}
    plain = simulate(300, **settings)
    far = simulate(300, amplifier="clip", backoff_db=100, **settings)
    own = simulate(300, amplifier="clip", backoff_db=0, backoff_relay_db=100, swap=wire, **settings)
    assert plain.bit_errors == far.bit_errors == own.bit_errors > 0
    assert far.evm_source == 0 and far.aclr_source_db > 200


@TRUSTING
@pytest.mark.parametrize(
    ("settings", "aclrs", "backoffs"),
    [
        ({"precoding": "rop"}, (36.1, 28.0), (1.2, 4.0)),
        ({}, (28.5, 28.3), (3.7, 3.7)),
        ({"chain": "ofdm"}, (27.8, 27.7), (4.1, 4.1)),
    ],
)
def test_the_aclr_is_the_separate_models(settings, aclrs, backoffs):
    settings = settings | {"amplifier": "rapp", "ebn0_relay_db": 2}
    result = simulate(1000, backoff_db=3, **settings)
    assert (result.aclr_source_db, result.aclr_relay_db) == pytest.approx(aclrs, abs=0.3)
    result = simulate(1000, backoff_db=backoffs[0], backoff_relay_db=backoffs[1], **settings)
    assert (result.aclr_source_db, result.aclr_relay_db) == pytest.approx((30, 30), abs=0.3)


@TRUSTING
def test_evm_and_spectrum_are_those_of_the_traced_signals():
    link = ll.Link(amplifier="clip", backoff_db=2)
    signals, result = ll.trace(link, 100), ll.simulate(link, 100)
    given, sent = signals["relay_precoder"], signals["relay_matched_filter"]
    useful = np.vdot(given, sent) / np.vdot(given, given) * given
    assert result.evm_relay == pytest.approx(np.linalg.norm(sent - useful) / np.linalg.norm(useful))
    density = (abs(np.fft.fft(signals["relay_amplifier"])) ** 2).sum(axis=(0, 1))
    expected = 10 * np.log10(np.fft.fftshift(density).reshape(64, 4).mean(axis=1))
    drawn = spectrum([result])[0].axes[1].lines[0].get_ydata()
    assert np.ptp(drawn - expected) < 1e-6 and abs(drawn[28:36]).max() < 1


@TRUSTING
@pytest.mark.parametrize("offset", [0.05, -0.2])
@pytest.mark.parametrize("relay", ["af", "none"])
def test_ofdms_interference_under_an_offset_is_the_closed_form(offset, relay):
    link = ll.Link(chain="ofdm", channel="awgn", relay=relay, frequency_offset=offset, **QUIET)
    signals = ll.trace(link, 500)
    kept = np.sin(np.pi * offset) / (64 * np.sin(np.pi * offset / 64))
    interference = np.mean(abs(signals["equalizer"] - kept * signals["mapper"]) ** 2)
    assert interference == pytest.approx(1 - kept**2, rel=0.02)


@TRUSTING
@pytest.mark.parametrize(
    ("settings", "blocks"), [({}, 1), ({"antennas": "3x3x3", "block_length": 20}, 3)]
)
def test_the_estimators_error_variance_is_the_closed_form(settings, blocks):
    link = ll.Link(pilot_interval=5, ebn0_source_db=-12, ebn0_relay_db=-5, **settings)
    batch = first_batch(240, **{n: getattr(link, n) for n in ("pilot_interval", *settings)})
    signals, powers = ll.trace(link, 240), np.exp(-np.arange(16) / 2) / 2
    for hop, budget in (("first_hop", link.source_budget), ("second_hop", link.relay_budget)):
        errors = abs(signals[f"{hop}_estimator"] - batch.channels.true[hop]) ** 2
        energy = blocks * budget / link.antenna_counts[0]
        np.testing.assert_allclose(
            errors.mean((0, 1, 2)), powers / (1 + powers * energy), rtol=0.14
        )
        assert (errors * (1 / powers + energy)).mean() == pytest.approx(1, abs=0.03)


def test_an_estimator_of_ones_own_feeds_the_design_and_net_ebn0_pays_for_the_pilots():
    hops = "first_hop", "second_hop"
    genie = {f"{h}_estimator": lambda b, h=h: lambda _: b.channels.true[h] for h in hops}
    sounded = simulate(100, pilot_interval=4, swap=genie, ebn0_db=0)
    assert sounded.bit_errors == simulate(100, ebn0_db=0).bit_errors
    paying, free = (ll.Link(ebn0="net", pilot_interval=n) for n in (4, None))
    assert paying.relay_budget == pytest.approx(free.relay_budget / 1.25)


@pytest.mark.parametrize("precoding", ["jsr", "naive"])
def test_on_a_stale_channel_the_relay_keeps_its_budget_and_the_receiver_is_matched(precoding):
    link = ll.Link(csi_age=0.3, precoding=precoding)
    sent = (abs(ll.trace(link, 960)["relay_precoder"]) ** 2).sum(axis=(1, 2))
    result = ll.simulate(link, 960)
    assert sent.mean() == pytest.approx(link.relay_budget, rel=0.015)
    assert result.mse_measured == pytest.approx(result.mse_predicted, rel=0.015)


@pytest.mark.parametrize("chain", ["sc-le", "ofdm"])
@pytest.mark.parametrize("relay", ["af", "df"])
@pytest.mark.parametrize(
    "impairment",
    [{"amplifier": "rapp", "backoff_db": 0}, {"frequency_offset": 0.1}, {"csi_error_db": -15}],
)
def test_robust_allows_for_each_impairment_where_mmse_warns(chain, relay, impairment):
    settings = {"chain": chain, "relay": relay, "ebn0_db": 20, "precoding": "naive"} | impairment
    robust = simulate(480, equalizer="robust", **settings)
    with pytest.warns(UserWarning, match="robust"):
        trusting = simulate(480, **settings)
    assert robust.mse_measured < trusting.mse_measured
    assert robust.mse_measured == pytest.approx(robust.mse_predicted, rel=0.25)


def test_robust_predicts_the_mse_that_pilots_leave():
    robust, trusting = (simulate(480, pilot_interval=1, equalizer=e) for e in ("robust", "mmse"))
    assert robust.mse_measured == pytest.approx(robust.mse_predicted, rel=0.03)
    assert 1.2 * trusting.mse_predicted < robust.mse_measured < trusting.mse_measured
