"""Own blocks, as a user of 0.2.0 wrote them. `swapped/` holds what that release stored."""

from dataclasses import dataclass

import numpy as np

import blocks
import linklevel as ll

REFERENCE = ll.Link(code="conv", ebn0_db=3)
LIMITER = blocks.Amplifier(30.0)
DECODER = blocks.LdpcDecoder(128, 256, 5)


@dataclass
class Turn:
    radians: float

    def __call__(self, signal):
        return signal * np.exp(1j * self.radians)


def jitter(batch):
    import math

    assert isinstance(batch, ll.Batch) and isinstance(batch.link, ll.Link)
    return Turn(math.sqrt(batch.parameters["variance"]) * batch.generator.normal())


def flat(batch):
    level = np.sqrt(REFERENCE.source_budget / 128)
    return lambda first, second: level * np.eye(2)[None, :, :, None] * np.ones(first.shape)


def study():
    curves = [
        {"after": {"second_hop": jitter}, "parameters": {"variance": [0.01, 0.1]}},
        {"swap": {"source_design": flat}},
        {"swap": {"relay_amplifier": lambda batch: LIMITER}, "amplifier": "rapp"},
        {"swap": {"decoder": lambda batch: DECODER}, "code": "ldpc-1/2", "chain": "ofdm"},
        {"swap": {"relay_decoder": lambda batch: blocks.HardDecision()}, "relay": "df"},
    ]
    return ll.Study(ebn0_relay_db=0, frames=500, curves=curves)
