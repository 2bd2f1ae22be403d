"""From what a node has received to LLRs: equalizer > [feedback] > demapper, or a detector."""

import math
from collections.abc import Callable, Collection
from functools import partial
from pkgutil import resolve_name
from typing import Any

import numpy as np

import blocks
from blocks.equalization.estimates import shrinking
from blocks.kernels.algebra import apply, joined
from blocks.kernels.arrays import Array, Samples, folded, regrouped, tiled, unfolded
from blocks.modulation import alamouti
from blocks.modulation.constellations import PI_OVER_2_BPSK, turned
from blocks.modulation.extension import SpectrumExtension
from linklevel.link.context import Context
from linklevel.link.iterative_detection import iterative_detector, unbiasing
from linklevel.link.known_symbols import known_symbols
from linklevel.link.step import Block, Step, with_rows
from linklevel.settings.grid import Grid
from linklevel.settings.network import Hop
from linklevel.settings.system import System


def detection_steps(link: System, hop: Hop, opened: Collection[str]) -> list[Step]:
    """Return the steps from a hop's data symbols to their LLRs."""
    named = hop.block
    grid = link.grid
    data = (link.received_streams, link.data_symbols)
    by_detector = link.has_detector or named("detector") in opened
    antennas = len(link.network.receptions[hop.receiver_name]) * hop.receiver.antennas
    if pairs := link.pairs_blocks(hop):
        antennas *= 2
    pairing = Step(
        named("pairing"),
        "signal",
        (antennas, len(grid.data_blocks) * grid.size),
        lambda _: lambda signal: alamouti.paired(signal, grid.size),
        pairs,
        kept=True,
    )
    separation = Step(
        named("users"),
        "LLRs",
        (link.frame_bits,),
        lambda _: link.sharing.unstacked,
        present=link.layers > 1,
        rows=link.users,
    )
    steps = [
        Step(
            named("tones"),
            "signal",
            (grid.copies * antennas, grid.detected),
            lambda _: partial(_subcarriers, grid),
            present=by_detector,
            kept=True,
        ),
        Step(
            named("detector"),
            "signal",
            data,
            lambda context: detector(link, context, hop),
            present=by_detector,
            detects="always",
        ),
        Step(
            named("equalizer"),
            "signal",
            (link.received_streams, grid.symbols),
            lambda context: _equalizer(link, context, hop),
            not by_detector,
            kept=True,
            detects="may",
        ),
        Step(
            named("feedback"),
            "signal",
            data,
            lambda context: _feedback(link, context, hop),
            present=link.waveform.feeds_back and not by_detector,
            kept=True,
        ),
        Step(
            named("demapper"),
            "LLRs",
            (link.layers * link.frame_bits,),
            lambda context: _demapper(link, context, hop),
        ),
    ]
    return [pairing, *with_rows(grid.parts, steps), separation]


def _subcarriers(grid: Grid, signal: Samples) -> Samples:
    """Return the data symbols' subcarriers. Repeated ones count as further antennas."""
    subcarriers = regrouped(grid.signal_band.analysed(signal), signal.shape[1], -1)
    if not grid.repeated:
        return subcarriers
    extension = SpectrumExtension(grid.block_symbols, grid.subcarriers)
    return joined(extension.copies(subcarriers), axis=1)


def detector(link: System, context: Context, hop: Hop) -> Block:
    """Return the link's own detector, from subcarriers to `Estimates` or LLRs, even if its chain
    has none.
    """
    if link.detection.detector:
        return context.built(resolve_name(link.detection.detector), hop)
    if link.refines:
        return iterative_detector(link, context, hop)

    def detect(subcarriers: Samples) -> Any:
        symbols = _filtered(link, context, hop, subcarriers)
        receiver = context.design.receivers[hop.receiver_name]
        if link.waveform.feeds_back:
            symbols = _feedback(link, context, hop)(symbols)
        if link.detection.joint:
            return _demapper(link, context, hop)(symbols)
        scale, variance = unbiasing(receiver.biased_mse)
        symbols = symbols * (scale if receiver.scale is None else scale * receiver.scale)
        return blocks.Estimates(symbols, variance)

    return detect


def linear_output(link: System, context: Context, hop: Hop) -> Samples:
    """Return the output of the link's own linear equalizer, even if something else has run in its
    place.
    """
    names = list(context.chains.steps)
    if hop.block("tones") in names:
        return _filtered(link, context, hop, context.signal(hop.block("tones")))
    if context.variance(hop) is None:
        return context.signal(hop.block("equalizer"))
    received = context.signal(names[names.index(hop.block("equalizer")) - 1])
    return _equalizer(link, context, hop)(received)


def sliced(link: System, context: Context, hop: Hop, sent: Samples) -> Samples:
    """Return the symbols that the receiver's MSEs describe, for measuring those against `sent`."""
    receiver = context.design.receivers[hop.receiver_name]
    named = hop.block
    names = context.chains.steps
    if (symbols := context.described(hop)) is not None:
        if link.mirrors:  # the error on the symbols' line counts for two dimensions
            sent = link.sharing.stacked(sent)
            symbols = sent + 2**0.5 * (symbols - sent)
        return np.asarray(symbols if receiver.scale is None else symbols * receiver.scale)
    if named("feedback") in names:
        return context.signal(named("feedback"))
    symbols = linear_output(link, context, hop)
    return _feedback(link, context, hop)(symbols) if link.waveform.feeds_back else symbols


