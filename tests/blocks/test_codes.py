import itertools

import numpy as np
import pytest
from commpy.channelcoding import Trellis, conv_encode
from hypothesis import given
from hypothesis import strategies as st

import blocks
import linklevel as ll
from blocks.coding.convolutional_family import convolutional
from linklevel.link.interleavers import interleavers_of
from tests.support import simulate

CODES = [
    (0o133, 0o171),
    (5, 7),
    (3, 1),
    (0o25, 0o33, 0o37),
    (0o561, 0o753),
    (0o15, 0o6),
    (7, 5) * 5,
]
RATES = {"1/2": [1, 1], "2/3": [1, 1, 1, 0], "3/4": [1, 1, 1, 0, 0, 1]}
variants = st.sampled_from([(code, None) for code in CODES] + [(CODES[0], r) for r in RATES])
seeds = st.integers(0, 2**32)


def all_codewords(length, **code):
    messages = np.array(list(itertools.product((0, 1), repeat=length)), np.uint8)
    return messages, blocks.ConvolutionalEncoder(**code)(messages)


def test_encoder_matches_the_802_11a_vector():
    """The SIGNAL field of IEEE 802.11a, annex G: tables G.7 and G.8."""
    lines = "101100010011000000000000", "110100011010000100000010001111100111000000000000"
    message, coded = (np.array([list(map(int, line))]) for line in lines)
    assert (blocks.ConvolutionalEncoder()(message[:, :-6]) == coded).all()


@pytest.mark.parametrize("generators", CODES)
def test_encoder_matches_commpy_and_polynomial_multiplication(generators):
    trellis = blocks.trellis(*generators)
    bits = np.random.default_rng(1).integers(0, 2, (3, 40))
    coded = blocks.ConvolutionalEncoder(trellis)(bits)
    assert (coded == [conv_encode(frame, trellis) for frame in bits]).all()
    for n, generator in enumerate(generators):
        taps = list(map(int, f"{generator:0{trellis.total_memory + 1}b}"))
        assert (coded[0, n :: len(generators)] == np.convolve(bits[0], taps) % 2).all()


def test_a_trellis_in_commpys_default_format_is_followed():
    trellis = Trellis(np.array([6]), np.array([[0o133, 0o171]]))
    bits = np.random.default_rng(1).integers(0, 2, (1, 40))
    assert (blocks.ConvolutionalEncoder(trellis)(bits) == conv_encode(bits[0], trellis)).all()


@given(st.sampled_from(list(RATES)), st.integers(1, 30))
def test_puncturing_keeps_the_802_11a_pattern(rate, length):
    bits = np.random.default_rng(length).integers(0, 2, (2, length))
    full = blocks.ConvolutionalEncoder()(bits)
    kept = full[:, np.resize(RATES[rate], full.shape[1]) == 1]
    assert np.array_equal(blocks.ConvolutionalEncoder(rate=rate)(bits), kept)


@pytest.mark.parametrize(("rate", "distance"), [("1/2", 10), ("2/3", 6), ("3/4", 5)])
def test_free_distance(rate, distance):
    assert all_codewords(12, rate=rate)[1][1:].sum(axis=1).min() == distance


@given(variants, st.integers(1, 9), st.integers(1, 40), st.sampled_from("CF"), seeds)
def test_viterbi_equals_brute_force(variant, length, frames, order, seed):
    code = {"trellis": blocks.trellis(*variant[0]), "rate": variant[1]}
    messages, codewords = all_codewords(length, **code)
    rng = np.random.default_rng(seed)
    llrs = rng.standard_normal((frames, codewords.shape[1])) * 10 ** rng.uniform(
        -20, 20, (frames, 1)
    )
    best = (llrs @ codewords.T).argmin(axis=1)
    assert (blocks.ViterbiDecoder(**code)(np.array(llrs, order=order)) == messages[best]).all()


@given(st.sampled_from(list(RATES)), seeds)
def test_hard_decoding_finds_the_nearest_codeword(rate, seed):
    codewords = all_codewords(8, rate=rate)[1]
    llrs = np.random.default_rng(seed).standard_normal((20, codewords.shape[1]))
    received = (llrs < 0).astype(np.uint8)
    decoded = blocks.ViterbiDecoder(rate=rate)(received)
    distance = (blocks.ConvolutionalEncoder(rate=rate)(decoded) != received).sum(axis=1)
    assert (distance == (received[:, None] != codewords).sum(axis=2).min(axis=1)).all()
    assert (blocks.ViterbiDecoder(rate=rate, hard=True)(llrs) == decoded).all()


