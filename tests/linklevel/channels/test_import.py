import re

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

import linklevel as ll
from linklevel.cli import main
from tests.channel_examples import channel_example
from tests.support import first_batch, gaussian, simulate

OURS = "draws,receive,transmit,taps"
TAPS = gaussian(np.random.default_rng(1), 6, 3, 2, 5) * 0.5 ** np.arange(5)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("column.mat", "--axes taps"),
        ("column_gh.mat", "--axes taps"),
        ("draws_last.mat", "--axes receive,transmit,taps,draws"),
        ("paths.npz", f"--axes {OURS} --delays tau --sample-rate 20e6"),
        ("tones.npz", "--axes draws,receive,transmit,tones"),
        ("plain_hdf5.mat", f"--axes {OURS}"),
    ],
)
def test_files_as_people_save_them(name, flags, capsys):
    path = channel_example(name)
    assert (
        main(["import", str(path)]) == 0 and " ".join(flags.split()[:2]) in capsys.readouterr().out
    )
    assert main(["import", str(path), *flags.split(), "--out", "c.npz"]) == 0
    with np.load("c.npz") as ours, np.load(path.with_suffix(".right.npz")) as right:
        for array in "GH":
            np.testing.assert_allclose(ours[array], right[array], atol=1e-6)
    suggested = capsys.readouterr().out.split("Try: linklevel ")[1].split()
    assert main([*suggested, "--frames", "2"]) == 0


@pytest.mark.filterwarnings("ignore:prefix")
@pytest.mark.parametrize(
    ("name", "antennas", "message"),
    [
        ("column_gh.mat", "1x1x1", "a column was read as 8 draws.*linklevel import"),
        ("draws_last.mat", "2x2x2", "does not decay.*linklevel import"),
        ("paths.npz", "2x2x2", "tau.*ignored.*linklevel import"),
        ("tones.npz", "2x2x2", "does not decay.*linklevel import"),
        ("path_loss.npz", "2x2x2", "mean power of -10.*normalize_channel"),
        ("plain_hdf5.mat", "2x2x2", "without MATLAB's marks.*linklevel import"),
    ],
)
def test_a_file_that_looks_like_something_else_warns(name, antennas, message, capsys):
    with pytest.warns(UserWarning) as said:
        simulate(1, channel=channel_example(name), antennas=antennas, streams=1)
    assert any(re.search(message, str(warning.message)) for warning in said)
    assert capsys.readouterr().err.count("draw(s), antennas") == 1


@given(st.permutations(range(5)))
def test_any_order_of_axes_and_several_of_draws(tmp_path_factory, order):
    path, names = tmp_path_factory.mktemp("c") / "c.npy", f"draws,{OURS}".split(",")
    np.save(path, TAPS.reshape(2, 3, 3, 2, 5).transpose(order))
    taps = ll.import_channel(path, axes=[names[axis] for axis in order])["G"]
    draws = np.arange(6).reshape(2, 3)
    assert (taps == TAPS[(draws if order.index(0) < order.index(1) else draws.T).ravel()]).all()


def test_one_array_serves_both_hops_and_all_is_said(capsys):
    np.save("c.npy", np.pad(TAPS, [(0, 0)] * 3 + [(4, 2)]))
    arrays = ll.import_channel("c.npy", axes=OURS, out="c.npz")
    assert (arrays["G"] == TAPS).all() and (arrays["H"][0] == TAPS[3].swapaxes(0, 1)).all()
    powers = (abs(TAPS) ** 2).mean(axis=(0, 1, 2))
    spread = np.sqrt(np.cov(np.arange(5), aweights=powers, ddof=0))
    said = capsys.readouterr().out
    for text in (
        "6 draw(s), 3 receive x 2 transmit antennas, 5 tap(s)",
        f"mean power {10 * np.log10(powers.sum()):+.1f} dB, RMS delay spread {spread:.2f}",
        "common delay of 4 samples",
        "draw n + 3 on the second",
        "prefix needed is 4",
    ):
        assert text in said


