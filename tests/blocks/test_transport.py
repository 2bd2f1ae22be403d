import binascii

import numpy as np
import pytest

import blocks
from blocks.coding.crc import POLYNOMIALS
from tests.references import reference_document
from tests.support import as_array


@pytest.mark.parametrize("shape", [(5, 40), (1, 1031), (5, 777), (127, 19), (128, 19)])
def test_crc16_is_that_of_xmodem(shape):
    data = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    parity = np.packbits(blocks.Crc("CRC-16")(np.unpackbits(data, axis=1))[:, -16:], axis=1)
    assert [int.from_bytes(own) for own in parity] == [binascii.crc_hqx(own, 0) for own in data]


@pytest.mark.parametrize("name", POLYNOMIALS)
def test_a_word_is_a_multiple_of_the_polynomial_and_a_flipped_bit_fails(name):
    crc = blocks.Crc(name)
    word = crc(np.random.default_rng(1).integers(0, 2, (1, 50)))
    rest, divisor = int("".join(map(str, word[0])), 2), sum(1 << n for n in POLYNOMIALS[name])
    while rest.bit_length() > crc.length:
        rest ^= divisor << rest.bit_length() - crc.length - 1
    assert rest == 0 and crc.check(word).all()
    assert not crc.check(word ^ np.eye(word.size, dtype=np.uint8)).any()


def test_the_polynomials_are_the_standards():
    for name, powers in reference_document("coding_38212.json")["crc_exponents"].items():
        assert list(POLYNOMIALS[name.lower()]) == powers


def test_transport_blocks_equal_the_outside_vectors():
    for case in reference_document("nr_transport_blocks.json"):
        message, codeword = (as_array(case.pop(name)) for name in ("message", "codeword"))
        encoder = blocks.TransportBlockEncoder(message.size, codeword.size, **case)
        np.testing.assert_array_equal(encoder(message), codeword)


@pytest.mark.parametrize("size", [3.0, 1e200, np.inf])
def test_the_decoder_alone_undoes_the_encoder(size):
    sizes, bits = (5640, 29952, 0.19, 2, 2), np.random.default_rng(2).integers(0, 2, (3, 5640))
    llrs = size * (1 - 2.0 * blocks.TransportBlockEncoder(*sizes, 3)(bits))
    np.testing.assert_array_equal(blocks.TransportBlockDecoder(*sizes, 3)(llrs), bits)
