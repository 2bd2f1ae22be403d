"""Interferers, and what each kind of rejection makes of them."""

import numpy as np
import pytest

import linklevel as ll
from tests.support import ONE_HOP, counts, simulate

TWO = {"interferers": 2, "inr_db": 8, "snr_db": 14, "precoding": "naive", "streams": 1}
PILOTS = {"blocks_per_frame": 4, "pilot_blocks": "0+3", "equalizer": "robust"}
RELAYED = {"inr_relay_db": 5}


@pytest.mark.parametrize("rejection", ["ideal", "none"])
def test_one_antenna_has_the_closed_forms_outage(rejection):
    settings = ONE_HOP | {"channel": "rayleigh", "block_length": 2, "prefix": 0, "outage_rate": 2}
    result = simulate(30_000, **settings, snr_db=20, interferers=1, inr_db=10, rejection=rejection)
    exact, width = 1 - np.exp(-3 / 100) / (1 + 3 * 10 / 100), result.outage_high - result.outage_low
    assert abs(result.outage - exact) < width


@pytest.mark.parametrize("rejection", ["ideal", "none"])
@pytest.mark.parametrize(
    "settings",
    [
        {"relay": "none", "chain": "ofdm", "modulation": "16qam"},
        {"relay": "none", "chain": "sc-dfe", "feedback": "genie", "blocks_per_frame": 2},
        {"relay": "none", "chain": "afdm", "equalizer": "zf", "fft_size": 128},
        {"precoding": "jsr", "streams": 2, **RELAYED},
        {"hops": 3, "direct_link_db": -5, "equalizer": "ep", **RELAYED},
        {"relay": "df", "transmissions": 2, "code": "conv", "arithmetic": "single", **RELAYED},
        {"precoding": "alamouti", "blocks_per_frame": 2, "relays": 2, **RELAYED},
        {"precoding": "fixed-gain", "self_interference_db": -10, **RELAYED},
        {"doppler": 0.05, "blocks_per_frame": 3, "equalizer": "robust", "chain": "otfs"},
        PILOTS | RELAYED,
    ],
    ids=str,
)
def test_the_predicted_error_is_the_filters_against_the_true_channels(settings, rejection):
    result = simulate(480, **TWO | settings, rejection=rejection)
    assert result.mse_measured == pytest.approx(result.mse_predicted, rel=0.1)


@pytest.mark.parametrize("precoding", ["jsr", "naive", "fixed-gain"])
def test_a_relay_keeps_its_budget(precoding):
    link = ll.Link(**TWO | {"precoding": precoding}, inr_relay_db=20)
    sent = np.sum(abs(ll.trace(link, 960)["relay_precoder"]) ** 2, axis=(1, 2))
    assert sent.mean() == pytest.approx(link.relay_budget, rel=0.04)


@pytest.mark.parametrize(
    "more", [{"relay": "none", "antennas": "1x4"}, {"antennas": "1x4x4", **RELAYED}]
)
def test_more_knowledge_rejects_more(more):
    settings = (
        TWO | PILOTS | more | {"interferers": 1, "inr_db": 15, "snr_db": 10, "channel_taps": 4}
    )
    ideal, pilots, none = (
        simulate(480, **settings, rejection=r) for r in ("ideal", "pilots", "none")
    )
    assert ideal.ber < pilots.ber < 0.5 * none.ber
    assert ideal.capacity > pilots.capacity > none.capacity
    assert pilots.mse_measured == pytest.approx(pilots.mse_predicted, rel=0.3)


def test_faint_interferers_change_nothing():
    faint, plain = simulate(200, interferers=8, inr_db=-100, inr_relay_db=-100), simulate(200)
    assert faint.bit_errors == plain.bit_errors and faint.capacity == pytest.approx(plain.capacity)


def test_the_counts_do_not_depend_on_how_batches_are_joined():
    watched = simulate(500, **TWO, after={"mapper": lambda batch: np.asarray})
    assert counts([watched])[0][:3] == counts([simulate(500, **TWO)])[0][:3]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rejection": "pilots"}, "estimated from pilots"),
        ({"estimator": "conditional"}, "Gaussian noise"),
        ({"pilot_interval": 2}, "pilots inside the frame"),
        ({"inr_db": 50, "arithmetic": "single"}, "double precision"),
    ],
)
def test_what_cannot_follow_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        ll.Link(interferers=1, **settings)
