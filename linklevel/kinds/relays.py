"""The values of `relay`: what a relay does with what it hears."""

from typing import NamedTuple


class Relaying(NamedTuple):
    """One that decodes is a receiver and a transmitter. Any other filters what it hears."""

    title: str
    decodes: bool = False
    # module:function, which takes the link and the relay and returns a block. That runs on the
    # relay's signal before its precoder, under the name relay_function.
    treatment: str | None = None
    selective: bool = False  # whether it stays silent unless it has decoded the frame


RELAYS = {
    "af": Relaying("AF"),
    "df": Relaying("DF", decodes=True),
    "selective-df": Relaying("selective DF", decodes=True, selective=True),
    "none": Relaying("no relay"),
}
