"""A receiver that finds each frame, its timing and its CFO itself."""

import numpy as np
import pytest

import linklevel as ll
from linklevel.synchronization.carrier import carrier_of
from linklevel.synchronization.synchronizer import Synchronizer
from tests.support import ONE_HOP, gaussian, simulate

OFFSETS = {"timing_offset": 37.4, "frequency_offset": 0.3, "clock_offset_ppm": 20}
BLIND = OFFSETS | {"synchronization": "pilots"}
PUSCH = {"standard": "nr", "relay": "none", "antennas": "1x2", "resource_blocks": 6, "mcs": 10}
PLAIN = {"blocks_per_frame": 5, "pilot_blocks": "0+3", "precoding": "naive", "code": "conv"}
PLAIN |= {"block_length": 96, "fft_size": 128, "channel_taps": 4}


@pytest.mark.parametrize(
    "settings",
    [
        PUSCH | {"chain": "ofdm", "frequency_offset": -1.9, "pilot_blocks": "2"},
        PUSCH | {"chain": "sc-le", "tone_spacing_khz": 60, "carrier_ghz": 3.5},
        PUSCH | {"chain": "ofdm", "carrier_resource_blocks": 15, "first_resource_block": 8},
        PLAIN | {"relay": "af", "chain": "ofdm", "streams": 1},
        PLAIN | {"relay": "df", "antennas": "2x4x4", "timing_offset": -300},
    ],
)
def test_every_frame_is_found_and_decoded(settings):
    channel = {"channel": "tdla30"} if "standard" in settings else {}
    result = simulate(20, **BLIND | settings | channel, snr_db=25)
    assert result.fer == result.miss_rate == 0
    assert result.timing_error < 1.5 and result.frequency_error < 0.01


def test_the_cfo_s_error_is_near_the_cramer_rao_bound():
    """With an unknown phase, the bound is 1 / (2 SNR sum of (2 pi t)^2) over the pilots."""
    link = ll.Link(**ONE_HOP | PLAIN | BLIND | {"code": "none"}, channel="awgn", snr_db=10)
    times = (np.array([[0], [3]]) * (128 + 16) + np.arange(128)) / 128
    snr = 10 * 96 / 128  # of a sample
    bound = (2 * snr * (2 * np.pi) ** 2 * times.size * times.var()) ** -0.5
    assert 0.9 < ll.simulate(link, 400, workers=1).frequency_error / bound < 1.25


def test_noise_gives_no_false_alarm_and_a_missed_frame_is_lost():
    link = ll.Link(**ONE_HOP | PLAIN | BLIND)
    noise = gaussian(np.random.default_rng(1), 2000, 1, link.received_samples)
    frames, findings = Synchronizer(carrier_of(link)).search(noise)
    assert not findings.found.any() and not frames.any()
    # All zeros would pass the CRC.
    result = simulate(8, **PUSCH | BLIND, transmissions=2, snr_db=-40)
    assert result.miss_rate == result.fer == 1 and result.transmissions_used == 2


def test_a_held_receiver_finds_a_frame_anywhere_at_any_scale():
    link = ll.Link(**PUSCH | {"antennas": "1x1"}, chain="ofdm", synchronization="pilots", snr_db=20)
    rng = np.random.default_rng(2)
    bits = rng.integers(0, 2, (3, link.information_bits))
    samples = np.pad(ll.Transmitter(link)(bits), [(0, 0), (0, 0), (777, 300)])
    samples = samples * np.exp(2j * np.pi * 1.2 * np.arange(samples.shape[2]) / link.fft_size)
    received = 1e-4 * (samples + gaussian(rng, *samples.shape))
    assert (ll.Receiver(link)(received) == bits).all()


def test_a_synchronizer_of_one_s_own_takes_its_place():
    settings = ONE_HOP | PLAIN | {"synchronization": "pilots", "timing_offset": 5, "snr_db": 30}
    link = ll.Link(**settings)

    def genie(batch):
        return lambda samples: samples[..., link.margin + 5 :][..., : link.sent_samples]

    result = simulate(20, swap={"synchronizer": genie}, **settings)
    assert result.fer == 0 and result.miss_rate is None


@pytest.mark.filterwarnings("ignore:capacity is empty")
def test_without_synchronization_the_offset_stays():
    settings = ONE_HOP | {"chain": "ofdm", "channel": "awgn", "snr_db": 60}
    signals = ll.trace(ll.Link(**settings, timing_offset=3), frames=2)
    assert np.allclose(signals["receiver_timing"][..., 3:], signals["first_hop"][..., :-3])
    assert simulate(50, **settings, timing_offset=3).ber > 0.3


def test_zadoff_chu_pilots_refuse_a_large_cfo():
    with pytest.raises(ValueError, match="confuse such a shift in frequency with one in time"):
        ll.Link(**PUSCH, chain="sc-le", synchronization="pilots", frequency_offset=1)
