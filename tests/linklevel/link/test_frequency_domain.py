"""`channel_domain = "frequency"`, against the time domain."""

import numpy as np
import pytest

import linklevel as ll
from tests.support import ONE_HOP, simulate, standard_error

NAIVE = {"precoding": "naive"}
SLOT = NAIVE | {"standard": "nr", "resource_blocks": 4, "relay": "none", "channel": "tdlc300"}
LINKS = [
    {},
    {"chain": "ofdm", "relay": "df", "fft_size": 128, "direct_link_db": -3},
    {"chain": "sc-dfe", "hops": 3, "csi_error_db": -30, "equalizer": "robust"},
    {"chain": "afdm", "users": 2, "access": "interleaved", "interferers": 1, "inr_db": -100},
    NAIVE | {"chain": "otfs", "blocks_per_frame": 3, "users": 2, "access": "shared", "streams": 1},
    {"spectrum_extension": 0.25, "spectral_shaping": 0.2},
    SLOT | {"chain": "ofdm", "antennas": "2x2"},
]


@pytest.mark.filterwarnings("ignore:.*(cannot resolve|nominal Eb/N0)")
@pytest.mark.parametrize("settings", LINKS)
def test_without_noise_both_domains_give_the_same_symbols(settings):
    links = (ll.Link(**settings, snr_db=120, channel_domain=d) for d in ("time", "frequency"))
    in_time, in_frequency = (ll.trace(link, 3) for link in links)
    name = "detector" if "detector" in in_time else "equalizer"
    assert in_frequency[name] == pytest.approx(in_time[name], abs=2e-3)


@pytest.mark.parametrize("chain", ["ofdm", "sc-le"])
def test_the_bler_of_a_slot_with_doppler_agrees(chain):
    slot = SLOT | {"chain": chain, "antennas": "1x2", "mcs": 10, "doppler_hz": 200, "snr_db": 3}
    ours, theirs = (simulate(1500, **slot, channel_domain=d) for d in ("frequency", "time"))
    assert abs(ours.fer - theirs.fer) < 2 * standard_error(theirs, "fer") < theirs.fer / 3
    assert ours.mse_measured == pytest.approx(theirs.mse_measured, rel=0.02)


def test_the_papr_and_the_throughput_are_those_of_the_signal_in_time():
    settings = ONE_HOP | {"chain": "ofdm", "snr_db": 90, "papr": True}
    ours, theirs = (simulate(300, **settings, channel_domain=d) for d in ("frequency", "time"))
    assert (ours.papr_source_db, ours.throughput) == (theirs.papr_source_db, theirs.throughput)


def test_what_would_be_another_experiment_is_refused_or_warned_of():
    for settings in ({"prefix": 14}, {"amplifier": "rapp"}, {"timing_offset": 1}):
        with pytest.raises(ValueError, match=f"but {min(settings)} = .*channel_domain"):
            simulate(2, **settings, channel_domain="frequency")
    with pytest.raises(ValueError, match="no samples in time for your relay_precoder"):
        simulate(2, channel_domain="frequency", after={"relay_precoder": lambda _: np.asarray})
    with pytest.warns(UserWarning, match="leaves out ICI"):
        simulate(2, **ONE_HOP, doppler=0.1, snr_db=25, channel_domain="frequency")


def test_a_held_node_still_gives_samples():
    sent = ll.Transmitter(ll.Link(**NAIVE, channel_domain="frequency"))(np.zeros((1, 256), int))
    assert sent.shape == (1, 2, 80)
