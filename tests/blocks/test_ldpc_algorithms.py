"""The LDPC decoders that papers quote, against a few lines of numpy."""

from itertools import pairwise

import numpy as np
import pytest

import blocks
import linklevel as ll
from blocks.coding.nr_graph import graph_of
from tests.references import reference_rows
from tests.support import ONE_HOP, simulate

K, N, ITERATIONS = 40, 96, 4


def box(a, b):
    low, high = sorted((a, b))
    return max(low - max(low + 2.5 - high, 0) / 4, low / 2)


def approximate(sizes):
    """The least sure bit gets the sum of the others, and the rest the sum of all."""
    least, others = sizes[0], 1e6
    for size in sizes[1:]:
        least, others = min(least, size), box(others, max(least, size))
    return np.where(sizes > least, box(others, least), others)


def of_others(rule):
    return lambda sizes: np.array([rule(np.delete(sizes, n)) for n in range(len(sizes))])


RULES = {
    ("flooding", False): approximate,
    ("flooding", True): of_others(lambda x: 2 * np.arctanh(np.tanh(x / 2).prod())),
    ("layered", True): of_others(lambda x: 2 * np.arctanh(np.tanh(x / 2).prod())),
    ("min-sum", False): of_others(min),
    ("min-sum(0.75)", False): of_others(lambda x: 0.75 * min(x)),
    ("offset-min-sum(0.5)", False): of_others(lambda x: max(min(x) - 0.5, 0)),
}


@pytest.mark.parametrize(("name", "exact"), RULES)
def test_the_extrinsic_llrs_are_those_of_plain_numpy(name, exact):
    graph = graph_of(K, N)
    checks = [graph.checks.bits[a:b] for a, b in pairwise(graph.checks.starts)]
    given = np.random.default_rng(1).normal(1.5, 1.7, (3, N))
    decoder = blocks.LdpcDecoder(K, N, ITERATIONS, exact=exact, algorithm=name)
    for llrs, extrinsic in zip(given, decoder.extrinsic(given, all_iterations=True), strict=True):
        beliefs = np.bincount(graph.sent, llrs, graph.size)
        told = [np.zeros(len(bits)) for bits in checks]
        for _ in range(ITERATIONS):
            heard = beliefs.copy() if name == "flooding" else beliefs
            for bits, old in zip(checks, told, strict=True):
                values = heard[bits] - old
                signs = np.where(values < 0, -1, 1)
                news = signs.prod() * signs * RULES[name, exact](abs(values))
                beliefs[bits] += news - old
                old[:] = news
        assert extrinsic == pytest.approx(beliefs[graph.sent] - llrs, abs=1e-6)


@pytest.mark.parametrize("decoding", ["soft", "exact"])
def test_flooding_has_sionnas_block_error_rate(decoding):
    link = ONE_HOP | {"channel": "awgn", "modulation": "bpsk", "block_length": 256, "prefix": 0}
    link |= {"code": "ldpc-1/2", "ldpc_decoder": "flooding", "decoding": decoding, "ebn0": "net"}
    for row in reference_rows("nr_ldpc_awgn.csv"):
        if (row["k"], row["ebn0_db"]) == ("128", "2.0"):
            result = simulate(4000, **link, decoder_iterations=int(row["iterations"]), ebn0_db=2)
            assert result.fer == pytest.approx(float(row["bler"]), rel=0.25)


def test_the_setting_reaches_a_transport_block_and_has_one_spelling():
    slot = ONE_HOP | {"standard": "nr", "resource_blocks": 3, "channel": "awgn", "snr_db": -1.5}
    plain, scaled = (
        simulate(300, **slot, ldpc_decoder=name) for name in ("min-sum", "min-sum(0.75)")
    )
    assert scaled.fer < 0.7 * plain.fer
    for typed in ("Min_Sum(1.0)", "offset-min-sum(0)"):
        assert ll.Link(ldpc_decoder=typed).ldpc_decoder == "min-sum"
    for typed in ("min-sum(0)", "min-sum(1.5)", "offset-min-sum(-1)", "flooding(2)", "bp"):
        with pytest.raises(ValueError, match="ldpc_decoder"):
            ll.Link(ldpc_decoder=typed)
