"""Files as sounders, ray tracers and spreadsheets write them, by the command that we suggest."""

import shlex
import textwrap
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

import linklevel as ll
from linklevel.channels.files.importing import list_readings
from linklevel.cli import main
from tests.channel_examples import channel_example, is_available
from tests.support import OUTSIDE, gaussian, read_csv

RNG = np.random.default_rng(2)
TAPS = gaussian(RNG, 4, 6) * 0.7 ** np.arange(6)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def commands_in(said):
    return [shlex.split(line)[1:] for line in said.splitlines() if line.startswith("  linklevel ")]


@pytest.fixture
def suggested(capsys):
    def imported(path, *more, number=1):
        assert main(["import", str(path)]) == 0
        said = capsys.readouterr().out
        words = commands_in(said)[number - 1]
        if "--sample-rate" in more:
            del words[words.index("--sample-rate") : words.index("--sample-rate") + 2]
        assert main([*words, *more]) == 0
        with np.load(words[-1]) as arrays:
            return arrays["G"], said + capsys.readouterr().out

    return imported


TWINS = [
    ("noisy_sweep.npy", (1, 1, 1, 20), "noise floor"),
    ("two_antennas.csv", (1, 2, 1, 8), "pairs of columns"),
    ("gains_in_db.npz", (2, 1, 1, 6), "--gains db"),
    ("strong_centre_tone.npy", (50, 1, 1, 4), "--tones 1-63"),
    ("with_object.mat", (5, 2, 2, 4), "notes  cannot be read: it is a MATLAB object"),
    ("ragged_struct.mat", (2, 2, 3, 30), "log.csi  cannot be read: its 3 elements differ"),
    ("brackets.csv", (1, 1, 1, 3), "brackets are negative"),
    ("with_notes.csv", (1, 1, 1, 3), "row of units"),
    ("taps_by_snapshots.mat", (30, 1, 1, 90), "none need be right"),
    ("real_fir.mat", (5, 1, 1, 400), "FIR2.h --axes"),
    ("delay_in_samples.csv", (1, 2, 1, 220), "leave one reading"),
    ("gain_and_dly.mat", (30, 1, 1, 30), "Each sample rate is an example"),
    ("transmit_first.mat", (5, 3, 3, 6), "draws,transmit,receive,tones"),
    ("wifi_junk_tones.mat", (10, 1, 1, 4), "114 of its 128 tones"),
    ("analyser_db_deg.csv", (1, 1, 1, 8), "leave one reading"),
    ("two_port.s2p", (1, 1, 1, 8), "leave one reading"),
]


@pytest.mark.filterwarnings("ignore:.*mean power of")
@pytest.mark.parametrize(("name", "shape", "says"), [t for t in TWINS if is_available(t[0])])
def test_each_twin_gives_a_ber_curve(name, shape, says, suggested):
    path = channel_example(name)
    taps, said = suggested(path)
    assert taps.shape == shape and says in said and len(commands_in(said)) <= 6
    if path.with_suffix(".right.npz").exists():
        right = np.load(path.with_suffix(".right.npz"))["G"]
        if name in ("analyser_db_deg.csv", "two_port.s2p") and path.is_relative_to(OUTSIDE):
            # These answers take the rising sweep of 101 points to be in the FFT's order.
            right = right * np.exp(-2j * np.pi * 50 * np.arange(8) / 101)
        np.testing.assert_allclose(taps, right, atol=1e-3 * abs(right).max())
    run = shlex.split(said.split("Try: linklevel ")[1])
    assert main([*run, "--ebn0-db", "-10,0", "--frames", "50"]) == 0
    worse, better = (float(row["ber"]) for row in read_csv("results/results.csv"))
    assert 0.5 > worse > better


