"""A power allocation of one's own against jsr: each node inverts its own hop, in part."""

from collections.abc import Callable
from typing import Any

import linklevel as ll


def partial_inversion(batch: ll.Batch) -> Callable[[Any, Any], Any]:
    def share(gains: Any, budget: float) -> Any:
        weights = (gains + 0.01) ** -0.5
        return budget * weights / weights.sum(axis=(1, 2), keepdims=True)

    # The gains and the powers are (frames, streams, subcarriers).
    return lambda first_gains, second_gains: (
        share(first_gains, batch.link.source_budget),
        share(second_gains, batch.link.relay_budget),
    )


curves = [{"label": "jsr"}, {"label": "own", "swap": {"allocation": partial_inversion}}]
for result in ll.Study(ebn0_relay_db="0:8:16", frames=2000, curves=curves).run():
    print(f"{result.label} at {result.ebn0_relay_db:g} dB: MSE {result.mse_measured:.4f}")
