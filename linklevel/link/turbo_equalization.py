"""The loop of the turbo chains, between a node's detector and its decoder."""

from functools import partial

import numpy as np

import blocks
from blocks.equalization.iterative import SoftDetector, TurboLoop, cancelling
from blocks.equalization.priors import Refinement
from blocks.kernels.arrays import Array
from linklevel.link.context import Context
from linklevel.link.detection import joint_demapper, linear_output
from linklevel.link.interleavers import interleavers_of
from linklevel.link.iterative_detection import passes_of, step_of
from linklevel.link.phase_tracking import with_known, without_known
from linklevel.link.step import Block
from linklevel.settings.network import Hop
from linklevel.settings.system import System


def turbo(link: System, context: Context, hop: Hop, added: list[str]) -> Block:
    """Return the turbo loop of a hop.

    `added` names the LLRs of the codeword from other time slots.
    """
    held = context.held(hop)
    known = sum(map(context.signal, added))
    if added and link.codewords_change:  # the other hops have buffers of their own
        held = np.add(known, 0 if held is None else held)
        added = []
    extrinsic = context.extrinsic(hop, held)
    decoder = (lambda llrs: extrinsic(llrs + known) + known) if added else extrinsic
    return loop_around(link, context, hop, decoder, link.iterations - 1)


def loop_around(link: System, context: Context, hop: Hop, decoder: Block, rounds: int) -> Block:
    """Return the turbo loop around a decoder, on each user's deinterleaved LLRs."""
    interleaver = _interleaver_in_use(link, context, hop)
    sharing = link.sharing
    if link.layers == 1 and not link.tracked:
        return _loop(link, context, hop, interleaver, decoder, rounds)

    def as_sent(llrs: Array) -> Array:
        padding = (0, 0), (0, link.code_room - link.coded_bits)
        return sharing.stacked(with_known(link, np.pad(interleaver(llrs), padding)))

    def as_codewords(llrs: Array) -> Array:
        room = without_known(link, sharing.unstacked(llrs))
        return interleaver.inverse()(room[:, : link.coded_bits])

    in_order = blocks.Interleaver(np.arange(link.layers * link.frame_bits))
    loop = _loop(
        link, context, hop, in_order, lambda llrs: as_sent(decoder(as_codewords(llrs))), rounds
    )
    return lambda llrs: as_codewords(loop(as_sent(llrs)))


def _loop(
    link: System,
    context: Context,
    hop: Hop,
    interleaver: blocks.Interleaver,
    decoder: Block,
    rounds: int,
) -> Block:
    detect = context.soft_detector(hop) or _own_detector(link, context, hop)
    shape = link.received_streams, len(link.grid.data_blocks), link.grid.block_symbols
    return TurboLoop(detect, shape, interleaver, decoder, link.points, rounds, link.is_exact)


def _own_detector(link: System, context: Context, hop: Hop) -> SoftDetector:
    """Return the link's detector with soft inputs."""
    if link.detection.joint:
        symbols = linear_output(link, context, hop)
        return lambda priors: joint_demapper(link, context, hop, priors.llrs)(symbols)
    if link.refines:
        refine = step_of(link, context, hop, context.signal(hop.block("tones")))
        if link.detection.passes:
            return partial(passes_of(link, context, refine).propagated_from, kind=link.dtype)
        return cancelling(refine, link.dtype)
    # The loop behind SC-FDE's linear equalizer is in double precision under any `arithmetic`.
    waveform = context.waveform
    linear = waveform.spreading.mapped(waveform.pair.spread, linear_output(link, context, hop))
    covariance = context.design.receivers[hop.receiver_name].error_covariance
    refine = Refinement(linear.astype(np.complex128), covariance, waveform.pair, waveform.spreading)
    return cancelling(refine, np.complex128)


def _interleaver_in_use(link: System, context: Context, hop: Hop) -> blocks.Interleaver:
    """Return the chain's interleaver, which the loop must follow even if the user has
    swapped it.
    """
    length = link.coded_bits
    swapped = context.swapped(hop.block("deinterleaver"))
    if swapped is None:
        return interleavers_of(link)[0]
    orders = swapped(np.tile(np.arange(length, dtype=float), (context.frames, 1)))
    if (np.sort(orders[0]) != np.arange(length)).any() or (orders != orders[0]).any():
        raise ValueError(
            f"on {link.chain}, the deinterleaver must be one permutation for all frames"
        )
    return blocks.Interleaver(orders[0].astype(int)).inverse()
