"""Any parity-check matrix: reading it, deriving its encoder, and decoding."""

import itertools
from dataclasses import replace
from pathlib import Path

import commpy
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from blocks import ParityCheckCode
from blocks.coding import layered
from blocks.coding.lifted import lifted_beliefs, masks_of, runs_of
from blocks.coding.nr_graph import Graph, columns_for
from tests.references import WIFI_SHIFTS, is_whole, reference_rows
from tests.support import OUTSIDE, as_alist, received

HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
TEXT = as_alist(HAMMING)


def generator_of(code):
    return code.encoder(np.eye(code.k, dtype=int))


def rank_of(matrix):
    pivots = {}
    for row in (int("".join(map(str, row)), 2) for row in matrix):
        while row and row.bit_length() in pivots:
            row ^= pivots[row.bit_length()]
        pivots[row.bit_length()] = row
    return len(pivots.keys() - {0})


@given(st.integers(1, 90), st.integers(2, 150), st.floats(0.02, 0.6), st.integers(0, 99))
def test_any_matrix_gets_an_encoder_of_all_its_codewords(rows, columns, density, seed):
    rng = np.random.default_rng(seed)
    matrix = (rng.random((rows, columns)) < density).astype(int)
    matrix = np.vstack([matrix, matrix[0] ^ matrix[-1], np.eye(1, columns, dtype=int)])
    if (k := columns - rank_of(matrix)) == 0:
        with pytest.raises(ValueError, match="is it transposed"):
            ParityCheckCode(matrix)
        return
    code = ParityCheckCode(scipy.sparse.coo_array(matrix))
    words = generator_of(code)
    assert (code.k, code.n, rank_of(words)) == (k, columns, k) and not (words @ matrix.T % 2).any()
    assert (code.decoder(9 - 18.0 * words) == np.eye(k)).all()


def test_the_message_comes_first_where_the_last_columns_allow_it():
    design = Path(commpy.__file__).parent / "channelcoding/designs/ldpc/wimax/1440.720.txt"
    matrix = np.zeros((720, 1440))
    for row, line in zip(matrix, design.read_text().strip().splitlines()[-720:], strict=True):
        row[np.array(line.split(), int) - 1] = 1
    words = generator_of(ParityCheckCode(design))
    assert (words[:, :720] == np.eye(720)).all() and not (words @ matrix.T % 2).any()


