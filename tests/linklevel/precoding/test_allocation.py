import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import linklevel as ll
from linklevel.precoding.allocation import allocate
from linklevel.precoding.alternating import alternate, objective
from tests.support import first_batch

OBJECTIVES = {
    ("sc-le", "amse"): lambda mse: mse.sum(),
    ("sc-le", "gmse"): lambda mse: np.log(mse.sum(axis=1)).sum(),
    ("ofdm", "gmse"): lambda mse: np.log(mse).sum(),
    ("ofdm", "maxmse"): lambda mse: mse.sum(axis=0).max(),
}


def gains(rng, *shape, decades=2):
    return (-np.sort(-(10 ** rng.uniform(-decades, 0.5, shape)), axis=-2) for _ in range(2))


def mode_mse(link, first_snr, second_snr):
    denominator = first_snr + second_snr + (link.precoding != "jsr") + 1e-300
    return 1 / (1 + first_snr * second_snr / denominator)


def convex_optimum(link, a, b):
    """The powers that Clarabel finds. Both forms of log MSE are convex in the powers."""
    x, y = cp.Variable(a.shape, nonneg=True), cp.Variable(a.shape, nonneg=True)
    limits = [cp.sum(x) <= link.source_budget, cp.sum(y) <= link.relay_budget]
    if link.power_budget == "joint":
        limits = [cp.sum(x + y) <= link.source_budget + link.relay_budget]
    if link.relay == "none":
        snrs = cp.multiply(a, x)
    elif link.precoding == "jsr":
        snr = lambda i: cp.harmonic_mean(cp.hstack([a[i] * x[i], b[i] * y[i]])) / 2  # noqa: E731
        snrs = cp.bmat([[snr((m, k)) for k in range(a.shape[1])] for m in range(len(a))])
    else:
        limits.append(x == link.source_budget / a.size)
        s = a * link.source_budget / a.size
        snrs = s - cp.multiply(s * (s + 1), cp.inv_pos(s + 1 + cp.multiply(b, y)))
    goal = {
        ("sc-le", "amse"): cp.sum(cp.inv_pos(1 + snrs)),
        ("sc-le", "gmse"): cp.sum(cp.log_sum_exp(-cp.log1p(snrs), axis=1)),
        ("ofdm", "gmse"): -cp.sum(cp.log1p(snrs)),
        ("ofdm", "maxmse"): cp.max(cp.sum(cp.inv_pos(1 + snrs), axis=0)),
    }[link.chain, link.criterion]
    cp.Problem(cp.Minimize(goal), limits).solve(cp.CLARABEL, canon_backend="SCIPY")
    return x.value, y.value


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("chain", "criterion"), OBJECTIVES)
@pytest.mark.parametrize("precoding", ["jsr", "epa-s"])
@pytest.mark.parametrize(("source_db", "relay_db"), [(10, 0), (-5, 5), (12, 12)])
def test_each_allocation_is_the_convex_solvers_optimum(
    chain, criterion, precoding, source_db, relay_db
):
    link = ll.Link(
        **{"chain": chain, "criterion": criterion, "precoding": precoding, "block_length": 5},
        **{
            "streams": 3,
            "antennas": "3x3x3",
            "ebn0_source_db": source_db,
            "ebn0_relay_db": relay_db,
        },
    )
    a, b = gains(np.random.default_rng(source_db + 9), 3, 5)
    (x,), (y,) = allocate(link, a[None], b[None])
    assert (x.sum(), y.sum()) == pytest.approx((link.source_budget, link.relay_budget), rel=1e-12)
    their_x, their_y = convex_optimum(link, a, b)
    value = OBJECTIVES[chain, criterion]
    theirs = value(mode_mse(link, a * their_x, b * their_y))
    assert theirs - 1e-4 < value(mode_mse(link, a * x, b * y)) < theirs + 1e-6


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("chain", "criterion"), OBJECTIVES)
def test_a_joint_budget_and_one_hop_are_the_convex_solvers_optima(chain, criterion):
    settings = {"chain": chain, "criterion": criterion, "block_length": 5, "ebn0_source_db": 5}
    a, b = gains(np.random.default_rng(1), 2, 5)
    value = OBJECTIVES[chain, criterion]
    link = ll.Link(power_budget="joint", ebn0_relay_db=-5, **settings)
    (x,), (y,) = allocate(link, a[None], b[None])
    assert (x + y).sum() == pytest.approx(link.source_budget + link.relay_budget)
    ours, (their_x, their_y) = value(mode_mse(link, a * x, b * y)), convex_optimum(link, a, b)
    assert ours == pytest.approx(value(mode_mse(link, a * their_x, b * their_y)), abs=1e-4)
    (x,), (y,) = allocate(ll.Link(ebn0_relay_db=-5, **settings), a[None], b[None])
    assert ours < value(mode_mse(link, a * x, b * y))

    link = ll.Link(relay="none", **settings)
    ours, theirs = allocate(link, a[None], None)[0][0], convex_optimum(link, a, b)[0]
    assert value(1 / (1 + a * ours)) == pytest.approx(value(1 / (1 + a * theirs)), abs=1e-4)


