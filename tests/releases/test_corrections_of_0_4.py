"""What 0.4.0 got wrong in its columns, searches and random numbers, each with the right value."""

import json
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtri

import linklevel as ll
from blocks.nr.sequences import gold
from linklevel import shell
from linklevel.cli import main
from linklevel.metrics import model_columns
from tests.support import ONE_HOP, counts, gaussian, read_csv, simulate

CORRECTED = Path(__file__).parent / "0.4.0/corrected"
FLAT = ONE_HOP | {"chain": "ofdm", "channel": "rayleigh"}
AWGN = ONE_HOP | {"channel": "awgn", "prefix": 0}
NOMA = FLAT | {"users": 2, "access": "shared", "equalizer": "sic", "user_step_db": 10}
COARSE = FLAT | {"antennas": "1x4", "equalizer": "robust", "adc_bits": 3, "snr_db": 30}
COARSE |= {"blocks_per_frame": 4, "pilot_blocks": "0"}


def chunks(folder):
    lines = (folder / "counts.jsonl").read_text().splitlines()
    return [json.loads(line)["chunk"] for line in lines]


def test_wrong_points_load_with_a_warning_and_only_they_run_again(tmp_path, monkeypatch):
    folder = shutil.copytree(CORRECTED, tmp_path / "old")
    monkeypatch.chdir(folder)
    with pytest.warns(UserWarning, match="4 of 8 points.*NOMA.*NR users.*one array.*MSE"):
        assert len(ll.load(folder)) == 8
    with pytest.warns(UserWarning):
        results = ll.Study.from_file("study.toml").run(folder, workers=1)
    anew = {key for key, *_ in chunks(folder)[len(chunks(CORRECTED)) :]}
    assert [row.label for row in results if row._key in anew] == ["wrong"] * 3 + ["mispredicted"]
    assert results[3].capacity is None and results == ll.load(folder)
    assert results[3].bit_errors == int(read_csv(CORRECTED / "results.csv")[3]["bit_errors"])


def test_a_column_is_empty_under_a_feature_that_it_does_not_declare(monkeypatch):
    follows, reasons = model_columns.MODEL_COLUMNS["capacity"]
    forgetful = model_columns.ModelColumn(follows - {"doppler"}, reasons)
    monkeypatch.setitem(model_columns.MODEL_COLUMNS, "capacity", forgetful)
    with pytest.warns(UserWarning, match="capacity is empty.*second_hop_doppler = 0.01"):
        result = simulate(4, second_hop_doppler=0.01)
    assert result.capacity is None and "not known to hold" in result.reason and result.mse_predicted
    assert simulate(4).capacity


def test_a_wrong_prediction_warns_once_and_empties_only_the_model_s_columns():
    study = ll.Study(**COARSE | {"snr_db": [28, 30]}, outage_rate=2, measure="sinr_db", frames=240)
    with pytest.warns(UserWarning, match=r"MSE measured at the destination is 3\.\d dB") as said:
        results = study.run(workers=1)
    assert len(said) == 1
    for result in results:
        assert [result[n] for n in ("capacity", "mse_predicted", "outage", "sinr_db")] == [None] * 4
        assert result.mse_measured > 0 and result.ber is not None and "dB above" in result.reason


def test_a_wrong_prediction_at_a_relay_empties_the_capacity_too():
    relayed = {"relay": "df", "antennas": "1x4x1", "second_hop_gain_db": -25}
    with pytest.warns(UserWarning, match="MSE measured at the relay"):
        assert simulate(240, **COARSE | relayed).capacity is None


@pytest.mark.filterwarnings("ignore:.*ignores")
@pytest.mark.parametrize("settings", [
    {"chain": "sc-dfe", "modulation": "16qam", "ebn0_relay_db": 0},
    {"frequency_offset": 0.2, "snr_db": 25},
    COARSE | {"equalizer": "mmse"},
])  # fmt: skip
def test_a_documented_difference_leaves_the_columns_filled(settings):
    result = simulate(240, **settings)
    assert result.mse_measured > 1.3 * result.mse_predicted and result.capacity


def test_the_throughput_under_harq_is_the_sum_of_the_users():
    users = {"users": 3, "block_length": 192, "user_step_db": 8, "transmissions": 4}
    result = simulate(200, **ONE_HOP, **users, chain="ofdm", code="conv", snr_db=6)
    each = [result[f"throughput_user{n}"] for n in (1, 2, 3)]
    assert result.throughput == pytest.approx(sum(each)) == pytest.approx(0.395, rel=0.06)
    assert result.throughput_share_low < result.throughput_share < result.throughput_share_high


