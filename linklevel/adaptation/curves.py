"""Each MCS's AWGN curve and EESM beta, measured on the link's own code before a point runs."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

import blocks
from blocks.kernels.arrays import Array, Reals
from linklevel.adaptation.eesm import Waterfall, effective_sinr, usual_beta
from linklevel.channels.gaussian import complex_normal
from linklevel.link import Link
from linklevel.link.interleavers import interleavers_of
from linklevel.settings.declared import settings_of
from linklevel.settings.nr import mcs_count

# These decide a transport block, and how it is decoded.
_OF_THE_CODE = (  # noqa: SIM905
    "standard resource_blocks mcs_table modulation pilot_blocks streams decoding "
    "decoder_iterations ldpc_decoder phase_tracking tracking_share spectrum_extension"
).split()
_BITS_A_ROUND = 600_000  # The curves of long blocks are steep, and need few frames.
_FRAMES = 12, 160  # of a round, at least and at most
_FIRST_REACH_DB = 2.5
_MOST_ROUNDS = 8
_BRANCHES = 2  # of the Rayleigh fading on which beta is fitted


class McsCurve(NamedTuple):
    """An MCS, the bits of its transport block, its BLER in AWGN, and its beta."""

    mcs: int
    bits: int
    awgn: Waterfall
    beta: float


def curves_of(link: Link) -> tuple[McsCurve, ...]:
    """Return the curves of all MCSs that this link can have, the lowest first."""
    return tuple(filter(None, (curve_of(link, mcs) for mcs in range(mcs_count(link)))))


def curve_of(link: Link, mcs: int) -> McsCurve | None:
    """Return one MCS's curve, or None if its transport block cannot be decoded."""
    settings = {name: value for name, value in settings_of(link).items() if name in _OF_THE_CODE}
    chain = "sc-le" if link.waveform.in_time else "ofdm"
    return _measured(Link.unchecked(**settings, chain=chain, mcs=mcs))


@lru_cache(maxsize=1024)
def _measured(link: Link) -> McsCurve | None:
    from scipy.optimize import brentq
    from scipy.special import gammaincinv

    try:
        link.coding.check(link.streams * link.bits_per_symbol)
    except ValueError:
        return None
    generator = np.random.Generator(np.random.SFC64(link.mcs))
    count = link.code_room // link.bits_per_symbol
    shannon_db = 10 * np.log10(2 ** (link.information_bits / count) - 1)
    awgn = _waterfall(link, generator, np.ones(1), shannon_db + 2)
    middle = 10 ** (awgn.middle_db / 10)
    beta = usual_beta(awgn.middle_db)
    if link.waveform.in_time and link.streams == 1:  # All its symbols have one SINR.
        return McsCurve(link.mcs, link.information_bits, awgn, beta)

    gains = gammaincinv(_BRANCHES, (generator.permutation(count) + 0.5) / count) / _BRANCHES

    def excess(snr_db: float, beta: float) -> float:
        return float(effective_sinr(10 ** (snr_db / 10) * gains[None], beta)[0] - middle)

    guess_db = brentq(excess, awgn.middle_db, awgn.middle_db + 60, args=(beta,))
    snr_db = _waterfall(link, generator, gains, guess_db).middle_db
    betas = beta * np.geomspace(0.25, 4, 41)
    beta = float(np.interp(0, [excess(snr_db, each) for each in betas], betas))
    return McsCurve(link.mcs, link.information_bits, awgn, beta)


def _waterfall(
    link: Link, generator: np.random.Generator, gains: Reals, guess_db: float
) -> Waterfall:
    """Find the curve by frames at evenly spread SNRs, first widely and then near its middle."""
    frames = int(np.clip(_BITS_A_ROUND // link.code_room, *_FRAMES))
    snrs_db = np.empty(0)
    lost = np.empty(0)
    tried = guess_db + _FIRST_REACH_DB * np.linspace(-1, 1, max(frames // 3, _FRAMES[0]))
    is_last = False
    for _ in range(_MOST_ROUNDS):
        snrs_db = np.append(snrs_db, tried)
        lost = np.append(lost, _lost(link, generator, np.outer(10 ** (tried / 10), gains)))
        curve = Waterfall.fitted(snrs_db, lost, 1 - lost)
        if is_last:
            break
        if is_last := 0 < lost.mean() < 1:
            reach_db = max(2.5 * curve.width_db, 1.5 * _FIRST_REACH_DB / len(tried), 0.4)
            tried = curve.middle_db + reach_db * np.linspace(-1, 1, frames)
        else:
            tried = tried + np.ptp(tried) * (1 if lost.any() else -1)
    return curve


def _lost(link: Link, generator: np.random.Generator, sinrs: Reals) -> Array:
    """Return whether each frame is lost, for symbols with these SINRs behind an MMSE equalizer."""
    code = link.coding
    interleave, deinterleave = interleavers_of(link)
    bits = generator.integers(0, 2, (len(sinrs), link.information_bits), np.uint8)
    symbols = blocks.Mapper(link.points, dtype=np.complex64)(interleave(code.encoder(bits)))
    mse = (1 / (1 + sinrs[:, None])).astype(np.float32)
    noise = complex_normal(generator, symbols.shape, None, np.complex64)
    equalized = (1 - mse) * symbols + np.sqrt(mse * (1 - mse)) * noise
    llrs = deinterleave(blocks.Demapper(link.points, mse, exact=link.is_exact)(equalized))
    decided, _ = code.checked(code.recovery(llrs) if code.recovery else llrs)
    return np.asarray((decided != bits).any(axis=1))
