"""Complex Gaussian random numbers."""

import numpy as np

from blocks._arrays import Samples, frames_first


def complex_normal(generator: np.random.Generator, frames: int, *shape: int) -> Samples:
    """(frames, *shape) circular Gaussians of unit variance."""
    parts = generator.standard_normal((*shape, 2 * frames))
    parts *= np.sqrt(0.5)
    return frames_first(parts.view(np.complex128))