def test_a_net_ebn0_pays_for_the_transmissions_used():
    """Chase combining on AWGN gains nothing for its energy."""
    study = ll.Study(**AWGN, code="ldpc-1/2", ebn0="net", transmissions=[1, 6], ebn0_db=0)
    once, harq = study.find(fer=0.1, tolerance_db=0.2, gain=True, workers=1)
    assert harq.required_db == pytest.approx(once.required_db, abs=1) and harq.required_db > 0.19
    assert harq.gain_db == pytest.approx(once.required_db - harq.required_db)
    with pytest.warns(UserWarning, match="one transmission.*ebn0_spent_db"):
        level = {"ebn0": "net", "ebn0_db": harq.transmission_ebn0_db}
        result = simulate(**AWGN, **level, code="ldpc-1/2", transmissions=6)
    assert result.ebn0_spent_db == pytest.approx(harq.required_db, abs=0.1)
    assert result.fer == pytest.approx(0.1, abs=0.04)


def test_noma_s_outage_is_that_of_successive_cancellation():
    """Each user's SNR is exponential. Below a rate of 1, the stronger user is almost never lost."""
    small = {"block_length": 8, "prefix": 0, "outage_rate": 0.75, "snr_db": 25}
    study = ll.Study(**NOMA, **small, measure="mutual_information", frames=20_000)
    (result,) = study.run(workers=1)
    strong, weak = np.random.default_rng(1).exponential([10**2.5, 10**1.5], (10**6, 2)).T
    least = 2**0.75 - 1
    first_fails = np.maximum(strong / (1 + weak), weak / (1 + strong)) < least
    for user, own, other in (("user1", strong, weak), ("user2", weak, strong)):
        outage = np.mean(first_fails | ((own < other) & (own < least)))
        assert result[f"outage_{user}_low"] < outage < result[f"outage_{user}_high"]
    assert result.capacity == pytest.approx(result.mutual_information)  # the chain rule


@pytest.mark.parametrize("receiver", [{"equalizer": "ep"}, {"chain": "sc-turbo", "code": "conv"}])
def test_the_linear_outage_is_not_given_for_a_receiver_that_beats_it(receiver):
    with pytest.warns(UserWarning, match="outage is empty: it is that of a linear receiver"):
        assert simulate(4, **receiver, outage_rate=2).outage is None
    assert simulate(4, **receiver, **AWGN, outage_rate=2, snr_db=0).outage == 1


@pytest.mark.filterwarnings("ignore:.*the MSE measured")
def test_the_outage_limit_lies_below_what_a_1_bit_adc_achieves():
    fixed = {"modulation": "qpsk", "code": "ldpc", "interleaver": "random", "criterion": "amse"}
    link = AWGN | fixed | {"adc_bits": 1, "chain": "sc-le", "block_length": 256, "snr_db": 5}
    (row,) = ll.compare(1, 0.1, tolerance_db=0.3, workers=1, **link)
    assert row.limit_db == pytest.approx(0, abs=0.05) and row.limit_db < row.required_db


def test_alamouti_warns_under_the_nominal_ebn0_and_meets_the_textbook_under_the_net():
    pairs = {"precoding": "alamouti", "antennas": "2x1", "blocks_per_frame": 2, "ebn0_db": 10}
    link = FLAT | pairs | {"modulation": "bpsk", "block_length": 4, "prefix": 0}
    with pytest.warns(UserWarning, match='3.0 dB better.*ebn0 = "net"'):
        simulate(4, **link)
    wrong = (1 - np.sqrt(5 / 6)) / 2
    result = simulate(30_000, **link, ebn0="net")
    assert result.ber_low < wrong**2 * (3 - 2 * wrong) < result.ber_high


def test_compare_sets_orthogonal_against_shared_users_at_one_total_rate():
    fixed = {"modulation": "qpsk", "code": "ldpc", "interleaver": "random", "criterion": "amse"}
    users = {"users": 2, "antennas": "1x2", "access": ["localized", "shared"]}
    rows = ll.compare(1, 0.2, tolerance_db=1, workers=1, **FLAT | fixed | users)
    assert "limit_db is empty: it is that of one user" in rows[0].reason
    assert rows[0].bits_per_tone * (2 if rows[0].access == "shared" else 1) == 1
    study = ll.Study(**FLAT | fixed | users, bits_per_tone=[0.5, 1], ebn0="net", ebn0_db=4)
    found = study.find(fer=0.2, best_of="access", tolerance_db=1, workers=1)
    totals = [row.bits_per_tone * (2 if row.access == "shared" else 1) for row in found]
    assert sorted(totals) == [0.5, 1, 2]