def _filtered(link: System, context: Context, hop: Hop, subcarriers: Samples) -> Samples:
    receiver = context.design.receivers[hop.receiver_name]
    count = len(link.grid.data_blocks)
    if link.has_large_arrays:
        each = receiver.filtered(subcarriers)
    else:
        response = receiver.equalizer
        each = apply(tiled(response, link.grid.detected // response.shape[3]), subcarriers)
    symbols = context.waveform.pair.gather(regrouped(each, link.received_streams, count, -1))
    return regrouped(symbols, link.received_streams, -1)


def _sent(link: System, context: Context, hop: Hop, block: str) -> Samples:
    """Return a block's output at the node whose symbols cross this hop, in the rows of a
    detector.
    """
    return link.sharing.stacked(context.signal(link.network.origin(hop).block(block)))


def _known_symbols(link: System, context: Context, hop: Hop) -> Samples:
    """Return the DFE's known symbols: (frames, streams, data blocks x feedback taps).

    A transmitter with a user's blocks may have changed them, and then tells the receiver.
    """
    grid = link.grid
    count = len(grid.data_blocks)
    sent = context.told(link.network.origin(hop).block("known_symbols"))
    if sent is None:
        known = known_symbols(link, context)
    else:
        known = regrouped(sent, link.streams * count, grid.subcarriers)[
            :, :, grid.subcarriers - grid.known :
        ]
    return link.sharing.stacked(regrouped(known, link.streams, count * grid.known))


def _equalizer(link: System, context: Context, hop: Hop) -> Block:
    grid = link.grid
    if link.has_large_arrays:
        return lambda signal: _filtered(link, context, hop, grid.signal_band.analysed(signal))
    factors = context.design.receivers[hop.receiver_name].factors
    response = factors if context.is_unobserved else factors.matrices
    waveform = context.waveform
    if waveform.in_time:
        return blocks.CircularFilter(response, grid.signal_band)
    return blocks.OfdmEqualizer(response, waveform.pair, grid.signal_band)


def _feedback(link: System, context: Context, hop: Hop) -> Block:
    """Return the DFE's feedback. Each SC-FDE block starts from its own known symbols."""
    if context.variance(hop) is not None:  # the equalizer has returned its final estimates
        return np.asarray
    design = context.design.receivers[hop.receiver_name]
    sent = partial(_sent, link, context, hop)
    grid = link.grid
    count = len(link.grid.data_blocks)

    def each(values: Array, length: int) -> Array:
        return folded(tiled(values, count if values.shape[-1] == length else 1), count)

    def first(values: Array) -> Array:
        return each(values, 1)[:, :, :1]

    assert design.feedback is not None
    taps = each(design.feedback, grid.known + 1)
    scale = None if design.scale is None else first(design.scale)
    loop = blocks.DecisionFeedback(
        taps if scale is None else taps * scale[..., None],
        known=folded(_known_symbols(link, context, hop), count),
        mse=first(design.biased_mse),
        modulation=link.points,
        soft=link.feedback == "soft",
        genie=folded(sent("mapper"), count) if link.feedback == "genie" else None,
    )

    def through(signal: Array) -> Array:
        signal = folded(signal, count)
        decided = (
            loop(signal) if scale is None else loop(signal * scale) / np.where(scale > 0, scale, 1)
        )
        return unfolded(decided, count)

    return through


def _demapper(link: System, context: Context, hop: Hop) -> Block:
    if context.has_llrs(hop):
        return np.asarray
    variance = context.variance(hop)
    if link.detection.joint and variance is None:
        return joint_demapper(link, context, hop)
    design = context.design.receivers[hop.receiver_name]
    scale, mse = (design.scale, design.biased_mse) if variance is None else shrinking(variance)
    return _scaled(link, scale, partial(blocks.Demapper, mse=mse, exact=link.is_exact))


def joint_demapper(link: System, context: Context, hop: Hop, priors: Array | None = None) -> Block:
    """Return the demapper that tries all streams of a subcarrier together."""
    design = context.design.receivers[hop.receiver_name]
    root = design.root
    root = tiled(root, len(link.grid.data_blocks) * link.grid.subcarriers // root.shape[3])
    demapper = partial(blocks.JointDemapper, root, exact=link.is_exact, priors=priors)
    return _scaled(link, design.scale, demapper)


def _scaled(link: System, scale: Array | None, demapper_of: Callable[[Any], Block]) -> Block:
    """Return the demapper of the link's points, for symbols that are first scaled and turned."""
    turn = _unturning(link.grid, link.points)
    demap = demapper_of(link.points if turn is None else blocks.constellation(link.points))
    factors = [factor for factor in (scale, turn) if factor is not None]
    return (lambda symbols: demap(math.prod(factors, start=symbols))) if factors else demap


def _unturning(grid: Grid, points: Any) -> Array | None:
    """Return the factors that undo the rotation of pi/2-BPSK, counted within each block,
    or None.
    """
    if points != PI_OVER_2_BPSK:
        return None
    ones = np.ones((len(grid.data_blocks), grid.block_symbols - grid.known), complex)
    return turned(PI_OVER_2_BPSK, ones, back=True).ravel()
