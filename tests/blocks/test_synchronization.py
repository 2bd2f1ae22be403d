"""The correlator and the CFO estimator, and the 802.11a receiver that is built from them."""

import runpy
import zlib

import numpy as np
import pytest

import blocks
from tests.support import OUTSIDE, ROOT, gaussian

WIFI = runpy.run_path(str(ROOT / "scripts/examples/wifi_receiver.py"))
CAPTURES = OUTSIDE / "wifi"


@pytest.mark.parametrize(("length", "samples"), [(1, 1), (7, 7), (16, 49), (20, 1000)])
def test_the_correlator_is_its_equation(length, samples):
    rng = np.random.default_rng(1)
    preambles, signal = gaussian(rng, 3, length), 1e-20 * gaussian(rng, 2, 4, samples)
    windows = np.lib.stride_tricks.sliding_window_view(signal, length, axis=2)
    products = (abs(windows @ preambles.conj().T) ** 2).sum(axis=1) / (abs(preambles) ** 2).sum(1)
    expected = products.mT / (abs(windows) ** 2).sum(axis=(1, 3))[:, None]
    assert np.allclose(blocks.PreambleCorrelator(preambles)(signal), expected, atol=1e-5)
    assert not blocks.PreambleCorrelator(preambles[0])(0 * signal).any()


def test_the_correlator_s_false_alarm_rate():
    rng = np.random.default_rng(2)
    found = blocks.PreambleCorrelator(gaussian(rng, 32))(gaussian(rng, 1, 1, 400_000))
    assert np.mean(found > 0.15) == pytest.approx(0.85**31, rel=0.1)


@pytest.mark.parametrize("layout", [{}, {"length": 16, "period": 80}])
def test_the_cfo_estimator_meets_its_cramer_rao_bound(layout):
    """With n pairs at an SNR s, the phase has the variance (1 + 1 / 2s) / (n s)."""
    rng, snr, cfo = np.random.default_rng(3), 100, 0.005
    symbols = np.exp(2j * np.pi * rng.random((2000, 1, 4 if layout else 1, 64)))
    sent = np.concatenate([symbols[..., -16 if layout else 0 :], symbols], axis=3)
    sent = sent.reshape(2000, 1, -1)
    received = sent * np.exp(2j * np.pi * cfo * np.arange(sent.shape[2]))
    errors = blocks.CfoEstimator(64, **layout)(received + gaussian(rng, *sent.shape) / 10) - cfo
    bound = np.sqrt((1 + 0.5 / snr) / (64 * snr)) / (2 * np.pi * 64)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(bound, rel=0.06)


def wifi_symbols(bits, rate, first):
    """Encode with the tail that `bits` already holds, interleave, map, and add pilots and CPs."""
    coded = blocks.ConvolutionalEncoder(rate=rate.code_rate)(bits[None])[0]
    count = len(bits) // rate.data_bits
    coded = coded[: count * 48 * rate.width].reshape(count, -1)
    data = blocks.Mapper(WIFI["CONSTELLATIONS"][rate.width])(
        WIFI["deinterleaver"](rate.width).inverse()(coded)
    )
    grid = np.zeros((count, 53), complex)
    grid[:, WIFI["DATA"]] = data[:, 0]
    polarity = 1 - 2.0 * WIFI["scrambling"]([0, 0, 0, 0, 1, 1, 1], first + count)[first:]
    grid[:, WIFI["PILOTS"]] = np.outer(polarity, [1, 1, 1, -1])
    return in_time(grid)[:, np.arange(-16, 64)].ravel()


def in_time(grid):
    return grid @ np.exp(2j * np.pi * np.outer(range(-26, 27), range(64)) / 64) / 8


def wifi_packet(rng, name, is_damaged):
    rate = WIFI["RATES"][name]
    payload = rng.bytes(100)
    payload += (zlib.crc32(payload) ^ is_damaged).to_bytes(4, "little")
    field = [*map(int, name), 0, *(len(payload) >> np.arange(12) & 1)]
    field = np.array([*field, sum(field) % 2, *[0] * 6])
    bits = np.unpackbits(np.frombuffer(bytes(2) + payload, np.uint8), bitorder="little")
    padded = np.pad(bits, (0, 6 + -(len(bits) + 6) % rate.data_bits))
    padded ^= WIFI["scrambling"]([1, 0, 1, 1, 1, 0, 0], len(padded))
    padded[len(bits) : len(bits) + 6] = 0
    short = in_time((np.arange(-26, 27) % 4 == 0) * np.exp(2j * np.pi * rng.random(53)) * 2)
    training = short[np.arange(160) % 64], in_time(WIFI["LONG_TRAINING"])[np.arange(-32, 128) % 64]
    data = wifi_symbols(field, WIFI["RATES"]["1101"], 0), wifi_symbols(padded, rate, 1)
    return np.concatenate([np.zeros(300), *training, *data])


def test_the_wifi_example_decodes_all_eight_rates(tmp_path, capsys):
    rng = np.random.default_rng(4)
    packets = [wifi_packet(rng, name, False) for name in WIFI["RATES"]]
    sent = np.concatenate([*packets, wifi_packet(rng, "1101", True), np.zeros(100)])
    received = np.convolve(sent, [1, 0.3j, -0.2]) * np.exp(
        2j * np.pi * 0.01 * np.arange(len(sent) + 2)
    )
    received = 2000 * (received + 0.03 * gaussian(rng, len(received)))
    received.view(float).astype("<i2").tofile(tmp_path / "packets.dat")
    WIFI["main"](tmp_path / "packets.dat")
    *lines, last = capsys.readouterr().out.splitlines()
    assert last == "8 packets pass" and lines[-1].endswith("fails")
    assert [int(line.split()[5]) for line in lines] == [6, 9, 12, 18, 24, 36, 48, 54, 6]


@pytest.mark.skipif(not CAPTURES.exists(), reason="the captures from a radio are not here")
@pytest.mark.parametrize(("mbps", "packets"), [(6, 20), (24, 19), (48, 17)])
def test_the_wifi_example_decodes_a_radio_s_captures(mbps, packets, capsys):
    WIFI["main"](CAPTURES / f"dot11a_{mbps}mbps.dat")
    assert capsys.readouterr().out.endswith(f"\n{packets} packets pass\n")
