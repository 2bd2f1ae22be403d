import dataclasses
import pickle

import numpy as np
import pytest

import blocks
import linklevel as ll
from linklevel.link.user_code import UserCode
from linklevel.settings.declared import OF_HOPS
from linklevel.settings.essential import essential, unused_settings
from linklevel.simulation.stages import ready, send
from tests.support import first_batch, python


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"streams": 3, "antennas": "2x3x3"}, 'streams = 3 .* antennas = "2x3x3"'),
        ({"streams": 0}, "streams = 0"),
        ({"streams": 1.5}, "whole number"),
        ({"streams": True}, "must be a number"),
        ({"antennas": "2x2"}, "source x relay x destination"),
        ({"antennas": "257x2x2"}, "1 to 256"),
        ({"block_length": 4097}, "1 to 4096"),
        ({"prefix": -1}, "prefix = -1"),
        ({"chain": "sc-dfe", "feedback_taps": 64}, "feedback_taps = 64 leaves no room"),
        ({"code": "conv", "block_length": 3}, "code.*tail.*block_length = 3"),
        ({"code": "conv(1167 1545)"}, "constraint length is 10"),
        ({"code": "conv(9 7)"}, "write it like"),
        ({"code": "external(999)"}, "no room"),
        ({"modulation": [1, 2, 3]}, "not a constellation"),
        ({"ebn0_relay_db": float("nan")}, "ebn0_relay_db = nan"),
        ({"ebn0_source_db": "inf"}, "finite"),
        ({"ebn0_source_db": "1,5"}, "decimal point"),
        ({"ebn0_source_db": "10\u00b2"}, "finite number"),
        ({"delay_spread": 0}, "delay_spread = 0"),
        ({"antenna_correlation": 1.1}, "0 to 1"),
        ({"normalize_channel": "maybe"}, "true or false"),
        ({"chain": "ofmd"}, "did you mean ofdm"),
        ({"channel": "tdl-f"}, "cdl-e, or the path"),
        ({"channel": "measured.csv"}, "linklevel import"),
        ({"equalizer": "ml"}, "separate subcarriers of OFDM"),
        ({"equalizer": "ml", "chain": "ofdm", "modulation": "256qam"}, "at most 4096.*65,536"),
        ({"equalizer": "zf", "chain": "sc-turbo", "code": "conv"}, "does not iterate"),
        ({"power_budget": "joint", "relay": "df"}, "an AF relay"),
        ({"power_budget": "joint", "precoding": "rop"}, "jsr"),
        ({"ebn0_db": 3, "ebn0_relay_db": 8}, "cannot go with ebn0_relay_db"),
        ({"ebn0_db": 3, "ebn0_source_db": 3}, "cannot go with ebn0_source_db"),
        ({"relay_position": 1}, "relay_position = 1"),
        ({"pilot_interval": 4, "csi_error_db": -20}, "only cause of estimation error"),
        ({"csi_age": 0.1, "channel": "awgn"}, "fading model"),
        ({"code": "ldpc-99/100"}, "highest rate"),
        ({"code": "ldpc-3/2"}, "between 0 and 1"),
        ({"code": "ldpc-1/2", "block_length": 4}, "at least 12 bits.*block_length = 4"),
        ({"interleaver": "random(-1)"}, "interleaver"),
        ({"amplifier": "rapp(0)"}, "amplifier"),
        ({"estimator": "conditional", "amplifier": "clip"}, "Gaussian noise"),
        ({"estimator": "importance", "relay": "df"}, "Gaussian noise"),
        ({"estimator": "bound"}, "a convolutional code"),
        ({"estimator": "bound", "code": "conv", "decoding": "hard"}, "soft decoding"),
        ({"estimator": "bound", "code": "conv", "modulation": "16qam"}, "BPSK or QPSK"),
        ({"estimator": "bound", "code": "conv", "chain": "sc-dfe"}, "linear receiver"),
        ({"chain": "sc-turbo"}, "needs a code"),
        ({"estimator": "conditional", "code": "conv"}, "uncoded"),
        ({"estimator": "conditional", "chain": "sc-dfe"}, "linear receiver"),
        ({"estimator": "importance", "channel": "awgn"}, "fading"),
    ],
)
def test_impossible_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        ll.Link(**settings)


def test_spellings_give_the_same_link():
    typed = ll.Link(
        chain=" SC_DFE", criterion="maxMSE", precoding="epa_s", antennas="3 X 2 \u00d7 2",
        modulation="16-QAM", ebn0_relay_db="\u22124", block_length="1e2", normalize_channel="True",
    )  # fmt: skip
    assert typed == ll.Link(
        chain="sc-dfe", criterion="maxmse", precoding="epa-s", antennas="3x2x2",
        modulation="16qam", ebn0_relay_db=-4, block_length=100, normalize_channel=True,
    )  # fmt: skip
    assert pickle.loads(pickle.dumps(typed)) == typed


