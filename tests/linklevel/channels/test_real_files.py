"""Files as sounders, ray tracers and spreadsheets write them, by the command that we suggest."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

import linklevel as ll
from linklevel.cli import main
from tests.support import gaussian, outside_data, read_csv

RNG = np.random.default_rng(2)
TAPS = gaussian(RNG, 4, 6) * 0.7 ** np.arange(6)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def suggested(capsys):
    def imported(path, *more):
        assert main(["import", str(path)]) == 0
        said = capsys.readouterr().out
        words = shlex.split(said.splitlines()[-1])[1:]
        if "--sample-rate" in more:
            del words[words.index("--sample-rate") : words.index("--sample-rate") + 2]
        assert main([*words, *more]) == 0
        with np.load(words[-1]) as arrays:
            return arrays["G"], said + capsys.readouterr().out

    return imported


@pytest.mark.parametrize(
    ("name", "shape", "says"),
    [
        ("noisy_sweep.npy", (1, 1, 1, 20), "noise floor"),
        ("two_antennas.csv", (1, 2, 1, 8), "pairs of columns"),
        ("gains_in_db.npz", (2, 1, 1, 11), "--gains db"),
        ("strong_centre_tone.npy", (50, 1, 1, 4), "unsure whether these are tones"),
        ("with_object.mat", (5, 2, 2, 4), "notes  cannot be read: it is a MATLAB object"),
        ("ragged_struct.mat", (2, 2, 3, 30), "log.csi  cannot be read: its 3 elements differ"),
        ("brackets.csv", (1, 1, 1, 3), "brackets are negative"),
        ("with_notes.csv", (1, 1, 1, 11), "row of units"),
    ],
)
def test_each_twin_gives_a_ber_curve(name, shape, says, suggested):
    path = outside_data("channel_files") / name
    taps, said = suggested(path)
    assert taps.shape == shape and says in said
    if path.with_suffix(".right.npz").exists():
        np.testing.assert_allclose(taps, np.load(path.with_suffix(".right.npz"))["G"], atol=1e-3)
    run = shlex.split(said.split("Try: linklevel ")[1])
    assert main([*run, "--ebn0-db", "-10,0", "--frames", "50"]) == 0
    worse, better = (float(row["ber"]) for row in read_csv("results/results.csv"))
    assert 0.5 > worse > better


@given(
    st.sampled_from([128, 401, 8192]),
    st.integers(2, 24),
    st.integers(25, 100),
    st.sampled_from([1, 5]),
)
def test_a_sweep_keeps_the_taps_above_its_noise(tmp_path_factory, tones, length, snr_db, draws):
    rng, path = np.random.default_rng(tones + length), tmp_path_factory.mktemp("s") / "s.npy"
    taps = np.exp(2j * np.pi * rng.random((draws, length))) * np.geomspace(1, 0.2, length)
    taps /= np.linalg.norm(taps[0])
    late = np.exp(-2j * np.pi * 7 * np.arange(tones) / tones)
    np.save(
        path, np.fft.fft(taps, tones) * late + gaussian(rng, draws, tones) / 10 ** (snr_db / 20)
    )
    found = ll.import_channel(path, axes="draws,tones")["G"][:, 0, 0]
    assert found.shape == taps.shape and abs(found - taps).max() < 0.03
    assert ll.import_channel(path, axes="draws,tones", taps=40)["G"].shape[3] == 40


def test_paths_between_samples_keep_their_power():
    response = np.exp(-2j * np.pi * np.outer(np.arange(256) / 256, [3.5, 9.3])) @ [1, 0.5]
    for noise in (0, 0.01):
        np.save("s.npy", response + noise * gaussian(RNG, 256))
        taps = ll.import_channel("s.npy", axes="tones")["G"]
        assert np.sum(abs(taps) ** 2) == pytest.approx(np.mean(abs(response) ** 2), rel=0.01)


@pytest.mark.parametrize(
    ("header", "shape"),
    [
        ("re1,im1,re2,im2,re3,im3,re4,im4", (4, 1)),
        ("Real,Imag,Real,Imag", (2, 1)),
        ("I0,Q0,I1,Q1", (2, 1)),
        ("Re(h1),Im(h1),Re(h2),Im(h2)", (2, 1)),
        ("tx1Real,tx1Imag,tx2Real,tx2Imag", (1, 2)),
        ("h11_r,h11_i,h12_r,h12_i,h21_r,h21_i,h22_r,h22_i", (2, 2)),
        ("re1,im1", (1, 1)),
    ],
)
def test_columns_that_pair_up_are_complex(header, shape, suggested):
    taps = TAPS[: shape[0] * shape[1]]
    np.savetxt("c.csv", taps.T.copy().view(float), delimiter=",", header=header, comments="")
    np.testing.assert_allclose(suggested("c.csv")[0], taps.reshape(1, *shape, 6))


def test_no_suggestion_drops_half_of_a_number(suggested):
    np.savez("two.npz", h_real=TAPS.real, h_imag=TAPS.imag)
    np.save("stacked.npy", np.stack([TAPS.real, TAPS.imag], axis=-1))
    np.savez("polar.npz", power_dbm=20 * np.log10(abs(TAPS)), phase=np.angle(TAPS, deg=True))
    for name in ("two.npz", "stacked.npy", "polar.npz"):
        np.testing.assert_allclose(suggested(name)[0][:, 0, 0], TAPS)


def test_gains_in_db_with_padding_are_questioned_and_then_read(suggested):
    gains, delays = [[-60, -80, -80], [-40, np.nan, np.nan]], [[5, 15, 16], [0, np.nan, np.nan]]
    np.savez("rays.npz", gain=gains, delay_ns=delays)
    with pytest.raises(ValueError, match="looks like values in dB: say --gains db"):
        ll.import_channel("rays.npz", "gain", "draws,taps", "delay_ns", 1e8)
    taps = suggested("rays.npz", "--sample-rate", "1e8")[0][:, 0, 0]
    np.testing.assert_allclose(taps, [[1e-3, 2**0.5 * 1e-4], [1e-2, 0]])
    np.savez("loss.npz", path_loss=[60, 80])
    np.testing.assert_allclose(suggested("loss.npz")[0].ravel(), [1e-3, 1e-4])


def test_lists_of_paths_of_any_length_in_a_struct_array(suggested):
    users = np.array([([1, 0.5j], [0, 1e-6]), ([2.0], [0.0])], [("gain", "O"), ("delay", "O")])
    scipy.io.savemat("users.mat", {"users": users})
    taps = suggested("users.mat", "--sample-rate", "1e6")[0]
    assert taps[:, 0, 0].tolist() == [[1, 0.5j], [2, 0]]


def test_brackets_units_and_notes(suggested):
    lines = "delay,re,im,remark", "us,V,V", '0,0.8,(0.1),"first; 2nd"', "1,(0.4),0.2", "2,0.1,0,7"
    Path("c.csv").write_text("\n".join(lines))
    taps, said = suggested("c.csv", "--sample-rate", "1e6")
    assert taps.ravel().tolist() == [0.8 - 0.1j, -0.4 + 0.2j, 0.1]
    assert "Line 2 is a row of units" in said and "Column 4 (remark) holds notes" in said
    Path("c.csv").write_text("re,im\n(0.5),-0.1\n0.2,0.1")
    with pytest.raises(ValueError, match=r"line 2 has \(0\.5\), but the file has minus signs"):
        ll.import_channel("c.csv", axes="taps")