@pytest.mark.parametrize("code", [
    {"code": "ldpc-1/2"},
    {"code": "ldpc-1/2", "decoding": "exact"},
    {"code": "turbo-1/2"},
    {"standard": "nr", "resource_blocks": 2, "mcs": 6},
])  # fmt: skip
def test_a_decoder_s_exit_curve_never_bends_back(code, tmp_path):
    ll.exit_chart(ll.Link(**ONE_HOP, **code, snr_db=6), tmp_path / "a.png", frames=40)
    rows = [row for row in read_csv(tmp_path / "a.csv") if row["curve"] == "decoder"]
    extrinsic = np.array([row["extrinsic"] for row in rows], float)
    assert (extrinsic > np.maximum.accumulate(extrinsic) - 0.02).all() and extrinsic[-1] > 0.9


def test_an_exit_chart_has_the_memory_guard():
    with pytest.raises(ValueError, match=r"needs about .* GB"):
        ll.exit_chart(
            ll.Link(code="conv", antennas="8x8x8", block_length=4096, blocks_per_frame=99)
        )


def crossing_curves(batch):
    """Each meets a BER of 1e-2 at its `at`, and falls by a decade in 4 dB, or at 5 dB in 80."""
    at, snr_db = batch.parameters["at"], batch.parameters["snr_db"]
    ber = 1e-2 * 10 ** ((at - snr_db) / (80 if at == 5 else 4))
    return np.zeros((batch.frames, 400), bool), batch.generator.random((batch.frames, 400)) < ber


@pytest.mark.parametrize("start", [0, 8, 16])
def test_best_of_takes_the_lowest_crossing_in_any_order(start):
    found = set()
    for order in list(permutations([8, 12, 5]))[::5]:
        study = ll.Study(experiment=crossing_curves, parameters={"at": order, "snr_db": start})
        (row,) = study.find(1e-2, best_of="at", tolerance_db=0.4, workers=1)
        found.add((row.at, row.required_db))
    ((winner, required),) = found
    assert winner == 5 and required == pytest.approx(5, abs=0.8)


@pytest.mark.filterwarnings("ignore:.*ignores")
def test_the_best_back_off_is_that_of_the_smallest_amplifier():
    link = AWGN | {"chain": "ofdm", "amplifier": "rapp", "equalizer": "robust", "snr_db": 8}
    study = ll.Study(**link, backoff_db=[-6, 0, 12])
    question = {"ber": 2e-2, "tolerance_db": 0.3, "workers": 1}
    (best,) = study.find(**question, best_of="backoff_db")
    assert best.backoff_db == 0 and best.saturation_db == pytest.approx(best.required_db)
    (linear,) = ll.Study(**link, backoff_db=12).find(**question)
    assert linear.required_db < best.required_db < linear.required_db + 12


def test_the_best_split_of_the_power_is_that_of_the_least_total():
    """On AWGN, 1 + 1/SNR is the product of the hops' own, so equal powers are the best."""
    link = AWGN | {"relay": "af", "antennas": "1x1x1", "snr_relay_db": 10}
    study = ll.Study(**link, snr_source_db=[7, 10.5, 20])
    (row,) = study.find(1e-2, best_of="snr_source_db", tolerance_db=0.2, workers=1)
    source = 10**1.05
    relay = 1 / ((1 + ndtri(1e-2) ** -2) / (1 + 1 / source) - 1)
    assert row.snr_source_db == 10.5
    assert row.total_db == pytest.approx(10 * np.log10(source + relay), abs=0.2)


KEPT = np.random.default_rng(3)


def antipodal(bits, noise):
    return bits, 1 - 2.0 * bits + 0.45 * noise < 0


def seeds_everything(batch):
    rng = np.random.default_rng(1)
    return antipodal(rng.integers(0, 2, (batch.frames, 4)), np.zeros((batch.frames, 4)))


def seeds_its_noise(batch):
    bits = batch.generator.integers(0, 2, (batch.frames, 50))
    return antipodal(bits, np.random.default_rng(1).standard_normal(bits.shape))


def seeds_numpy(batch):
    np.random.seed(1)  # noqa: NPY002
    return antipodal(batch.generator.integers(0, 2, (batch.frames, 4)), np.zeros(4))


def keeps_a_generator(batch):
    bits = batch.generator.integers(0, 2, (batch.frames, 50))
    return antipodal(bits, KEPT.standard_normal(bits.shape))


