"""An IEEE 802.11a receiver, built from linklevel's public blocks.

    python scripts/examples/wifi_receiver.py FILE

The file holds 16-bit I and Q samples at 20 MS/s. Its packets follow IEEE 802.11, clause 17.
"""

import sys
import zlib
from typing import Any, NamedTuple

import numpy as np

import blocks

FFT_SIZE = 64
PREFIX = 16
BAND = blocks.Band(53, FFT_SIZE)  # the subcarriers from -26 to 26
PILOTS = 26 + np.array([-21, -7, 7, 21])
PILOT_VALUES = np.array([1, 1, 1, -1])
DATA = np.setdiff1d(range(53), [*PILOTS, 26])
LONG_SIGNS = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"
LONG_TRAINING = np.array(["-0+".index(sign) - 1.0 for sign in LONG_SIGNS])
EARLY = 3  # The FFT's window starts so many samples inside the cyclic prefix.
THRESHOLD = 0.35  # of the correlation with one long training symbol

# The amplitude of each label on one axis, under the bits per subcarrier
AXES = {2: [-1, 1], 4: [-3, -1, 3, 1], 6: [-7, -5, -1, -3, 7, 5, 1, 3]}
CONSTELLATIONS = {width: blocks.labelled_qam(axis, axis) for width, axis in AXES.items()}
CONSTELLATIONS[1] = blocks.labelled_qam([-1, 1])


class Rate(NamedTuple):
    width: int  # coded bits per subcarrier
    code_rate: str
    data_bits: int  # in an OFDM symbol, which lasts 4 microseconds


RATES = {
    "1101": Rate(1, "1/2", 24),
    "1111": Rate(1, "3/4", 36),
    "0101": Rate(2, "1/2", 48),
    "0111": Rate(2, "3/4", 72),
    "1001": Rate(4, "1/2", 96),
    "1011": Rate(4, "3/4", 144),
    "0001": Rate(6, "2/3", 192),
    "0011": Rate(6, "3/4", 216),
}


def scrambling(first_seven: Any, length: int) -> Any:
    """Return the sequence of x^7 + x^4 + 1 that starts with these bits."""
    bits = list(first_seven)
    while len(bits) < 127:
        bits.append(bits[-7] ^ bits[-4])
    return np.resize(np.array(bits, np.uint8), length)


