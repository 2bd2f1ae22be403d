"""What users bring of their own: swapped blocks, added blocks and their parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from linklevel.settings.custom import external_bits
from linklevel.settings.link import Link
from linklevel.settings.values import suggestion

Builders = Mapping[str, Callable[..., Any]]
DESIGN_HOOKS = ("allocation", "source_design", "relay_design")
# Blocks that undo each other. A relay that decodes has one of each, too.
_PAIRS = {"encoder": "decoder", "interleaver": "deinterleaver", "mapper": "demapper"}


class Parameters(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise KeyError(f"parameters has no {name!r}, only: {', '.join(self) or 'nothing'}")


@dataclass(frozen=True)
class Own:
    swap: Builders = field(default_factory=dict)
    after: Builders = field(default_factory=dict)
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.swap or self.after)

    def __contains__(self, name: str) -> bool:
        return name in self.swap or name in self.after

    @property
    def names(self) -> list[str]:
        return [*sorted(self.swap), *(f"after {name}" for name in sorted(self.after))]


def check_name(link: Link, name: str) -> None:
    hooks = [hook for hook in DESIGN_HOOKS if (hook, link.relay) != ("relay_design", "none")]
    if name not in link.chains.steps and name not in hooks:
        hint = suggestion(str(name), [*link.chains.steps, *hooks])
        if str(name).endswith("amplifier") and link.amplifier == "none":
            hint = 'set amplifier = "rapp" for the pulse shaping around it'
        raise ValueError(f'{name!r} is not a block of this "{link.chain}" link: {hint}')


def own_of(link: Link, swap: Any, after: Any, parameters: Mapping[str, Any]) -> Own:
    """These, if they can be applied to this link."""
    own = Own(_builders(link, "swap", swap), _builders(link, "after", after), parameters)
    if own and link.estimator != "count":
        raise ValueError(
            f'estimator = "{link.estimator}" needs the default blocks, but you changed '
            f'{", ".join(own.names)}: set estimator = "count"'
        )
    if external_bits(link.code):
        for node in ("", "relay_") if link.relay == "df" else ("",):
            if not {f"{node}encoder", f"{node}decoder"} <= own.swap.keys():
                raise ValueError(
                    f'code = "{link.code}" needs a swap for both {node}encoder and {node}decoder'
                )
    if "allocation" in own and "source_design" in own.swap:
        raise ValueError("source_design leaves no powers to an allocation: swap one of the two")
    if "allocation" in own and (link.precoding, link.relay) == ("naive", "af"):
        raise ValueError('precoding = "naive" has no powers to allocate: set precoding = "rop"')
    pooled = link.power_budget == "joint" and link.relay == "af"
    if pooled and ("source_design" in own or "relay_design" in own):
        raise ValueError(
            'power_budget = "joint" gives no node a budget of its own to design for: swap '
            'allocation, or set power_budget = "separate"'
        )
    return own


def unmatched_at_the_relay(link: Link, own: Own) -> list[str]:
    """The relay's blocks whose counterparts at both ends are swapped, while they are not."""
    pairs = [pair for pair in _PAIRS.items() if link.relay == "df" and set(pair) <= own.swap.keys()]
    return [f"relay_{name}" for pair in pairs for name in pair if f"relay_{name}" not in own.swap]


def _builders(link: Link, what: str, given: Any) -> Builders:
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise ValueError(
            f"{what} must map block names to functions, not be a {type(given).__name__}"
        )
    for name, build in given.items():
        check_name(link, name)
        if not callable(build) or type(build).__module__.startswith("blocks."):
            raise ValueError(
                f"{what}[{name!r}] must be a function of the batch that returns a block, such as "
                f"`lambda batch: block`, not a {type(build).__name__}"
            )
    return dict(given)