@given(st.sampled_from(list(OBJECTIVES)), *[st.integers(-20, 60)] * 2, st.integers(0, 2**32))
def test_a_joint_budget_is_never_worse_than_separate_ones(scheme, source_db, relay_db, seed):
    a, b = gains(np.random.default_rng(seed), 2, 64)
    values = []
    for budget in ("joint", "separate"):
        levels = {"ebn0_source_db": source_db, "ebn0_relay_db": relay_db, "power_budget": budget}
        link = ll.Link(chain=scheme[0], criterion=scheme[1], **levels)
        (x,), (y,) = allocate(link, a[None], b[None])
        values.append(OBJECTIVES[scheme](mode_mse(link, a * x, b * y)))
    assert values[0] <= values[1] + 1e-7 * abs(values[1])


@settings(max_examples=300)
@given(
    st.sampled_from(list(OBJECTIVES)),
    st.sampled_from(["jsr", "epa-s"]),
    *(st.integers(-100, 200), st.integers(-100, 200)),
    *(st.integers(1, 4), st.integers(1, 40), st.sampled_from([0, 0.3, 1]), st.integers(0, 2**32)),
)
def test_any_gains_and_snrs_spend_the_budget_no_worse_than_equal_powers(
    scheme, precoding, source_db, relay_db, streams, tones, dead_share, seed
):
    link = ll.Link(
        **{"chain": scheme[0], "criterion": scheme[1], "precoding": precoding},
        **{"ebn0_source_db": source_db, "ebn0_relay_db": relay_db},
    )
    rng = np.random.default_rng(seed)
    a, b = gains(rng, streams, tones, decades=rng.choice([1, 8]))
    b[-1, rng.random(tones) < dead_share] = 0
    (x,), (y,) = allocate(link, a[None], b[None])
    assert x.min() >= 0 and y.min() >= 0 and not y[b == 0].any()
    if b.any():
        assert (x.sum(), y.sum()) == pytest.approx(
            (link.source_budget, link.relay_budget), rel=1e-9
        )
    value = OBJECTIVES[scheme]
    equal = value(mode_mse(link, a * link.source_budget / a.size, b * link.relay_budget / a.size))
    assert value(mode_mse(link, a * x, b * y)) <= equal + 1e-6 * abs(equal) + 1e-12


@pytest.mark.parametrize("relay_db", [-30, 0, 30, 100])
@pytest.mark.parametrize("precoding", ["jsr", "epa-s"])
def test_ofdm_maxmse_gives_every_served_tone_the_same_sum(relay_db, precoding):
    batch = first_batch(
        100, chain="ofdm", criterion="maxmse", ebn0_relay_db=relay_db, precoding=precoding
    )
    design = batch.design
    snrs = (
        design.first_hop_gains * design.source_power,
        design.second_hop_gains * design.relay_power,
    )
    sums = mode_mse(batch.link, *snrs).sum(axis=1)
    np.testing.assert_allclose(sums.min(axis=1), sums.max(axis=1), rtol=1e-5)


@pytest.mark.parametrize("criterion", ["amse", "gmse"])
@pytest.mark.parametrize("relay_db", [-4, 8, 24])
def test_table_one_descends_to_the_direct_solvers_optimum(criterion, relay_db):
    batch = first_batch(30, criterion=criterion, ebn0_relay_db=relay_db)
    design, budgets = batch.design, (batch.link.source_budget, batch.link.relay_budget)
    both = design.first_hop_gains, design.second_hop_gains
    optimum = objective(criterion, both, (design.source_power, design.relay_power))
    record = alternate(criterion, both, budgets, outer=60, inner=30).objective
    assert (record >= optimum * (1 - 1e-10)).all()
    assert (np.diff(record[:, -1], axis=0) <= 1e-9 * optimum).all()
    np.testing.assert_allclose(record[-1, -1], optimum, rtol=2e-5)
    assert (record[2, -1] / optimum).mean() < 1.002


def test_rate_is_gmse_on_ofdm_and_lowers_the_dfes_product_of_mses():
    def mse(**settings):
        return first_batch(200, **settings).design.mse

    assert (mse(chain="ofdm", criterion="rate") == mse(chain="ofdm", criterion="gmse")).all()
    ratio = mse(chain="sc-dfe", criterion="rate").prod(axis=1) / mse(chain="sc-dfe").prod(axis=1)
    assert 0.84 < ratio.mean() < 0.94  # a separate numerical model gave 6 to 16% less
