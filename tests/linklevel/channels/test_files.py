import h5py
import numpy as np
import pytest
import scipy.io

import linklevel as ll
from tests.support import CHAINS, QUIET, counts, first_batch, gaussian, simulate

pytestmark = pytest.mark.filterwarnings("ignore:.*(may be misread|has a mean power)")


def as_matlab(array):
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = np.ascontiguousarray(as_matlab(array).T).view(
                [("real", float), ("imag", float)]
            )
            file.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_v7(path, **arrays):
    scipy.io.savemat(path, {name: as_matlab(a) for name, a in arrays.items()}, do_compression=True)


def hops(draws=5, source=2, relay=2, destination=2, taps=3, seed=1):
    rng = np.random.default_rng(seed)
    return {
        "G": gaussian(rng, draws, relay, source, taps),
        "H": gaussian(rng, draws, destination, relay, taps),
    }


@pytest.mark.parametrize(
    ("name", "save"), [("c.npz", np.savez), ("c.mat", save_v7), ("C.MAT", save_v73)]
)
@pytest.mark.parametrize(
    "shape", [(5, 2, 3, 4, 6), (5, 2, 3, 4, 1), (5, 1, 1, 1, 1), (1, 1, 2, 1, 1)]
)
def test_every_format_gives_the_draws_in_order_and_again(tmp_path, name, save, shape):
    arrays = hops(*shape)
    save(tmp_path / name, **arrays)
    antennas = "x".join(map(str, shape[1:4]))
    channels = first_batch(12, channel=tmp_path / name, antennas=antennas, streams=1).channels
    assert (channels.first_hop == arrays["G"][np.arange(12) % shape[0]]).all()
    assert (channels.second_hop == arrays["H"][np.arange(12) % shape[0]]).all()


def test_workers_get_the_same_draws(tmp_path):
    np.savez(tmp_path / "c.npz", **hops(1001))
    link = ll.Link(channel=tmp_path / "c.npz")
    assert ll.simulate(link, 3000, workers=2) == ll.simulate(link, 3000, workers=1)
    assert ll.simulate(link, precision=0.9, workers=1).frames >= 1001


@pytest.mark.parametrize("chain", [*CHAINS, "sc-turbo"])
@pytest.mark.parametrize("precoding", ["jsr", "rop"])
def test_a_zero_draw_is_a_dead_link(tmp_path, chain, precoding):
    arrays = hops(4)
    arrays["G"][0] = arrays["H"][1] = 0
    np.savez(tmp_path / "c.npz", **arrays)
    result = simulate(
        400, chain=chain, precoding=precoding, code="conv", channel=tmp_path / "c.npz", **QUIET
    )
    assert result.fer == 0.5 and result.ber == pytest.approx(0.25, abs=0.01)
    assert result.mse_predicted == pytest.approx(0.5) == result.mse_measured


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("precoding", ["jsr", "ups"])
def test_a_spectral_null_at_200_db_costs_only_its_tone(tmp_path, chain, precoding):
    null = np.eye(2)[None, :, :, None] * [1, -1]
    np.savez(tmp_path / "c.npz", G=null, H=hops(1)["H"])
    result = simulate(200, chain=chain, precoding=precoding, channel=tmp_path / "c.npz", **QUIET)
    assert result.ber < 0.01 and result.mse_measured < 1.2 / 64


def test_path_loss_is_the_same_as_less_power_unless_normalised(tmp_path):
    np.savez(tmp_path / "near.npz", **hops())
    np.savez(tmp_path / "far.npz", **{name: 1e-7 * taps for name, taps in hops().items()})
    near = simulate(100, channel=tmp_path / "near.npz")
    far = simulate(100, channel=tmp_path / "far.npz", ebn0_source_db=156, ebn0_relay_db=148)
    assert far.bit_errors == near.bit_errors > 0
    taps = first_batch(5, channel=tmp_path / "far.npz", normalize_channel=True).channels.first_hop
    assert (abs(taps) ** 2).sum(axis=3).mean() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:.*another study")
def test_the_path_is_relative_to_the_study_and_a_changed_file_is_run_anew(tmp_path):
    (tmp_path / "s.toml").write_text("channel = 'c.npz'\nframes = 100")
    results = []
    for seed in (1, 2):
        np.savez(tmp_path / "c.npz", **hops(seed=seed))
        results += ll.Study.from_file(tmp_path / "s.toml").run(tmp_path / "out")
    assert (
        counts(results[1:])
        == counts([simulate(100, channel=tmp_path / "c.npz")])
        != counts(results[:1])
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"G": np.ones((5, 2, 2))}, r"G has shape \(5, 2, 2\).*draws, receive"),
        ({"G": np.ones((0, 2, 2, 1))}, "G has shape"),
        ({"G": np.ones((4, 2, 2, 3))}, "same draws"),
        ({"H": np.ones((5, 2, 3, 3))}, "agree on the antennas.*linklevel import"),
        ({"G": np.ones((5, 2, 3, 3))}, 'needs antennas = "3x2x2"'),
        ({"G": np.ones((2, 2, 300, 4))}, "at most 256 antennas"),
        ({"H": np.full((5, 2, 2, 3), np.nan)}, "H holds NaN"),
        ({"H": np.full((5, 2, 2, 3), 1e200)}, "magnitude"),
        ({"G": np.array([{}])}, "pickled"),
        ({"G": np.array(["text"])}, "must hold numbers"),
        ({"H": None, "h": 1}, r"no array H, only: G \(5, 2, 2, 3\), h.*linklevel import"),
    ],
)
def test_bad_arrays_are_refused(tmp_path, change, message):
    np.savez(tmp_path / "c.npz", **{k: v for k, v in (hops() | change).items() if v is not None})
    with pytest.raises(ValueError, match=message):
        simulate(1, channel=tmp_path / "c.npz")


@pytest.mark.parametrize("name", ["c.npz", "c.mat"])
@pytest.mark.parametrize("content", [None, b"", b"not an array" * 50])
def test_missing_and_damaged_files_are_refused(tmp_path, name, content):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=f"{name}.* cannot be used: .*(No such|damaged|not a)"):
        simulate(1, channel=tmp_path / name)
