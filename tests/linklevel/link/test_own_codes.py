"""A matrix's code and codes from outside in a link, exact decoding, and EXIT charts."""

import pickle
import runpy
import shutil
from pathlib import Path

import commpy
import numpy as np
import pytest
from scipy.stats import norm

import blocks
import linklevel as ll
from linklevel.cli import main
from linklevel.study import workers
from tests.support import ONE_HOP, QUIET, ROOT, as_alist, counts, read_csv, simulate

GALLAGER = Path(commpy.__file__).parent / "channelcoding/designs/ldpc/gallager/96.33.964.txt"
HARD = {"precoding": "naive", "snr_db": 8}


@pytest.mark.parametrize("changes", [
    {"chain": "sc-dfe", "interleaver": "systematic"},
    {"chain": "ofdm-turbo", "relay": "df", "transmissions": 2, "interleaver": "balanced"},
    {"users": 2, "decoding": "hard", "phase_tracking": "pilots"},
    {"chain": "sc-turbo", "decoding": "exact", "modulation": "8psk"},
])  # fmt: skip
def test_a_frame_carries_the_words_that_fit_and_reports_the_rest(changes):
    result, link = simulate(5, code=GALLAGER, **QUIET, **changes), ll.Link(code=GALLAGER, **changes)
    assert (result.codewords, result.padding_bits) == divmod(link.code_room, 96)
    assert result.bit_errors == 0 and result.bits == 5 * 48 * result.codewords * link.users


def test_the_padding_counts_against_the_net_eb_n0():
    link = ll.Link(code=GALLAGER, ebn0="net", ebn0_db=0, prefix=0)
    assert link.source_budget == link.information_bits == 96


def test_a_short_frame_is_refused_with_a_size_that_works(tmp_path):
    with pytest.raises(ValueError, match="a frame holds 40: block_length = 39 would do"):
        ll.Link(code=GALLAGER, chain="sc-dfe", block_length=25)
    (tmp_path / "long.qc").write_text("2 1 5000\n0 1")
    with pytest.raises(ValueError, match="block_length = 3334 with blocks_per_frame = 3 would do"):
        ll.Link(**ONE_HOP, code=tmp_path / "long.qc", modulation="bpsk")
    for code, cause in (
        ("none.alist", "No such file"),
        (np.eye(2), "give the path"),
        ("h.bin", ".qc"),
    ):
        with pytest.raises(ValueError, match=cause):
            ll.Study(code=code)


def test_a_point_depends_on_the_matrix_and_the_folder_keeps_a_copy(tmp_path, monkeypatch):
    (tmp_path / "study.toml").write_text('code = "one.txt"\nframes = 20\nebn0_db = -2')
    shutil.copy(GALLAGER, file := tmp_path / "one.txt")
    first = ll.Study.from_file(tmp_path / "study.toml").run(tmp_path / "out", workers=1)
    sent_away = pickle.dumps(ll.Link(code=file))
    file.unlink()
    assert pickle.loads(sent_away).information_bits == 96
    assert ll.load(tmp_path / "out") == first and ll.plot(first).axes[0].lines
    (copy,) = (tmp_path / "out/codes").iterdir()
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="another study"):
        patch.setattr(workers, "perform", None)
        again = ll.Study(code=copy, frames=20, ebn0_db=-2).run(tmp_path / "out", workers=1)
    assert counts(again) == counts(first)
    for columns in (6, 8):
        file.write_text(as_alist(np.ones((1, columns), int)))
        assert simulate(1, code=file).bits == 256 // columns * (columns - 1)


def outside(code, soft):
    def decoder(batch):
        return lambda llrs: (
            (code.decoder(llrs), code.decoder.extrinsic(llrs)) if soft else code.decoder(llrs)
        )

    swap = {"encoder": lambda batch: code.encoder, "decoder": decoder}
    return swap | {f"relay_{name}": build for name, build in swap.items()}


@pytest.mark.parametrize(
    "changes", [{}, {"chain": "sc-turbo"}, {"chain": "ofdm-turbo", "transmissions": 2}]
)
def test_a_code_from_outside_need_not_fill_the_frame_and_may_loop(changes):
    link = HARD | {"relay": "df", "snr_db": 3} | changes
    swap = outside(blocks.ParityCheckCode(GALLAGER), soft=bool(changes))
    mine, ours = (
        simulate(200, swap=swap, code="external(96)", **link),
        simulate(200, code=GALLAGER, **link),
    )
    assert mine.bit_errors == ours.bit_errors > 0 and mine.padding_bits == 64


def test_a_loop_says_what_it_needs_of_a_decoder_from_outside():
    swap = outside(blocks.ParityCheckCode(GALLAGER), soft=False)
    with pytest.raises(ValueError, match="must return a pair"):
        simulate(2, swap=swap, code="external(96)", chain="sc-turbo", relay="df")
    with pytest.raises(ValueError, match="it has 288 coded bits"):
        simulate(2, swap=swap, code="external(144)", relay="df")


