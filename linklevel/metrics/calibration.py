"""What the nodes measure of their own signals before a point runs."""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from blocks import constellation
from blocks.kernels.algebra import energy
from blocks.kernels.arrays import Reals
from blocks.radio.amplifier import oversampling
from linklevel.channels.models import Model
from linklevel.link import Link
from linklevel.link.draw import Draw, batch_size
from linklevel.link.user_code import UserCode
from linklevel.metrics.distortion import (
    aclr_db_of,
    amplifier_sums,
    bands_of,
    parted,
    spectrum_of,
)
from linklevel.metrics.drive import emission_of, transmitter_alone
from linklevel.metrics.emissions import Emission
from linklevel.precoding.precoders import is_blind
from linklevel.receivers.impairment import Amplification, Amplifications
from linklevel.settings.declared import CODE, SETTINGS, SNR_SETTINGS, settings_of
from linklevel.settings.essential import essential
from linklevel.settings.hop_models import model_of
from linklevel.settings.network import Node
from linklevel.settings.tables import LOOPS
from linklevel.simulation import stages
from linklevel.simulation.batch import SimulatedBatch
from linklevel.values import stated

_CALIBRATION_SEED = 0
# at most, on which a fixed gain is checked
_FIXED_FRAMES = 8000
_FIXED_BATCHES = 40
_SLACK = 1.005  # on a relay's mean energy: about what one batch can tell
_ACLR_SYMBOLS = (
    250_000  # on which a back-off is sought, if a node's antennas send them in 16 batches
)


def calibrated(link: Link, model: Model, user_code: UserCode) -> Amplifications:
    """Return each node's level, mean gain and distortion, measured on a batch of its own,
    in turn.
    """
    if link.aclr_db is None or user_code.has_code or link.standard == "nr":
        return _calibrated(link, model, user_code, {})
    files = tuple(file.digest for file in model.files)
    return _calibrated(link, model, user_code, _backoffs(_uncoded(link), files))


def _uncoded(link: Link) -> Link:
    """Return the part of a link that decides its back-offs, with SNRs in whole dB. Many points
    share it.
    """
    levels = {name: round(db) for name in SNR_SETTINGS if (db := getattr(link, name)) is not None}
    if link.ebn0 == "net":  # which depends on the code
        budgets = {node.role: link.budget_of(node) for node in link.network.transmitters}
        snrs = {
            role: 10 * math.log10(budget / link.grid.subcarriers)
            for role, budget in budgets.items()
        }
        levels = {f"snr_{role}_db": min(max(round(db), -100), 200) for role, db in snrs.items()}
    linear = {loop: chain for chain, loop in LOOPS.items()}.get(link.chain, link.chain)
    plain = {name: SETTINGS[name].default for name in SETTINGS if SETTINGS[name].group == CODE}
    others = {name: value for name, value in settings_of(link).items() if name not in SNR_SETTINGS}
    return essential(Link.unchecked(**others | plain | levels | {"chain": linear}))


@lru_cache(maxsize=1024)
def _backoffs(link: Link, files: tuple[str, ...]) -> dict[str, float | None]:
    """Return the back-offs for an ACLR. The digests of the channel `files` are there for
    the cache.
    """
    known = _calibrated(link, model_of(link.network, link.grid, link.relay_noise), UserCode(), {})
    return {name: amplification.backoff_db for name, amplification in known.items()}


