"""Every feature works with every other, or is refused with the cause."""

import re
from itertools import combinations

import numpy as np
import pytest

import linklevel as ll
from linklevel.metrics.model_columns import MODEL_COLUMNS
from linklevel.settings.declared import EVERY_SETTING, SETTINGS
from linklevel.settings.features import ALGORITHMS
from tests.feature_pairs import (
    FEATURES,
    PARAMETERS,
    REMEDIES,
    allowed_pairs,
    covering_links,
    excluded_pairs,
    links_with_all_pairs,
    refusal_of,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("short_calibration"),
]
IMPAIRMENTS = """
    amplifier aclr_db adc_bits image_rejection_db phase_noise phase_noise_mask phase_tracking
    frequency_offset doppler across_tones user_offset csi_error_db prefix interferers inr_relay_db
    rejection self_interference_db arithmetic estimator pilot_blocks channel_estimator standard
    pilot_interval ebn0 fft_size timing_offset clock_offset_ppm synchronization mcs emission_limits
"""
EXTREMES = {
    "snr_db": [-100, -50, 200],
    "ebn0_db": [-100, -50, 200],
    "antenna_correlation": [1 - 1e-9, 1],
    "doppler": [1e-9, 1],
    "phase_noise": [1],
    "frequency_offset": [-0.5],
    "timing_offset": [-20, 1e-9],
    "clock_offset_ppm": [-1000, 1000],
    "user_offset": [1e-9, 0.5],
    "user_step_db": [100],
    "image_rejection_db": [1, 200],
    "adc_bits": [1, 16],
    "csi_error_db": [-300, 20],
    "csi_age": [50],
    "prefix": [0],
    "hops": [8],
    "relays": [5],
    "interferers": [8],
    "inr_relay_db": [-100, 100],
    "direct_link_db": [-300, 10],
    "rician_k_db": [-100, 10],
}
WITH_AN_AMPLIFIER = {"backoff_db": [-30, 200], "rolloff": [0, 1]}


def test_every_setting_and_every_algorithm_is_a_feature():
    tried = {name for own, _ in FEATURES.values() for name in own}
    assert tried | set(PARAMETERS.split()) == SETTINGS.keys()
    for name in ALGORITHMS:
        values = {own[name] for own, _ in FEATURES.values() if name in own}
        assert values == set(SETTINGS[name].parse.options[1:])


def test_every_allowed_pair_is_reached():
    links, unreached = links_with_all_pairs()
    assert unreached == []
    reached = {frozenset(pair) for features, _ in links for pair in combinations(features, 2)}
    assert reached == set(map(frozenset, allowed_pairs(FEATURES))) and len(reached) > 4000


def test_every_other_pair_is_refused_with_a_setting_s_name_or_has_no_effect():
    for pair in excluded_pairs():
        for remedy in ({}, *REMEDIES):
            cause = refusal_of(pair, remedy)
            assert cause and re.match(r"\w+", str(cause))[0] in EVERY_SETTING, (pair, remedy)


def test_every_column_declares_only_features_that_exist():
    for column in MODEL_COLUMNS.values():
        for feature in (f for f in column.follows | column.reasons.keys() if " " not in f):
            name, _, value = feature.partition("=")
            assert name == "NOMA" or ((name in ALGORITHMS) == bool(value) and name in SETTINGS)
            assert not value or value in SETTINGS[name].parse.options


def test_without_noise_every_bit_returns():
    ideal = [name for name in FEATURES if name.partition("=")[0] not in IMPAIRMENTS.split()]
    links, _ = covering_links(allowed_pairs(ideal))
    for features, settings in links:
        link = ll.Link(**settings | {"snr_db": 200, "prefix": 16})
        if link.received_streams > min(filter(None, link.antenna_counts[1:])):
            continue  # No linear receiver separates more streams than it has antennas.
        if link.layers > 1 and link.channel == "awgn":
            continue  # Such users all have the same channel.
        result = ll.simulate(link, 5, workers=1)
        assert result.bit_errors == 0 and result.mse_predicted < 1e-13, features
        assert 0.1 < result.mse_measured / result.mse_predicted < 10, features


@pytest.mark.parametrize("part", range(2))
def test_extreme_values_give_possible_results_or_a_clear_refusal(part):
    rng = np.random.default_rng(part)
    links = links_with_all_pairs()[0][part::2]
    refused = 0
    for features, settings in links:
        ends = {name: values for name, values in EXTREMES.items() if settings.get(name) is not None}
        ends |= WITH_AN_AMPLIFIER if "amplifier" in settings else {}
        if settings.get("arithmetic") == "single":  # It holds only in a range.
            ends = {name: values for name, values in ends.items() if not name.endswith("_db")}
        if "standard" in settings or settings.get("estimator") == "bound":
            ends.pop("prefix", None)
        extreme = settings | {name: rng.choice(values).item() for name, values in ends.items()}
        options = {"papr": "estimator" not in settings, "measure": "mutual_information,sinr_db"}
        try:
            (result,) = ll.Study(**extreme, **options, frames=3).run(workers=1)
        except ValueError as error:
            assert re.match(r"\w+", str(error))[0] in extreme, error
            refused += 1
            continue
        assert np.isfinite([v for v in result.values() if isinstance(v, float)]).all(), features
        assert 0 <= result.ber_low <= result.ber <= result.ber_high <= 1, features
        assert 0 <= result.fer_low <= result.fer <= result.fer_high <= 1, features
        for name in ("mse_predicted", "capacity", "mutual_information", "throughput"):
            assert name in result.reason if result[name] is None else result[name] >= 0, features
        is_misled = result.equalizer == "zf" or result.rejection in ("none", "pilots")
        assert is_misled or (result.mse_predicted or 0) <= 1 + 1e-6, features
    assert refused < len(links) / 10
