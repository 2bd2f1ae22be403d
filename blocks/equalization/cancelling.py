"""Successive cancellation of whole words, for users on the same subcarriers."""

from collections.abc import Callable

import numpy as np

from blocks.equalization.estimates import Estimates, shrinking
from blocks.equalization.passes import Refine
from blocks.kernels.arrays import Array, Samples
from blocks.radio.sharing import Sharing


def cancelled(
    estimates: Estimates, refine: Refine, sharing: Sharing, remade: Callable[[Estimates], Samples]
) -> tuple[Estimates, Array]:
    """Return the estimates that each user has when its turn comes, and the order of the turns.

    The user with the least mean MSE is next. `remade` decodes estimates, and gives the symbols of
    each user's codeword in a row of its own. They are subtracted, right or wrong.
    The order has the shape (frames, users), and lists the users from the first to the last.
    """
    frames, streams, _ = estimates.symbols.shape
    users = sharing.users
    done = np.zeros((frames, users), bool)
    order = []
    for _ in range(users - 1):
        mses = shrinking(np.asarray(estimates.variance))[1].mean(axis=2)
        mses = np.where(done, np.inf, mses.reshape(frames, users, -1).mean(axis=2))
        order.append(mses.argmin(axis=1))
        done[np.arange(frames), order[-1]] = True
        known = done.repeat(streams // users, axis=1)[:, :, None]
        means = sharing.stacked(remade(estimates)) * known
        pairs = zip(estimates, refine(means, (~known).astype(means.real.dtype)), strict=True)
        estimates = Estimates(*(np.where(known, old, new) for old, new in pairs))
    return estimates, np.transpose([*order, done.argmin(axis=1)])
