"""The signal that drives a node's amplifiers, gathered from batches of its own."""

from typing import Any

import numpy as np

from blocks.kernels.algebra import energy, power
from blocks.kernels.arrays import Samples
from linklevel.channels.models import Model
from linklevel.link import Link
from linklevel.link.draw import Draw, batch_size
from linklevel.link.user_code import UserCode
from linklevel.metrics.emissions import Drive, Emission, allocated, strongest_emission
from linklevel.receivers.impairment import Amplifications
from linklevel.settings.hop_models import model_of
from linklevel.settings.network import Node
from linklevel.settings.nr import lowest_mcs_of
from linklevel.simulation import stages
from linklevel.simulation.batch import SimulatedBatch

OF_THE_EMISSION = (  # noqa: SIM905
    "standard chain resource_blocks carrier_resource_blocks first_resource_block tone_spacing_khz "
    "mcs mcs_table modulation spectral_shaping spectrum_extension pilot_blocks amplifier aclr_db "
    "emission_limits"
).split()
ONE_ANTENNA: dict[str, Any] = {
    "relay": "none",
    "antennas": "1x1",
    "streams": 1,
    "precoding": "naive",
}
ONE_ANTENNA |= {"channel": "awgn", "snr_db": 0, "arithmetic": "single"}
_SEED = 0
_RESOURCE_ELEMENTS = 150_000  # on which the limits are measured, from at least two frames
_MOST_FRAMES = 400


def transmitter_alone(link: Link, **changes: Any) -> Link:
    """Return one antenna of a node without a precoder, with only what decides its emission."""
    kept = {name: getattr(link, name) for name in OF_THE_EMISSION}
    chain = "sc-le" if link.waveform.in_time else "ofdm"
    alone = Link.unchecked(**kept | ONE_ANTENNA | {"chain": chain} | changes)
    vars(alone).update(_amplifier_table=link._amplifier_table)
    return alone


def emission_of(
    link: Link,
    model: Model,
    user_code: UserCode,
    known: Amplifications,
    node: Node,
    frames: int = 0,
) -> tuple[Emission, Samples]:
    """Return a node's emission at its strongest drive, and the samples of at least `frames`.

    The amplifiers of the nodes before it are `known`. Frames that a relay does not forward are left
    out. If it forwards none, it is driven as for CP-OFDM, whose samples are nearly Gaussian.
    """
    each = link.grid.symbols * node.antennas
    needed = max(min(-(-_RESOURCE_ELEMENTS // each), _MOST_FRAMES), 2)
    frames = max(frames, needed)
    size = batch_size(link, model)
    pulse = f"{node.name}_pulse"
    unchanged = _without_additions(link, user_code, node)

    def sent(code: UserCode, first: int) -> SimulatedBatch:
        draw = Draw(link, model, _SEED, first // size, min(size, frames - first))
        stages.send(batch := stages.ready(link, draw, code, dict(known)), [pulse], pulse)
        return batch

    samples, plain = [], []
    for first in range(0, frames, size):
        signal = sent(user_code, first).signal(pulse)
        forwarded = energy(signal) > 0 if node.relaying else slice(None)
        samples.append(_rows(link, signal[forwarded]))
        if unchanged is not None:
            plain.append(_rows(link, sent(unchanged, first).signal(pulse)[forwarded]))
    driving = np.concatenate(samples)
    if not len(driving):
        modulation = "qpsk" if link.bits_per_symbol <= 2 else link.modulation
        ofdm = {"chain": "ofdm", "spectral_shaping": 0, "spectrum_extension": 0}
        mcs = lowest_mcs_of(modulation, "ofdm")
        alone = transmitter_alone(link, modulation=modulation, **ofdm, **mcs)
        model = model_of(alone.network, alone.grid)
        return emission_of(alone, model, UserCode(), {}, alone.network.source)
    wanted = allocated(driving, link.block_length)
    if plain:
        wanted = _linear_part(allocated(np.concatenate(plain), link.block_length), wanted)
    rows = len(driving) * needed // frames
    return strongest_emission(link, node, Drive(driving[:rows], wanted[:rows])), driving


def _without_additions(link: Link, user_code: UserCode, node: Node) -> UserCode | None:
    """Return the user's code without the blocks that treat a finished waveform, if it has any.

    Those are a shaping filter or a PAPR reduction, whose distortion counts towards the EVM.
    """
    pulse = f"{node.name}_pulse"
    late = {node.block("modulator"), node.block("pilots"), f"{node.name}_precoder", pulse}
    if not (late & user_code.after.keys() or pulse in user_code.swap):
        return None
    swap = {name: build for name, build in user_code.swap.items() if name != pulse}
    after = {name: build for name, build in user_code.after.items() if name not in late}
    return UserCode(swap, after, user_code.parameters)


def _linear_part(before: Samples, after: Samples) -> Samples:
    """Return `before` with the fixed gain on each subcarrier that brings it nearest to `after`."""
    energies = np.maximum(power(before).sum(axis=0), np.finfo(np.float32).tiny)
    return before * ((after * before.conj()).sum(axis=0) / energies)


def _rows(link: Link, signal: Samples) -> Samples:
    """Return each antenna's data symbols as rows."""
    blocks = signal.reshape(-1, link.grid.blocks, signal.shape[2] // link.grid.blocks)
    return blocks[:, list(link.grid.data_blocks)].reshape(-1, blocks.shape[2]).astype(np.complex64)