def test_a_struct_of_paths_with_a_common_delay_and_a_direct_link():
    delays = 3.3e-6 + np.array([0, 0.4, 1.1, 2, 4]) * 1e-7
    gains = {"up": TAPS, "down": TAPS.swapaxes(1, 2), "direct": TAPS[:, :2]}
    scipy.io.savemat("c.mat", {"ch": gains | {"delay": delays}})
    ll.import_channel("c.mat", "ch.up,ch.down,ch.direct", OURS, "ch.delay", 1e7, out="c.npz")
    channels = first_batch(6, channel="c.npz", antennas="2x3x2", direct_link_db=-20).channels
    expected = TAPS @ np.eye(5)[[0, 0, 1, 2, 4]]
    np.testing.assert_allclose(channels.first_hop, expected)
    np.testing.assert_allclose(channels.direct_hop, 0.1 * expected[:, :2])


def test_tones_in_a_group_of_hdf5_with_an_advance(capsys):
    with h5py.File("c.h5", "w") as file:
        file["run/csi"] = np.fft.fft(TAPS, 32) * np.exp(2j * np.pi * np.arange(32) * 2 / 32)
    np.testing.assert_allclose(ll.import_channel("c.h5", axes=OURS[:-4] + "tones")["G"], TAPS)
    ll.import_channel("c.h5", axes=OURS)
    assert "DOES NOT DECAY" in capsys.readouterr().out


@pytest.mark.parametrize(
    "data",
    [
        b"1\n-0.5+0.25j\n0.125j\n",
        b"1.0 + 0i, -0.5 + 0.25i, 0 + 0.125i",
        b"(1+0j)\r\n(-0.5+0.25j)\r\n(0+0.125j)",
        b"% measured\n 1.0e+00  0\n-5.0e-01  0.25\n0 0.125\n\n",
        "Imag;Real\r\n0;1\r\n0,25;\u22120,5\r\n0,125;0\r\n;\r\n".encode("utf-8-sig"),
        'tap\tre\tim\n0\t"1"\t0\n1\t-0.5\t0.25\n2\t0\t0.125\n'.encode("utf-16"),
        "# Verz\xf6gerung\nI,Q\n1,0\n-.5,.25\n0,.125".encode("cp1252"),
        b"Lab 3,\n,\nreal,imag\n1,0 % first\n-.5,.25 #echo\n#####\n0,.125",
    ],
)
def test_text_as_people_and_spreadsheets_save_it(data, tmp_path):
    (tmp_path / "c.csv").write_bytes(data)
    taps = ll.import_channel("c.csv", axes="taps")["G"]
    assert taps.tolist() == [[[[1, -0.5 + 0.25j, 0.125j]]]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1,5\n0,25\n", {}, "commas may be decimal"),
        ("0 1\n1 0.5\n2 0.1", {}, "unclear what its 2 columns are"),
        ("1 0\n0.5\n", {}, "line 2 has 1 values"),
        ("1\nnan\n", {}, "NaN"),
        ("1.0,0\n#DIV/0!,0.5\n0.1,0", {}, "line 2.*only numbers"),
        ("#N/A\n0.5\n0.1", {}, "line 1.*only numbers"),
        ("n/a\n0.5\n0.1", {}, "line 1.*only numbers"),
        ("80%\n20 %", {}, "line 1.*only numbers"),
        ("", {}, "no numbers"),
        ("1\n2", {"axes": "taps,tones"}, "at most once"),
        ("1\n2", {"axes": "tap"}, "did you mean taps"),
        ("1\n2", {"axes": "draws,taps"}, r"shape \(2,\), but axes names 2"),
        ("1\n2", {"axes": "tones", "tones": "0-2"}, "tones 0 to 1, but tones names 2"),
        ("1\n2", {"axes": "tones", "tones": "1-0"}, "rising ranges"),
        ("1\n2", {"tones": "0-1"}, "name it tones"),
        ("1\n2", {"delay_unit": "ns"}, "name their array"),
        ("1\n2", {"arrays": "h"}, "no array h"),
        ("1\n2", {"delays": "response"}, "are the delays in seconds"),
        ("1\n2", {"delays": "response", "sample_rate": 1e6}, "are the delays in seconds"),
    ],
)
def test_what_is_unclear_is_refused_and_nothing_is_written(text, options, message, tmp_path):
    (tmp_path / "c.txt").write_text(text)
    with pytest.raises(ValueError, match=message):
        ll.import_channel("c.txt", **{"axes": "taps", "out": "c.npz"} | options)
    assert not (tmp_path / "c.npz").exists()