def seeds_its_fixed_gains(batch):
    weak = np.random.default_rng(1).random(50) < 0.2
    noise = batch.generator.standard_normal((batch.frames, 50))
    return antipodal(np.zeros(noise.shape, int), noise * (1 + 9 * weak))


@pytest.mark.parametrize("bad", [seeds_everything, seeds_its_noise, seeds_numpy, keeps_a_generator])
def test_an_experiment_that_repeats_its_random_numbers_is_told_the_way_out(bad):
    with pytest.warns(UserWarning, match="generator of its own.*batch.generator") as said:
        ll.Study(experiment=bad, parameters={"n": [1, 2]}, frames=500).run(workers=1)
    assert len(said) == 1


def fixed(*shape):
    return gaussian(np.random.default_rng(1), *shape)


@pytest.mark.parametrize("own", [
    {"after": {"second_hop": lambda b: lambda x: x + 0.1 * fixed(*x.shape)}},
    {"after": {"second_hop": lambda b: lambda x: x + 0.1 * KEPT.standard_normal(x.shape)}},
    {"swap": {"first_hop_taps": lambda b: lambda t: fixed(*t.shape)}},
])  # fmt: skip
def test_so_is_a_block(own):
    with pytest.warns(UserWarning, match="generator of its own.*batch.generator"):
        simulate(300, **own)


def test_a_seeded_generator_for_what_stays_the_same_is_no_fault():
    def scrambled(batch):
        return lambda bits: bits ^ np.random.default_rng(1).integers(0, 1, bits.shape[1], np.uint8)

    assert simulate(300, after={"encoder": scrambled}).bit_errors == simulate(300).bit_errors
    assert ll.Study(experiment=seeds_its_fixed_gains, frames=500).run(workers=1)[0].bit_errors


def test_numpy_s_global_generator_is_reproducible_in_threads():
    def experiment(batch):
        rows = []
        for _ in range(batch.frames):
            rows.append(np.random.standard_normal(20))  # noqa: NPY002
            threading.Event().wait(1e-5)  # Another thread may now run.
        return antipodal(np.zeros((batch.frames, 20), int), 3 * np.array(rows))

    def block(batch):
        return lambda bits: bits ^ (np.random.random(bits.shape) < 0.1)  # noqa: NPY002

    def run(_):
        (result,) = ll.Study(experiment=experiment, frames=60, batch_size=20).run(workers=1)
        return result.bit_errors, simulate(20, after={"decoder": block}).bit_errors

    alone = run(0)
    with ThreadPoolExecutor(3) as threads:
        assert set(threads.map(run, range(3))) == {alone}


def rarely_wrong(batch):
    return np.zeros((batch.frames, 9)), batch.generator.random((batch.frames, 9)) < rate_now()


def rate_now():
    return float(os.environ.get("LINKLEVEL_TEST_RATE") or Path("rate.txt").read_text())


