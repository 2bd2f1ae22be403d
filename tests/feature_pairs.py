"""A few links that between them have every allowed pair of features."""

import re
from functools import cache
from itertools import combinations

import numpy as np

import linklevel as ll
from linklevel.experiment.point import check_against_model
from linklevel.settings.declared import DECIDED, SETTINGS
from linklevel.settings.essential import unused_settings
from linklevel.settings.hop_models import model_of
from tests.support import ROOT

MOST_FEATURES = 16  # of one link
BASE = {"block_length": 24, "prefix": 8, "channel_taps": 3, "delay_spread": 1, "feedback_taps": 3}
BASE |= {"snr_db": 10}
CODED = {"code": "conv"}
LDPC = {"code": "ldpc-1/2"}
PILOTS = {"blocks_per_frame": 3, "pilot_blocks": "1", "precoding": "naive"}
USERS = {"users": 2}
SLOT = {"standard": "nr", "resource_blocks": 2, "precoding": "naive"}
IN_HERTZ = {"tone_spacing_khz": 120}


def _values(name, helpers=None, words=None):
    """A feature for each value of a setting. `helpers` has what some of them need."""
    values = words.split() if words else SETTINGS[name].parse.options[1:]
    return {f"{name}={v}": ({name: v}, (helpers or {}).get(v, {})) for v in values}


def _one(name, value, **helpers):
    return {name: ({name: value}, helpers)}


# Each feature has the settings that make it, and others that it takes unless they are given.
FEATURES = {
    **_values("chain", {"sc-turbo": CODED, "ofdm-turbo": CODED}),
    **_values("equalizer", {"ml": {"chain": "ofdm"}, "widely-linear": {"modulation": "bpsk"}}),
    **_values("precoding", {"alamouti": {"streams": 1, "blocks_per_frame": 2}}),
    **_values("criterion"),
    **_values("relay"),
    **_values("estimator", {"bound": CODED}),
    **_values("feedback", {"genie": {"chain": "sc-dfe"}, "soft": {"chain": "sc-dfe"}}),
    **_values("modulation", words="bpsk 8psk 16qam pi/2-bpsk"),
    **_values("code", words="conv ldpc-1/2 polar-1/2 turbo-1/2"),
    **_values("decoding", dict.fromkeys(("hard", "quantized", "exact"), CODED)),
    **_values(
        "interleaver",
        {"balanced": CODED, "systematic": {"code": "ldpc-1/2"}},
        "balanced systematic",
    ),
    **_values("channel", words="awgn rayleigh tdl-d cdl-c"),
    **_values("selection", {"first-hop": {"relays": 2}, "all": {"relays": 2, "precoding": "rop"}}),
    **_values(
        "access", {"interleaved": USERS, "shared": USERS | {"precoding": "naive", "streams": 1}}
    ),
    **_values("channel_estimator", {"ls": PILOTS, "perfect": PILOTS, "practical": PILOTS}),
    **_values("rejection", {"none": {"interferers": 1}, "pilots": PILOTS | {"interferers": 1}}),
    **_values("phase_tracking", {"none": {"phase_noise": 0.001}}),
    **_values("amplifier"),
    "standard": ({"standard": "nr"}, SLOT),
    **_one("across_tones", True, doppler=0.05),
    **_one("phases", "low-papr"),
    **_one("hops", 3),
    **_one("relays", 2),
    **_one("self_interference_db", -20),
    **_one("transmissions", 2),
    **_one("harq_interval_ms", 1, transmissions=2, **IN_HERTZ),
    **_one("mcs", "adaptive", **SLOT),
    **_one("emission_limits", "nr", **SLOT, carrier_resource_blocks=15, amplifier="rapp"),
    **_values("ldpc_decoder", dict.fromkeys(("flooding", "min-sum"), LDPC)),
    **_one("energy_share", 0.6),
    **_one("spectrum_extension", 0.25),
    **_one("destination_array", "2x1x2 sector", channel="cdl-d"),
    **_one("users", 2),
    **_one("user_step_db", 4, **USERS),
    **_one("user_offset", 0.05),
    **_one("streams", 1),
    **_one("antennas", "3x2x4"),
    **_one("direct_link_db", -6),
    **_one("relay_position", 0.4),
    **_one("prefix", 1),
    **_one("blocks_per_frame", 5),
    **_one("fft_size", 64),
    **_one("pilot_blocks", "1", **PILOTS),
    **_one("spectral_shaping", 0.2),
    **_one("bits_per_tone", 1, code="ldpc"),
    **_one("termination", "tail-biting", code="conv(5 7)"),
    **_one("doppler", 0.05),
    **_one("antenna_correlation", 0.5),
    **_one("rician_k_db", 3),
    **_one("gain_db", -2),
    **_one("csi_error_db", -20),
    **_one("csi_age", 0.1),
    **_one("pilot_interval", 4),
    **_one("frequency_offset", 0.03),
    **_one("timing_offset", 1.5),
    **_one("clock_offset_ppm", 100),
    **_one("synchronization", "pilots", **PILOTS),
    **_one("phase_noise", 0.001),
    **_one("phase_noise_mask", "set-a", **IN_HERTZ),
    **_one("image_rejection_db", 25),
    **_one("adc_bits", 5),
    **_one("interferers", 1),
    **_one("inr_relay_db", 0, interferers=1),
    **_one("aclr_db", 25, amplifier="rapp"),
    **_one("power_budget", "joint"),
    **_one("ebn0", "net", snr_db=None, ebn0_db=10),
    **_one("arithmetic", "single"),
    **_one("channel_domain", "frequency", prefix=16),
}
# These only give a size, a level or another unit to one of the features.
PARAMETERS = """
    rnti scrambling_id carrier_resource_blocks first_resource_block
    source_array relay_array target_bler
    resource_blocks mcs_table path_loss_exponent block_length tone_spacing_khz feedback_taps
    iterations decoder_iterations list_size channel_taps delay_spread delay_spread_ns doppler_hz
    normalize_channel carrier_ghz tracking_share inr_db rolloff backoff_db backoff_relay_db ebn0_db
    ebn0_source_db ebn0_relay_db snr_db snr_source_db snr_relay_db outage_rate
"""
# What else may be tried, one or two at a time, to let two features meet
REMEDIES = [
    {"precoding": "rop"},
    {"precoding": "naive"},
    {"streams": 1},
    {"chain": "ofdm"},
    {"chain": "sc-le"},
    {"code": "conv"},
    {"code": "ldpc-1/2"},
    {"code": "ldpc"},
    {"modulation": "qpsk"},
    {"modulation": "16qam"},
    {"block_length": 64},
    {"relay": "none"},
    {"relay": "df"},
    {"blocks_per_frame": 4},
    {"blocks_per_frame": 3},
    {"channel_estimator": "perfect"},
    {"phase_noise": 0, "frequency_offset": 0.03},
    {"doppler": 0, "frequency_offset": 0.03},
    {"access": "shared", "precoding": "naive"},
    {"pilot_blocks": "1"},
    {"prefix": 16},
    {"mcs": 0},
    {"mcs": 12},
    {"tone_spacing_khz": 15},
    {"bits_per_tone": 1, "streams": 1, "code": "conv"},
]


