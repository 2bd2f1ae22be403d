"""`Link`, which is a checked set of settings. This folder has the blocks of its nodes."""

import inspect
import textwrap
from functools import cached_property
from typing import Any

from linklevel.settings.declared import GROUPS, SETTINGS, Settings
from linklevel.settings.nr.defaults import pusch_defaults
from linklevel.settings.rules import check
from linklevel.settings.system import System


class Link(System):
    """One link at one SNR. An impossible setting raises `ValueError`.

    A channel setting also works behind a hop's name, as in `second_hop_channel`.

    >>> link = Link(chain="SC-DFE", code="conv", ebn0_relay_db=4)
    >>> link, link.information_bits
    (Link(chain='sc-dfe', code='conv', ebn0_relay_db=4.0), 92)
    """

    __signature__ = inspect.Signature(
        [
            *(p for name, p in inspect.signature(Settings).parameters.items() if name in SETTINGS),
            inspect.Parameter("of_hops", inspect.Parameter.VAR_KEYWORD),
        ]
    )

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        try:
            check(self)
        except ValueError:
            if not (defaults := pusch_defaults(self, settings.keys())):
                raise
            vars(self).clear()
            super().__init__(**settings | defaults)
            check(self)

    @cached_property
    def chains(self) -> Any:
        """Return the blocks of the transmitter, the relays and the receiver. Print it."""
        from linklevel.link.chains import chains_of  # slow

        return chains_of(self)


# Python removes a docstring's indentation itself only from 3.13 on.
Link.__doc__ = f"{inspect.getdoc(Link)}\n" + "".join(
    f"\n{group.capitalize()}\n"
    + "".join(
        textwrap.fill(f"{name}: {s.help}", 88, initial_indent=" " * 2, subsequent_indent=" " * 6)
        + "\n"
        for name, s in SETTINGS.items()
        if s.group == group
    )
    for group in GROUPS
)
