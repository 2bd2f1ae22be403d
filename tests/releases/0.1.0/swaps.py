"""A study with swaps, as a user of 0.1.0 wrote it. `swapped/` holds what that release stored."""

import blocks
import linklevel as ll

SHUFFLE = blocks.Interleaver.random(256, seed=3)


def weaker(batch):
    assert isinstance(batch, ll.Batch)
    return lambda signal: 0.9 * batch.default("relay_precoder")(signal)


def study():
    shuffled = {"interleaver": lambda batch: SHUFFLE, "deinterleaver": lambda b: SHUFFLE.inverse()}
    curves = [{"swap": {"relay_precoder": weaker}}, {"swap": shuffled, "code": "conv"}]
    return ll.Study(ebn0_relay_db=0, frames=1000, curves=curves)
