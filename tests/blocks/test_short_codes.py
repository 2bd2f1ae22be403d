"""Polar, turbo, tail-biting and recursive codes."""

import itertools

import numpy as np
import pytest
from commpy.channelcoding import Trellis, conv_encode
from hypothesis import given, settings
from hypothesis import strategies as st

import blocks
import linklevel as ll
from blocks.coding import polar, turbo
from blocks.coding.polar_structure import structure_of
from linklevel.link.interleavers import interleavers_of
from tests.references import assert_matches, is_whole, reference_document, reference_rows
from tests.support import as_array, simulate

RSC = blocks.trellis(0o23, 0o33, feedback=0o23)
BITING = {"termination": "tail-biting"}


def sent(encoder, frames, k, esn0_db, seed=0):
    """Messages, and the LLRs of their codewords as BPSK."""
    rng, gain = np.random.default_rng(seed), 4 * 10 ** (esn0_db / 10)
    bits = rng.integers(0, 2, (frames, k), np.uint8)
    return bits, rng.normal(gain - 2 * gain * encoder(bits), np.sqrt(2 * gain))


def lost(decoded, bits):
    return (decoded != bits).any(axis=1).sum()


def test_polar_words_equal_sionnas():
    for case in reference_document("nr_polar_vectors.json"):
        message, codeword = as_array(case["message"]), as_array(case["codeword"])
        np.testing.assert_array_equal(
            blocks.PolarEncoder(message.size, codeword.size)(message), codeword
        )


def test_a_list_of_8_meets_the_outside_curve():
    total = 0
    rows = reference_rows("polar_list8.csv")
    for row in (rows := rows[::2] if is_whole("polar_list8.csv") else rows):
        k, n = int(row["payload_bits"]), int(row["coded_bits"])
        bits, llrs = sent(blocks.PolarEncoder(k, n), 6000, k, float(row["esn0_db_qpsk"]) - 3.01)
        total += lost(blocks.PolarDecoder(k, n)(llrs), bits)
    assert 0.5 < total / (6 * len(rows)) < 1.5


@pytest.mark.parametrize("size", [1, 3, 8, 20])
def test_the_list_decoder_equals_a_plain_one(size, monkeypatch):
    monkeypatch.setattr(polar, "_SURE", np.inf)
    code = structure_of(24, 64)

    def through(llrs, costs, first):
        """Each path's bits, the path that it came from, and its cost."""
        if llrs.shape[1] == 1:
            both = costs + np.maximum([-llrs[:, 0], llrs[:, 0]], 0)[: 1 + (first in code.carrying)]
            bit, origin = np.unravel_index(np.argsort(both, axis=None)[:size], both.shape)
            return bit[:, None], origin, both[bit, origin]
        a, b = np.split(llrs, 2, axis=1)
        left, one, costs = through(np.sign(a * b) * np.minimum(abs(a), abs(b)), costs, first)
        right, two, costs = through(b[one] + (1 - 2 * left) * a[one], costs, first + a.shape[1])
        return np.hstack([left[two] ^ right, right]), one[two], costs

    _, llrs = sent(blocks.PolarEncoder(24, 64), 40, 24, -2)
    generator = (np.arange(64)[:, None] & np.arange(64)) == np.arange(64)
    for given_, ours in zip(llrs, blocks.PolarDecoder(24, 64, size)(llrs), strict=True):
        words, _, costs = through(given_[np.argsort(code.sent)][None], np.zeros(1), 0)
        messages = (words @ generator % 2)[:, code.carrying]
        best = np.lexsort((costs, ~blocks.Crc("crc11").check(messages)))[0]
        np.testing.assert_array_equal(ours, messages[best, :24])


def test_the_turbo_encoder_is_two_recursive_ones_and_the_standards_ring():
    bits = np.random.default_rng(0).integers(0, 2, (1, 40))
    part = blocks.ConvolutionalEncoder(blocks.trellis(0o13, 0o15, feedback=0o13))
    first, second = (
        part(bits)[0],
        part(bits[:, (3 * np.arange(40) + 10 * np.arange(40) ** 2) % 40])[0],
    )
    tails = np.append(first[80:], second[80:]).reshape(4, 3).T
    streams = np.hstack([np.full((3, 20), -1), [bits[0], first[1:80:2], second[1:80:2]], tails])
    columns = [0, 16, 8, 24, 4, 20, 12, 28, 2, 18, 10, 26, 6, 22, 14, 30]
    columns += [column + 1 for column in columns]
    streams[2] = np.roll(streams[2], -1)
    read = streams.reshape(3, 2, 32)[:, :, columns].swapaxes(1, 2).reshape(3, 64)
    ring = np.roll(np.append(read[0], read[1:].T), -4)
    np.testing.assert_array_equal(
        blocks.TurboEncoder(40, 200)(bits)[0], np.resize(ring[ring >= 0], 200)
    )
    rows = reference_rows("turbo_qpp_36212.csv")
    ours = [[size, *factors] for size, factors in turbo._table().items()]
    assert_matches(ours, [list(map(int, row.values())) for row in rows], "turbo_qpp_36212.csv")


def test_the_turbo_decoder_loses_what_aff3cts_does():
    bits, llrs = sent(blocks.TurboEncoder(6144, 18444), 640, 6144, -4.27)
    assert 0.7 < lost(blocks.TurboDecoder(6144, 18444, 6)(llrs), bits) / 640 / 0.221 < 1.3


