"""One hop of 2x2 OFDM in Sionna: 64 tones, QPSK, LMMSE, no precoder, channel applied per tone."""

from collections.abc import Callable

from peers import require


def one_hop(coded: bool, frames: int) -> Callable[[], float]:
    """A call that simulates the frames and returns their BER."""
    phy, torch = require("sionna.phy", "sionna-no-rt"), require("torch", "torch")
    torch.set_num_threads(1)
    source, mapper = phy.mapping.BinarySource(), phy.mapping.Mapper("qam", 2)
    demapper = phy.mapping.Demapper("maxlog", "qam", 2)
    encoder = phy.fec.conv.ConvEncoder(gen_poly=("1011011", "1111001"), terminate=True)
    decoder = phy.fec.conv.ViterbiDecoder(encoder=encoder)
    channel, order = phy.channel.ApplyFlatFadingChannel(), torch.randperm(256)
    amplitudes, noise = torch.sqrt(torch.exp(-torch.arange(16) / 2) / 2), 0.1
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
