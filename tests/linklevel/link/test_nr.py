from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import linklevel as ll
from linklevel.cli import main
from linklevel.settings.nr.mcs import _SCHEMES, _SIZES
from tests.references import DMRS, assert_matches, is_whole, reference_rows
from tests.support import ONE_HOP, OUTSIDE, counts, simulate

NR = ONE_HOP | {"standard": "nr", "chain": "ofdm", "channel": "awgn"}
SMALL = NR | {"resource_blocks": 2}


def row_settings(row):
    names = "chain tone_spacing_khz resource_blocks mcs antennas streams channel doppler_hz"
    return NR | {name: row[name] for name in names.split()}


@pytest.mark.parametrize("name", ["1_stream", "2_streams"])
def test_a_slot_equals_sionnas(name):
    streams, resource_blocks, mcs = {"1_stream": (1, 4, 16), "2_streams": (2, 6, 5)}[name]
    own = {"streams": streams, "antennas": "2x2", "snr_db": 10 * np.log10(streams)}
    link = ll.Link(**NR | own, resource_blocks=resource_blocks, mcs=mcs)
    slot = np.load(OUTSIDE / f"nr_slot_{name}.npz") if is_whole(f"nr_slot_{name}.npz") else None

    def encoder(batch):
        return lambda _: batch.default("encoder")(slot["bits"][None].astype(np.uint8))

    sent = ll.trace(link, swap={"encoder": encoder} if slot else {})["source_precoder"]
    subcarriers = np.arange(-6 * resource_blocks, 6 * resource_blocks)
    grid = np.fft.fft(sent.reshape(2, 14, -1), norm="ortho")[:streams, :, subcarriers]
    assert {place: grid[place] for place in DMRS[name]} == pytest.approx(DMRS[name], abs=1e-5)
    if slot:
        np.testing.assert_allclose(grid, slot["grid"], atol=1e-6)


def test_the_sizes_and_tables_are_the_standards():
    for row in reference_rows("pusch_tests.csv"):
        assert ll.Link(**row_settings(row)).information_bits == int(row["information_bits"])
    ours = [(n, q, rate) for n, table in _SCHEMES.items() for q in table for rate in table[q]]
    rows = reference_rows("mcs_38214.csv")
    schemes = [(row["table"], int(row["qm"]), float(row["rate_x1024"])) for row in rows]
    assert_matches(ours, schemes, "mcs_38214.csv")
    sizes = [int(row["tbs"]) for row in reference_rows("tbs_table_38214.csv")]
    assert_matches(list(_SIZES), sizes, "tbs_table_38214.csv")


@settings(max_examples=80)
@given(
    st.sampled_from(["ofdm", "sc-le", "sc-turbo"]),
    st.sampled_from(["64qam", "256qam", "low-se"]),
    st.integers(0, 28),
    st.integers(1, 9) | st.integers(1, 40),
    st.integers(1, 4),
)
def test_without_noise_a_slot_is_decoded_or_refused(chain, table, mcs, resource_blocks, streams):
    own = {"chain": chain, "mcs_table": table, "mcs": mcs, "resource_blocks": resource_blocks}
    try:
        result = simulate(2, **NR | own | {"streams": streams, "antennas": "4x4"}, snr_db=100)
    except ValueError as error:
        assert str(error).startswith(("mcs = ", "resource_blocks = "))
    else:
        assert result.bit_errors == 0 and result.throughput_mbps == pytest.approx(result.bits / 2e3)


@pytest.mark.filterwarnings("ignore:each retransmission meets")
@pytest.mark.parametrize(("mcs", "channel"), [(2, "tdlb100"), (16, "tdlc300"), (20, "tdla30")])
def test_the_standards_tests_are_met_by_a_receiver_that_is_not_too_good(mcs, channel):
    doppler_hz, limit_db, ideal_db = {2: (400, -2.3, -7.4), 16: (100, 10.1, 6), 20: (10, 12.3, 9)}[
        mcs
    ]
    own = {"antennas": "1x2", "mcs": mcs, "channel": channel, "doppler_hz": doppler_hz}
    for snr_db, met in ((min(limit_db - 1, ideal_db + 2.5), True), (ideal_db - 0.3, False)):
        result = simulate(320, **NR | own, transmissions=4, snr_db=snr_db)
        assert (result.throughput_share > 0.7) == met


def test_transform_precoding_has_pilots_of_constant_magnitude():
    link = ll.Link(**NR | {"chain": "sc-le"}, resource_blocks=6)
    pilots = np.fft.fft(ll.trace(link)["pilots"].reshape(14, 72)[2], norm="ortho")
    m = np.arange(36) % 31
    np.testing.assert_allclose(
        pilots[::2], 2**0.5 * np.exp(-2j * np.pi * m * (m + 1) / 31), atol=1e-9
    )


