"""A forecast of a channel realization's errors, from its design alone.

A wrong one only costs time.
"""

from functools import lru_cache

import numpy as np

from blocks.kernels.algebra import total
from blocks.kernels.arrays import Reals, unfolded
from linklevel.channels.drawn import ChannelRealizations
from linklevel.channels.models import Drawn, Model
from linklevel.link import Link
from linklevel.link.impairments.table import impairments_of
from linklevel.metrics.bound import exponents_of
from linklevel.metrics.events import sums_of
from linklevel.metrics.interference import steers_symbols, tails_of, ways_of
from linklevel.precoding.design import ideal_receiver
from linklevel.precoding.precoders import modes_of
from linklevel.precoding.selection import select
from linklevel.receivers.impairment import Impairments
from linklevel.receivers.known_channels import knowledge_of
from linklevel.settings.declared import RADIO, SETTINGS, settings_of

_IDEAL = {name: setting.default for name, setting in SETTINGS.items() if setting.group == RADIO}
_SHARPNESS = 8  # of the border between the draws that two hops are to blame for
_EDGE = 50  # of an outage: how fast its forecast falls as the capacity passes the rate
_CODING_GAP = 1.6  # A code needs about so many times the SINR that capacity does.
_WATERFALL = 3  # how fast a codeword's forecast falls beyond that
_OF_A_LOST_FRAME = 0.1  # its BER
_SURE = 30.0  # a bit's exponent beyond which it rises only slowly, so that no sum underflows


class Forecast:
    """The forecasts for a batch of channel realizations.

    Each method gives a logarithm for each draw. A `rough` one is cheaper.
    """

    def __init__(
        self, link: Link, model: Model, drawn: Drawn, below_db: float = 0, rough: bool = False
    ) -> None:
        self._link = link
        self._rough = rough
        self._ideal, model, impairments = _setting(link, model, below_db, rough)
        taps = model.with_gains({hop: parts.taps for hop, parts in drawn.items()})
        moving = {h: of_hop for h, of_hop in taps.items() if of_hop.ndim == 5}
        first = model.at_first(taps)
        channels = ChannelRealizations(
            first, first, first, first, np.ones(1), moving, model, link.grid.size
        )
        if link.network.candidates:
            channels = select(self._ideal, channels)[0]
        knowledge = knowledge_of(self._ideal, channels)
        self._known = knowledge.transmitters
        self._receiver = ideal_receiver(self._ideal, knowledge, impairments)

    def ber(self) -> Reals:
        """Return the logarithm of each realization's approximate BER."""
        link = self._link
        mse = self._receiver.biased_mse
        if link.estimation.coded:
            capped = exponents_of(link.bits_per_symbol, link.waveform, mse)
            capped = np.minimum(capped, _SURE + 1.5 * np.log(np.maximum(capped / _SURE, 1)))
            errors = 0.3 * sums_of(link, capped, whole=False).starts.sum(axis=0) + 1e-300
            return -np.log((1 / errors + 0.1) * max(link.information_bits, 20))
        if link.code != "none":
            return _of_a_codeword(link, mse)
        exponents: Reals = ways_of(link.modulation)[0] ** 2 * (1 / mse - 1)
        if self._rough:
            return _log_mean(-exponents)
        if steers_symbols(link) and self._ideal.grid.subcarriers > 1:
            exponents = tails_of(self._ideal, self._receiver).exponents[..., None]
            exponents = unfolded(exponents, len(exponents) // len(mse))
        return _log_mean(-exponents - 0.5 * np.log(4 + 4 * np.pi * exponents))

    def outage(self) -> Reals:
        """Return a logarithm that is 0 in outage, and falls as the capacity exceeds the rate."""
        rate = self._link.outage_rate or 1
        streams = self._link.streams
        beyond = np.maximum(self._receiver.capacity - rate, 0) / streams
        return -_EDGE * np.expm1(np.log(2) * beyond) / -np.expm1(-np.log(2) * rate / streams)

    def blame(self) -> list[Reals]:
        """Return a log weight for each hop: 0 for the one with the most noise, and less for the
        others.
        """
        link = self._ideal
        route = self._ideal.network.routes[0]
        if len(route) == 1:
            return [np.zeros(len(self._receiver.mse))]
        order = (
            4 if link.waveform.per_subcarrier and link.code == "none" else 1
        )  # one bad subcarrier can do it
        noises = []
        for hop in route:
            level = link.budget_of(hop.transmitter) / link.grid.subcarriers / link.streams
            mse = modes_of(link, self._known, hop).gains + 1 / level
            np.divide(1 / level, mse, out=mse)
            if order > 1:
                np.square(np.square(mse, out=mse), out=mse)
            noises.append((total(mse) / mse[0].size) ** (1 / order) + 1e-70)
        return list(_SHARPNESS * (1 - np.max(noises, axis=0) / noises))


@lru_cache(maxsize=64)
def _setting(
    link: Link, model: Model, below_db: float, rough: bool
) -> tuple[Link, Model, Impairments]:
    """Return what all forecasts of one stage of a walk share."""
    ideal = _ideal(link, model.taps, rough)
    loss = 10 ** (-below_db / 10)
    weakened = Model(tuple(hop._replace(gain=hop.gain * loss) for hop in model.hops))
    return ideal, weakened, impairments_of(ideal, weakened, {})


@lru_cache(maxsize=64)
def _ideal(link: Link, taps: int, rough: bool) -> Link:
    """Return the link with perfect radios, and on fewer subcarriers where those tell as much."""
    subcarriers = link.block_length
    spreading = link.waveform.spreading
    if not (link.grid.band.fft_size or link.network.moves or link.pilot_blocks):
        if spreading.even and link.code == "none":
            subcarriers = -(-subcarriers // 2) if rough else min(subcarriers, 16 * taps)
        subcarriers = 1 if taps == 1 and spreading.shares is None else subcarriers
    settings = settings_of(link) | _IDEAL | {"phases": "svd", "block_length": subcarriers}
    equalizer = "zf" if link.detection.forces else "robust" if link.network.moves else "mmse"
    ideal = Link.unchecked(**settings | {"equalizer": equalizer, "channel_estimator": "perfect"})
    share = subcarriers / link.block_length
    vars(ideal).update(
        source_budget=share * link.source_budget, relay_budget=share * link.relay_budget
    )
    return ideal


def _of_a_codeword(link: Link, mse: Reals) -> Reals:
    """Return the logarithm of a BER that falls once the mean capacity passes the code's rate."""
    sinr = np.expm1(-np.log(mse).mean(axis=(1, 2)))
    needed = _CODING_GAP * (2 ** (link.information_bits / link.streams / link.data_symbols) - 1)
    return np.log(_OF_A_LOST_FRAME) - np.logaddexp(0, _WATERFALL * (sinr / needed - 1))


def _log_mean(logs: Reals) -> Reals:
    largest = logs.max(axis=(1, 2), keepdims=True)
    return np.log(np.exp(logs - largest).mean(axis=(1, 2))) + largest[:, 0, 0]
