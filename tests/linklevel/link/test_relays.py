import numpy as np
import pytest
from scipy.special import k1

import linklevel as ll
from linklevel.cli import main
from tests.support import by_subcarrier, counts, first_batch, hermitian, simulate

FLAT = {"antennas": "1x1x1", "streams": 1, "channel": "rayleigh", "precoding": "naive"}
FLAT |= {"block_length": 1, "prefix": 0, "outage_rate": 2}
T = 2**2 - 1


def holds(result, expected):
    return abs(result.outage - expected) < result.outage_high - result.outage_low


@pytest.mark.parametrize("relay", ["df", "selective-df"])
@pytest.mark.parametrize("count", [2, 3, 8])
def test_outages_of_decoding_relays_are_the_closed_forms(relay, count):
    row = simulate(20_000, **FLAT, relay=relay, hops=count, snr_db=20)
    assert holds(row, 1 - np.exp(-count * T / 100))
    best = simulate(20_000, **FLAT, relay=relay, relays=count, snr_db=7)
    assert holds(best, (1 - np.exp(-2 * T / 10**0.7)) ** count)


def test_selective_relays_side_by_side_add_up_those_that_decoded():
    g, rng = 10**0.6, np.random.default_rng(0)
    first, second = rng.exponential(g, (2, 3, 400_000))
    result = simulate(40_000, **FLAT, relay="selective-df", relays=3, selection="all", snr_db=6)
    assert holds(result, np.mean(((first > T) * second).sum(axis=0) < T))


@pytest.mark.parametrize(("relay", "order"), [("af", 2), ("selective-df", 2), ("df", 1)])
def test_diversity_with_a_direct_link(relay, order):
    settings = FLAT | {"relay": relay, "direct_link_db": 0, "block_length": 16}
    low, high = (simulate(60_000, **settings, snr_db=snr_db) for snr_db in (17, 23))
    for rate in ("outage", "fer"):
        assert np.log10(low[rate] / high[rate]) / 0.6 == pytest.approx(order, abs=0.35)


def test_the_rare_fade_estimator_follows_the_selection():
    g, u = 10**3.5, 2 * np.sqrt(T * (T + 1)) / 10**3.5
    one = 1 - u * k1(u) * np.exp(-2 * T / g)
    result = simulate(1440, **FLAT, relays=2, snr_db=35, estimator="importance")
    assert result.outage_low < one**2 < result.outage_high < 3 * one**2


@pytest.mark.parametrize("precoding", ["jsr", "epa-s", "rop", "ups", "naive"])
@pytest.mark.parametrize("more", [{}, {"chain": "sc-dfe", "feedback": "genie"}, {"csi_age": 0.1}])
def test_along_a_row_each_node_keeps_its_budget_and_the_mse_is_as_predicted(precoding, more):
    link = ll.Link(hops=5, antennas="2x3x2", precoding=precoding, snr_db=18, **more)
    signals, result = ll.trace(link, 240), ll.simulate(link, 240)
    for node in ("source", "relay", "second_relay", "fourth_relay"):
        spent = (abs(signals[f"{node}_precoder"]) ** 2).sum() / 240
        assert spent == pytest.approx(link.relay_budget, rel=0.03)
    assert result.mse_measured == pytest.approx(result.mse_predicted, rel=0.04)
    assert result.throughput == pytest.approx((1 - result.fer) * link.information_bits / 400)


@pytest.mark.parametrize("antennas", ["3x2x4", "2x2x2"])
@pytest.mark.parametrize("selection", ["max-min", "first-hop"])
def test_a_users_rule_can_repeat_ours(selection, antennas):
    def rule(batch):
        def quality(taps, budget):
            g = by_subcarrier(np.fft.fft(taps, 64).reshape(-1, *taps.shape[2:4], 64))
            matrix = np.eye(g.shape[2]) + budget / 64 / g.shape[3] * g @ hermitian(g)
            return np.linalg.slogdet(matrix)[1].mean(axis=1).reshape(len(taps), -1)

        def choose(first, second):
            both = quality(first, link.source_budget), quality(second, link.relay_budget)
            return np.min(both[: 1 + (selection == "max-min")], axis=0).argmax(axis=1)

        return choose

    link = ll.Link(relays=4, selection=selection, antennas=antennas, snr_db=8)
    ours, theirs = ll.trace(link, 50), ll.trace(link, 50, swap={"selection": rule})
    assert (ours["selection"] == theirs["selection"]).all() and len(set(ours["selection"])) == 4
    assert (ours["decoder"] == theirs["decoder"]).all()