def deinterleaver(width: int) -> blocks.Interleaver:
    """Return the block that undoes both permutations within one OFDM symbol."""
    count = 48 * width
    k = np.arange(count)
    i = count // 16 * (k % 16) + k // 16
    s = max(width // 2, 1)
    return blocks.Interleaver(s * (i // s) + (i + count - 16 * i // count) % s)


def subcarriers_of(samples: Any, starts: Any) -> Any:
    """Return (symbols, subcarriers) for the FFT windows that begin at these samples."""
    windows = samples[np.add.outer(starts, range(FFT_SIZE))]
    return BAND.analysed(windows.reshape(1, 1, -1))[0, 0]


def decode(symbols: Any, first: int, channel: Any, noise: float, rate: Rate, bits: int) -> Any:
    """Return so many bits from OFDM symbols, of which the first has the number `first`."""
    polarity = 1 - 2.0 * scrambling([0, 0, 0, 0, 1, 1, 1], first + len(symbols))[first:]
    pilots = symbols[:, PILOTS] * (channel[PILOTS] * PILOT_VALUES).conj() * polarity[:, None]
    common_phase = np.exp(1j * np.angle(pilots.sum(axis=1, keepdims=True)))
    # A clock offset adds a phase slope over the subcarriers, which grows from symbol to symbol.
    ramps = np.outer(first + 1 + np.arange(len(symbols)), np.arange(53) - 26)
    weights = abs(channel[PILOTS]) ** 2 * ramps[:, PILOTS]
    prior = noise / (2 * 1e-4**2)  # A slope above 1e-4, which is 13 ppm, needs evidence.
    slope = np.sum(weights * np.angle(pilots / common_phase)) / (
        np.sum(weights * ramps[:, PILOTS]) + prior
    )
    tracked = (symbols / common_phase * np.exp(-1j * slope * ramps))[:, None, DATA]

    csi = blocks.Csi(channel[None, None, None, DATA], np.full((1, 1, 1, 1), noise))
    estimates, mse = blocks.Lmmse(csi)(tracked).biased()
    llrs = blocks.Demapper(CONSTELLATIONS[rate.width], mse)(estimates)
    llrs = deinterleaver(rate.width)(llrs).reshape(1, -1)
    # The code's tail follows the last of the bits, and padding follows that.
    length = blocks.ConvolutionalEncoder(rate=rate.code_rate)(np.zeros((1, bits), int)).shape[1]
    return blocks.ViterbiDecoder(rate=rate.code_rate)(llrs[:, :length])[0]


def receive(samples: Any, start: int) -> tuple[Rate, bytes] | None:
    """Return the rate and the bytes of the packet whose long training symbols begin at `start`."""
    # The short training symbols give a coarse CFO, and the long ones refine it.
    longest = 128 + 80 * (2 + (22 + 8 * 4095) // 24)
    short = samples[max(start - 128, 0) : max(start - 32, 0)]
    cfo = blocks.CfoEstimator(16)(short[None, None])[0] if len(short) > 32 else 0.0
    packet = samples[start - EARLY : start + longest]
    packet = packet * np.exp(-2j * np.pi * cfo * np.arange(len(packet)))
    cfo = blocks.CfoEstimator(FFT_SIZE)(packet[None, None, :128])[0]
    packet = packet * np.exp(-2j * np.pi * cfo * np.arange(len(packet)))

    one, other = subcarriers_of(packet, [0, FFT_SIZE])
    channel = (one + other) / 2 * LONG_TRAINING
    noise = max(np.mean(abs(one - other) ** 2) / 2, 1e-9 * np.mean(abs(channel) ** 2))

    field = decode(subcarriers_of(packet, [128 + PREFIX]), 0, channel, noise, RATES["1101"], 18)
    rate = RATES.get("".join(map(str, field[:4])))
    length = int(field[5:17] @ (1 << np.arange(12)))
    if rate is None or field.sum() % 2 or length < 4:
        return None
    bits = 16 + 8 * length
    starts = 128 + PREFIX + 80 * np.arange(1, 1 - (-(bits + 6) // rate.data_bits))
    if starts[-1] + FFT_SIZE > len(packet):
        return None
    data = decode(subcarriers_of(packet, starts), 1, channel, noise, rate, bits)
    data = data ^ scrambling(data[:7], bits)  # The first seven were zeros before scrambling.
    return rate, np.packbits(data[16:], bitorder="little").tobytes()


def packets_in(samples: Any) -> list[int]:
    """Return the samples at which two long training symbols in a row begin."""
    symbol = BAND.synthesised(LONG_TRAINING[None, None, None] + 0j)[0, 0]
    # At the greatest CFO, a whole symbol's phase would wrap, so three frequencies are tried.
    shifted = symbol * np.exp(2j * np.pi * np.outer([-0.6, 0, 0.6], range(FFT_SIZE)) / FFT_SIZE)
    single = blocks.PreambleCorrelator(shifted)(samples[None, None])[0].max(axis=0)
    both = np.minimum(single[:-FFT_SIZE], single[FFT_SIZE:])
    candidates = np.flatnonzero(both[EARLY : len(samples) - 208] > THRESHOLD) + EARLY
    return [int(n) for n in candidates if both[n] == both[max(n - 100, 0) : n + 100].max()]


def main(path: str) -> None:
    values = np.fromfile(path, "<i2")
    samples = values[: len(values) // 2 * 2].astype(float).view(complex)
    passed = 0
    for start in packets_in(samples) if len(samples) > 400 else []:
        if packet := receive(samples, start):
            rate, data = packet
            is_right = zlib.crc32(data[:-4]) == int.from_bytes(data[-4:], "little")
            passed += is_right
            verdict = "passes" if is_right else "fails"
            print(f"Sample {start}: {len(data)} bytes at {rate.data_bits // 4} Mbit/s, {verdict}")
    print(f"{passed} packets pass")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
