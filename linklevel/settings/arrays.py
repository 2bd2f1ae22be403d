"""How the nodes' antenna arrays decide the setting `antennas`."""

import math
from typing import Any

from linklevel.settings.declared import ARRAYS, SETTINGS, Settings, Unstated
from linklevel.values import stated


def antennas_of_arrays(settings: Settings, given: Any) -> str:
    """Return `antennas` with each array's count, unless the `given` ones differ from those."""
    is_chosen = given not in (None, SETTINGS["antennas"].default) and type(given) is not Unstated
    counts = settings.antennas.split("x")
    source, destination = counts[0], counts[-1]
    of_nodes = dict(zip(ARRAYS, (source, "".join(counts[1:-1]), destination), strict=True))
    if settings.relay == "none":
        del of_nodes["relay_array"]
    elif not (is_chosen or of_nodes["relay_array"]):
        of_nodes["relay_array"] = SETTINGS["antennas"].default.split("x")[1]
    for name, count in of_nodes.items():
        if array := getattr(settings, name):
            of_nodes[name] = str(math.prod(map(int, array.split()[0].split("x"))))
            if is_chosen and count not in ("", of_nodes[name]):
                raise ValueError(
                    f"{stated(settings, name)} has {of_nodes[name]} antennas, but "
                    f"{stated(settings, 'antennas')}: make them agree, or give each node an array "
                    "and leave out antennas"
                )
    return Unstated("x".join(filter(None, of_nodes.values())))