def test_a_recursive_code_has_aff3cts_ber():
    bits, llrs = sent(blocks.ConvolutionalEncoder(RSC), 1600, 1024, -0.03)
    assert (blocks.ViterbiDecoder(RSC)(llrs) != bits).mean() == pytest.approx(1.75e-3, rel=0.12)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("feedback", [np.array([[11]]), 11])
def test_a_recursive_trellis_of_commpy_is_encoded_as_there_and_ends_in_state_0(feedback):
    trellis = Trellis(np.array([3]), np.array([[1, 13]]), feedback, "rsc")
    bits = np.random.default_rng(1).integers(0, 2, (8, 30))
    for message, ours in zip(bits, blocks.ConvolutionalEncoder(trellis)(bits), strict=True):
        with_tail, state = list(message), 0
        for bit in message:
            state = trellis.next_state_table[state, bit]
        for _ in range(3):
            with_tail.append(trellis.next_state_table[state].argmin())
            state = trellis.next_state_table[state].min()
        np.testing.assert_array_equal(ours, conv_encode(np.array(with_tail), trellis, "cont"))
        assert state == 0
    assert (
        ll.Link(code=trellis).coding.encoder(bits).tolist()
        == blocks.ConvolutionalEncoder(trellis)(bits).tolist()
    )


def test_a_systematic_code_puts_its_message_on_the_stronger_stream():
    link = ll.Link(code="conv(23 33 feedback 23)", interleaver="systematic")
    assert sorted(interleavers_of(link)[0].order[:128]) == list(range(0, 256, 2))


@pytest.mark.parametrize(
    ("trellis", "rate", "k"), [(None, None, 12), (None, "3/4", 14), (RSC, None, 11)]
)
def test_tail_biting_is_near_the_best_of_all_words(trellis, rate, k):
    encoder = blocks.ConvolutionalEncoder(trellis, rate, **BITING)
    bits, llrs = sent(encoder, 3000, k, -1.5 if rate is None else 1)
    messages = np.array(list(itertools.product((0, 1), repeat=k)))
    words = encoder(messages).astype(np.float32)
    best = messages[(llrs.astype(np.float32) @ words.T).argmin(axis=1)]
    assert (
        60
        < lost(blocks.ViterbiDecoder(trellis, rate, **BITING)(llrs), bits)
        < 1.08 * lost(best, bits)
    )


def test_tail_biting_is_near_a_search_over_the_start_states():
    encoder, decoder = blocks.ConvolutionalEncoder(**BITING), blocks.ViterbiDecoder()
    bits, llrs = sent(encoder, 3000, 48, -1.5)
    found = []
    for state in itertools.product((0, 1), repeat=6):
        signs = 1 - 2.0 * encoder(np.array([[0] * 42 + list(state)]))
        found.append(np.hstack([decoder(llrs * signs), np.tile(state, (3000, 1))]))
    best = np.array(found)[
        np.argmin([(encoder(own) * llrs).sum(1) for own in found], 0), range(3000)
    ]
    assert 100 < lost(blocks.ViterbiDecoder(**BITING)(llrs), bits) < 1.05 * lost(best, bits)


FAMILIES = {
    "polar": lambda k, n: (blocks.PolarEncoder(k, n), blocks.PolarDecoder(k, n)),
    "turbo": lambda k, n: (blocks.TurboEncoder(k, n), blocks.TurboDecoder(k, n)),
    "biting": lambda k, n: (
        blocks.ConvolutionalEncoder(RSC, **BITING),
        blocks.ViterbiDecoder(RSC, **BITING),
    ),
}


@settings(max_examples=120)
@given(
    st.sampled_from(list(FAMILIES)),
    st.integers(1, 40),
    st.floats(1, 6),
    st.sampled_from([2, 1e300, np.inf]),
)
def test_without_noise_a_word_is_decoded_or_refused(family, eighths, ratio, size):
    bits = np.random.default_rng(eighths).integers(0, 2, (3, 8 * eighths))
    try:
        encoder, decoder = FAMILIES[family](8 * eighths, int(8 * eighths * ratio))
        coded = encoder(bits)
    except ValueError as error:
        assert "nearest" in str(error) or eighths < 5
    else:
        np.testing.assert_array_equal(decoder(np.where(coded, -size, size) * 1.0), bits)
        assert decoder(np.zeros(coded.shape)).shape == bits.shape


@pytest.mark.parametrize("family", FAMILIES)
def test_a_word_does_not_depend_on_the_others_and_nan_is_refused(family):
    encoder, decoder = FAMILIES[family](128, 256)
    bits, llrs = sent(encoder, 70, 128, -2)
    together = decoder(llrs)
    np.testing.assert_array_equal(together, np.vstack([decoder(own[None]) for own in llrs]))
    assert 3 < lost(together, bits) < 67
    llrs[40, 7] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        decoder(llrs)


def test_a_link_holds_equal_words_or_names_the_nearest_that_work():
    assert ll.Link(code="polar-1/2", block_length=512).coding.lengths == (512, 1024)
    assert ll.Link(code="turbo-1/3").information_bits == 80
    assert ll.Link(code="turbo-1/2", block_length=4096).information_bits == 8192
    for code, cause in (("polar-1/20", 'code = "polar-5/64"'), ("turbo-1/8", "16 longer")):
        with pytest.raises(ValueError, match=cause):
            ll.Link(code=code)


@pytest.mark.parametrize("more", [BITING | {"code": "conv"}, {"code": "conv(23 33 feedback 23)"}])
def test_turbo_equalization_gains_with_the_new_trellises(more):
    own = more | {"criterion": "maxmse", "ebn0_relay_db": 0}
    assert simulate(960, chain="sc-turbo", **own).fer < 0.5 * simulate(960, **own).fer
