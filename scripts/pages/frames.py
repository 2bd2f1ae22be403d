"""The part of docs/comparison.md on frames in time."""

from matplotlib.figure import Figure

import linklevel as ll
from linklevel.plots.figure import save
from pages.common import FIGURES, study

ACLR_DB = 30


def mobility() -> None:
    figure = Figure((10, 4.4), layout="constrained")
    names = {"mobility": "doppler_hz", "phase_noise": "phase_noise"}
    for axes, (name, x) in zip(figure.subplots(1, 2, sharey=True), names.items(), strict=True):
        found = study(name, fer=0.02, over="snr_db", tolerance_db=0.15)
        ll.plot(found, x=x, ax=axes)
        axes.set_title("")
        axes.grid(color="0.85")
    save(figure, FIGURES / "mobility.png")


PARTS = [mobility]
