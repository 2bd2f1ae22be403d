import os

import pytest

import linklevel as ll
from linklevel.cli import main
from linklevel.experiment import frames as task
from linklevel.settings.declared import SETTINGS
from tests.support import python, read_csv

COLUMNS = "frames bits bit_errors frame_errors ber ber_low ber_high fer"
COLUMNS += " capacity mse_predicted mse_measured"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_run_prints_a_table_and_writes_results_and_plots(tmp_path, capsys):
    (tmp_path / "s.toml").write_text("frames = 7\ncode = 'conv'\nseed = 3")
    words = "run s.toml --chain sc-le,OFDM --ebn0_relay_db -4:2:0 --frames 1e1"
    words += " --papr --normalize-channel"
    assert main(words.split()) == 0
    out, err = capsys.readouterr()
    assert (
        len(out.split("\n\n")[0].splitlines()) == 7 and "results/ber.png" in out and "100%" in err
    )
    rows = read_csv("results/results.csv")
    assert set(rows[0]) >= {*SETTINGS, *COLUMNS.split(), "papr_source_db", "papr_relay_db"}
    link = ll.Link(chain="ofdm", code="conv", ebn0_relay_db=-4, normalize_channel=True)
    assert float(rows[3]["ber"]) == ll.simulate(link, 10, 3).ber > 0
    for name in ("ber", "papr"):
        assert (tmp_path / f"results/{name}.png").read_bytes().startswith(b"\x89PNG")


def test_plot_redraws_and_overlays_without_simulating(tmp_path, monkeypatch):
    for name in ("one", "two"):
        ll.Study(frames=5).run(name)
    monkeypatch.setattr(task, "count", None)
    assert main(["plot", "one"]) == 0 and (tmp_path / "one/ber.png").exists()
    assert main(["plot", "one", "two", "--out", "both.svg"]) == 0
    assert all(f"<!-- {name} -->" in (tmp_path / "both.svg").read_text() for name in ("one", "two"))


def test_inspect_writes_a_page(tmp_path, capsys):
    assert main(["inspect", "--ebn0-relay-db", "-3", "--out", "page.pdf"]) == 0
    assert (tmp_path / "page.pdf").read_bytes().startswith(b"%PDF")
    assert "relay_precoder" in capsys.readouterr().out


@pytest.mark.filterwarnings("default::UserWarning")
def test_a_short_prefix_warns_once(capsys):
    assert main(["run", "--prefix", "4", "--chain", "sc-le,ofdm", "--frames", "2"]) == 0
    assert capsys.readouterr().err.count("linklevel: warning: prefix = 4") == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run --streams 3,4", "streams = 3"),
        ("run --chain sc-turbo", "needs a code"),
        ("run --ebn0-db 0:2:4 --ebn0-relay-db 8", "both nodes"),
        ("run --estimator bound --code conv --prefix 2", "needs a prefix of 15"),
        ("find", "one target"),
        ("find --ber 0.7", "must be from 1e-15"),
        ("find --ber 1e-3 --over chain", "not a number"),
        ("find --ber 1e-3 --over backoff_db", "no effect"),
        ("import missing.mat", "No such file"),
        ("run --chain sc-dfe --feedback-taps 64", "feedback_taps = 64"),
        ("run --code conv --block-length 2", "tail"),
        ("run --ebn0-relay-db nan", "ebn0_relay_db"),
        ("run --ebn0-relay-db -inf", "ebn0_relay_db"),
        ("run --ebn0-relay-db 0:1e-9:10", "more than"),
        ("run --ebn0-relay-db 0:0,5:2", "decimal comma"),
        ("run --antenna-correlation 0,5", "antenna_correlation"),
        ("run --precision 0,1", "decimal point"),
        ("run --frames 10,000", "comma"),
        ("run --frames 0", "frames"),
        ("run --seed -1", "seed"),
        ("run --workers 0", "workers"),
        ("run --chian ofdm", "did you mean --chain"),
        ("run --chain ofdm --chain sc-le", "twice"),
        ("run --chain", "expected one argument"),
        ("run --channel missing.mat", "No such file"),
        ("run missing.toml", "missing.toml"),
        ("run --estimator importance --papr", "papr"),
        ("plot nowhere", "not a result folder"),
        ("inspect --chain sc-le,ofdm", "one value"),
        ("inspect --out page.txt", ".png"),
        ("paper --figure 1", "figure"),
        ("paper --format gif", "format"),
        ("paper --workers 0", "workers"),
        ("rnu", "invalid choice"),
    ],
)
def test_bad_input_gives_one_line_and_status_2_before_any_work(tmp_path, capsys, words, message):
    assert main(words.split()) == 2
    out, err = capsys.readouterr()
    assert message in err and err.count("\n") == 1 and not out and not list(tmp_path.iterdir())


