"""`receive.png`: the correlation, the spectrum, the estimated channel and the constellation."""

import numpy as np
from matplotlib.figure import Figure

import blocks
from blocks.kernels.algebra import power
from linklevel.plots.figure import caption, panels
from linklevel.recordings.decoding import Decoded
from linklevel.recordings.searching import Peak
from linklevel.recordings.sources import Source
from linklevel.synchronization.carrier import Carrier

_MOST_POINTS = 4000
_MOST_NAMED = 8  # pairs of an antenna and a stream


def picture_of(
    carrier: Carrier, source: Source, peak: Peak, first: Decoded | None, title: str
) -> Figure:
    """Draw the best correlation peak and the spectrum there, and any first frame."""
    figure, (correlation, spectrum, channel, constellation) = panels(4, columns=2)
    rate = carrier.sample_rate
    per_sample, time_unit = (1e3 / rate, "ms") if rate else (1, "samples")
    per_cycle, frequency_unit = (rate / 1e6, "MHz") if rate else (1, "cycles per sample")

    starts = peak.first + np.arange(len(peak.correlation))
    correlation.plot(starts * per_sample, peak.correlation, linewidth=0.8)
    correlation.set(
        xlabel=f"Start of the frame ({time_unit})", ylabel="Correlation with the pilots"
    )

    size = carrier.size
    samples = source.read(max(peak.lock.start, 0), 64 * size).reshape(-1, size)
    density = np.fft.fftshift(power(np.fft.fft(samples * np.hanning(size))).mean(axis=0))
    decibels = 10 * np.log10(np.maximum(density / (density.max() or 1), 1e-10))
    spectrum.plot(np.fft.fftshift(np.fft.fftfreq(size)) * per_cycle, decibels, linewidth=0.8)
    spectrum.set(xlabel=f"Frequency ({frequency_unit})", ylabel="Power density (dB)")

    channel.set(xlabel=f"Frequency ({frequency_unit})", ylabel="Channel estimate over noise (dB)")
    constellation.set(xlabel="In-phase", ylabel="Quadrature", xlim=(-1.8, 1.8), ylim=(-1.8, 1.8))
    constellation.set_aspect("equal")
    if first is not None:
        rising = np.argsort(carrier.offsets)
        gains = 10 * np.log10(np.maximum(power(first.channel[0]), 1e-3))[..., rising]
        for antenna, stream in np.ndindex(gains.shape[:2]):
            name = f"Antenna {antenna + 1}, stream {stream + 1}"
            frequencies = carrier.offsets[rising] / size * per_cycle
            channel.plot(frequencies, gains[antenna, stream], linewidth=1, label=name)
        channel.set_ylim(max(gains.min(), gains.max() - 40) - 12, gains.max() + 3)
        if 1 < gains[..., 0].size <= _MOST_NAMED:
            channel.legend(fontsize="x-small", ncols=2, loc="lower center")
        symbols = first.symbols[0].ravel()
        symbols = symbols[:: -(-len(symbols) // _MOST_POINTS)]
        constellation.plot(symbols.real, symbols.imag, ".", markersize=2)
        points = blocks.constellation(carrier.link.points)
        constellation.plot(points.real, points.imag, "k+", markersize=5)
    caption(figure, title, "")
    return figure
