import numba
import numpy as np
import pytest

import blocks
import linklevel as ll
from blocks.coding import ldpc
from blocks.coding.check_rule import box
from blocks.coding.nr_graph import LIFTINGS, _tables, base_graph, graph_of
from blocks.coding.rounding import rounded
from blocks.kernels.simd import SHORT_LANES, load, store
from tests.references import assert_matches, reference_document, reference_rows
from tests.support import CHAINS, simulate


def received(coded, k, ebn0_db, rng):
    variance = coded.shape[1] / (2 * k * 10 ** (ebn0_db / 10))
    return 2 / variance * rng.normal(1.0 - 2.0 * coded, np.sqrt(variance))


def test_the_tables_and_the_vectors_are_the_standards():
    table = [list(map(int, row.values())) for row in reference_rows("nr_ldpc_base_graphs.csv")]
    assert_matches(_tables().tolist(), table, "nr_ldpc_base_graphs.csv")
    for vector in reference_document("nr_ldpc_vectors.json")["vectors"]:
        message, codeword = (
            np.unpackbits(np.frombuffer(bytes.fromhex(vector[f"{name}_hex"]), np.uint8), count=size)
            for name, size in (("message", vector["k"]), ("codeword", vector["n"]))
        )
        assert (blocks.LdpcEncoder(vector["k"], vector["n"])(message[None]) == codeword).all()


@pytest.mark.parametrize(("number", "columns", "rows"), [(1, 22, 46), (2, 10, 42)])
def test_a_codeword_meets_all_checks_at_every_lifting_size(number, columns, rows, monkeypatch):
    """Not every pair of graph and size can be reached through k and n, so both are forced."""
    monkeypatch.setattr("blocks.coding.nr_graph.base_graph", lambda k, n: number)
    assert len(LIFTINGS) == 51
    for size, index in LIFTINGS.items():
        graph = graph_of(columns * size, (columns + rows - 2) * size)
        vars(graph)["lifting"] = size
        monkeypatch.setattr(ldpc, "graph_of", lambda k, n, graph=graph: graph)
        message = np.random.default_rng(size).integers(0, 2, (1, graph.k))
        sent = blocks.LdpcEncoder(graph.k, graph.n)(message)
        word = np.append(message[0, : 2 * size], sent).reshape(-1, size)
        syndrome = np.zeros((rows, size), int)
        for _, row, column, *shifts in _tables()[_tables()[:, 0] == number]:
            syndrome[row] ^= np.roll(word[column], -shifts[index])
        assert not syndrome.any() and (word[:columns].ravel() == message).all(), size


def test_the_block_error_rate_is_no_worse_than_sum_product():
    rng = np.random.default_rng(1)
    for row in reference_rows("nr_ldpc_awgn.csv"):
        k, n, iterations, frames = (int(row[name]) for name in ("k", "n", "iterations", "frames"))
        bits = rng.integers(0, 2, (frames, k), np.uint8)
        llrs = received(blocks.LdpcEncoder(k, n)(bits), k, float(row["ebn0_db"]), rng)
        lost = (blocks.LdpcDecoder(k, n, iterations)(llrs) != bits).any(axis=1)
        assert lost.mean() < 1.2 * float(row["bler"]), row


@pytest.mark.parametrize(("k", "n"), [(128, 256), (40, 400), (900, 1000), (8448, 12672)])
def test_a_frames_result_does_not_depend_on_its_neighbours(k, n):
    rng = np.random.default_rng(k)
    bits = rng.integers(0, 2, (37, k), np.uint8)
    levels = np.linspace(-1, 6, 37)[:, None]
    llrs, decoder = (
        received(blocks.LdpcEncoder(k, n)(bits), k, levels, rng),
        blocks.LdpcDecoder(k, n),
    )
    decoded, order = decoder(llrs), rng.permutation(37)[:20]
    assert (decoded[0] != bits[0]).any() and (decoded[-1] == bits[-1]).all()
    assert (decoder(np.asfortranarray(llrs[order])) == decoded[order]).all()
    assert (decoder.extrinsic(llrs[9:10]) == decoder.extrinsic(llrs)[9]).all()


def test_hard_bits_are_corrected_and_an_erased_bit_is_known_from_the_others():
    rng = np.random.default_rng(2)
    bits = rng.integers(0, 2, (20, 256), np.uint8)
    coded, decoder = blocks.LdpcEncoder(256, 512)(bits), blocks.LdpcDecoder(256, 512)
    assert (decoder(coded ^ (rng.random(coded.shape) < 0.03)) == bits).all()
    llrs = (4.0 - 8.0 * coded) * (np.arange(512) % 9 > 0)
    assert ((decoder.extrinsic(llrs) < 0) == coded)[:, ::9].all()


def test_a_long_frame_is_split_evenly():
    link = ll.Link(code="ldpc-2/3", block_length=4096, modulation="16qam", ebn0_db=20)
    assert link.information_bits == 3 * (32768 // 3 * 2 // 3) and link.coded_bits == 32766
    assert base_graph(7281, 10922) == 1 and ll.simulate(link, 2).bit_errors == 0


@pytest.mark.parametrize("chain", CHAINS)
def test_on_a_link_soft_input_and_more_iterations_do_better(chain):
    settings = {"code": "ldpc-1/2", "chain": chain, "ebn0_relay_db": -2}
    best = simulate(500, **settings).fer
    assert best < simulate(500, decoding="hard", **settings).fer
    assert best < simulate(500, decoder_iterations=2, **settings).fer


def test_turbo_equalization_gains_with_ldpc():
    settings = {"code": "ldpc-1/2", "precoding": "rop", "ebn0_relay_db": -1}
    assert simulate(1000, chain="sc-turbo", **settings).fer < 0.7 * simulate(1000, **settings).fer


@pytest.mark.parametrize(
    ("k", "n", "message"),
    [(4, 8, "at least 12"), (99, 100, "highest rate"), (9000, 12000, "8448"), (12.5, 30, "whole")],
)
def test_lengths_that_the_standard_cannot_make_are_refused(k, n, message):
    for block in (blocks.LdpcEncoder, blocks.LdpcDecoder):
        with pytest.raises(ValueError, match=message):
            block(k, n)


@pytest.mark.parametrize("shape", [(1, 9), (7, 300), (8, 8), (9, 65), (130, 71)])
@pytest.mark.parametrize("order", "CF")
def test_llrs_are_rounded_alike_in_either_memory_order(shape, order):
    llrs = np.random.default_rng(3).uniform(-9, 9, shape)
    whole = rounded(np.asarray(llrs, order=order))
    assert whole.flags.c_contiguous and (whole == np.rint(32 * llrs)).all()


def test_two_magnitudes_combine_as_the_line_below_the_knee_says():
    low, high = np.sort(np.meshgrid(range(256), [*range(256), 1000, 32767]), axis=0).reshape(2, -1)
    lost = (80 - (high - low)).clip(0) - (80 - (high + low)).clip(0)

    @numba.njit
    def boxed(a, b):
        for row in range(a.size // SHORT_LANES):
            store(a, row, box(load(a, row), load(b, row)))
        return a

    assert (boxed(high.astype(np.int16), low.astype(np.int16)) == low - (lost + 2) // 4).all()
