"""The columns that come from a model, and the features under which each model is known to hold.

A column is filled only if it declares every feature of the link. So a new setting, or a new value
of one of the `ALGORITHMS`, leaves all of them empty until it has been checked and listed here.
Counted and measured columns are always filled.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from linklevel.settings.features import (
    COARSE_ADC,
    NOMA,
    NOMA_WITH_UNKNOWN_INTERFERERS,
    NONLINEAR_DETECTION,
    features_of,
)
from linklevel.settings.system import System


def _features(names: str, **algorithms: str) -> frozenset[str]:
    values = (f"{name}={value}" for name, words in algorithms.items() for value in words.split())
    return frozenset([*names.split(), *values])


# Every model follows these. docs/measures.md says which of them it follows only approximately.
_FOLLOWED_BY_ALL = _features(
    """
    rnti scrambling_id carrier_resource_blocks first_resource_block
    resource_blocks mcs mcs_table across_tones criterion phases feedback_taps feedback iterations
    modulation spectral_shaping block_length prefix blocks_per_frame fft_size tone_spacing_khz
    pilot_blocks code bits_per_tone decoding decoder_iterations list_size termination interleaver
    hops relays self_interference_db streams antennas direct_link_db relay_position
    path_loss_exponent user_step_db user_offset interferers inr_db inr_relay_db
    channel channel_taps delay_spread delay_spread_ns doppler doppler_hz normalize_channel
    antenna_correlation rician_k_db gain_db
    csi_error_db csi_age pilot_interval frequency_offset phase_noise phase_noise_mask carrier_ghz
    tracking_share image_rejection_db adc_bits amplifier rolloff backoff_db backoff_relay_db aclr_db
    power_budget ebn0_db ebn0_source_db ebn0_relay_db snr_db snr_source_db snr_relay_db ebn0
    outage_rate arithmetic synchronization source_array relay_array destination_array
    harq_interval_ms target_bler spectrum_extension emission_limits ldpc_decoder energy_share
    channel_domain
    """,
    chain="sc-dfe ofdm otfs afdm",
    equalizer="zf robust ml sic ib-dfe ep widely-linear",
    precoding="epa-s rop ups naive fixed-gain alamouti",
    relay="none",
    selection="first-hop all",
    access="interleaved shared",
    rejection="none pilots",
    channel_estimator="ls perfect practical",
    phase_tracking="none pilots",
    standard="nr",
    estimator="conditional importance bound",
)
_TURBO = _features("", chain="sc-turbo ofdm-turbo")
_DECODING_RELAYS = _features("", relay="df selective-df")
_ANY_NETWORK = _FOLLOWED_BY_ALL | _TURBO | _DECODING_RELAYS
_MEANS = _ANY_NETWORK | {"users", "transmissions", NOMA, NONLINEAR_DETECTION, COARSE_ADC}

_ONE_TRANSMISSION = "it is that of one transmission, but {}"
_GAUSSIAN_NOISE = "it takes the quantization error as Gaussian noise, which it is not with {}"
_OWN_DECODER = "with {}, the LLRs come through this code's own decoder"
_UNDECLARED = "its model is not known to hold with {}"
_OF_ALL_COLUMNS = dict.fromkeys(
    ("timing_offset", "clock_offset_ppm"),
    'its model leaves out {}, which only synchronization = "pilots" removes',
)


class ModelColumn(NamedTuple):
    """The features that a column `follows`, and for some others the reason why it does not."""

    follows: frozenset[str]
    reasons: dict[str, str]


MODEL_COLUMNS = {
    "capacity": ModelColumn(_MEANS, {}),
    "mse_predicted": ModelColumn(_MEANS | {NOMA_WITH_UNKNOWN_INTERFERERS}, {}),
    "sinr_db": ModelColumn(_MEANS, {}),
    "mutual_information": ModelColumn(
        (_MEANS | {NOMA_WITH_UNKNOWN_INTERFERERS}) - {COARSE_ADC}, {COARSE_ADC: _GAUSSIAN_NOISE}
    ),
    "outage": ModelColumn(
        _ANY_NETWORK | {"users", NOMA},
        {
            "transmissions": _ONE_TRANSMISSION,
            COARSE_ADC: _GAUSSIAN_NOISE,
            NONLINEAR_DETECTION: (
                "it is that of a linear receiver, which {} can beat; the distribution of "
                'measure = "mutual_information" gives that of the best receiver'
            ),
        },
    ),
    "fer_limit": ModelColumn(
        _FOLLOWED_BY_ALL | {"users", NONLINEAR_DETECTION, COARSE_ADC},
        {"transmissions": _ONE_TRANSMISSION}
        | dict.fromkeys([*_DECODING_RELAYS, *_TURBO, NOMA], _OWN_DECODER),
    ),
    "limit_db": ModelColumn(
        _ANY_NETWORK | {NONLINEAR_DETECTION, COARSE_ADC},
        {
            "transmissions": _ONE_TRANSMISSION,
            "users": "it is that of one user, but {}",
        },
    ),
}
# These follow from the receiver's MSEs, and so are wrong wherever those are.
FROM_THE_MSE = ("capacity", "mse_predicted", "outage", "sinr_db", "mutual_information")


def columns_asked_for(link: System, measures: Collection[str]) -> list[str]:
    """Return the model's columns that a row of results has."""
    asked = {
        "capacity": True,
        "mse_predicted": True,
        "outage": link.outage_rate is not None,
        "sinr_db": "sinr_db" in measures,
        "mutual_information": "mutual_information" in measures,
        "fer_limit": "information" in measures and link.code != "none",
    }
    return [name for name, is_asked in asked.items() if is_asked]


def empty_columns(link: System, names: Iterable[str]) -> dict[str, str]:
    """Return those of the columns that cannot follow this link, each with the reason."""
    features = features_of(link)
    empty = {}
    for name in names:
        follows, reasons = MODEL_COLUMNS[name]
        if others := [feature for feature in features if feature not in follows]:
            reason = (
                (_OF_ALL_COLUMNS | reasons).get(others[0], _UNDECLARED).format(features[others[0]])
            )
            empty[name] = f"{name} is empty: {reason}"
    return empty