def test_always_taking_the_first_relay_is_the_link_with_one():
    first = {"selection": lambda batch: lambda taps, _: np.zeros(len(taps), int)}
    selected, alone = counts([simulate(240, relays=3, swap=first), simulate(240)])
    assert selected == pytest.approx(alone, rel=1e-12)  # the last digit of the MSE may differ
    with pytest.raises(ValueError, match="an index from 0 to 2"):
        simulate(4, relays=3, swap={"selection": lambda _: lambda taps, _: np.full(4, 3)})


@pytest.mark.filterwarnings("ignore:.*robust")
@pytest.mark.parametrize("caution", [{"csi_age": 0.38}, {"csi_error_db": 30}])
def test_selection_goes_by_what_the_transmitters_know(caution):
    def power(**settings):
        batch = first_batch(240, **FLAT, relays=8, selection="first-hop", **settings)
        return np.mean(abs(batch.channels.first_hop) ** 2)

    assert power() == pytest.approx(sum(1 / n for n in range(1, 9)), rel=0.1)
    assert power(**caution) == pytest.approx(1, abs=0.25)


def test_every_relay_is_sounded_and_pays_for_it():
    link = ll.Link(relays=3, pilot_interval=2, csi_age=0.01, snr_db=20)
    assert link.channel_uses == 80 * (2 + 4 / 2)
    assert ll.simulate(link, 480).ber < 0.8 * simulate(480, pilot_interval=2, snr_db=20).ber


def test_a_relay_that_failed_is_silent_and_adds_nothing():
    link = ll.Link(relay="selective-df", code="conv", direct_link_db=-3, ebn0_db=-3)
    signals = ll.trace(link, 200)
    failed = (signals["relay_decoder"] != signals["bits"]).any(axis=1)
    assert 20 < failed.sum() < 180 and not signals["relay_prefix"][failed].any()
    assert (signals["combining"][failed] == signals["direct_deinterleaver"][failed]).all()
    assert signals["erasure"][~failed].all()


def test_full_duplex_is_one_slot_with_more_noise_at_the_relay():
    full = simulate(480, self_interference_db=-10, snr_db=20, code="conv")
    half = simulate(480, first_hop_gain_db=-10 * np.log10(11), snr_db=20, code="conv")
    assert full.bit_errors == half.bit_errors and full.throughput == 2 * half.throughput


def test_later_relays_and_hops_can_be_swapped():
    def same(name):
        return lambda batch: batch.default(name)

    names = "second_relay_design", "third_hop_taps", "third_relay_precoder"
    settings = {"hops": 4, "precoding": "rop", "snr_db": 15}
    own = simulate(240, swap={name: same(name) for name in names}, **settings)
    assert own.bit_errors == pytest.approx(simulate(240, **settings).bit_errors, abs=2)
    assert "third_relay_decoder" in str(ll.Link(hops=4, relay="df").chains)
    assert "one of 5 relays" in str(ll.Link(relays=5).chains)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"relays": 2, "hops": 3}, "needs two hops"),
        ({"relays": 2, "selection": "all"}, "not precoded for one"),
        ({"relays": 2, "channel": "c.npz"}, "a channel of its own"),
        ({"self_interference_db": -9, "direct_link_db": 0}, "receive only the node before"),
        ({"relay_position": 0.5, "hops": 3}, "second_hop_gain_db"),
    ],
)
def test_what_has_no_meaning_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        ll.Link(**settings)


def test_find_and_inspect_follow(tmp_path):
    (row,) = ll.Study(**FLAT, relay="df", snr_db=10).find(outage=0.03, over="relays", workers=1)
    assert row.required_db == 5  # 0.451^4 = 0.041 and 0.451^5 = 0.019
    assert main(["inspect", "--hops", "4", "--out", str(tmp_path / "page.png")]) == 0


@pytest.mark.parametrize(
    "settings",
    [
        {"relays": 3, "selection": "all", "precoding": "rop"},
        {"relays": 2, "selection": "all", "precoding": "ups", "criterion": "maxmse"},
        {"relays": 2, "selection": "all", "precoding": "rop", "direct_link_db": -3, "streams": 1},
        {"direct_link_db": -3, "antennas": "3x2x4", "phases": "low-papr"},
    ],
)
def test_the_equalizer_of_several_slots_is_the_dense_mmse_filter(settings):
    def compared(batch):
        channel, noise = (np.moveaxis(a, 3, 1) for a in (batch.csi.channel, batch.csi.noise))
        matched = np.linalg.solve(channel @ channel.conj().mT + noise, channel).conj().mT
        return abs(np.moveaxis(batch.design.equalizer, 3, 1) - matched).max(axis=(1, 2, 3))

    link = ll.Link(**settings, snr_db=10)
    assert ll.simulate(link, 4, measure={"distance": compared}).distance < 1e-9
