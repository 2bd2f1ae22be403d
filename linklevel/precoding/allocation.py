"""The optimal powers of the source and the relays on every mode.

Gains and powers are (frames, streams, subcarriers). a and b are the gains of the two hops, x and y
the powers of the source and the relay.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from blocks.kernels.arrays import Array, Reals, frames_first, frames_last, real_type
from blocks.kernels.jit import summing_kernel
from blocks.kernels.simd import prefetch
from linklevel.precoding import waterfilling
from linklevel.precoding.multi_hop import along_the_hops
from linklevel.precoding.waterfilling import DEAD, MAX_STEPS, spend

if TYPE_CHECKING:  # Otherwise these kernels would be compiled again whenever a setting is added.
    from linklevel.settings.system import System

Powers = tuple[Reals, ...]  # of each transmitter along the route
_NOISELESS = 1e100
_LINE = 8  # frames in a cache line


def objective_of(link: "System") -> int:
    """Return which of `waterfilling`'s objectives the link's powers minimise."""
    by_subcarrier = not link.waveform.spreading.even
    if link.criterion == "rate" or (by_subcarrier and link.criterion == "gmse"):
        return waterfilling.SUM_LOG_MODE
    if link.criterion == "gmse" or link.waveform.feeds_back:
        return waterfilling.SUM_LOG_STREAM
    if by_subcarrier and link.criterion == "maxmse":
        return waterfilling.WORST_SUBCARRIER
    return waterfilling.SUM


def allocate(link: "System", *hops: Reals | None) -> Powers:
    """Return each transmitter's powers under the link's precoding and criterion, given each hop's
    gains.

    Without a relay, the second gains are None and the second powers are 0.
    """
    real = real_type(link.dtype)
    return tuple(frames_first(frames_last(powers, real)) for powers in _allocated(link, hops))


def _allocated(link: "System", hops: Sequence[Reals | None]) -> Powers:
    """Return each transmitter's powers, found in double precision."""
    route = link.network.routes[0]
    gains = [np.asarray(of_hop) for of_hop in hops if of_hop is not None][: len(route)]
    gains = [
        of_hop if of_hop.dtype == np.float32 else np.asarray(of_hop, np.float64) for of_hop in gains
    ]
    if gains[0].ndim != 3 or [of_hop.shape for of_hop in gains] != [gains[0].shape] * len(route):
        shapes = ", ".join(str(getattr(of_hop, "shape", None)) for of_hop in hops)
        raise ValueError(f"the gains of each hop must be (frames, streams, subcarriers): {shapes}")
    budgets = [link.budget_of(hop.transmitter) for hop in route]
    if not link.network.amplifies:
        powers = [single_hop_powers(link, *hop) for hop in zip(gains, budgets, strict=True)]
        return (*powers, 0 * powers[0])[: max(len(route), 2)]
    if not link.scheme.allocates:
        powers = [np.full_like(gains[0], budgets[0] / gains[0][0].size)]
        snr = gains[0] * powers[0]
        for n in range(1, len(route)):
            if n > 1:
                last = gains[n - 1] * powers[-1]
                snr = snr * last / (1 + snr + last)
            powers.append(forwarding_powers(link, snr, gains[n], budgets[n]))
        return tuple(powers)
    if len(route) > 2:
        return along_the_hops(objective_of(link), gains, budgets, link.power_budget == "joint")
    a, b = (frames_last(of_hop, np.result_type(*gains)) for of_hop in gains)
    x = np.empty_like(a)
    y = np.empty_like(a)
    pooled = link.power_budget == "joint"
    tolerance = 1e-7 if a.dtype == np.float64 else 1e-3  # the objective's error is its square
    _jointly(objective_of(link), a, b, budgets[0], budgets[1], pooled, tolerance, x, y)
    return frames_first(x), frames_first(y)


def forwarding_powers(link: "System", snr: Reals, gains: Reals, budget: float) -> Reals:
    """Return the best powers for a node whose modes arrive with this SNR."""
    snr, gains = (np.array(values, np.float64, order="C") for values in (snr, gains))
    y = np.zeros_like(gains)
    _relay_alone(objective_of(link), snr, gains, budget, y)
    return frames_first(frames_last(y, real_type(link.dtype)))


def single_hop_powers(link: "System", gains: Reals, budget: float) -> Reals:
    """Return the best powers for a node that has the bits themselves, and so forwards no noise."""
    if link.scheme.allocates:
        return forwarding_powers(link, np.full(gains.shape, _NOISELESS), gains, budget)
    return np.full_like(gains, budget / gains[0].size, real_type(link.dtype))


