"""The combinations of settings that cannot exist, each with its cause and the way out."""

from collections.abc import Iterator

from linklevel.settings import custom
from linklevel.settings.declared import Settings, is_fading

# A setting, what it needs, the setting that stands against that, and whether all is well.
Need = tuple[str, str, str, bool]
_WAYS_OUT = {
    "chain": 'set code = "conv"',
    "equalizer": 'set equalizer = "mmse"',
    "estimator": 'set estimator = "count"',
    "interleaver": 'set interleaver = "balanced"',
    "power_budget": 'set power_budget = "separate"',
    "relay": 'give three counts, such as "2x2x2", or set relay = "none"',
    "pilot_interval": "leave one of them out",
    "csi_age": "set csi_age = 0",
}


def check_combination(link: Settings) -> None:
    for name, need, other, met in _needs(link):
        if not met:
            raise ValueError(
                f"{stated(link, name)} needs {need}, but {stated(link, other)}: {_WAYS_OUT[name]}"
            )


def stated(link: Settings, name: str) -> str:
    value = getattr(link, name)
    return f'{name} = "{value}"' if isinstance(value, str) else f"{name} = {value:g}"


def _needs(link: Settings) -> Iterator[Need]:
    if link.relay != "none":
        three = link.antennas.count("x") == 2
        yield "relay", "antennas at source x relay x destination", "antennas", three
    if link.chain == "sc-turbo":
        soft = bool(custom.convolutional(link.code) or custom.ldpc_rate(link.code))
        yield "chain", "a convolutional code or an LDPC code", "code", soft
        yield "equalizer", "a chain that does not iterate", "chain", link.equalizer != "zf"
    if link.interleaver == "systematic":
        sends = not custom.convolutional(link.code)
        yield "interleaver", "a code that sends its message bits as they are", "code", sends
    if link.equalizer == "ml":
        yield "equalizer", "the separate tones of OFDM", "chain", link.chain == "ofdm"
    if link.power_budget == "joint" and link.relay != "none":
        yield "power_budget", "a relay that amplifies", "relay", link.relay == "af"
        yield "power_budget", "the joint design, jsr", "precoding", link.precoding == "jsr"
        fixed = "no amplifier, whose saturation follows its node's own budget"
        yield "power_budget", fixed, "amplifier", link.amplifier == "none"
    if link.pilot_interval:
        alone = link.csi_error_db is None
        yield "pilot_interval", "to be the only cause of estimation error", "csi_error_db", alone
    if link.csi_age:
        yield "csi_age", "a fading model to draw the change from", "channel", is_fading(link)
    if link.estimator != "count":
        yield from (("estimator", *need) for need in _estimator_needs(link))


def _estimator_needs(link: Settings) -> Iterator[tuple[str, str, bool]]:
    bound = link.estimator == "bound"
    if bound:
        yield "a convolutional code", "code", bool(custom.convolutional(link.code))
        yield "soft decoding", "decoding", link.decoding == "soft"
        yield "BPSK or QPSK", "modulation", link.modulation in ("bpsk", "qpsk")
        yield "an MMSE equalizer", "equalizer", link.equalizer in ("mmse", "robust")
        known = "a receiver that knows all that the signal meets"
        yield known, "csi_error_db", link.csi_error_db is None
        yield known, "pilot_interval", link.pilot_interval is None
        yield known, "frequency_offset", not link.frequency_offset
    else:
        yield "an uncoded link", "code", link.code == "none"
        yield "a named modulation", "modulation", "(" not in link.modulation
        yield "a linear receiver", "equalizer", link.equalizer != "ml"
        yield "a fading model", "channel", link.estimator != "importance" or is_fading(link)
    yield "a linear receiver", "chain", link.chain in ("sc-le", "ofdm")
    yield "Gaussian noise, which a relay's errors are not", "relay", link.relay != "df"
    yield "Gaussian noise, which distortion is not", "amplifier", link.amplifier == "none"
