import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import linklevel as ll
from linklevel.precoding import multi_hop
from linklevel.precoding.allocation import allocate, objective_of

GOALS = {
    ("sc-le", "amse"): lambda snr: cp.sum(cp.inv_pos(1 + snr)),
    ("sc-le", "gmse"): lambda snr: cp.sum(cp.log_sum_exp(-cp.log1p(snr), axis=1)),
    ("ofdm", "gmse"): lambda snr: -cp.sum(cp.log1p(snr)),
    ("ofdm", "maxmse"): lambda snr: cp.max(cp.sum(cp.inv_pos(1 + snr), axis=0)),
}


def gains(seed, *shape, decades=2):
    return -np.sort(-(10 ** np.random.default_rng(seed).uniform(-decades, 0.5, shape)), axis=-2)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("chain", "criterion"), GOALS)
@pytest.mark.parametrize(("hops", "snr_db", "budget"), [(3, 3, "separate"), (5, 20, "joint")])
def test_a_row_is_the_convex_solvers_optimum(chain, criterion, hops, snr_db, budget):
    link = ll.Link(
        **{"chain": chain, "criterion": criterion, "hops": hops, "power_budget": budget},
        **{"block_length": 3, "snr_source_db": snr_db + 6, "snr_relay_db": snr_db},
    )
    a, budgets = gains(hops, hops, 2, 3), [link.source_budget] + [link.relay_budget] * (hops - 1)
    x = [cp.Variable((2, 3), nonneg=True) for _ in a]

    def snr(mode):
        return cp.harmonic_mean(cp.hstack([a[i][mode] * x[i][mode] for i in range(hops)])) / hops

    goal = GOALS[chain, criterion](cp.bmat([[snr((m, k)) for k in range(3)] for m in range(2)]))
    limits = [cp.sum(own) <= most for own, most in zip(x, budgets, strict=True)]
    limits = [cp.sum(sum(x)) <= sum(budgets)] if budget == "joint" else limits
    best = cp.Problem(cp.Minimize(goal), limits).solve(cp.CLARABEL, canon_backend="SCIPY")
    for variable, (ours,) in zip(x, allocate(link, *a[:, None]), strict=True):
        variable.value = ours + 1e-30
    assert goal.value == pytest.approx(best, abs=1e-5)
    assert all(limit.violation() < 1e-9 for limit in limits)


@pytest.mark.parametrize(("chain", "criterion"), GOALS)
def test_on_two_hops_it_is_the_papers_design(chain, criterion):
    link, a = ll.Link(chain=chain, criterion=criterion, ebn0_relay_db=-3), gains(0, 2, 50, 2, 64)
    ours = multi_hop.along_the_hops(
        objective_of(link), a, (link.source_budget, link.relay_budget), False
    )
    for own, theirs in zip(ours, allocate(link, *a), strict=True):
        np.testing.assert_allclose(own, theirs, atol=1e-3 * theirs.max())


@settings(max_examples=60)
@given(
    st.lists(st.integers(-100, 200), min_size=3, max_size=8), st.integers(0, 3), st.integers(0, 99)
)
def test_extreme_draws_converge_and_spend_every_budget(levels, objective, seed):
    a, budgets = gains(seed, len(levels), 4, 2, 8, decades=12), 10 ** (np.array(levels) / 10)
    a[seed % len(levels), :, 1, ::3] = 0
    a[0, 0] = 0
    powers = np.array(multi_hop.along_the_hops(objective, a, budgets, False))
    assert powers.min() >= 0 and not powers[:, 0].any()
    np.testing.assert_allclose(powers[:, 1:].sum(axis=(2, 3)).T / budgets, 1)


def test_it_says_so_if_it_does_not_converge(monkeypatch):
    monkeypatch.setattr(multi_hop, "_QUICK_STEPS", 1)
    monkeypatch.setattr(multi_hop, "_CAREFUL_STEPS", 0)
    with pytest.raises(ValueError, match=r"no optimum over 4 hops.*epa-s"):
        ll.simulate(ll.Link(hops=4, snr_db=-30), 20, workers=1)
