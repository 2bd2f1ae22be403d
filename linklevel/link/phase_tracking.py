"""Phase tracking with known symbols among the data, like NR's PT-RS.

Those are made of known bits, so that the mapper, the detectors and the demapper need not know.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blocks import Mapper, constellation
from blocks.kernels.algebra import apply, power
from blocks.kernels.arrays import (
    Array,
    Bits,
    Reals,
    Samples,
    frames_first,
    frames_last,
    regrouped,
    taken,
    tiled,
)
from linklevel.link.context import Context
from linklevel.link.step import Block
from linklevel.pilots import pilots_in_frame
from linklevel.settings.network import Hop
from linklevel.settings.system import System

_SURE = 50.0  # the LLR of a known bit


class Layout(NamedTuple):
    """Where the known symbols lie, and how each sample's phase is interpolated from them."""

    places: Array  # of the known symbols, among a block's
    shares: Reals  # (samples or 1, places): of each in the phase of each of a block's samples
    free: Array  # the frame's other bits
    bits: Bits  # (frame's bits, users), with 0 in those


@lru_cache(maxsize=32)
def layout_of(link: System) -> Layout:
    """Return the places and the bits of the known symbols.

    A single carrier has groups of 2 or 4, unless interleaved subcarriers fold its time.
    """
    grid = link.grid
    count = link.tracked
    width = link.bits_per_symbol
    length = grid.subcarriers - grid.known
    in_time = link.waveform.in_time and not grid.interleaved
    number = max(count // (4 if count >= 8 else 2), 1) if in_time else count
    members = np.arange(count) * number // count
    places = np.arange(count) + ((members + 0.5) * (length - count) / number).astype(int)
    shares = np.ones((1, count))
    if in_time and number > 1:
        middles = np.bincount(members, places) / np.bincount(members) * grid.size / grid.subcarriers
        shares = np.transpose([np.interp(range(grid.size), middles, u) for u in np.eye(number)])
        shares = shares[:, members]
    # The points whose energy is nearest to the mean, so that the frame keeps its power
    apart = abs(power(constellation(link.points)) - 1)
    shape = link.streams, len(grid.data_blocks), length, width, link.users
    labels = np.random.default_rng(0).choice(
        np.flatnonzero(apart < apart.min() + 1e-9), (*shape[:2], count, 1, link.users)
    )
    bits = np.zeros(shape, np.uint8)
    free = np.ones(shape[:-1], bool)
    bits[:, :, places] = labels >> np.arange(width)[::-1, None] & 1
    free[:, :, places] = False
    return Layout(places, shares, np.flatnonzero(free), bits.reshape(-1, link.users))


def with_known(link: System, values: Array) -> Array:
    """Insert the bits or the LLRs of the known symbols among those of the codeword."""
    if not link.tracked:
        return values
    layout = layout_of(link)
    known = layout.bits if values.dtype.kind != "f" else _SURE * (1 - 2.0 * layout.bits)
    frame = known.astype(values.dtype).repeat(len(values) // link.users, axis=1)
    frame[layout.free] = frames_last(values, values.dtype)
    return frames_first(frame)


def without_known(link: System, llrs: Reals) -> Reals:
    return taken(llrs, layout_of(link).free) if link.tracked else llrs


def aligned(link: System, hop: Hop, subcarriers: Samples) -> Samples:
    """Rotate each pilot symbol to the phase of the one before it."""
    received = pilots_in_frame(link, link.ports_behind(hop)).without_sequence(subcarriers)
    steps = frames_first(np.einsum("abkf,abkf->bf", received[:, :-1], received[:, 1:].conj()))
    phasors = np.cumprod(_unit(link.sharing.pooled(steps)), axis=1)
    stored = frames_last(subcarriers, subcarriers.dtype).reshape(received.shape).copy()
    stored[:, 1:] *= frames_last(phasors, subcarriers.dtype)[:, None]
    return regrouped(frames_first(stored), *subcarriers.shape[1:])


def tracker(link: System, context: Context, hop: Hop) -> Block:
    """Return the block that measures the phase on a first, linear pass, and derotates the
    samples.
    """
    grid = link.grid
    layout = layout_of(link)
    receiver = context.design.receiver_for(hop)
    count = len(grid.data_blocks)
    response = receiver.linear_filter
    places = np.add.outer(np.arange(count) * (grid.subcarriers - grid.known), layout.places).ravel()
    symbols = context.told(link.network.origin(hop).block("mapper"))
    if symbols is None:  # The link's own mapper gives the same known symbols for any data.
        bits = with_known(link, np.zeros((link.users * context.frames, link.code_room), np.uint8))
        symbols = Mapper(link.points, link.streams * count, link.dtype)(bits)
    sent = taken(regrouped(symbols, link.streams, -1), places)
    trust = (1 if receiver.scale is None else receiver.scale) / receiver.linear_mse
    weights = link.sharing.stacked(sent) * (trust if trust.shape[2] == 1 else taken(trust, places))

    def track(signal: Samples) -> Samples:
        subcarriers = regrouped(grid.band.analysed(signal), signal.shape[1], -1)
        each = apply(tiled(response, grid.symbols // response.shape[3]), subcarriers)
        symbols = context.waveform.pair.gather(regrouped(each, link.received_streams, count, -1))
        found = regrouped(taken(symbols, layout.places), *weights.shape[1:])
        sums = link.sharing.pooled((weights * found.conj()).sum(axis=1))[: len(signal)]
        parts = frames_last(regrouped(sums, count, -1), kind := signal.dtype)
        phasors = _unit(
            (layout.shares.astype(parts.real.dtype) @ parts.view(parts.real.dtype)).view(kind)
        )
        stored = frames_last(signal, kind).reshape(signal.shape[1], count, grid.size, -1)
        return regrouped(frames_first(stored * phasors), *signal.shape[1:])

    return track


def _unit(values: Array) -> Array:
    """Return the values at magnitude 1, and 1 where nothing was received."""
    sizes = np.abs(values)
    return np.divide(values, sizes, out=np.ones_like(values), where=sizes > 0)
