"""One hop of 2x2 OFDM in Sionna: 64 subcarriers, QPSK, LMMSE, no precoder, channel applied per
subcarrier.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from peers import require


def one_hop(coded: bool, frames: int) -> Callable[[], float]:
    """A call that simulates the frames and returns their BER."""
    phy = require("sionna.phy", "sionna-no-rt")
    torch = require("torch", "torch")
    torch.set_num_threads(1)
    source = phy.mapping.BinarySource()
    mapper = phy.mapping.Mapper("qam", 2)
    demapper = phy.mapping.Demapper("maxlog", "qam", 2)
    encoder = phy.fec.conv.ConvEncoder(gen_poly=("1011011", "1111001"), terminate=True)
    decoder = phy.fec.conv.ViterbiDecoder(encoder=encoder)
    channel = phy.channel.ApplyFlatFadingChannel()
    order = torch.randperm(256)
    amplitudes = torch.sqrt(torch.exp(-torch.arange(16) / 2) / 2)
    noise = 0.1
    covariance = noise * torch.eye(2, dtype=torch.complex64)

    def run() -> float:
        bits = source([frames, 122 if coded else 256])
        symbols = mapper(encoder(bits)[:, order] if coded else bits).reshape(frames, 64, 2)
        taps = phy.utils.complex_normal([frames, 2, 2, 16]) * amplitudes
        response = torch.fft.fft(taps, 64).permute(0, 3, 1, 2)
        received = channel(symbols, response, noise)
        estimates, variances = phy.mimo.lmmse_equalizer(received, response, covariance)
        logits = demapper(estimates.reshape(frames, -1), variances.reshape(frames, -1))
        decided = decoder(logits[:, order.argsort()]) if coded else (logits > 0).float()
        return float((decided != bits).float().mean())

    return run


def propagation(channel: Any, received: Any, passes: int) -> Callable[[], Any]:
    """Its `EPDetector` for 16-QAM in noise of power 1, as a call that returns the bits' logits."""
    phy = require("sionna.phy", "sionna-no-rt")
    torch = require("torch", "torch")
    torch.set_num_threads(1)
    vectors, antennas, _ = channel.shape
    noise = torch.eye(antennas, dtype=torch.complex64).expand(vectors, antennas, antennas)
    given = torch.from_numpy(received), torch.from_numpy(channel), noise
    return partial(phy.mimo.EPDetector("bit", 4, l=passes), *given)


def slot(domain: str, frames: int) -> Callable[[], float]:
    """The same for a PUSCH slot: 25 resource blocks, 1x2, MCS 16, TDLC300 at 100 Hz and 12 dB."""
    phy = require("sionna.phy", "sionna-no-rt")
    torch = require("torch", "torch")
    torch.set_num_threads(1)
    config = phy.nr.PUSCHConfig()
    config.carrier.n_size_grid = 25
    config.tb.mcs_index = 16
    config.dmrs.additional_position = 1
    transmitter = phy.nr.PUSCHTransmitter(config, output_domain=domain)
    grid = transmitter.resource_grid
    speed = 100 * 3e8 / 3.5e9
    model = phy.channel.tr38901.TDL("C300", 300e-9, 3.5e9, min_speed=speed, num_rx_ant=2)
    if domain == "time":
        channel = phy.channel.TimeChannel(model, grid.bandwidth, grid.num_time_samples)
        receiver = phy.nr.PUSCHReceiver(transmitter, input_domain="time", l_min=channel.l_min)
    else:
        channel = phy.channel.OFDMChannel(model, grid)
        receiver = phy.nr.PUSCHReceiver(transmitter)

    def run() -> float:
        sent, bits = transmitter(frames)
        decided = receiver(channel(sent, 10**-1.2), 10**-1.2)
        return float((decided != bits).any(dim=-1).float().mean())

    return run
