"""`transmit_power`: how far a handset must back off its amplifier under NR's emission limits."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from blocks.kernels.algebra import power
from linklevel.link import Link
from linklevel.link.user_code import Builders, UserCode, user_code_of
from linklevel.metrics.drive import OF_THE_EMISSION, ONE_ANTENNA, emission_of
from linklevel.metrics.emissions import Emission
from linklevel.settings.declared import changed_settings, settings_of
from linklevel.settings.hop_models import model_of
from linklevel.settings.nr import lowest_mcs_of
from linklevel.study.parameters import parameters_of
from linklevel.study.result import Result
from linklevel.values import stated

OUTCOME = "output_backoff_db", "limited_by", "mpr_db", "papr_db"
_FIXED = {"standard": "nr", "emission_limits": "nr"}
# 3GPP's calibration: this link has an MPR of 1 dB.
_REFERENCE = {"chain": "sc-le", "resource_blocks": 100, "carrier_resource_blocks": 106}
_REFERENCE_MPR_DB = 1.0
_PAPR_SHARE = 0.01  # of the OFDM symbols, which exceed `papr_db`
_PAPR_FRAMES = 160


class Measured(NamedTuple):
    """A link's row of power.csv, with the link and the emission behind it."""

    row: Result
    link: Link
    emission: Emission


def transmit_power(
    link: Link | None = None,
    *,
    swap: Builders | None = None,
    after: Builders | None = None,
    parameters: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Result:
    """Return the strongest drive at which one antenna meets NR's ACLR, EVM and in-band emission.

    The result has `output_backoff_db`, `limited_by`, `mpr_db` and `papr_db`, and at that drive the
    input `backoff_db`, `aclr_source_db` and `evm_source`. Only the waveform, the allocation and the
    amplifier count, which is `rapp` unless the link has another. `settings` override the link's,
    and a `modulation` may stand in place of an `mcs`. `swap`, `after` and `parameters` are as in
    `simulate`.
    """
    if not isinstance(link, Link | None):
        raise ValueError(f"link must be a Link, not a {type(link).__name__}")
    handset = handset_of(_settings_in(link, settings) | settings)
    values = parameters_of(parameters, lambda name: name in OF_THE_EMISSION)
    return measured(handset, user_code_of(handset, swap, after, values)).row


def handset_of(settings: Mapping[str, Any]) -> Link:
    """Return the link of one antenna under the emission limits."""
    stated_link = Link.unchecked(**settings)
    for name in settings:
        if name not in OF_THE_EMISSION:
            raise ValueError(f"{name} has no effect on the power that may be sent: leave it out")
    if not stated_link.has_amplifiers and "amplifier" in settings:
        raise ValueError('amplifier = "none" needs no back-off: name one, or leave it out')
    given = {"amplifier": "rapp", **settings, **_FIXED, **ONE_ANTENNA}
    if "modulation" in settings and "mcs" not in settings:
        modulation = Link.unchecked(modulation=settings["modulation"]).modulation
        given |= lowest_mcs_of(modulation, stated_link.chain)
    return Link(**given)


def measured(link: Link, user_code: UserCode) -> Measured:
    """Find a handset's strongest drive."""
    model = model_of(link.network, link.grid)
    source = link.network.source
    emission, samples = emission_of(link, model, user_code, {}, source, _PAPR_FRAMES)
    powers = power(samples)
    papr = np.quantile(powers.max(axis=1) / powers.mean(axis=1), 1 - _PAPR_SHARE)
    reference = handset_of(_REFERENCE | {"amplifier": link.amplifier})
    mpr_db = emission.output_backoff_db - _output_backoff_db(reference) + _REFERENCE_MPR_DB
    row = Result(
        **{name: getattr(link, name) for name in OF_THE_EMISSION if name not in _FIXED},
        **user_code.parameters,
        output_backoff_db=round(emission.output_backoff_db, 2),
        limited_by=emission.limited_by,
        mpr_db=round(mpr_db, 2),
        papr_db=round(float(10 * np.log10(papr)), 2),
        backoff_db=emission.backoff_db,
        aclr_source_db=round(emission.aclr_db, 2),
        evm_source=round(emission.evm, 4),
    )
    return Measured(row, link, emission)


@lru_cache(maxsize=16)
def _output_backoff_db(link: Link) -> float:
    model = model_of(link.network, link.grid)
    emission, _ = emission_of(link, model, UserCode(), {}, link.network.source)
    return emission.output_backoff_db


def _settings_in(link: Link | None, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a link's settings that decide its emission."""
    if link is None:
        return {}
    changed = changed_settings(settings_of(link))
    for name in ("block_length", "fft_size", "blocks_per_frame") if link.standard != "nr" else ():
        if name in changed:
            raise ValueError(
                f"the emission limits are those of an NR slot, but {stated(link, name)}: set "
                'standard = "nr" and resource_blocks'
            )
    if link.standard != "nr" and "mcs" not in (*changed, *overrides):
        changed["modulation"] = link.modulation
    if "modulation" in overrides:
        changed = {name: value for name, value in changed.items() if not name.startswith("mcs")}
    return {name: value for name, value in changed.items() if name in OF_THE_EMISSION}