def test_the_standard_decides_and_a_copy_decides_again():
    link = ll.Link(**NR, mcs=20)
    assert (link.block_length, link.fft_size, link.prefix, link.modulation) == (
        300,
        512,
        36,
        "64qam",
    )
    assert replace(link, mcs=3, resource_blocks=273) == ll.Link(**NR, mcs=3, resource_blocks=273)
    assert replace(link, standard="none", mcs=2) == ll.Link(**NR | {"standard": "none"})
    assert "block_length" not in repr(link)
    turning = ll.Link(**NR | {"chain": "sc-le"}, mcs=1, modulation="pi/2-bpsk")
    assert turning.information_bits == replace(turning, modulation="qpsk").information_bits
    assert replace(turning, mcs=0).coded_bits == 3600


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"mcs": 16, "modulation": "qpsk"}, 'decides modulation = "16qam".*set mcs'),
        ({"code": "conv"}, "decides code"),
        ({"block_length": 64}, "set resource_blocks"),
        ({"modulation": "pi/2-bpsk", "mcs": 0}, "needs a single carrier"),
        ({"chain": "sc-le", "resource_blocks": 7}, "take 6 or 8"),
        ({"chain": "sc-le", "mcs": 28}, "ends at 27"),
        ({"chain": "sc-dfe"}, "no known symbols"),
        ({"standard": "none", "code": "nr"}, "set that"),
    ],
)
def test_what_the_standard_lacks_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        ll.Link(**NR | settings)


def test_incremental_redundancy_beats_repeating():
    """By Shannon, two slots at 5.55 bit a symbol need 7.7 dB as one word, and 13.6 dB repeated."""
    result = simulate(32, **SMALL, mcs=28, transmissions=2, snr_db=13)
    assert result.frame_errors == 0 and result.transmissions_used == 2
    assert result.throughput_share == 0.5 and result.throughput_share_high < 0.56


def test_an_uncoded_repeat_is_like_twice_the_power_for_the_frames_that_needed_it():
    own = ONE_HOP | {"channel": "awgn", "block_length": 512, "prefix": 0}
    twice, louder = (
        simulate(500, **own, snr_db=0, transmissions=2),
        simulate(500, **own, snr_db=3.01),
    )
    assert twice.ber == pytest.approx(louder.ber, rel=0.02) and twice.transmissions_used == 2


@pytest.mark.parametrize(
    "settings",
    [
        SMALL | {"channel": "tdla30", "snr_db": -3},
        SMALL | {"relay": "selective-df", "antennas": "1x1x1", "channel": "rayleigh", "snr_db": 0},
        {"code": "conv", "chain": "sc-turbo", "relays": 2, "snr_db": 2, "iterations": 2},
    ],
)
def test_a_frames_result_does_not_depend_on_its_batch(settings):
    link = ll.Link(**settings, transmissions=3)
    few, many = ll.trace(link, 5), ll.trace(link, 300)
    for name in ("decoder", "transmissions_used"):
        np.testing.assert_array_equal(few[name], many[name][:5])
    result = ll.simulate(link, 300, workers=1)
    assert set(many["transmissions_used"]) == {1, 2, 3}
    assert result.transmissions_used == pytest.approx(many["transmissions_used"].mean())
    assert result.bit_errors == (many["decoder"] != many["bits"]).sum()


@pytest.mark.parametrize("relay", ["none", "df", "selective-df"])
def test_hearing_nothing_does_not_pass_the_crc(relay):
    own = {"relay": relay, "antennas": "1x1x1", "snr_source_db": -90, "snr_relay_db": 30}
    result = simulate(8, **SMALL | own, transmissions=3)
    assert result.transmissions_used == 3 and result.throughput == 0


def test_a_frame_that_passes_its_crc_with_wrong_bits_is_wrong_and_not_sent_again():
    other = {"encoder": lambda batch: lambda bits: batch.default("encoder")(1 - bits)}
    result = simulate(8, swap=other, **SMALL, snr_db=30, transmissions=4)
    assert (result.fer, result.transmissions_used, result.throughput_share) == (1, 1, 0)


def test_repeats_meet_other_draws_of_a_file(tmp_path):
    np.savez(tmp_path / "c.npz", G=(np.arange(1000) % 2 * 1.4).reshape(-1, 1, 1, 1))
    link = ll.Link(**ONE_HOP, channel=tmp_path / "c.npz", snr_db=30, transmissions=3)
    one, two = (ll.simulate(link, 9600, workers=n) for n in (1, 2))
    assert counts([one]) == counts([two]) and 0.03 < one.fer < 0.25


def test_the_share_has_an_interval_that_holds():
    own = ONE_HOP | {"channel": "rayleigh", "block_length": 8, "snr_db": 6, "transmissions": 3}
    results = [simulate(60, seed, **own) for seed in range(100)]
    truth = sum(1 - r.fer for r in results) / sum(r.transmissions_used for r in results)
    assert sum(r.throughput_share_low <= truth <= r.throughput_share_high for r in results) >= 90


def test_find_meets_a_share():
    own = ONE_HOP | {"channel": "rayleigh", "block_length": 8, "transmissions": 2}
    study = ll.Study(**own | {"antennas": ["1x1", "1x2"]}, snr_db=0)
    first, second = study.find(throughput_share=0.7, gain=True, tolerance_db=0.2, workers=1)
    assert simulate(20_000, **own, snr_db=first.required_db).throughput_share == pytest.approx(
        0.7, abs=0.02
    )
    assert 3 < second.gain_low_db < second.gain_high_db < 7


def test_the_envelope_is_the_best_mcs_at_each_snr(tmp_path):
    results = ll.Study(**SMALL, mcs=[0, 12, 24], snr_db=[0, 12, 24], frames=8).run(tmp_path)
    line = ll.plot(results, y="throughput_mbps", best_of="mcs").axes[0].lines[0]
    assert list(line.get_ydata()) == [results[n].throughput_mbps for n in (0, 4, 8)]
    assert main(["plot", str(tmp_path), "--y", "throughput", "--best-of", "mcs"]) == 0
