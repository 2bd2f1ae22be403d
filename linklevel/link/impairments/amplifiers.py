"""A power amplifier at each antenna, driven by an oversampled pulse."""

import numpy as np

import blocks
from blocks.radio.amplifier import oversampling
from blocks.radio.measured_amplifier import MeasuredAmplifier, r4_163314
from linklevel.link.blockwise import blockwise
from linklevel.link.context import Context
from linklevel.link.impairments.base import Impairment
from linklevel.link.step import Block, Step
from linklevel.receivers.impairment import Amplification
from linklevel.settings.choices import AmplifierChoice
from linklevel.settings.network import Node
from linklevel.settings.system import System

_CURVES = {"r4-163314": r4_163314}


class Amplifiers(Impairment):
    """The power amplifiers of every transmitting node.

    Their mean gain and distortion are measured beforehand, on a batch of their own.
    """

    name = "amplifier"
    in_level = True

    @classmethod
    def causes(cls, link: System) -> list[str]:
        return [cls.name] if link.has_amplifiers else []

    @classmethod
    def at_transmitter(cls, link: System, node: Node) -> list[Step]:
        """Return the pulse shaping, the amplifier and the matched filter."""
        name = node.name
        grid = link.grid
        fine = node.antennas, oversampling(link.rolloff) * grid.blocks * grid.all_subcarriers
        band = grid.band.whole if grid.fft_size else None
        return [
            Step(
                f"{name}_pulse",
                "signal",
                fine,
                lambda _: blockwise(blocks.PulseShaper(link.rolloff, band), grid.blocks),
            ),
            Step(
                f"{name}_amplifier",
                "signal",
                fine,
                lambda context: _amplifier(link, context, node),
                kept=True,
            ),
            Step(
                f"{name}_matched_filter",
                "signal",
                (node.antennas, grid.bare_samples),
                lambda _: blockwise(blocks.MatchedFilter(link.rolloff, band), grid.blocks),
                kept=True,
            ),
        ]

    @property
    def acts(self) -> bool:
        return bool(self.amplifications)

    def level(self, transmitter: Node) -> float:
        return self.amplifications.get(transmitter.name, Amplification()).level

    def gain(self, transmitter: Node) -> complex:
        return self.amplifications.get(transmitter.name, Amplification()).gain

    def sent(self, transmitter: Node) -> float:
        return self.amplifications.get(transmitter.name, Amplification()).distortion


def _amplifier(link: System, context: Context, node: Node) -> Block:
    found = context.amplifications.get(node.name, Amplification()).backoff_db
    of_relay = link.backoff_relay_db if node.relaying else None
    backoff_db = next(db for db in (found, of_relay, link.backoff_db) if db is not None)
    return amplifier_of(link, saturation_of(link, node, backoff_db))


def saturation_of(link: System, node: Node, backoff_db: float) -> float:
    """Return the greatest output amplitude of a node's amplifiers, at this input back-off."""
    mean_power = link.whole_budget_of(node) / (link.grid.all_subcarriers * node.antennas)
    return float(np.sqrt(10 ** (backoff_db / 10) * mean_power))


def amplifier_of(link: System, saturation: float) -> Block:
    if curve := _CURVES.get(link.amplifier, lambda: link._amplifier_table)():
        return MeasuredAmplifier(saturation, curve)
    return blocks.Amplifier(saturation, AmplifierChoice.smoothness_of(link.amplifier))
