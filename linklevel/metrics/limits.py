"""The measures that cannot follow a link's settings. They are left empty, with the cause."""

from collections.abc import Collection

from linklevel.settings.system import System
from linklevel.values import stated


def empty_rates(link: System, measures: Collection[str]) -> dict[str, str]:
    """Of the rates that were asked for."""
    causes = {}
    if link.transmissions > 1:
        cause = f"it is that of one transmission, but {stated(link, 'transmissions')}"
        causes = {"outage": cause, "fer_limit": cause}
    elif link.network.decodes or link.waveform.iterates:
        setting = stated(link, "relay" if link.network.decodes else "chain")
        causes = {"fer_limit": f"with {setting}, the LLRs come through this code's own decoder"}
    asked = {
        "outage": link.outage_rate is not None,
        "fer_limit": "information" in measures and link.code != "none",
    }
    return {name: f"{name} is empty: {cause}" for name, cause in causes.items() if asked[name]}
