"""What 0.3.0 got wrong has its right value, and only those stored points run again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import blocks
import linklevel as ll
from linklevel.metrics.information import information
from linklevel.simulation.stages import send
from tests.references import reference_document
from tests.support import ONE_HOP, first_batch, read_csv, simulate

CORRECTED = Path(__file__).parent / "0.3.0/corrected"
SINGLE = {"antennas": "1x1x1", "streams": 1, "precoding": "naive"}


def keys(folder):
    points = json.loads((folder / "study.json").read_text())["points"]
    return {point["key"]: point["label"] for point in points}


def test_wrong_points_load_with_a_warning_and_only_they_run_again(tmp_path):
    folder = shutil.copytree(CORRECTED, tmp_path / "old")
    with pytest.warns(UserWarning, match="7 of 12 points.*0.3.0 got wrong.*direct link.*HARQ"):
        assert len(ll.load(folder)) == 12
    with pytest.warns(UserWarning):
        ll.Study.from_file(folder / "study.toml").run(folder, workers=1)
    kept = [label for key, label in keys(folder).items() if key in keys(CORRECTED)]
    assert kept == ["right"] * 5 and len(ll.load(folder)) == 12


def test_the_outage_of_df_with_a_direct_link_is_lanemans():
    link = SINGLE | {"relay": "df", "channel": "rayleigh", "block_length": 1, "prefix": 0}
    result = simulate(40000, **link, snr_db=15, outage_rate=2, direct_link_db=0)
    least = 3 / 10**1.5
    assert result.outage_low < 1 - np.exp(-2 * least) * (1 + least) < result.outage_high


@pytest.mark.parametrize(("relay", "source_db", "slots"), [("df", 10, 2), ("selective-df", 0, 1)])
def test_the_sinr_is_that_of_all_slots_that_are_heard(relay, source_db, slots):
    link = ll.Link(**SINGLE, relay=relay, channel="awgn", direct_link_db=0, snr_db=source_db)
    result = ll.simulate(link, 20, measure="sinr_db")
    assert result.sinr_db == pytest.approx(source_db + 10 * np.log10(slots))


@pytest.mark.parametrize(
    ("settings", "empty"),
    [
        ({"transmissions": 2}, {"outage", "fer_limit"}),
        ({"relay": "df"}, {"fer_limit"}),
        ({"chain": "sc-turbo"}, {"outage", "fer_limit"}),
    ],
)
def test_a_rate_that_cannot_follow_is_empty_with_its_cause(settings, empty, tmp_path):
    study = ll.Study(**settings, code="conv", outage_rate=2, measure="information", frames=8)
    with pytest.warns(UserWarning, match="is empty"):
        (result,) = study.run(tmp_path)
    (row,) = read_csv(tmp_path / "results.csv")
    for name in ("outage", "fer_limit"):
        assert (result[name] is None) == (row[name] == row[f"{name}_low"] == "") == (name in empty)
    assert min(settings) in result.reason and ll.load(tmp_path) == [result]


def test_no_outage_is_sought_under_harq():
    with pytest.raises(ValueError, match="one transmission, but transmissions = 2"):
        ll.Study(transmissions=2, outage_rate=1).find(outage=0.1)


def test_an_outage_that_leaves_out_an_impairment_says_so():
    with pytest.warns(UserWarning, match="below the noise, so the capacity, the outage"):
        simulate(8, frequency_offset=0.04, outage_rate=2, snr_db=20, **ONE_HOP)


@pytest.mark.parametrize("relay", ["df", "selective-df"])
@pytest.mark.parametrize("more", [{}, {"direct_link_db": -30, "chain": "sc-turbo"}])
def test_harq_through_a_strong_relay_loses_what_its_first_hop_does(relay, more):
    link = SINGLE | {"standard": "nr", "resource_blocks": 2, "mcs": 10, "chain": "ofdm"} | more
    link |= {"channel": "tdlb100", "transmissions": 4, "snr_source_db": 3}
    alone = simulate(160, **link | {"relay": "none"})
    relayed = simulate(160, **link, relay=relay, second_hop_channel="awgn", snr_relay_db=60)
    assert 1.5 < alone.transmissions_used == pytest.approx(relayed.transmissions_used, abs=0.1)
    assert relayed.fer <= alone.fer + 0.02


def test_a_relay_starts_a_new_word_at_the_first_redundancy_version():
    seen = []

    def look(batch):
        seen.append((batch.signal("relay_decoder"), batch.signal("relay_encoder")))
        return np.asarray

    link = ll.Link(**SINGLE, standard="nr", resource_blocks=2, mcs=10, relay="df", channel="awgn",
                   transmissions=3, snr_source_db=1.5, snr_relay_db=-20)  # fmt: skip
    ll.simulate(link, 16, after={"relay_scrambler": look}, workers=1)
    (first, _), (second, anew), (third, again) = seen[-3:]
    assert (first != second).any(axis=1).all() and (second == third).all()
    sizes = link.information_bits, link.coded_bits, 340 / 1024, 4
    for coded, version in ((anew, 0), (again, 2)):
        assert (coded == blocks.TransportBlockEncoder(*sizes, 1, version)(second)).all()


def test_a_repeating_relay_does_not_drown_the_direct_link():
    link = SINGLE | {"relay": "df", "code": "conv", "channel": "rayleigh", "transmissions": 3}
    link |= {"snr_source_db": -2, "snr_relay_db": 0}
    assert simulate(960, **link, direct_link_db=0).fer < 0.7 * simulate(960, **link).fer


@pytest.mark.parametrize("more", [{}, {"chain": "ofdm", "hops": 3}, {"code": "ldpc-1/2"}])
@pytest.mark.parametrize("snr_db", [-10, 0, 10, 40])
def test_a_decoding_relay_keeps_its_budget(snr_db, more):
    link = ll.Link(relay="df", modulation="64qam", snr_db=snr_db, **more)
    signals = ll.trace(link, 480)
    for name in [name for name in signals if name.endswith("relay_precoder")]:
        assert (abs(signals[name]) ** 2).sum() / 480 < 1.02 * link.relay_budget


@pytest.mark.parametrize(
    "link",
    [
        {"hops": 4, "ebn0_db": 2},
        {"hops": 8, "ebn0_db": -20},
        {"antenna_correlation": 0.999, "precoding": "naive", "ebn0_db": 100},
    ],
)
def test_a_dfe_on_very_unequal_streams_predicts_no_less_than_it_meets(link):
    batches = [
        first_batch(240, chain="sc-dfe", feedback="genie", equalizer=name, **link)
        for name in ("zf", "mmse")
    ]
    for batch in batches:
        signals = send(batch)
        errors = (abs(signals["feedback"] - signals["mapper"]) ** 2).mean(axis=2)
        assert (errors < 3 * batch.design.mse[:, :, 0]).all()
    assert (batches[0].design.capacity < 1.02 * batches[1].design.capacity + 0.01).all()


def rarely(*values, usually=None):
    return st.sampled_from([usually] * 2 * len(values) + list(values))


LINKS = {
    "chain": st.sampled_from(["sc-le", "sc-dfe", "ofdm", "sc-turbo"]),
    "equalizer": st.sampled_from(["mmse", "zf", "robust"]),
    "precoding": st.sampled_from(["jsr", "jsr", "epa-s", "rop", "naive"]),
    "criterion": st.sampled_from(["amse", "gmse", "maxmse"]),
    "relay": st.sampled_from(["af", "af", "df", "selective-df", "none"]),
    "code": st.sampled_from(["none", "conv", "conv"]),
    "hops": rarely(3, usually=2),
    "relays": rarely(2, usually=1),
    "selection": st.sampled_from(["max-min", "all"]),
    "direct_link_db": rarely(-3),
    "transmissions": rarely(2, usually=1),
    "amplifier": rarely("rapp", usually="none"),
    "csi_error_db": rarely(-15),
    "doppler": rarely(0.05, usually=0),
    "fft_size": rarely(32),
    "phases": rarely("low-papr", usually="svd"),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=16, suppress_health_check=[HealthCheck.filter_too_much])
@given(st.fixed_dictionaries(LINKS), st.data())
def test_swapping_any_name_for_its_default_changes_nothing(drawn, data):
    try:
        link = ll.Link(**drawn, block_length=24, feedback_taps=3, channel_taps=4, ebn0_db=2)
    except ValueError:
        assume(False)
    network = link.network
    hooks = [f"{node.name}_design" for node in network.transmitters]
    others = [*link.chains.stages, *{f"{hop.kind}_taps": 0 for hop in network.hops.values()}]
    others += ["waveform"] if link.chain == "ofdm" else []
    others += ["selection"] if network.candidates else []
    choices = [[name] for name in hooks] + [hooks + others]
    receiver_names = [hop for hop, *_ in link.network.receptions.values()]
    choices += [[hop.block(name) for hop in receiver_names] for name in ("detector", "csi")]
    choices += [["allocation"]] if link.precoding != "naive" else []
    plain = ll.simulate(link, 24)
    for names in choices:
        swap = {name: lambda batch, name=name: batch.default(name) for name in names}
        swapped = ll.simulate(link, 24, swap=swap)
        assert swapped.bit_errors == plain.bit_errors, names
        if "detector" not in names:  # whose MSE is that of its estimates at their best scale
            assert swapped.mse_measured == pytest.approx(plain.mse_measured), names


@pytest.mark.parametrize("channel", ["tdl-d", "tdl-e"])
def test_the_standards_line_of_sight_turns_at_seven_tenths_of_the_greatest_shift(channel):
    link = ll.Link(**ONE_HOP, channel=channel, doppler=0.02, blocks_per_frame=6, prefix=64)
    signals = ll.trace(link, 400)
    first = signals["first_hop_moving_taps"][:, 0, 0, :, 0]
    lags = signals["first_hop_moments"][0] - signals["first_hop_moments"][0, 0]
    turns = (first * first[:, :1].conj()).mean(axis=0)
    np.testing.assert_allclose(np.angle(turns), 2 * np.pi * 0.7 * 0.02 * lags / 64, atol=0.06)


@pytest.mark.filterwarnings("ignore:.*robust")
def test_a_trace_has_the_taps_that_the_signal_met():
    link = ll.Link(**ONE_HOP, channel="rayleigh", doppler=0.01, blocks_per_frame=5, snr_db=120)
    signals = ll.trace(link, 3)
    gains = (signals["first_hop"] / signals["source_prefix"])[:, 0]
    means, moments = signals["first_hop_block_taps"], signals["first_hop_moments"][0]
    np.testing.assert_allclose(means[:, :, :, 0], signals["first_hop_taps"])
    blocks_met = gains.reshape(3, 5, 80)[:, :, 16:].mean(axis=2)
    np.testing.assert_allclose(means[:, 0, 0, :, 0], blocks_met, atol=1e-5)
    met = [np.interp(moments, np.arange(400), frame) for frame in gains]
    np.testing.assert_allclose(signals["first_hop_moving_taps"][:, 0, 0, :, 0], met, atol=1e-5)


@pytest.mark.parametrize("resource_blocks", [1, 2, 3, 4])
def test_short_pilots_of_transform_precoding_are_the_standards(resource_blocks):
    table = reference_document("low_papr_phases.json")
    link = ll.Link(**ONE_HOP, standard="nr", resource_blocks=resource_blocks, channel="awgn")
    tones = np.fft.fft(ll.trace(link)["pilots"].reshape(14, -1)[2], norm="ortho")
    wanted = np.exp(0.25j * np.pi * np.array(table[str(6 * resource_blocks)][1]))
    np.testing.assert_allclose(tones[::2], 2**0.5 * wanted, atol=1e-12)


@pytest.mark.parametrize(("k", "n"), [(360, 1088), (361, 1089), (1013, 1100), (1706, 4000)])
def test_a_long_polar_word_is_two_segments(k, n):
    bits = np.random.default_rng(k).integers(0, 2, (3, 2 * k), np.uint8)
    coded, half = blocks.PolarEncoder(k, n)(bits), blocks.PolarEncoder(-(-k // 2), n // 2)
    first, second = np.split(np.pad(bits[:, :k], [(0, 0), (k % 2, 0)]), 2, axis=1)
    if n < 2176:  # the halves of a longer word would be split again
        assert (coded[:, : n - n % 2] == np.hstack([half(first), half(second)])).all()
    assert coded.shape == (3, 2 * n) and (blocks.PolarDecoder(k, n)(3 - 6.0 * coded) == bits).all()


def test_a_link_at_the_polar_limit_keeps_its_bits():
    result = simulate(16, code="polar-1/2", block_length=272, snr_db=30)
    assert (result.bits, result.bit_errors) == (16 * 544, 0)


@given(st.integers(0, 99), st.floats(0.1, 30), st.floats(-40, 40))
def test_the_information_is_the_most_over_all_scales(seed, mean, log_scale):
    llrs = np.random.default_rng(seed).normal(mean, (2 * mean) ** 0.5, (1, 200))
    loss = minimize_scalar(lambda s: np.logaddexp(0, -s * llrs).mean(), bounds=(0, 300))
    best = 1 - loss.fun / np.log(2)
    assert information(llrs * np.exp(log_scale))[0] == pytest.approx(best, abs=1e-4)


def test_the_limit_follows_hard_decisions_and_not_the_scale_of_the_llrs():
    def measured(scale, **more):
        link = ll.Link(**ONE_HOP, code="conv", channel="awgn", snr_db=1, block_length=512, **more)
        after = {"demapper": lambda batch: lambda llrs: scale * llrs}
        return ll.simulate(link, 100, after=after, measure="information")

    plain, scaled, hard = measured(1), measured(8), measured(1, decoding="hard")
    assert plain.fer_limit == scaled.fer_limit
    assert plain.information == pytest.approx(scaled.information)
    flips = 0.1309  # Q(sqrt(SNR))
    entropy = -flips * np.log2(flips) - (1 - flips) * np.log2(1 - flips)
    assert hard.information == pytest.approx(1 - entropy, abs=0.01)
