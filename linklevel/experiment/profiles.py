"""The power delay profiles that the readings of a channel file would give."""

import numpy as np
from matplotlib.figure import Figure

from blocks.kernels.algebra import power
from linklevel.channels.files.readings import Offer
from linklevel.plots.figure import SCREEN, caption, panels, wrapped

_DEPTH_DB = 60


def profiles(file: str, offers: list[Offer]) -> Figure:
    """Draw each reading's power delay profile in a panel of its own."""
    figure, axes = panels(len(offers), columns=3)
    for number, (panel, offer) in enumerate(zip(axes, offers, strict=True), 1):
        levels = 10 * np.log10(np.maximum(power(offer.taps).mean(axis=(0, 1, 2)), 1e-300))
        floor = levels.max() - _DEPTH_DB
        panel.bar(np.arange(len(levels)), np.maximum(levels - floor, 0), 0.9, floor)
        flags = " ".join(f"--{n.replace('_', '-')} {value}" for n, value in offer.flags.items())
        title = wrapped(f"{number}. {flags}", SCREEN.tiled[0] - 0.8, 9)
        panel.set_title(title, fontsize=9, parse_math=False)
        panel.set(
            xlabel="Delay (samples)", ylabel="Mean power (dB)", ylim=(floor, levels.max() + 3)
        )
        panel.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
    caption(figure, f"The readings of {file}. A channel's power gathers early, and then decays.")
    return figure
