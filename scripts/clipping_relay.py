"""A relay whose amplifier clips, beside an ideal one, on the same channels and noise."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import linklevel as ll


def clipping(batch: ll.Batch, headroom_db: float) -> Callable[[Any], Any]:
    precode, link = batch.default("relay_precoder"), batch.link
    mean_power = link.relay_budget / link.block_length / link.antenna_counts[1]
    limit = np.sqrt(mean_power * 10 ** (headroom_db / 10))

    def amplify(received: Any) -> Any:
        signal = precode(received)
        return signal * limit / np.maximum(np.abs(signal), limit)

    return amplify


clipped = [
    {"label": f"{db} dB of headroom", "swap": {"relay_precoder": partial(clipping, headroom_db=db)}}
    for db in (6, 3)
]
study = ll.Study(
    criterion="maxmse", ebn0_relay_db=12, frames=2000, curves=[{"label": "ideal"}, *clipped]
)
for result in study.run():
    print(f"{result.label}: BER {result.ber:.2e}")