def test_certain_bits_do_not_drown_the_weak_ones():
    rng = np.random.default_rng(2)
    messages, codewords = all_codewords(10)
    llrs = rng.standard_normal((64, 32)).astype(np.float32)
    allowed = (codewords[:, [3, 14]] == [1, 0]).all(axis=1)
    best = (llrs @ codewords[allowed].T).argmin(axis=1)
    llrs[:, 3], llrs[:, 14] = -np.inf, 1e20
    assert (blocks.ViterbiDecoder()(llrs) == messages[allowed][best]).all()


@pytest.mark.parametrize(
    ("ebn0_db", "frames", "expected"), [(2, 500, 5.03e-3), (3, 2000, 3.62e-4), (4, 8000, 1.85e-5)]
)
def test_ber_on_awgn_matches_itpp(ebn0_db, frames, expected):
    """Measured with IT++ 4.3.1 on zero-terminated frames of 2,048 bits."""
    rng = np.random.default_rng(3)
    bits = rng.integers(0, 2, (frames, 2048), np.uint8)
    sent = 1 - 2 * blocks.ConvolutionalEncoder()(bits).astype(np.float32)
    received = sent + 10 ** (-ebn0_db / 20) * rng.standard_normal(sent.shape, np.float32)
    bers = (blocks.ViterbiDecoder()(received) != bits).mean(axis=1)
    assert abs(bers.mean() - expected) < 4 * bers.std() / np.sqrt(frames)


def test_single_precision_decodes_a_long_fading_frame_like_double():
    rng = np.random.default_rng(4)
    bits = rng.integers(0, 2, (16, 5000))
    sent = 1.0 - 2.0 * blocks.ConvolutionalEncoder()(bits)
    snr = 10 ** rng.uniform(-3, 2, sent.shape)
    llrs = 2 * snr * sent + 2 * np.sqrt(snr) * rng.standard_normal(sent.shape)

    trellis = blocks.trellis(0o133, 0o171)
    into = np.argsort(trellis.next_state_table.ravel(), kind="stable").reshape(64, 2)
    words = trellis.output_table.ravel()[into]
    metrics = np.where(np.arange(64) == 0, 0, np.inf) * np.ones((16, 1))
    for first, second in llrs.reshape(16, -1, 2, 1, 1).transpose(1, 2, 0, 3, 4):
        metrics = (metrics[:, into // 2] + first * (words >> 1) + second * (words & 1)).min(axis=2)

    decoded = blocks.ViterbiDecoder()(llrs)
    assert (decoded != bits).any()
    costs = (llrs * blocks.ConvolutionalEncoder()(decoded)).sum(axis=1)
    np.testing.assert_allclose(costs, metrics[:, 0], rtol=0, atol=1e-5)


@given(variants, st.integers(1, 20), seeds)
def test_bcjr_equals_brute_force(variant, frames, seed):
    code = {"trellis": blocks.trellis(*variant[0]), "rate": variant[1]}
    codewords = all_codewords(9, **code)[1]
    llrs = 3 * np.random.default_rng(seed).standard_normal((frames, codewords.shape[1]))
    costs = (llrs @ codewords.T)[:, :, None]
    as_one, as_zero = (np.where(codewords == bit, costs, 1e30).min(axis=1) for bit in (1, 0))
    expected = as_one - as_zero - llrs
    np.testing.assert_allclose(blocks.BcjrDecoder(**code)(llrs), expected, atol=1e-4, rtol=1e-6)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: blocks.ViterbiDecoder(rate="5/6"), "1/2, 2/3, 3/4"),
        (lambda: blocks.ViterbiDecoder(blocks.trellis(5, 7, 7), "3/4"), "use 1/3"),
        (lambda: blocks.ViterbiDecoder("133,171"), "CommPy Trellis"),
        (lambda: blocks.trellis(0o1167, 0o1545), "constraint length is 10"),
        (lambda: blocks.ViterbiDecoder(termination="none"), "zero or tail-biting"),
        (
            lambda: blocks.ConvolutionalEncoder(
                Trellis(np.array([2, 1]), np.array([[5, 7, 0], [0, 2, 3]]))
            ),
            "rate 2/3",
        ),
        (lambda: blocks.ViterbiDecoder()(np.ones((1, 21))), "not the length of a codeword"),
        (lambda: blocks.ViterbiDecoder()(np.ones((1, 4))), "not the length of a codeword"),
        (lambda: blocks.ViterbiDecoder()(np.full((20, 20), np.nan)), "NaN"),
        (lambda: blocks.ViterbiDecoder()(np.full((1, 20), -3)), "float LLRs"),
        (lambda: blocks.ConvolutionalEncoder()(np.array([[0, 2]])), "0 or 1"),
        (lambda: blocks.ConvolutionalEncoder()(np.zeros(5, int)), r"\(frames, bits\)"),
    ],
)
def test_refusals(act, message):
    with pytest.raises(ValueError, match=message):
        act()


