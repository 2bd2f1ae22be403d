"""The features of a link: everything in which it differs from the default link."""

from collections.abc import Iterator
from functools import lru_cache

from linklevel.settings.declared import OF_HOPS, changed_settings, settings_of
from linklevel.settings.essential import unused_settings
from linklevel.settings.system import System
from linklevel.values import stated

# Each value of these settings is another algorithm, and so counts as a feature of its own.
ALGORITHMS = (
    "chain",
    "equalizer",
    "precoding",
    "relay",
    "selection",
    "access",
    "rejection",
    "channel_estimator",
    "phase_tracking",
    "standard",
    "estimator",
)
# These features arise only from a combination of settings.
NOMA = "NOMA"
NONLINEAR_DETECTION = "nonlinear detection"
COARSE_ADC = "coarse ADC"
NOMA_WITH_UNKNOWN_INTERFERERS = "NOMA with unknown interferers"
_COARSE_ADC_BITS = 2


@lru_cache(maxsize=4096)
def features_of(link: System) -> dict[str, str]:
    """Return the link's features, each with the setting behind it as a message would quote it.

    A feature is named after its setting, as in "doppler", or after a setting and its value, as in
    "equalizer=zf". A setting that has no effect on this link is no feature.
    """
    unused = unused_settings(link)
    if link.synchronizes:  # They only decide where the receiver finds the frame.
        unused |= {"timing_offset", "clock_offset_ppm"}
    features = {}
    for name, value in changed_settings(settings_of(link)).items():
        if name not in unused:
            feature = f"{name}={value}" if name in ALGORITHMS else OF_HOPS.get(name, name)
            features[feature] = stated(link, name)
    return features | dict(_combined_features(link))


def _combined_features(link: System) -> Iterator[tuple[str, str]]:
    if link.cancels_codewords:
        yield NOMA, stated(link, "equalizer")
        if link.interferers and link.rejection != "ideal":
            both = f"{stated(link, 'equalizer')} and {stated(link, 'rejection')}"
            yield NOMA_WITH_UNKNOWN_INTERFERERS, both
    elif _has_self_interference(link):
        if link.waveform.iterates:
            yield NONLINEAR_DETECTION, stated(link, "chain")
        elif link.detection.iterates or (
            link.received_streams > 1 and (link.detection.joint or link.detection.passes)
        ):
            yield NONLINEAR_DETECTION, stated(link, "equalizer")
    if link.detection.robust and link.adc_bits and link.adc_bits <= _COARSE_ADC_BITS:
        yield COARSE_ADC, stated(link, "adc_bits")


def _has_self_interference(link: System) -> bool:
    """Return whether data symbols interfere with each other behind a linear equalizer."""
    if link.received_streams > 1 or link.across_tones:
        return True
    is_flat = not link.grid.shaped and all(
        hop.channel.channel in ("awgn", "rayleigh") and not hop.channel.doppler
        for hop in link.network.hops.values()
    )
    return not (link.waveform.per_subcarrier or is_flat)
