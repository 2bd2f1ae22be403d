import numpy as np
import pytest
from scipy.special import ndtri

import linklevel as ll
from linklevel.cli import main
from linklevel.experiment import frames as task
from tests.support import ONE_HOP, counts, read_csv, simulate

FLAT = ONE_HOP | {"channel": "rayleigh", "prefix": 0, "snr_db": 10}
FIXED = {"modulation": "qpsk", "code": "ldpc", "interleaver": "random", "criterion": "amse"}


@pytest.mark.parametrize(("settings", "code"), [
    ({"bits_per_tone": 2, "code": "ldpc"}, "ldpc-1/2"),
    ({"bits_per_tone": 3, "code": "polar", "streams": 1, "modulation": "16qam"}, "polar-3/4"),
    ({"bits_per_tone": "4/3", "code": "turbo", "relay": "df"}, "turbo-1/3"),
    ({"bits_per_tone": 3, "code": "conv-3/4"}, "conv-3/4"),
    ({"bits_per_tone": 4}, "none"),
])  # fmt: skip
def test_bits_per_tone_gives_the_code_of_that_rate(settings, code):
    named = settings | {"bits_per_tone": None, "code": code}
    one, other = (simulate(24, **given, ebn0_relay_db=-12) for given in (settings, named))
    assert counts([one]) == counts([other]) and one.bit_errors


@pytest.mark.parametrize(("settings", "cause"), [
    ({"code": "ldpc"}, "take one from bits_per_tone"),
    ({"code": "ldpc", "bits_per_tone": 4}, "rate 1 .* larger modulation"),
    ({"code": "conv", "bits_per_tone": 3}, "rate 3/4 .* has 1/2"),
    ({"bits_per_tone": 2}, 'has 1: set code = "ldpc"'),
    ({"standard": "nr", "bits_per_tone": 2}, "its mcs"),
])  # fmt: skip
def test_a_rate_that_the_code_cannot_make_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        ll.Link(**settings)


def test_the_winner_is_measured_on_frames_that_did_not_choose_it(tmp_path, monkeypatch):
    ran, count = [], task.LinkTask.counts

    def spy(self):
        ran.append((self.seed, len(self.jobs) * (self.stop - self.start)))
        return count(self)

    monkeypatch.setattr(task.LinkTask, "counts", spy)
    gains = [-6, -3, 0, -0.01, -1.5, -9, -4, -2]
    study = ll.Study(**ONE_HOP, channel="awgn", gain_db=gains, snr_db=0, block_length=16)
    (row,) = study.find(1e-2, best_of=["gain_db"], tolerance_db=0.03, out=tmp_path, workers=1)
    truth = 20 * np.log10(-ndtri(1e-2)) - row.gain_db
    assert row.required_low_db - 0.02 < truth < row.required_high_db + 0.02
    assert {f"gain_db={row.gain_db:g}", row.ties} == {"gain_db=0", "gain_db=-0.01"}
    assert {point.gain_db for point in ll.load(tmp_path)} == {row.gain_db}
    choosing, measuring = (sum(n for seed, n in ran if (seed == 1) == own) for own in (False, True))
    assert 0 < choosing < 0.4 * len(gains) * measuring
    ran.clear()
    again = study.find(1e-2, best_of=["gain_db"], tolerance_db=0.03, out=tmp_path, workers=1)
    assert again == [row] and not ran


@pytest.mark.parametrize(("question", "cause"), [
    ({"best_of": ["criterion"]}, "no values of it"),
    ({"best_of": ["snr_db"]}, "the number that is sought"),
    ({"best_of": ["chain"], "over": "frequency_offset"}, "least Eb/N0 or SNR"),
    ({"best_of": []}, "one or more"),
])  # fmt: skip
def test_best_of_names_its_faults(question, cause):
    with pytest.raises(ValueError, match=cause):
        ll.Study(chain=["ofdm", "sc-le"], snr_db=3).find(1e-2, **question)


def test_with_an_aclr_the_smaller_amplifier_wins():
    """On AWGN both need the same level, but OFDM needs 3 dB more back-off."""
    radio = {"channel": "awgn", "amplifier": "rapp", "aclr_db": 30, "snr_db": 4}
    study = ll.Study(**ONE_HOP, **radio, chain=["ofdm", "sc-le"])
    (row,) = found = study.find(5e-2, best_of="chain", tolerance_db=0.3, workers=1)
    assert (row.chain, row.ties) == ("sc-le", "")
    assert row.saturation_db == pytest.approx(row.required_db + row.backoff_db)
    assert f" {row.backoff_db:g} " in repr(found)


def test_compare_finds_no_difference_on_a_flat_channel_and_the_limit_of_its_closed_form(tmp_path):
    question = {"chain": ["ofdm", "sc-le"], "workers": 1, "tolerance_db": 0.5}
    rows = ll.compare([0.5, 1], 0.1, tmp_path, **question, **FLAT | FIXED)
    assert [row.verdict for row in rows] == ["", "no difference shown"] * 2
    for row in rows:
        limit = 10 * np.log10((2**row.bits_per_tone - 1) / -np.log(0.9))
        assert row.limit_low_db - 0.1 < limit < row.limit_high_db + 0.1
        assert 0.3 < row.required_db - row.limit_db < 2
    assert rows[3].gain_db == pytest.approx(rows[2].required_db - rows[3].required_db)
    assert len(read_csv(tmp_path / "required.csv")) == 4 and (tmp_path / "required.png").exists()


def test_compare_takes_one_stream_where_the_paper_takes_two(tmp_path, capsys):
    flags = "--chain sc-le --code ldpc --fer 0.05 --tolerance-db 0.4 --workers 1 --out"
    assert main(["compare", *flags.split(), str(tmp_path)]) == 0
    (row,) = read_csv(tmp_path / "required.csv")
    assert (row["streams"], row["precoding"], row["ebn0"]) == ("1", "jsr", "net")
    papers = simulate(1000, code="ldpc-1/2", ebn0="net", ebn0_db=float(row["required_db"]))
    assert papers.fer_low > 0.1 and max(map(len, capsys.readouterr().out.splitlines()[:5])) <= 100


@pytest.mark.parametrize(("settings", "cause"), [
    ({"ebn0": "nominal"}, 'ebn0 = "net"'),
    ({"bits_per_tone": 30}, "no link can be made"),
    ({"standard": "nr", "mcs": "adaptive"}, "at fixed rates"),
    ({"ebn0_source_db": [10, 20], "chain": "ofdm"}, "a single value"),
    ({"papr": True}, "no use"),
])  # fmt: skip
def test_compare_names_its_faults(settings, cause):
    with pytest.raises(ValueError, match=cause):
        ll.compare(**settings)


def test_the_limit_of_a_link_with_pilots_is_that_of_its_true_channel():
    pilots = FLAT | FIXED | {"blocks_per_frame": 2, "pilot_blocks": "0", "block_length": 32}
    question = {"chain": "ofdm", "workers": 1, "tolerance_db": 1}
    (row,) = ll.compare(1, 0.1, **question, **pilots)
    assert row.limit_low_db - 0.1 < -10 * np.log10(-np.log(0.9)) < row.limit_high_db + 0.1
