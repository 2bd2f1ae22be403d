"""The mean powers of the taps that a user's block makes, which the estimators and checks need."""

from dataclasses import replace
from itertools import zip_longest

import numpy as np

from blocks.kernels.algebra import power
from linklevel.channels.models import Model
from linklevel.link import Link
from linklevel.link.draw import Draw, batch_size
from linklevel.link.user_code import UserCode
from linklevel.link.user_taps import moments_of_user_taps
from linklevel.simulation.batch import SimulatedBatch

_SEED = 0
_FRAMES = 2400  # where the powers are an estimator's prior. Otherwise only their number counts


def with_user_taps(link: Link, model: Model, user_code: UserCode) -> Model:
    """Return the model with the power delay profiles that the user's blocks give, from a trial."""
    sums = {
        hop.name: list[float]()
        for hop in link.network.drawn.values()
        if f"{hop.kind}_taps" in user_code
    }
    if not sums:
        return model
    estimated = link.pilot_interval or link.csi_error_db is not None or link.estimates
    size = batch_size(link, model)
    estimated = estimated or link.network.moves
    batches = -(-_FRAMES // (size * link.grid.blocks)) if estimated else 1
    changed = set[str]()  # the others keep the model's powers, which are exact
    for index in range(batches):
        draw = Draw(link, model, _SEED, index, size)
        hops = moments_of_user_taps(
            link.grid, link.network, draw, SimulatedBatch(link, draw, user_code).hooks
        )[0]
        for name in sums:
            if not np.array_equal(hops[name], draw.moments[0][name]):
                changed.add(name)
            means = (
                power(hops[name]).reshape(-1, hops[name].shape[-1]).mean(axis=0) / batches
            ).tolist()
            sums[name] = [a + b for a, b in zip_longest(sums[name], means, fillvalue=0.0)]
    measured = (
        hop._replace(user_powers=tuple(sums[hop.name])) if hop.name in changed else hop
        for hop in model.hops
    )
    return replace(model, hops=tuple(measured))
