"""Own blocks, as a user of 0.3.0 wrote them. `swapped/` holds what that release stored."""

import numpy as np

import blocks
import linklevel as ll

REFERENCE = ll.Link(relays=2, snr_db=3)
COSINE = np.fft.fft(np.eye(64), norm="ortho")[::-1]
WAVEFORM = blocks.Waveform(lambda x: x @ COSINE.T, lambda y: y @ COSINE.conj())
DECODER = blocks.PolarDecoder(128, 256, 2)
ONE_HOP = {"relay": "none", "antennas": "1x1", "streams": 1, "precoding": "naive"}


def nakagami(batch):
    shape = batch.frames, 2, 2, 1
    power, turn = batch.generator.gamma(3, 1 / 3, shape), batch.generator.random(shape)
    return lambda taps: np.sqrt(power) * np.exp(2j * np.pi * turn)


def strongest(batch):
    assert REFERENCE.relays == batch.link.relays
    return lambda first, second: (abs(second) ** 2).sum(axis=(2, 3, 4)).argmax(axis=1)


def peak(batch):
    return abs(batch.signal("source_precoder")).max(axis=(1, 2))


def shrunk(batch):
    return lambda estimate: batch.parameters["share"] * estimate


def study():
    pilots = ONE_HOP | {"blocks_per_frame": 2, "pilot_blocks": "0"}
    curves = [
        {"swap": {"first_hop_taps": nakagami}},
        {"swap": {"selection": strongest}, "relays": 2},
        {"swap": {"waveform": lambda batch: WAVEFORM}, "chain": "ofdm"},
        {"swap": {"decoder": lambda batch: DECODER}, "code": "polar-1/2", "transmissions": 2},
        {"after": {"channel_estimator": shrunk}, "parameters": {"share": [0.99, 1]}, **pilots},
        {"measure": {"peak": peak}},
    ]
    return ll.Study(snr_db=8, frames=300, curves=curves)
