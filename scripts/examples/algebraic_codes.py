"""BCH and Reed-Solomon codes from the library komm in a link, against their closed form."""

from typing import Any

import komm
import numpy as np
from scipy.stats import binom, norm

import linklevel as ll

# Each with the bits of a symbol. Neither fills the frame's 64 bits.
CODES = {"BCH (63, 51)": (komm.BCHCode(6, 5), 1), "RS (15, 13)": (komm.ReedSolomonCode(4, 3), 4)}


def study(name: str, **settings: Any) -> ll.Study:
    code = CODES[name][0]
    decoder = komm.BerlekampDecoder(code)
    swap = {
        "encoder": lambda batch: code.encode,
        "decoder": lambda batch: lambda llrs: decoder.decode((llrs < 0).astype(int)),
    }
    link: dict[str, Any] = {"relay": "none", "antennas": "1x1", "streams": 1, "channel": "awgn"}
    link |= {"modulation": "bpsk", "code": f"external({code.dimension})"}
    return ll.Study(**link, **settings, swap=swap, label=name)


def closed_form(name: str, crossover: Any) -> Any:
    """The chance of more wrong symbols than half the designed distance."""
    code, width = CODES[name]
    return binom.sf((code.delta - 1) // 2, code.length // width, 1 - (1 - crossover) ** width)


if __name__ == "__main__":
    results = [row for name in CODES for row in study(name, snr_db="1:1:6", frames=3000).run()]
    print(*results, sep="\n")
    figure = ll.plot(results, y="fer", title="BPSK on AWGN, with the closed forms dotted")
    levels = np.linspace(1, 6)
    for name in CODES:
        figure.axes[0].plot(levels, closed_form(name, norm.sf(2**0.5 * 10 ** (levels / 20))), "k:")
    figure.savefig("results/algebraic_codes.png")
