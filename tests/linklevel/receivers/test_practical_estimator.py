"""The channel estimator that is told nothing, and the settings of a PUSCH."""

from dataclasses import replace

import numpy as np
import pytest

import linklevel as ll
from blocks.channel_estimation.practical import PracticalEstimator
from linklevel.pilots import pilots_in_frame
from tests.support import ONE_HOP, simulate

NR = ONE_HOP | {"standard": "nr", "chain": "ofdm", "antennas": "1x2", "resource_blocks": 12}
FADING = NR | {"mcs": 10, "channel": "tdlc300", "doppler_hz": 50}


@pytest.mark.parametrize("streams", [1, 2, 3])
@pytest.mark.parametrize("snr_db", [-5, 30])
def test_it_finds_the_noise_power_at_any_scale(streams, snr_db):
    link = ll.Link(**FADING | {"antennas": "3x3", "streams": streams}, snr_db=snr_db)
    pilots = 1e6 * ll.trace(link, 10)["pilot_tones"]
    found = PracticalEstimator(pilots_in_frame(link, streams)).noise_power(pilots)
    assert found.mean() == pytest.approx(1e12, rel=0.12 if snr_db > 0 else 0.04)


def test_it_is_nearly_as_good_as_the_estimator_that_is_told_the_statistics():
    told, blind = (
        simulate(60, **FADING, snr_db=6, channel_estimator=name) for name in ("lmmse", "practical")
    )
    assert told.mse_measured < blind.mse_measured < 1.06 * told.mse_measured


def test_a_receiver_with_it_is_told_nothing_of_the_link_s_power_or_channel():
    link = ll.Link(**FADING, snr_db=10, channel_estimator="practical")
    signals = ll.trace(link, 4)
    misinformed = replace(link, snr_db=-20, channel="awgn", doppler_hz=None)
    found = ll.Receiver(misinformed).trace(1e-5 * signals["first_hop"])
    assert np.allclose(found["demapper"], signals["demapper"], rtol=1e-4, atol=1e-4)


def test_a_pusch_keeps_its_own_pattern_and_fft_in_a_copy():
    link = ll.Link(**NR, pilot_blocks="2+7+11", fft_size=384)
    copy = replace(link, resource_blocks=20)
    assert (copy.pilot_blocks, copy.fft_size, copy.prefix) == ("2+7+11", 384, 27)
    assert replace(ll.Link(**NR), resource_blocks=50).fft_size == 1024
    assert ll.Link(**NR, carrier_resource_blocks=106).fft_size == 2048
    assert simulate(4, **NR, pilot_blocks="2", rnti=65519, scrambling_id=0, snr_db=20).fer == 0


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"fft_size": 200}, "multiple of 128"),
        ({"fft_size": 128}, "holds the carrier"),
        ({"pilot_blocks": "3"}, r"take one of 2\+11"),
        ({"first_resource_block": 1}, "carrier_resource_blocks of at least 13"),
        ({"rnti": 65519, "users": 2}, "leaves no RNTI"),
        ({"carrier_resource_blocks": 20, "image_rejection_db": 20}, "middle of the carrier"),
    ],
)
def test_what_a_pusch_cannot_have_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        ll.Link(**NR | settings)


def test_a_swept_pattern_or_fft_size_tells_the_rows_apart():
    study = ll.Study(**NR, pilot_blocks=["2", "2+11"], fft_size=[256, 384], snr_db=20, frames=1)
    heading = str(study.run(workers=1)).splitlines()[0]
    assert "pilot_blocks" in heading and "fft_size" in heading
    assert "2+7+11" in repr(ll.Link(**NR, pilot_blocks="2+7+11"))