@pytest.mark.parametrize("code", ["polar-1/2", "turbo-1/2"])
def test_polar_and_turbo_codes_gain_from_the_loop(code):
    linear, looped = (simulate(1000, code=code, chain=c, **HARD) for c in ("sc-le", "sc-turbo"))
    assert looped.frame_errors < 0.95 * linear.frame_errors and linear.frame_errors > 100


@pytest.mark.parametrize("changes", [
    {"modulation": "16qam", "snr_db": 9},
    {"code": "conv", "chain": "sc-turbo", "modulation": "8psk"},
    {"code": "ldpc-1/2", "chain": "ofdm", "equalizer": "ml", "snr_db": 6},
    {"code": "turbo-1/3", "snr_db": 4},
    {"code": "polar-1/2"},
    {"standard": "nr", "resource_blocks": 1, "mcs": 6, "transmissions": 2, "snr_db": 4},
])  # fmt: skip
def test_exact_decoding_reaches_every_block_and_does_no_worse(changes):
    fast, exact = (simulate(100, **HARD | changes, decoding=way) for way in ("soft", "exact"))
    assert exact.bit_errors != fast.bit_errors and exact.fer <= fast.fer + 0.04


def test_bch_and_reed_solomon_lose_the_words_that_bounded_distance_decoding_must():
    example = runpy.run_path(ROOT / "scripts/examples/algebraic_codes.py")
    for name in example["CODES"]:
        (result,) = example["study"](name, snr_db=3, frames=200).run(workers=1)
        expected = example["closed_form"](name, norm.sf(2**0.5 * 10**0.15))
        assert abs(result.fer - expected) < 4 * (expected * (1 - expected) / 200) ** 0.5
        assert 0.1 < expected < 0.9 and result.padding_bits > 0


def chart(path, **options):
    link = ll.Link(**{n: options.pop(n) for n in list(options) if n not in ("swap", "frames")})
    ll.exit_chart(link, path, **options)
    return curves_in(path)


def curves_in(path):
    rows = read_csv(path.with_suffix(".csv"))
    assert path.stat().st_size > 1000
    return {
        name: np.array([[r["prior"], r["extrinsic"]] for r in rows if r["curve"] == name], float).T
        for name in ("detector", "decoder", "trajectory")
    }


@pytest.mark.parametrize(("code", "rate"), [("conv(5 7)", 1 / 2), ("conv(5 7)-3/4", 3 / 4)])
def test_the_area_under_a_decoder_s_curve_is_one_less_its_rate(tmp_path, code, rate):
    link = ONE_HOP | {"channel": "awgn", "snr_db": 0, "block_length": 600, "decoding": "exact"}
    curves = chart(tmp_path / "a.png", **link, code=code, frames=20)
    assert np.trapezoid(*curves["decoder"][::-1]) == pytest.approx(1 - rate, abs=0.015)
    assert np.allclose(curves["detector"][1], 0.486, atol=0.015)  # BPSK's capacity at -3 dB


def test_a_run_steps_between_the_curves_of_our_blocks_or_the_user_s(tmp_path):
    taps = {"first_hop_taps": lambda batch: lambda _: np.array([[[[0.407, 0.815, 0.407]]]])}
    link = ONE_HOP | {"code": "conv(5 7)", "snr_db": 4, "block_length": 1024, "frames": 10}
    ours = chart(tmp_path / "a.png", **link, swap=taps)
    fed_back, detected = ours["trajectory"]
    assert np.allclose(detected[::2], np.interp(fed_back[::2], *ours["detector"]), atol=0.02)
    assert np.allclose(fed_back[1::2], np.interp(detected[1::2], *ours["decoder"]), atol=0.06)
    assert ours["detector"][1, -1] > ours["detector"][1, 0] + 0.15

    def deaf(batch):
        detector = blocks.Lmmse(batch.csi, batch.waveform)
        return lambda tones, means=0, variances=1: detector(tones)

    mine = chart(tmp_path / "b.png", **link, swap=taps | {"detector": deaf})
    assert np.allclose(mine["detector"][1], ours["detector"][1, 0], atol=0.005)


def test_the_command_draws_a_chart_or_names_what_it_lacks(tmp_path, capsys):
    out = ["--frames", "4", "--out", str(tmp_path / "chart.png")]
    assert main(["exit", "--code", str(GALLAGER), "--chain", "ofdm", "--relay", "df", *out]) == 0
    assert curves_in(tmp_path / "chart.png")["decoder"][1, -1] > 0.99
    assert main(["exit", *out]) and "needs a code" in capsys.readouterr().err