@pytest.mark.parametrize(
    ("generators", "rate"), [(CODES[0], None), (CODES[0], "3/4"), (CODES[5], None)]
)
@pytest.mark.parametrize("order", "CF")
def test_the_quantized_decoder_is_exact_on_llrs_that_need_no_rounding(generators, rate, order):
    """Hard input with erasures. Where paths tie, either of them is right."""
    code, rng = {"trellis": blocks.trellis(*generators), "rate": rate}, np.random.default_rng(1)
    encode = blocks.ConvolutionalEncoder(**code)
    llrs = rng.choice([-1e9, 0, 1e9], encode(np.zeros((45, 300), int)).shape).copy(order)
    ours, exact = (
        (encode(blocks.ViterbiDecoder(**code, quantized=quantized)(llrs)) * np.sign(llrs)).sum(1)
        for quantized in (True, False)
    )
    assert (ours == exact).all()


@pytest.mark.parametrize("order", "CF")
def test_a_quantized_frame_decodes_alike_in_a_full_pack_and_alone(order):
    llrs = np.random.default_rng(1).normal(0, 12, (67, 150)).copy(order)
    decode = blocks.ViterbiDecoder(quantized=True)
    assert (decode(llrs) == np.concatenate([decode(one[None]) for one in llrs])).all()
    for place in ((5, 40), (5, 149), (66, 0)):
        spoilt = llrs.copy(order)
        spoilt[place] = np.nan
        with pytest.raises(ValueError, match="NaN"):
            decode(spoilt)


def test_the_quantized_decoder_keeps_the_ber():
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, (1000, 2048), np.uint8)
    llrs = 2 * 10**0.2 * rng.normal(1.0 - 2.0 * blocks.ConvolutionalEncoder()(bits), 10**-0.1)
    ours, exact = ((blocks.ViterbiDecoder(quantized=q)(llrs) != bits).mean() for q in (True, False))
    assert ours == pytest.approx(exact, rel=0.03) and ours == pytest.approx(5.03e-3, rel=0.08)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: blocks.trellis(133, 171), r"builds conv\(205 253\).*trellis\(0o133, 0o171\)"),
        (lambda: blocks.trellis(23, 35), r"0o23, 0o35"),
        (lambda: blocks.ConvolutionalEncoder(blocks.trellis(0o14, 0o11)), "share a factor"),
        (lambda: simulate(1, code="conv(14 11)"), "catastrophic because"),
        (lambda: simulate(1, code="conv(13 15)-3/4"), "catastrophic once it is punctured"),
    ],
)
def test_a_code_that_is_not_what_was_meant_warns(act, message):
    with pytest.warns(UserWarning, match=message) as said:
        act()
    assert len(said) == 1


@pytest.mark.parametrize(("code", "streams"), [("conv", 2), ("conv-3/4", 2), ("conv(25 33 37)", 3)])
def test_the_balanced_interleaver_parts_the_bits_of_each_step(code, streams):
    link = ll.Link(code=code, streams=streams, antennas="3x3x3", interleaver="balanced")
    trellis = convolutional(code)
    steps = trellis.sent(trellis.steps_within(link.coded_bits)) // len(trellis.generators)
    places = interleavers_of(link)[1].order
    assert len(set(zip(steps, places * streams // link.frame_bits, strict=True))) == len(steps)


def test_the_interleaver_is_a_setting_that_moves_the_ber():
    plain, again, other, none, balanced = (
        simulate(10_000, code="conv", ebn0_relay_db=-1, interleaver=name).ber
        for name in ("random", "random(0)", "random(1)", "none", "balanced")
    )
    assert again == plain != other and balanced < plain / 2 and none > 5 * plain