@pytest.mark.parametrize(
    ("code", "bits"), [("none", 256), ("conv", 122), ("conv-2/3", 164), ("conv-3/4", 186)]
)
def test_information_bits(code, bits):
    assert ll.Link(code=code).information_bits == bits


OTHER = {"inr_db": 3, "inr_relay_db": 3, "rejection": "none", "access": "shared", "user_step_db": 3}
OTHER |= {"aclr_db": 30, "carrier_ghz": 3, "phase_tracking": "none", "tracking_share": 0.1}
OTHER |= {
    "list_size": 2,
    "termination": "tail-biting",
    "mcs": 3,
    "mcs_table": "low-se",
    "resource_blocks": 4,
    "channel_estimator": "ls",
    "delay_spread_ns": 9,
    "selection": "all",
    "spectral_shaping": 0.1,
    "phases": "low-papr",
    "feedback_taps": 99,
    "feedback": "genie",
    "iterations": 2,
}
OTHER |= {"rnti": 7, "scrambling_id": 7, "carrier_resource_blocks": 9, "first_resource_block": 1}
OTHER |= {"target_bler": 0.01, "harq_interval_ms": 4, "spectrum_extension": 0.25}
OTHER |= {"ldpc_decoder": "flooding"}
OTHER |= {"decoding": "hard", "channel_taps": 3, "delay_spread": 9, "antenna_correlation": 0.5}
OTHER |= {"normalize_channel": True, "decoder_iterations": 3, "interleaver": "none", "rolloff": 1}
OTHER |= {"rician_k_db": 3, "path_loss_exponent": 2, "backoff_db": 0, "backoff_relay_db": 1}


def test_unused_settings_are_accepted_and_change_nothing():
    plain = {"chain": "ofdm", "channel": "awgn"}
    assert unused_settings(ll.Link(**plain)) - OF_HOPS.keys() == {*OTHER, "doppler", "doppler_hz"}
    assert essential(ll.Link(**plain, **OTHER)) == ll.Link(**plain)


@pytest.mark.parametrize(
    "settings",
    [
        {"chain": "sc-dfe", "criterion": "maxmse"},
        {"chain": "ofdm", "criterion": "rate"},
        {"precoding": "ups", "criterion": "gmse"},
        {"precoding": "rop", "relay": "df", "criterion": "maxmse", "chain": "sc-dfe"},
        {"precoding": "ups", "relay": "none", "phases": "low-papr"},
        {"precoding": "naive", "criterion": "maxmse"},
        {"ebn0_db": 3},
    ],
)
def test_links_that_count_as_one_have_one_design(settings):
    batch = first_batch(**settings)
    assert batch.link != ll.Link(**settings)
    as_typed = ready(ll.Link(**settings), first_batch(**settings).draw, UserCode())
    np.testing.assert_allclose(as_typed.design.equalizer, batch.design.equalizer, atol=1e-12)
    assert (send(as_typed)["decoder"] == send(batch)["decoder"]).all()


def test_printing_the_chains_shows_the_blocks_in_order():
    words = str(ll.Link(chain="sc-dfe").chains).split()
    names = [
        "transmitter",
        "encoder",
        "mapper",
        "relay",
        "first_hop",
        "receiver",
        "feedback",
        "decoder",
    ]
    assert sorted(names, key=words.index) == names


@pytest.mark.parametrize("typed", ["QAM-256", "256-QAM", "qam256", "256 Qam", "QAM_256"])
def test_a_modulation_in_either_order(typed):
    assert ll.Link(modulation=typed).bits_per_symbol == 8


def test_ebn0_db_sets_both_nodes_and_can_be_replaced():
    link = dataclasses.replace(ll.Link(ebn0_db=3), ebn0_db=5)
    assert (link.ebn0_source_db, link.ebn0_relay_db) == (5, 5) and repr(link) == "Link(ebn0_db=5.0)"


@pytest.mark.parametrize(
    ("code", "distance"),
    [("conv", 10), ("conv-2/3", 6), ("conv-3/4", 5), ("conv(561 753)", 12), ("ldpc-1/2", None)],
)
def test_the_free_distance_is_the_textbooks(code, distance):
    assert ll.Link(code=code).free_distance == distance


def test_the_public_names_exist():
    assert all(hasattr(package, name) for package in (ll, blocks) for name in package.__all__)


def test_help_imports_nothing_heavy():
    script = "import sys, linklevel.cli as c; c.parse(['run'])"
    script += "; print({'numpy', 'numba'} & set(sys.modules))"
    assert python("-c", script).strip() == "set()"


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("cfo", "frequency_offset"),
        ("subcarriers", "block_length"),
        ("SCS", "tone_spacing_khz"),
        ("bler", "fer"),
    ],
)
def test_a_term_of_the_field_gets_a_hint_and_is_no_alias(typed, meant):
    with pytest.raises(TypeError, match=f"did you mean {meant}[?]"):
        ll.Link(**{typed: 1})
    with pytest.raises(ValueError, match=f"did you mean {meant}[?]"):
        ll.Study(**{typed: 1})