@summing_kernel
def _jointly(
    objective: int,
    a: Array,
    b: Array,
    source: float,
    relay: float,
    pooled: bool,
    tolerance: float,
    x: Array,
    y: Array,
) -> None:
    """Find the optimum for the high-SNR form, 1 / SNR = 1 / (a x) + 1 / (b y).

    With the relay's power priced at t^2 times the source's, the two budgets merge into one, and a
    mode has r = 1 / sqrt(a) + t / sqrt(b), x = u / sqrt(a) and y = u / (t sqrt(b)). A secant
    search on log t, kept inside its bracket, makes both nodes use the same share of their budget.
    Where the budgets are `pooled`, t is 1.
    """
    streams, subcarriers, frames = a.shape
    alpha = np.empty((streams, subcarriers))
    beta = np.empty((streams, subcarriers))
    r = np.empty_like(beta)
    q = np.empty_like(beta)
    floor = np.empty_like(beta)
    u = beta.copy()
    levels = np.empty(streams)
    own_a = np.empty(subcarriers, a.dtype)
    own_b = np.empty(subcarriers, a.dtype)
    for f in range(frames):
        alphas = betas = 0.0
        for m in range(streams):
            for k in range(subcarriers if f % _LINE == 0 else 0):
                for array in (a, b, x, y):
                    prefetch(array, (m * subcarriers + k) * frames + f + _LINE)
            for k in range(subcarriers):  # gathered first, so that the square roots vectorise
                own_a[k] = a[m, k, f]
                own_b[k] = b[m, k, f]
            for k in range(subcarriers):
                alive = (own_a[k] > 0) & (own_b[k] > 0)
                alpha[m, k] = 1 / math.sqrt(own_a[k]) if alive else 0.0
                beta[m, k] = 1 / math.sqrt(own_b[k]) if alive else 0.0
            for k in range(subcarriers):
                q[m, k] = alpha[m, k] > 0
                floor[m, k] = alpha[m, k] == 0
                alphas += alpha[m, k]
                betas += beta[m, k]
        if alphas == 0:
            x[:, :, f] = y[:, :, f] = 0
            continue
        levels[:] = 0
        log_t = math.log(source / relay * betas / alphas)
        low = -np.inf
        high = np.inf
        last_log_t = last_imbalance = 0.0
        for step in range(MAX_STEPS):
            t = 1.0 if pooled else math.exp(log_t)
            for m in range(streams):
                for k in range(subcarriers):
                    r[m, k] = alpha[m, k] + t * beta[m, k] if q[m, k] > 0 else DEAD
            spend(objective, r, q, floor, source + t * t * relay, levels, u)
            alphas = betas = 0.0
            for m in range(streams):
                for k in range(subcarriers):
                    alphas += u[m, k] * alpha[m, k]
                    betas += u[m, k] * beta[m, k]
            imbalance = math.log(alphas / source * t * relay / betas)
            if pooled or abs(imbalance) < tolerance or high - low < 1e-13:
                break
            low, high = (log_t, high) if imbalance < 0 else (low, log_t)
            slope = (imbalance - last_imbalance) / (log_t - last_log_t) if step else 1.0
            last_log_t = log_t
            last_imbalance = imbalance
            log_t -= imbalance / max(slope, 1.0)
            if high - low < np.inf and (not low < log_t < high or (step > 8 and step % 2)):
                log_t = 0.5 * (low + high)
        to_source = source / alphas
        to_relay = relay / betas
        if pooled:
            to_source = to_relay = (source + relay) / (alphas + betas)
        for m in range(streams):
            for k in range(subcarriers):
                x[m, k, f] = u[m, k] * alpha[m, k] * to_source
                y[m, k, f] = u[m, k] * beta[m, k] * to_relay


@summing_kernel
def _relay_alone(objective: int, snr: Array, b: Array, relay: float, y: Array) -> None:
    """Find the optimum for the exact MSE, given the first hop's SNR s.

    The MSE is 1 / (1 + s) + q / (1 + b y) with q = s / (1 + s), so r = 1 / sqrt(q b), y = q r u.
    """
    frames, streams, subcarriers = b.shape
    r = np.empty((streams, subcarriers))
    q = np.empty((streams, subcarriers))
    floor = np.empty_like(r)
    u = np.empty_like(r)
    levels = np.empty(streams)
    for f in range(frames):
        for m in range(streams):
            for k in range(subcarriers):
                s = snr[f, m, k] if b[f, m, k] > 0 else 0.0
                floor[m, k] = 1 / (1 + s)
                q[m, k] = s * floor[m, k]
                r[m, k] = 1 / math.sqrt(q[m, k] * b[f, m, k]) if s > 0 else DEAD
        if q.sum() == 0:
            continue
        levels[:] = 0
        spend(objective, r, q, floor, relay, levels, u)
        spent = 0.0
        for m in range(streams):
            for k in range(subcarriers):
                u[m, k] *= q[m, k] * r[m, k]
                spent += u[m, k]
        for m in range(streams):
            for k in range(subcarriers):
                y[f, m, k] = u[m, k] * (relay / spent)