def test_a_matrix_with_more_columns_than_one_trial_takes_and_singular_last_ones():
    rng, columns = np.random.default_rng(1), np.arange(9000).repeat(3)
    matrix = scipy.sparse.csr_array((np.ones(27000), (rng.permutation(27000) // 6, columns)))
    matrix.sum_duplicates()
    matrix.data %= 2
    code = ParityCheckCode(matrix)
    bits = rng.integers(0, 2, (8, code.k))
    assert 4500 <= code.k < 4510 and not (matrix @ code.encoder(bits).T % 2).any()
    assert (code.decoder(received(code.encoder(bits), -0.5)) == bits).all()


def saved_as_hdf5(path, matrix):
    with h5py.File(path, "w", userblock_size=512) as file:
        group, columns = file.create_group("H"), scipy.sparse.csc_array(matrix)
        group.attrs["MATLAB_sparse"] = len(matrix)
        group.update(data=columns.data, ir=columns.indices, jc=columns.indptr)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3")


@pytest.mark.parametrize(("name", "save"), [
    ("a.alist", lambda path: path.write_text(as_alist(HAMMING, padded=True))),
    ("a.ALIST", lambda path: path.write_bytes(TEXT.replace("\n", " \r\n\r\n").encode("utf-16"))),
    ("a.txt", lambda path: path.write_text("\ufeff# mine\n" + TEXT.replace(" ", "\t") + " % end")),
    ("a.qc", lambda path: np.savetxt(path, HAMMING - 1, "%d", header="7 3 1", comments="")),
    ("a.npy", lambda path: np.save(path, HAMMING > 0)),
    ("a.npz", lambda path: np.savez(path, H=HAMMING, G=np.eye(4), n=7)),
    ("a.npz", lambda path: scipy.sparse.save_npz(path, scipy.sparse.csc_matrix(HAMMING))),
    ("a.mat", lambda path: scipy.io.savemat(path, {"mine": HAMMING * 1.0, "n": 7})),
    ("a.mat", lambda path: scipy.io.savemat(path, {"mine": scipy.sparse.csc_array(HAMMING)})),
    ("a.mat", lambda path: saved_as_hdf5(path, HAMMING)),
])  # fmt: skip
def test_files_as_people_save_them_read_the_same(tmp_path, name, save):
    save(tmp_path / name)
    assert ParityCheckCode(tmp_path / name)._design == ParityCheckCode(HAMMING)._design


def with_line(number, text):
    lines = TEXT.splitlines()
    return "\n".join([*lines[: number - 1], text, *lines[number:]])


@pytest.mark.parametrize(("name", "text", "cause"), [
    ("a.alist", with_line(5, "1 3"), "line 5 for column 1 and line 13 for row 2 disagree"),
    ("a.alist", with_line(12, "1 2 4 8"), "line 12 has the index 8, but they run from 1 to 7"),
    ("a.alist", with_line(5, "0 1"), "line 5 lists 1 ones counted from 1"),
    ("a.alist", with_line(5, "1 1"), "line 5 has an index twice"),
    ("a.alist", with_line(6, "1 x"), "line 6 must be whole numbers"),
    ("a.alist", with_line(1, "7000000000 3"), "line 1 says that it has 3 rows and 7,000,000,000"),
    ("a.alist", with_line(14, ""), "ends before the list of row 3"),
    ("a.alist", TEXT + "1 2", "line 15 follows the last"),
    ("a.alist", "", "ends before"),
    ("a.qc", "2 1 4\n0 -2", "line 2 has the shift -2"),
    ("a.qc", "2 1 4\n0", "line 2 has 1 shifts"),
    ("a.qc", "2 1 4\n0 1\n0 0", "do not give its message"),
    ("a.qc", "20 10 1000000000", "line 1 says"),
    ("a.npz", "text", "cannot be used"),
    ("a.mat", "text", "cannot be used"),
])  # fmt: skip
def test_a_fault_is_named_with_its_line(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=cause):
        ParityCheckCode(tmp_path / name)


@given(st.integers(4, 900), st.integers(30, 2600), st.sampled_from([(0,), (2, 0), (3, 1, 2)]))
def test_checks_in_the_lanes_decide_just_as_words_in_the_lanes(size, more, versions):
    graph, rng = (
        Graph(k := 6 * size, k + more, 1 + size % 2 * (k < 3841), 22, versions),
        np.random.default_rng(k),
    )
    graph = replace(graph, columns=columns_for(graph.number, k))
    llrs = rng.normal(4, 3, (3, len(graph.sent))).astype("fd"[more % 2], order="CF"[size % 3 % 2])
    runs = [runs_of(graph.in_blocks, graph.sent)] * 2
    lifted = lifted_beliefs(graph.in_blocks, masks_of(graph.in_blocks), llrs, *runs, (1, 4), 1000)
    assert np.array_equal(
        lifted, layered._side_by_side(graph, llrs, graph.sent, (1, 4), 1000, graph.sent)
    )


def test_a_table_of_shifts_is_not_taken_for_a_matrix():
    with pytest.raises(ValueError, match="row 1 has -1 in column 2"):
        ParityCheckCode([[0, -1, 3]])


def test_sum_product_on_a_tree_gives_the_true_posteriors():
    matrix = np.zeros((3, 8), int)
    for row, columns in enumerate([(0, 1, 2, 3), (3, 4, 5), (5, 6, 7)]):
        matrix[row, list(columns)] = 1
    words = np.array([w for w in itertools.product((0, 1), repeat=8) if not (matrix @ w % 2).any()])
    llrs = np.random.default_rng(1).normal(0.3, 1, (400, 8))
    chances = np.exp(-llrs @ words.T)
    true = np.log((chances @ (1 - words)) / (chances @ words))
    found = ParityCheckCode(matrix, exact=True).decoder.extrinsic(llrs) + llrs
    ran_on = ((found < 0) @ matrix.T % 2).any(axis=1)  # the others stop once they meet the checks
    assert ran_on.sum() > 50 and np.allclose(found[ran_on], true[ran_on], atol=1e-9)


@pytest.mark.parametrize("exact", [False, True])
def test_no_word_depends_on_the_others_and_a_heavy_column_does_not_overflow(exact):
    rng = np.random.default_rng(1)
    matrix = np.hstack([np.ones((60, 1)), rng.random((60, 59)) < 0.05, np.eye(60)])
    code = ParityCheckCode(matrix, exact=exact)
    bits = rng.integers(0, 2, (200, 60))
    llrs = received(code.encoder(bits), 1)
    alone = np.vstack([code.decoder.extrinsic(word[None]) for word in llrs])
    assert np.array_equal(code.decoder.extrinsic(llrs), alone)
    assert (code.decoder(np.where(code.encoder(bits), -np.inf, np.inf)) == bits).all()


AFF3CT_POINTS = [("WIFI_540_648.alist", 3.75, 6000)]
if is_whole("parity_checks"):
    AFF3CT_POINTS += [("CCSDS_64_128.alist", 3.5, 20_000), ("AR4JA_4096_8192.qc", 1, 192)]


@pytest.mark.parametrize(("name", "ebn0_db", "words"), AFF3CT_POINTS)
def test_we_are_within_a_seventh_of_a_db_of_aff3ct(name, ebn0_db, words):
    rows = reference_rows("parity_checks/curves.csv")
    (row,) = [r for r in rows if r["file"] == name and float(r["ebn0_db"]) == ebn0_db]
    if is_whole(f"parity_checks/{name}"):
        code = ParityCheckCode(OUTSIDE / "parity_checks" / name, int(row["iterations"]))
    else:
        shifts = np.loadtxt(WIFI_SHIFTS.splitlines())
        code = ParityCheckCode(shifts, int(row["iterations"]), lifting=27)
    bits = np.random.default_rng(1).integers(0, 2, (words, code.k))
    llrs = received(code.encoder(bits), ebn0_db + 0.15 + 10 * np.log10(code.k / code.n))
    assert (code.decoder(llrs) != bits).any(axis=1).mean() < float(row["fer"])


CHECKS = (np.arange(1, 16) >> np.arange(4)[:, None]) & 1
AS_ROWS = "\n".join(" ".join(map(str, row)) for row in CHECKS)
AS_OCTAVES = "# Created by Octave\n# name: H\n# type: {}matrix\n{}# rows: 4\n# columns: 15\n{}\n\n"
ONES = "\n".join(f"{row + 1} {column + 1} 1" for column, row in np.argwhere(CHECKS.T))


@pytest.mark.parametrize(("name", "text"), [
    ("a.txt", AS_ROWS),
    ("a.txt", AS_ROWS.replace(" ", "")),
    ("a.txt", AS_ROWS.replace("1", "1.0000000e+00")),
    ("a.txt", "H = [" + AS_ROWS.replace("\n", ";\n") + "];"),
    ("a.csv", "Hamming code\n" + AS_ROWS.replace(" ", ",")),
    ("a.txt", AS_OCTAVES.format("", "", AS_ROWS) + "# name: n\n# type: scalar\n15\n"),
    ("a.mat", AS_OCTAVES.format("sparse ", "# nnz: 32\n", ONES)),
    ("a.alist", "\n".join(as_alist(CHECKS).split("\n")[:19])),
    ("a.alist", as_alist(CHECKS) + "\nMade on 3 May, with 2 tries\n"),
])  # fmt: skip
def test_a_matrix_as_users_save_it(name, text, tmp_path, capsys):
    (tmp_path / name).write_text(text)
    assert ParityCheckCode(tmp_path / name)._design == ParityCheckCode(CHECKS)._design
    assert "n = 15, k = 11, rate 0.7333" in capsys.readouterr().err


def test_a_bare_table_of_shifts_takes_its_lifting_size_and_its_puncturing(tmp_path):
    (tmp_path / "a.txt").write_text(WIFI_SHIFTS)
    (tmp_path / "a.qc").write_text(f"24 4 27{WIFI_SHIFTS}0{' 1' * 23}")
    code = ParityCheckCode(tmp_path / "a.txt", lifting=27, punctured=range(27))
    assert (code.k, code.n) == (540, 621)
    assert code._design == ParityCheckCode(tmp_path / "a.qc")._design
    with pytest.raises(ValueError, match="needs its lifting size"):
        ParityCheckCode(tmp_path / "a.txt")
    with pytest.raises(ValueError, match="punctured must list columns from 0 to 647"):
        ParityCheckCode(tmp_path / "a.txt", lifting=27, punctured=27)


@pytest.mark.parametrize("cell", ["NaN", "#DIV/0!", "about 1"])
def test_a_damaged_first_row_is_not_taken_for_a_title(cell, tmp_path):
    (tmp_path / "a.csv").write_text(cell + AS_ROWS.replace(" ", ",")[1:])
    with pytest.raises(ValueError, match="line 1 must be whole numbers"):
        ParityCheckCode(tmp_path / "a.csv")
