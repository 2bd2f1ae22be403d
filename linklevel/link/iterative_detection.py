"""The link's own detectors that build on one step, from prior means and variances to estimates."""

from dataclasses import replace
from functools import partial

import numpy as np

from blocks import Estimates
from blocks.equalization.cancelling import cancelled
from blocks.equalization.ici import IciEqualizer
from blocks.equalization.passes import Passes, Refine
from blocks.equalization.priors import Refinement
from blocks.equalization.widely_linear import WidelyLinear, mirror_of
from blocks.kernels.algebra import apply
from blocks.kernels.arrays import Reals, Samples, tiled
from linklevel.link.context import Context
from linklevel.link.step import Block
from linklevel.settings.network import Hop
from linklevel.settings.system import System

_PASSES_IN_A_LOOP = 4


def iterative_detector(link: System, context: Context, hop: Hop) -> Block:
    """Return the detector from the subcarriers to `Estimates`, with all its passes."""

    def detect(subcarriers: Samples) -> Estimates:
        refine = step_of(link, context, hop, subcarriers)
        first = first_pass(context, hop, refine)
        # A waveform of the user's may spread even one stream.
        interfere = link.has_interfering_symbols or not context.waveform.per_subcarrier
        if not (link.detection.passes and interfere):
            return first
        if link.cancels_codewords:
            remade = partial(context.remade, hop)
            estimates, order = cancelled(first, refine, link.sharing, remade)
            context.design.note_cancellation(
                hop.receiver_name, np.asarray(estimates.variance), order
            )
            return estimates
        return getattr(passes_of(link, context, refine), link.detection.passes)(first)

    return detect


def passes_of(link: System, context: Context, refine: Refine) -> Passes:
    """Return the detector's passes. In a turbo chain, `iterations` counts those of the loop."""
    count = _PASSES_IN_A_LOOP if link.waveform.iterates else link.iterations
    return Passes(refine, context.waveform.spreading, link.points, count)


def step_of(link: System, context: Context, hop: Hop, subcarriers: Samples) -> Refine:
    """Return the link's LMMSE step, which maps the symbols' priors to their estimates."""
    pair = context.waveform.pair
    spreading = context.waveform.spreading
    if link.mirrors:
        shape = link.received_streams, spreading.blocks, spreading.subcarriers
        if not (mirror := mirror_of(pair, link.points, shape)):
            raise ValueError(
                'equalizer = "widely-linear" needs a waveform that gives real symbols subcarriers '
                'in conjugate pairs, which yours does not: set equalizer = "robust"'
            )
        return WidelyLinear(
            subcarriers, replace(context.design.csi(hop.receiver_name), waveform=pair), mirror
        )
    if link.across_tones and (leakage := (csi := context.design.csi(hop.receiver_name)).leakage):
        return IciEqualizer(subcarriers, csi, leakage, spreading, link.leakage_reach)
    receiver = context.design.receivers[hop.receiver_name]
    linear = apply(
        tiled(receiver.equalizer, subcarriers.shape[2] // receiver.equalizer.shape[3]), subcarriers
    )
    return Refinement(linear, receiver.error_covariance, pair, spreading)


def first_pass(context: Context, hop: Hop, refine: Refine) -> Estimates:
    """Return the estimates without priors. The receiver's MSEs and capacity describe them."""
    if not isinstance(refine, Refinement):
        context.describe(hop, first := refine())  # type: ignore[call-arg]
        return first
    context.describe(hop, biased := refine.spreading.mapped(refine.waveform.gather, refine.linear))
    scale, variance = unbiasing(context.design.receivers[hop.receiver_name].linear_mse)
    return Estimates(biased * scale, variance)


def unbiasing(mse: Reals) -> tuple[Reals, Reals]:
    """Return the factor that makes an MMSE output unbiased, and its variance then."""
    scale = (known := mse < 1) / np.where(known, 1 - mse, 1)
    return scale, np.where(known, mse * scale, np.inf)