def test_the_textbooks_rayleigh_point(capsys):
    words = "--relay none --antennas 1x1 --streams 1 --precoding naive --channel rayleigh"
    assert main(["run", *words.split(), "--ebn0-db", "10"]) == 0
    (result,) = ll.load("results")
    assert result.ber_low < (1 - (10 / 11) ** 0.5) / 2 < result.ber_high
    assert "warning" not in capsys.readouterr().err


@pytest.mark.filterwarnings("default::UserWarning")
def test_a_sweep_leaves_out_what_cannot_exist_and_fits_the_terminal(capsys):
    words = "--chain ofdm,sc-turbo --code none,conv --precoding jsr,naive --ebn0-relay-db -4,0"
    assert main(["run", *words.split(), "--frames", "10"]) == 0
    out, err = capsys.readouterr()
    assert err.count("warning") == 1 and "left out 4 of 16 points" in err
    assert len(ll.load("results")) == 12 and " fer" in out
    assert max(map(len, out.splitlines())) <= 100


def test_find_writes_its_table_and_plots_it_on_any_axes(tmp_path):
    words = "find --ber 1e-2 --channel awgn --relay none --modulation qpsk,16qam --tolerance-db 0.3"
    assert main(words.split()) == 0
    qpsk, qam = (float(row["required_db"]) for row in read_csv("results/required.csv"))
    assert qpsk == pytest.approx(4.32, abs=0.3) and qam == pytest.approx(7.88, abs=0.3)
    assert (tmp_path / "results/required.png").exists()
    assert main(["plot", "results", "--y", "required_db", "--out", "needed.svg"]) == 0
    assert "Source $E_b/N_0$ (dB) for BER 0.01" in (tmp_path / "needed.svg").read_text()
    assert main(["plot", "results", "--x", "capacity", "--y", "ber", "--size", "column"]) == 0
    assert (tmp_path / "results/ber_over_capacity.png").exists()


def test_running_out_of_memory_gives_one_line(monkeypatch, capsys):
    monkeypatch.setattr(task, "count", lambda *_: bytearray(1 << 60))
    assert main(["run", "--workers", "1"]) == 1
    assert "error: out of memory. The counts so far are kept" in capsys.readouterr().err


def test_help_groups_the_settings(capsys):
    with pytest.raises(SystemExit):
        main(["run", "--help", "all"])
    assert "radio settings:" in capsys.readouterr().out
    assert "\nRadio\n" in ll.Link.__doc__ and "\n>>> link" in ll.Link.__doc__


def test_a_label_survives_an_ascii_terminal(tmp_path):
    (tmp_path / "s.toml").write_text("frames = 2\ncurves = [{label = 'Zo\u00eb'}, {}]", "utf-8")
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert "Zo\\xeb" in python("-m", "linklevel", "run", "s.toml", env=ascii_only)
    assert read_csv("results/results.csv")[0]["label"] == "Zo\u00eb"


def test_out_must_be_a_folder(tmp_path, capsys):
    (tmp_path / "taken").write_text("mine")
    assert main(["run", "--out", "taken"]) == 2 and "it is a file" in capsys.readouterr().err