def _calibrated(
    link: Link, model: Model, user_code: UserCode, backoffs: dict[str, float | None]
) -> Amplifications:
    known: dict[str, Amplification] = {}

    size = batch_size(link, model)
    first = Draw(link, model, _CALIBRATION_SEED, 0, size)  # whose modes and powers all trials share

    def trial(last: str, index: int = 0) -> SimulatedBatch:
        draw = (
            Draw(link, model, _CALIBRATION_SEED, index, size)
            if index or user_code.has_code
            else first
        )
        stages.send(batch := stages.ready(link, draw, user_code, dict(known)), None, last)
        return batch

    for node in link.network.transmitters:
        level = 1.0
        if may_overspend(link, node):
            level = _level(trial(f"{node.name}_precoder"), node)
            known |= {node.name: Amplification(level=level)} if level < 1 else {}
        if node.amplifies and not link.scheme.adapts:
            batches = range(min(-(-_FIXED_FRAMES // size), _FIXED_BATCHES))
            sent = (trial(name := f"{node.name}_precoder", n).signal(name) for n in batches)
            level = _fixed_level(link, node, np.concatenate(list(map(energy, sent))))
            known |= {node.name: Amplification(level=level)} if level != 1 else {}
        if link.meets_emission_limits:
            known[node.name] = _within_limits(link, model, user_code, known, node)._replace(
                level=level
            )
        elif link.finds_backoffs:
            backoff = backoffs[node.name] if backoffs else _least_backoff(link, node, trial)
            known[node.name] = Amplification(level=level, backoff_db=backoff)
        if link.has_amplifiers:
            signals = trial(f"{node.name}_matched_filter").signals
            sums, _ = parted(amplifier_sums(link, signals, node.name))
            if sums.distortion or abs(sums.gain - 1) > 1e-12:
                subcarriers = (
                    signals[f"{node.name}_precoder"].size // link.grid.size * link.block_length
                )
                before = known.get(node.name, Amplification(level=level))
                known[node.name] = before._replace(
                    gain=sums.gain, distortion=sums.distortion / subcarriers
                )
    return known


def _within_limits(
    link: Link, model: Model, user_code: UserCode, known: Amplifications, node: Node
) -> Amplification:
    """Return a node's back-off under `emission_limits`.

    A node that sends its own symbols without looking at the channel has the same at every SNR.
    """
    sends_as_is = is_blind(link.scheme, node) and not (link.scheme.pairs or link.scheme.rotates)
    if sends_as_is and node.antennas == link.streams and not user_code:
        return _of_transmitter(transmitter_alone(link))
    return _amplification(emission_of(link, model, user_code, known, node)[0])


@lru_cache(maxsize=1024)
def _of_transmitter(link: Link) -> Amplification:
    model = model_of(link.network, link.grid)
    return _amplification(emission_of(link, model, UserCode(), {}, link.network.source)[0])


def _amplification(emission: Emission) -> Amplification:
    found = round(emission.output_backoff_db, 2), round(emission.aclr_db, 2), emission.limited_by
    return Amplification(backoff_db=emission.backoff_db, emission=found)


def may_overspend(link: Link, node: Node) -> bool:
    """Return whether it forwards wrong decisions, which favour a constellation's outer points."""
    if not node.relaying or node.amplifies or node.selective:
        return False
    return bool(np.ptp(abs(constellation(link.points))) > 1e-9)


def _fixed_level(link: Link, relay: Node, energies: Reals) -> float:
    """Return a relay's gain correction, which is 1 unless it misses its budget beyond chance."""
    shares = energies / (link.whole_budget_of(relay) * link.grid.blocks)
    missed = abs(shares.mean() - 1) > 4 * shares.std() / math.sqrt(len(shares))
    return float(shares.mean() ** -0.5) if missed and shares.any() else 1.0


def _level(batch: SimulatedBatch, relay: Node) -> float:
    """Return the factor that brings a relay's mean energy down to that of the right codewords."""
    names = list(batch.chains.steps)
    precoder = batch.default(f"{relay.name}_precoder")
    given = (batch.signal(names[names.index(f"{n}_precoder") - 1]) for n in ("source", relay.name))
    right, decided = (energy(precoder(each[:, : batch.link.streams])).sum() for each in given)
    return math.sqrt(right / decided) if decided > _SLACK * right else 1.0


def _least_backoff(link: Link, node: Node, trial: Callable[[str, int], SimulatedBatch]) -> float:
    """Return the least back-off that meets the ACLR, rounded up to a hundredth of a dB."""
    from scipy.optimize import brentq  # slow to import

    name = f"{node.name}_pulse"
    batches = [trial(f"{node.name}_pulse", 0)]
    each = batches[0].signal(name).size // oversampling(link.rolloff)
    batches += [trial(name, n) for n in range(1, min(_ACLR_SYMBOLS // each, 16))]
    step = link.chains.steps[f"{node.name}_amplifier"]
    target = link.aclr_db or 0

    @cache
    def excess(backoff_db: float) -> float:
        spectra = []
        for batch in batches:
            batch.configuration.amplifications = {node.name: Amplification(backoff_db=backoff_db)}
            spectra.append(
                spectrum_of(
                    link.block_length,
                    link.rolloff,
                    batch.calls[node.name].run(step, batch.signal(name)),
                )
            )
        reached = aclr_db_of(*bands_of(link, np.sum(spectra, axis=0)))
        return 1.0 if reached is None else reached - target

    limits = SETTINGS["backoff_db"].parse
    ladder = [limits.low, 0, 8, 20, 60, limits.high]
    if (met := next((n for n in range(1, len(ladder)) if excess(ladder[n]) >= 0), None)) is None:
        raise ValueError(
            f"{stated(link, 'aclr_db')} is out of reach for {stated(link, 'amplifier')} at the "
            f"{node.name}, which gives at most {excess(limits.high) + target:.1f} dB"
        )
    if excess(ladder[met - 1]) >= 0:
        return float(limits.low)
    return math.ceil(100 * brentq(excess, ladder[met - 1], ladder[met], xtol=0.005)) / 100
