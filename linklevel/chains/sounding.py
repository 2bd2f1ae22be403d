"""pilots > channel > estimator, for each hop. It comes first, since the design follows from it."""

import numpy as np

import blocks
from blocks.radio.pilots import pilot_count
from linklevel.chains.batch import Batch
from linklevel.chains.draw import Stream
from linklevel.chains.step import Block, Step
from linklevel.channels.estimation import pilots_of, tap_powers
from linklevel.channels.models import Hop
from linklevel.channels.network import hop_shapes
from linklevel.settings.link import Link


def sounding(link: Link) -> list[Step]:
    """With `csi_age`, the precoders have an older sounding of their own."""
    if not link.pilot_interval:
        return []
    shapes = hop_shapes(link)
    old = [step for shape in shapes[:2] for step in _of_hop(link, *shape, True) if link.csi_age]
    return old + [step for shape in shapes for step in _of_hop(link, *shape, False)]


def _of_hop(link: Link, hop: Hop, receive: int, transmit: int, old: bool) -> list[Step]:
    name, taps, reach = f"old_{hop}" if old else hop, link._taps[hop], max(link._taps.values())
    samples = pilot_count(transmit, reach, link.block_length) * (link.prefix + link.block_length)

    def pilots(batch: Batch) -> Block:
        sent = pilots_of(link, batch._draw.model, hop)
        prefixed = blocks.AddPrefix(link.prefix)(sent).reshape(1, transmit, samples)
        return lambda bits: np.broadcast_to(prefixed, (len(bits), transmit, samples))

    def channel(batch: Batch) -> Block:
        draw, stream = batch._draw, (Stream.SOUNDING, Stream[hop.upper()], int(old))
        before = None
        if link.prefix < taps - 1:  # data of the same power comes first
            level = np.abs(pilots_of(link, draw.model, hop)).max()
            before = level * draw.noise(transmit, taps, *stream, 1)
        hops = batch.channels.old if old else batch.channels.true
        return blocks.MultipathChannel(hops[hop], draw.noise(receive, samples, *stream), before)

    def estimator(batch: Batch) -> Block:
        model = batch._draw.model
        return blocks.LmmseEstimator(
            pilots_of(link, model, hop), tap_powers(link, model)[hop], link.prefix
        )

    return [
        Step(f"{name}_pilots", "signal", (transmit, samples), pilots, reads="bits"),
        Step(f"{name}_sounding", "signal", (receive, samples), channel),
        Step(f"{name}_estimator", "signal", (receive, transmit, taps), estimator),
    ]
