"""A block of one's own, with a parameter: the BER against the level at which the relay clips.

The receiver is not told of the clipping, so the run warns, and leaves the capacity empty.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import linklevel as ll


def clipper(batch: ll.Batch) -> Callable[[Any], Any]:
    link = batch.link
    mean_power = link.relay_budget / link.block_length / link.antenna_counts[1]
    limit = np.sqrt(mean_power * 10 ** (batch.parameters["headroom_db"] / 10))
    return lambda signal: signal * limit / np.maximum(np.abs(signal), limit)


study = ll.Study(
    chain=["sc-le", "ofdm"],
    ebn0_relay_db=12,
    after={"relay_precoder": clipper},
    parameters={"headroom_db": "0:2:8"},
    frames=1000,
)
results = study.run()
print(results)
ll.plot(results, "clipping.png")