@pytest.mark.parametrize(
    "name", [name for name in ("positions_only.mat", "ray_blocks.txt") if is_available(name)]
)
def test_a_refusal_offers_nothing_but_three_lines_that_work(name, capsys):
    assert main(["import", str(channel_example(name))]) == 2
    said, error = capsys.readouterr()
    assert not commands_in(said + error)
    exec(textwrap.dedent("\n".join(error.splitlines()[-3:])), {"taps": TAPS[:, None, None]})
    assert (np.load("taps.npz")["G"][:, 0, 0] == TAPS).all()


@pytest.mark.parametrize(
    "arrays",
    [
        {"ue_location": RNG.normal(size=(40, 2)), "bsPos": RNG.normal(size=(1, 3))},
        {"p": 100 * RNG.random((40, 3))},
        {"x": RNG.normal(size=200), "y": RNG.normal(size=200)},
    ],
)
def test_coordinates_are_no_channel(arrays):
    np.savez("c.npz", **arrays)
    with pytest.raises(ValueError, match="none of its arrays looks like a channel"):
        ll.import_channel("c.npz")


@given(st.permutations(range(4)), st.booleans())
def test_a_reading_with_the_right_axis_of_delay_comes_first(tmp_path_factory, order, on_tones):
    taps = gaussian(np.random.default_rng(3), 40, 2, 3, 24) * 0.6 ** np.arange(24)
    path = tmp_path_factory.mktemp("c") / "c.npy"
    np.save(path, (np.fft.fft(taps, 64) if on_tones else taps).transpose(order))
    offers = list_readings(str(path), [])
    assert offers[0].flags["axes"].split(",")[order.index(3)] == ("tones" if on_tones else "taps")
    found = [offer.taps[..., :9] for offer in offers if offer.taps.shape[:3] == taps.shape[:3]]
    np.testing.assert_allclose(*found, taps[..., :9], atol=1e-9)


def test_the_readings_are_drawn_side_by_side():
    np.save("c.npy", TAPS)
    assert main(["import", "c.npy", "--plot", "readings.png"]) == 0
    assert Path("readings.png").stat().st_size > 10_000
    assert main(["import", "c.npy", "--plot", "readings.png", "--axes", "draws,taps"]) == 2


@given(st.integers(1, 12), st.integers(-5, 20), st.sampled_from([0, 0.01]))
def test_taps_are_fitted_to_the_chosen_tones_alone(tmp_path_factory, length, delay, noise):
    rng, path = np.random.default_rng(length), tmp_path_factory.mktemp("t") / "t.npy"
    taps = np.exp(2j * np.pi * rng.random((3, length))) * np.geomspace(1, 0.3, length)
    tones = np.fft.fft(np.roll(np.pad(taps, [(0, 0), (0, 64 - length)]), delay, axis=1))
    tones += noise * gaussian(rng, 3, 64)
    tones[:, 0], tones[:, 27:38] = 1e4, np.nan
    np.save(path, tones)
    found = ll.import_channel(path, axes="draws,tones", tones="1-26,38-63")["G"][:, 0, 0]
    np.testing.assert_allclose(found, taps, atol=1e-7 + 10 * noise)


@pytest.mark.parametrize(
    ("unit", "each", "rate"), [("samples", 1, None), ("ns", 50, 2e7), ("us", 2, 5e5), ("s", 1, 1)]
)
def test_delays_in_any_unit_under_a_row_of_dashes(unit, each, rate):
    Path("c.csv").write_text(f"lag,re,im\n-,-,-\n{-each},1,0\n{2 * each},0,0.5")
    taps = ll.import_channel("c.csv", None, "taps", "lag", rate, delay_unit=unit)["G"]
    assert taps.ravel().tolist() == [1, 0, 0, 0.5j]


def test_a_logarithmic_sweep_is_refused():
    rows = (f"{hertz} 0 0 1 0 1 0 0 0" for hertz in np.geomspace(1, 100, 20))
    Path("c.s2p").write_text("\n".join(["# MHZ S RI R 50", *rows]))
    with pytest.raises(ValueError, match="not evenly spaced"):
        ll.import_channel("c.s2p")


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
