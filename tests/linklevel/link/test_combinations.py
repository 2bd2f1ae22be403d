"""Every setting works with every other, or is refused with the cause."""

import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import linklevel as ll
from linklevel.settings.declared import SETTINGS
from tests.support import QUIET

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NAMED = "chain equalizer precoding criterion phases relay feedback modulation code decoding"
NAMED += " termination interleaver ebn0 channel"
IDEAL = {name: st.sampled_from(SETTINGS[name].parse.options) for name in NAMED.split()} | {
    "streams": st.integers(1, 3),
    "antennas": st.sampled_from(["3x3x3", "3x5x4", "8x3x3", "3x8x8"]),
    "block_length": st.integers(8, 50),
    "feedback_taps": st.integers(0, 7),
    "prefix": st.just(200),
}


def rarely(*values, usually=None):
    return st.sampled_from([usually] * 2 * len(values) + list(values))


NETWORKS = {
    "direct_link_db": rarely(-20, 10),
    "relay_position": rarely(0.1),
    "rician_k_db": rarely(-5, 10),
    "second_hop_channel": rarely("awgn", "tdl-b", usually="exponential"),
    "first_hop_gain_db": rarely(-20, 10, usually=0),
    "transmissions": rarely(3, usually=1),
    "hops": rarely(3, 8, usually=2),
    "relays": rarely(2, 5, usually=1),
    "selection": st.sampled_from(["max-min", "first-hop", "all"]),
    "power_budget": rarely("joint", usually="separate"),
    "users": rarely(2, usually=1),
    "access": st.sampled_from(["localized", "interleaved"]),
}
FRAMES = {
    "blocks_per_frame": rarely(2, 2, 5, usually=1),
    "fft_size": rarely(50, 64),
    "tone_spacing_khz": st.just(120),
    "spectral_shaping": rarely(0.2, 0.4, usually=0),
    "pilot_blocks": rarely("0", "1+3"),
    "channel_estimator": st.just("perfect"),
}
IMPAIRED = {
    "channel_estimator": st.sampled_from(["lmmse", "ls", "perfect"]),
    "decoding": rarely("hard", "quantized", "exact", usually="soft"),
    "doppler": rarely(1e-9, 0.1, 1, usually=0),
    "phase_noise": rarely(1, usually=0),
    "phase_noise_mask": rarely("set-c", usually="none"),
    "phase_tracking": st.sampled_from(["ideal", "ideal", "none", "pilots"]),
    "image_rejection_db": rarely(0, 20),
    "adc_bits": rarely(1, 16),
    "prefix": st.sampled_from([0, 5, 42, 42]),
    "ebn0_source_db": st.sampled_from([-100, -50, 16, 200]),
    "ebn0_relay_db": st.sampled_from([-100, -50, 16, 200]),
    "antenna_correlation": st.sampled_from([0, 1 - 1e-9, 1]),
    "self_interference_db": rarely(-20),
    "access": st.sampled_from(["localized", "interleaved", "shared"]),
    "user_step_db": st.sampled_from([0, 100]),
    "user_offset": rarely(1e-9, 0.5, usually=0),
    "interferers": rarely(1, 8, usually=0),
    "inr_db": st.sampled_from([-100, 10, 100]),
    "inr_relay_db": rarely(10, 100),
    "rejection": st.sampled_from(["ideal", "ideal", "none", "pilots"]),
    "csi_error_db": rarely(-10),
    "csi_age": rarely(0.1, 50, usually=0),
    "pilot_interval": rarely(1, 7),
    "frequency_offset": rarely(-0.5, 0.05, usually=0),
    "amplifier": rarely("clip", "rapp(0.7)", usually="none"),
    "backoff_db": st.sampled_from([-30, 3, 200]),
    "rolloff": st.sampled_from([0, 0.22, 1]),
    "estimator": rarely("conditional", "importance", "bound", usually="count"),
}


def simulated(given, frames, fixed=()):
    """A refusal must name a setting, which then gives way to its default, unless it is `fixed`."""
    if given.get("decoding") == "exact" and given.get("termination") == "tail-biting":
        given = given | {"code": given["code"].replace("conv", "conv(7 5)")}  # a pass a state
    usual = ll.Link()
    while True:
        try:
            papr = given.get("estimator", "count") == "count"
            return ll.Study(**given, frames=frames, papr=papr).run(workers=1)[0]
        except ValueError as error:
            named = [word for word in re.findall(r"\w+", str(error)) if word in given]
            assert named and str(error).startswith(named[0]), error
            named = [n for n in named if n not in fixed and given[n] != getattr(usual, n)]
        assume(named)
        given = given | {named[0]: getattr(usual, named[0])}


@settings(max_examples=50)
@given(st.fixed_dictionaries(IDEAL | NETWORKS | FRAMES))
def test_without_noise_every_bit_returns(given):
    result = simulated(given | QUIET, 5, ["prefix", "channel_estimator", *QUIET])
    assert result.bit_errors == 0 and result.mse_predicted < 1e-13
    assert 0.1 < result.mse_measured / result.mse_predicted < 10


@settings(max_examples=70)
@given(st.fixed_dictionaries(IDEAL | NETWORKS | FRAMES | IMPAIRED))
def test_extreme_snrs_lost_rank_and_any_impairments_give_possible_results(given):
    result = simulated(given, 3)
    assert np.isfinite([value for value in result.values() if isinstance(value, float)]).all()
    assert 0 <= result.ber_low <= result.ber <= result.ber_high <= 1
    assert 0 <= result.fer_low <= result.fer <= result.fer_high <= 1
    assert result.mse_predicted > 0 and result.capacity >= 0 and result.throughput >= 0
    misled = result.equalizer == "zf" or (result.interferers and result.rejection != "ideal")
    assert result.mse_predicted <= 1 + 1e-12 or misled


RECEIVERS = {
    "chain": st.sampled_from(["sc-le", "ofdm", "otfs", "afdm", "sc-turbo", "ofdm-turbo"]),
    "equalizer": st.sampled_from(["mmse", "sic", "ib-dfe", "ep", "widely-linear"]),
    "precoding": st.sampled_from(["naive", "fixed-gain", "alamouti", "jsr", "rop"]),
    "modulation": st.sampled_from(["bpsk", "pi/2-bpsk", "qpsk", "8psk", "16qam"]),
    "relay": st.sampled_from(["af", "df", "selective-df", "none"]),
    "streams": st.sampled_from([1, 1, 2]),
    "across_tones": st.booleans(),
    "doppler": st.sampled_from([0, 0.3]),
    "arithmetic": st.sampled_from(["double", "single"]),
    "block_length": st.sampled_from([8, 24]),
    "blocks_per_frame": st.sampled_from([2, 5]),
    "antennas": st.just("2x2x2"),
    "code": st.just("conv"),
    "measure": st.just("mutual_information"),
    "estimator": st.just("count"),
}


@settings(max_examples=50)
@given(st.fixed_dictionaries(NETWORKS | FRAMES | IMPAIRED | RECEIVERS | {"hops": st.just(2)}))
def test_the_receivers_that_iterate_give_possible_results_on_any_link(given):
    result = simulated(given, 3)
    assert np.isfinite([value for value in result.values() if isinstance(value, float)]).all()
    assert result.mse_predicted > 0 and result["mutual_information"] >= 0
