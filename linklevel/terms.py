"""The field's usual terms for our settings, columns and blocks. They are hints, not aliases."""

import re
from collections.abc import Collection

# Under each of our names, the terms that somebody may type in its place
_TERMS = {
    "access": "mu_mimo noma multiple_access",
    "aclr_db": "aclr acpr",
    "across_tones": "ici ici_equalization",
    "adc_bits": "adc quantization",
    "amplifier": "pa power_amplifier hpa",
    "antennas": "mimo nt nr ntx nrx tx_antennas rx_antennas num_antennas",
    "backoff_db": "ibo obo backoff",
    "bits_per_tone": "spectral_efficiency se bits_per_subcarrier rate",
    "block_length": "subcarriers num_subcarriers n_subcarriers nsc n_sc tones",
    "blocks_per_frame": "symbols ofdm_symbols num_symbols symbols_per_slot",
    "carrier_ghz": "fc carrier_frequency frequency",
    "chain": "waveform transform_precoding",
    "channel_estimator": "channel_estimation chest",
    "code": "fec coding code_rate coderate",
    "delay_spread_ns": "ds rms_delay_spread",
    "doppler_hz": "fd speed velocity doppler_spread doppler_shift",
    "fer": "bler per wer",
    "fft_size": "nfft n_fft",
    "frames": "slots num_frames trials",
    "frequency_offset": "cfo carrier_frequency_offset",
    "image_rejection_db": "iq_imbalance iqi irr",
    "modulation": "qam constellation modulation_order",
    "pilot_blocks": "dmrs dmrs_symbols pilots",
    "prefix": "cp cyclic_prefix cp_length ncp guard_interval",
    "rejection": "irc",
    "relay": "af df",
    "resource_blocks": "prb prbs rb rbs nprb n_prb nrb bandwidth",
    "rician_k_db": "k_factor",
    "snr_db": "snr esn0 esn0_db",
    "spectral_shaping": "fdss",
    "streams": "layers rank num_layers",
    "tone_spacing_khz": "scs scs_khz subcarrier_spacing subcarrier_spacing_khz numerology",
    "transmissions": "harq retransmissions",
    "users": "ues num_users",
}


def name_for(typed: str, valid: Collection[str]) -> str | None:
    """Return the valid name or flag that stands for a term of the field, or None."""
    spellings = {_plain(name): name for name in valid}
    meant = (name for name, terms in _TERMS.items() if _plain(typed) in terms.split())
    return next((spellings[name] for name in meant if name in spellings), None)


def _plain(name: str) -> str:
    return re.sub(r"[-\s]", "_", name.lower().lstrip("-"))
