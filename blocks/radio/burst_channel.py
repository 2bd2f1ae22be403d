"""A channel for samples whose symbols may start anywhere, as on the air."""

from dataclasses import dataclass

import numpy as np

from blocks.kernels.arrays import Reals, Samples, frames_first, frames_last, precision


@dataclass(frozen=True, eq=False)
class BurstChannel:
    """Delay the band-limited signal along each path, and weight it with that path's gain.

    (frames, transmit, samples) -> (frames, receive, margin + samples + margin)

    `gains` is (frames, receive, transmit, blocks or 1, moments, paths), and `blend` gives each
    moment's share in each sample of a block, as in `TimeVaryingChannel`. The blocks are spread
    evenly over the frame. `delays` are in samples. `before` is what was sent just before the frame.
    """

    gains: Samples
    delays: Reals
    blend: Reals
    margin: int = 0
    before: Samples | None = None

    def __call__(self, signal: Samples) -> Samples:
        from scipy import fft

        kind = precision(signal)
        frames, transmit, samples = signal.shape
        earlier = 0 if self.before is None else self.before.shape[2]
        count = samples + 2 * self.margin
        size = fft.next_fast_len(count + earlier + int(self.delays.max()) + 1)
        sent = np.zeros((frames, transmit, size), kind)
        sent[..., self.margin : self.margin + samples] = signal
        if self.before is not None:
            sent[..., np.arange(-earlier, 0) + self.margin] = self.before
        spectra = fft.fft(sent)
        cycles = np.outer(self.delays, fft.fftfreq(size))
        phasors: Samples = np.exp(-2j * np.pi * cycles).astype(kind)
        gains: Samples = np.ascontiguousarray(self.gains, kind)
        received = np.empty((frames, gains.shape[1], count), kind)
        for frame, spectrum in enumerate(spectra):
            if gains.shape[3:5] == (1, 1):
                products = (gains[frame, :, :, 0, 0] @ phasors) * spectrum
                received[frame] = fft.ifft(products.sum(axis=1))[:, :count]
            else:
                paths = fft.ifft(spectrum[:, None] * phasors, overwrite_x=True)
                received[frame] = self._moving(gains[frame], paths[..., :count], samples)
        return frames_first(frames_last(received, kind))

    def _moving(self, gains: Samples, paths: Samples, samples: int) -> Samples:
        """Return one frame's (receive, samples), from its (transmit, paths, samples)."""
        receive, _, blocks, moments, _ = gains.shape
        span = self.blend.shape[1]
        times = np.clip(np.arange(paths.shape[2]) - self.margin, 0, samples - 1)
        block, within = np.divmod(times * (blocks * span) // samples, span)
        edges = np.searchsorted(block, range(1, blocks))
        parts = np.split(paths.reshape(-1, paths.shape[2]), edges, axis=1)
        matrices = gains.transpose(2, 0, 3, 1, 4).reshape(blocks, receive * moments, -1)
        at_moments = np.hstack(
            [matrix @ part for matrix, part in zip(matrices, parts, strict=True)]
        )
        return (at_moments.reshape(receive, moments, -1) * self.blend[:, within]).sum(axis=1)
