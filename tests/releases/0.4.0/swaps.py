"""Own blocks, as a user of 0.4.0 wrote them. `swapped/` holds what that release stored."""

import numpy as np

import blocks
import linklevel as ll

ONE_HOP = {"relay": "none", "antennas": "1x1", "streams": 1, "precoding": "naive"}
HAMMING = blocks.ParityCheckCode((np.arange(1, 64) >> np.arange(6)[:, None]) & 1)


def zero_forcing(batch):
    gain, noise = batch.csi.channel[:, 0], batch.csi.noise[:, 0].real
    return lambda tones: blocks.Estimates(tones / gain, noise / abs(gain) ** 2)


def with_priors(batch):
    lmmse = blocks.Lmmse(batch.csi, batch.waveform)
    return lambda tones, means=0, variances=1: lmmse(tones, means, variances)


def hiss(batch):
    return lambda signal: signal + batch.generator.normal(0, 1, (*signal.shape, 2)) @ [1, 1j]


def told(batch):
    return lambda csi: blocks.Csi(csi.channel, csi.noise + 2 * np.eye(2)[:, :, None])


def study():
    code = {"encoder": lambda batch: HAMMING.encoder, "decoder": lambda batch: HAMMING.decoder}
    curves = [
        {
            "swap": {"detector": zero_forcing},
            "chain": "ofdm",
            "code": "conv",
            "snr_db": 4,
            **ONE_HOP,
        },
        {"swap": {"detector": with_priors}, "chain": "sc-turbo", "code": "conv"},
        {"swap": {"relay_detector": with_priors}, "relay": "df", "users": 2},
        {"after": {"second_hop": hiss, "csi": told}},
        {"swap": code, "code": "external(57)", "block_length": 32, **ONE_HOP},
    ]
    return ll.Study(snr_db=8, frames=300, curves=curves)
