"""Where `arithmetic = "single"` holds.

Its rounding lies about 135 dB below a signal, and shows in the MSE from an SNR of about 100 dB. Its
squares underflow on very weak signals.
"""

import math
from collections.abc import Mapping

from linklevel.settings.system import System
from linklevel.values import ImpossibleError

_HIGHEST_DB = 80
_LOWEST_DB = -60


def check_range(link: System, gains: Mapping[str, float]) -> None:
    """Raise `ValueError` if single precision cannot hold the SNRs, given each hop's mean power
    gain.
    """
    for route in link.network.routes if link.arithmetic == "single" else ():
        snr = math.inf
        for hop in route:
            if hop.name not in gains:
                break
            gain = gains[hop.name]
            power = link.budget_of(hop.transmitter) / link.grid.subcarriers
            before = snr if hop.transmitter.amplifies else math.inf
            of_hop = max(gain * power, 1e-300)
            snr = 1 / (1 / of_hop + 1 / before + 1 / of_hop / before)
            for what, value, lowest in (
                ("a gain", gain, -_HIGHEST_DB),
                ("an SNR", of_hop, _LOWEST_DB),
                ("for its last user an SNR", of_hop * hop.levels[-1], _LOWEST_DB),
                ("with the hops before it an SNR", snr, _LOWEST_DB),
            ):
                if (
                    not lowest
                    <= (db := round(10 * math.log10(max(value, 1e-300)), 6))
                    <= _HIGHEST_DB
                ):
                    raise ImpossibleError(
                        f'arithmetic = "single" holds from {lowest} to {_HIGHEST_DB} dB, but '
                        f'{hop.name} has {what} of {db:.4g} dB: set arithmetic = "double"'
                    )
