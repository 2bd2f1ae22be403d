"""How much a coded BER depends on the interleaver. Takes the frames a point (default 50,000)."""

import sys
from typing import Any

import numpy as np

import blocks
import linklevel as ll


def curve(label: str, interleaver: blocks.Interleaver) -> dict[str, Any]:
    inverse = interleaver.inverse()
    swap = {"interleaver": lambda batch: interleaver, "deinterleaver": lambda batch: inverse}
    return {"label": label, "swap": swap}


# The mapper fills one stream after the other, so this gives each stream one bit of every pair.
generator = np.random.default_rng(0)
pairs = generator.permuted(np.arange(256).reshape(128, 2), axis=1)
balanced = blocks.Interleaver(generator.permuted(pairs.T, axis=1).ravel())

curves = [{"label": "default"}, curve("balanced", balanced)]
curves += [curve("random", blocks.Interleaver.random(256, seed)) for seed in range(1, 11)]
frames = sys.argv[1] if sys.argv[1:] else 50_000
for chain, criterion in (
    ("sc-le", "amse"),
    ("ofdm", "amse"),
    ("ofdm", "gmse"),
    ("sc-le", "maxmse"),
):
    study = ll.Study(
        chain=chain, criterion=criterion, code="conv", ebn0_relay_db=0, frames=frames, curves=curves
    )
    default, even, *random = (result.ber for result in study.run())
    print(
        f"{chain}, {criterion}: default {default:.1e}, ten others {min(random):.1e} to "
        f"{max(random):.1e} (median {np.median(random):.1e}), balanced {even:.1e}"
    )
