"""Remake everything in figures/, and the tables in docs/ that are computed from it.

    .venv/bin/python scripts/figures.py [NAME ...]

All of it takes about an hour on two cores. The counts are kept in results/, so it resumes.
"""

import sys
import warnings

from pages import (
    codes,
    comparison,
    estimators,
    examples,
    frames,
    networks,
    nr,
    paper,
    radios,
    receivers,
    verdicts,
)

if __name__ == "__main__":
    # Some figures are there to show what these warn of.
    warnings.filterwarnings("ignore", '.*equalizer = "robust" allows|.*too few bad fades|prefix = ')
    warnings.filterwarnings("ignore", "pilot_blocks.*cannot resolve|each retransmission meets")
    for page in (
        paper,
        comparison,
        verdicts,
        estimators,
        networks,
        frames,
        nr,
        codes,
        receivers,
        radios,
        examples,
    ):
        for make in page.PARTS:
            if make.__name__ in (sys.argv[1:] or [make.__name__]):
                make()