def settings_of(features, remedy):
    """Return the settings of a link with these features, or None if two claim one setting."""
    own = {}
    for name, value in (item for feature in features for item in FEATURES[feature][0].items()):
        if own.setdefault(name, value) != value:
            return None
    helpers = (
        BASE | {n: v for feature in features for n, v in FEATURES[feature][1].items()} | remedy
    )
    if "standard" in own | helpers:
        helpers = {name: value for name, value in helpers.items() if name not in DECIDED}
    return helpers | own


def refusal_of(features, remedy):
    """Return why no link has all of these features in use, or else None."""
    if (settings := settings_of(features, remedy)) is None:
        return "they are values of one setting"
    try:
        link = ll.Link(**settings)
        if link.grid.in_frequency or link.estimation.coded:
            check_against_model(link, model_of(link.network, link.grid))
    except ValueError as error:
        return error
    idle = unused_settings(link) & {name for feature in features for name in FEATURES[feature][0]}
    return f"{min(idle)} has no effect" if idle else None


def remedy_for(pair):
    """Return the further settings under which two features meet, or None if none were found."""
    twos = (one | other for one, other in combinations(REMEDIES, 2))
    return next((r for r in ({}, *REMEDIES, *twos) if refusal_of(pair, r) is None), None)


def covering_links(pairs):
    """Return (features, settings) of links that have all these pairs, and the pairs not reached.

    Each link starts from a pair that is still missing, and greedily takes further features.
    """
    rng = np.random.default_rng(41)
    missing = dict.fromkeys(map(frozenset, pairs))
    allowed = set(missing)
    links, unreached = [], []
    while missing:
        features = sorted(next(iter(missing)))
        if (remedy := remedy_for(features)) is None:
            unreached.append(tuple(features))
            del missing[frozenset(features)]
            continue
        others = [name for name in rng.permutation(list(FEATURES)).tolist() if name not in features]
        while others and len(features) < MOST_FEATURES:
            others = [o for o in others if frozenset((o, features[-1])) in allowed]
            others = [o for o in others if frozenset((o, features[0])) in allowed]
            gains = [sum(frozenset((o, f)) in missing for f in features) for o in others]
            if not any(gains):
                break
            if refusal_of([*features, best := others.pop(int(np.argmax(gains)))], remedy) is None:
                features.append(best)
        for pair in combinations(features, 2):
            missing.pop(frozenset(pair), None)
        links.append((features, settings_of(features, remedy)))
    return links, unreached


@cache
def excluded_pairs():
    text = re.sub("#.*", "", (ROOT / "tests/excluded_pairs.txt").read_text())
    entries = (entry.split() for entry in re.split(r"\n(?=\S)", text.strip()))
    return [(first.rstrip(":"), other) for first, *others in entries for other in others]


def allowed_pairs(features):
    excluded = set(map(frozenset, excluded_pairs()))
    pairs = (pair for pair in combinations(features, 2) if frozenset(pair) not in excluded)
    return [pair for pair in pairs if settings_of(pair, {}) is not None]


@cache
def links_with_all_pairs():
    return covering_links(allowed_pairs(FEATURES))