@pytest.mark.filterwarnings("ignore:.*another study")
@pytest.mark.parametrize(("source", "workers"), [("environment", 2), ("file", 1)])
def test_counts_follow_what_the_experiment_reads(source, workers, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    errors, stored = [], []
    for rate in ("1e-3", "3e-3", "1e-3"):
        if source == "file":
            Path("rate.txt").write_text(rate)
        else:
            monkeypatch.setenv("LINKLEVEL_TEST_RATE", rate)
        study = ll.Study(experiment=rarely_wrong, frames=4000)
        errors.append(study.run("out", workers=workers if len(errors) < 2 else 1)[0].bit_errors)
        stored.append(len(chunks(tmp_path / "out")))
    assert errors[0] == errors[2] < errors[1] / 2 and stored[0] < stored[1] == stored[2]


def test_trace_replays_a_frame_of_a_block_that_draws_twice():
    seen = {}

    def noisy(batch):
        def add(signal):
            signal = signal + gaussian(batch.generator, *signal.shape) / 9
            seen.update(
                {
                    (n, batch.transmission): row
                    for n, row in zip(batch.frame_numbers, signal, strict=True)
                }
            )
            return signal

        return add

    link, after = ll.Link(transmissions=2, ebn0_relay_db=14), {"second_hop": noisy}
    result = ll.simulate(link, 300, after=after, workers=1)
    simulated = dict(seen)
    assert len(simulated) == round(300 * result.transmissions_used) > 300
    assert {n for n, transmission in simulated if transmission == 1} == set(range(300))
    for start, total in ((0, None), (17, None), (250, 300)):
        signals = ll.trace(link, start=start, after=after, total_frames=total)
        np.testing.assert_allclose(signals["second_hop"], simulated[start, 1][None])


@pytest.mark.parametrize("users", [2, 4])
def test_no_user_of_a_file_with_one_array_has_the_second_hop_for_its_first(users, tmp_path):
    np.save(tmp_path / "one.npy", gaussian(np.random.default_rng(1), 24))
    ll.import_channel(tmp_path / "one.npy", axes="draws", out=tmp_path / "taps.npz")
    link = ONE_HOP | {"relay": "af", "antennas": "1x1x1", "channel": tmp_path / "taps.npz"}
    signals = ll.trace(ll.Link(**link, users=users), 24)
    taps = np.hstack([signals[f"{hop}_hop_taps"].reshape(24, -1) for hop in ("first", "second")])
    assert all(len(set(frame)) == users + 1 for frame in taps)


def test_each_nr_user_has_an_rnti_of_its_own():
    users = {"users": 2, "access": "shared", "user_step_db": 5, "transmissions": 4}
    link = ONE_HOP | users | {"standard": "nr", "resource_blocks": 4, "channel": "tdla30"}
    signals = ll.trace(ll.Link(**link, chain="ofdm", snr_db=10))
    for rnti, sequence in enumerate((signals["encoder"] ^ signals["scrambler"])[0], 1):
        assert (sequence == gold(rnti * 2**15 + 1, len(sequence))).all()
    assert simulate(300, **link, chain="ofdm", snr_db=10).fer < 0.06


@pytest.mark.parametrize(("first", "is_rising"), [(2e9, True), (-32e6, True), (0.0, False)])
@pytest.mark.parametrize("tones", [None, "2-61"])
def test_a_rising_sweep_has_its_carrier_in_the_middle(first, is_rising, tones, tmp_path):
    taps = np.array([1, 0.5j, -0.25])
    response = np.fft.fft(taps, 64)
    response = np.fft.fftshift(response) if is_rising else response
    np.savez(tmp_path / "sweep.npz", h=response, frequency=first + 1e6 * np.arange(64))
    found = ll.import_channel(tmp_path / "sweep.npz", "h", "tones", tones=tones)
    np.testing.assert_allclose(found["G"].ravel(), taps, atol=1e-6)


@pytest.mark.parametrize(("profile", "caution"), [
    ("profile(0 0.31 1.09 2.51 / 0 -1 -10 -20)", "microseconds"),
    ("profile(0 310 1090 / 1 0.8 0.1)", "look linear"),
])  # fmt: skip
def test_an_implausible_profile_warns(profile, caution):
    with pytest.warns(UserWarning, match=caution):
        simulate(1, channel=profile, tone_spacing_khz=15, fft_size=128)


def test_a_profile_s_delay_spread_is_printed(capsys):
    simulate(1, channel="profile(0 600 / 0 0)", tone_spacing_khz=15, fft_size=128)
    assert "RMS delay spread of 300 ns, which is 0.58 samples" in capsys.readouterr().err


@pytest.mark.parametrize(("given", "precoding", "streams"), [
    ({}, "naive", 1),
    ({"chain": "ofdm"}, "naive", 2),
    ({"chain": "ofdm", "relay": "none", "antennas": "1x2"}, "naive", 1),
    ({"streams": 2}, "naive", 2),
    ({"precoding": "naive"}, "naive", 2),
    ({"channel_estimator": "perfect"}, "jsr", 2),
])  # fmt: skip
def test_nr_takes_a_pusch_s_values_only_where_the_paper_s_are_refused(given, precoding, streams):
    link = ll.Link(standard="nr", **given)
    assert (link.precoding, link.streams) == (precoding, streams)


def test_nr_runs_without_further_flags_and_keeps_refusing_what_was_asked_for(tmp_path):
    assert main(f"run --standard nr --snr-db 5 --frames 2 --out {tmp_path}".split()) == 0
    assert counts(ll.load(tmp_path)) == counts([simulate(2, standard="nr", snr_db=5)])
    with pytest.raises(ValueError, match='precoding = "jsr"'):
        ll.Link(standard="nr", precoding="jsr")


@pytest.mark.parametrize(("system", "line"), [("nt", '"my taps.mat"'), ("posix", "'my taps.mat'")])
def test_a_printed_command_has_its_shell_s_quotes(system, line, monkeypatch):
    monkeypatch.setattr(shell, "os", type("os", (), {"name": system}))
    assert shell.command_line(["linklevel", "my taps.mat"]) == f"linklevel {line}"
