"""What users bring of their own: swapped blocks, added blocks, measures and their parameters."""

from collections.abc import Callable, Collection, Container, Mapping
from dataclasses import dataclass, field
from typing import Any

from linklevel.link import Link
from linklevel.link.frequency_domain import needs_samples
from linklevel.settings.network import Network
from linklevel.values import stated, suggestion

Builders = Mapping[str, Callable[..., Any]]
# Blocks that undo each other. A DF relay has one of each, too.
PAIRS = {"encoder": "decoder", "interleaver": "deinterleaver", "mapper": "demapper"}


@dataclass(frozen=True)
class UserCode:
    """The user's functions and parameters for one link."""

    swap: Builders = field(default_factory=dict)
    after: Builders = field(default_factory=dict)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    measure: Mapping[str, Callable[..., Any] | None] = field(default_factory=dict)  # None: ours

    def __bool__(self) -> bool:
        """Return whether any block is the user's."""
        return bool(self.swap or self.after)

    @property
    def has_code(self) -> bool:
        return bool(self) or any(self.measure.values())

    def __contains__(self, name: object) -> bool:
        return name in self.swap or name in self.after

    def opened(self, link: Link) -> frozenset[str]:
        """Return the detectors among them."""
        return detectors_among(link, self)

    def without(self, names: Collection[str]) -> "UserCode":
        swap, after = (
            {n: f for n, f in kind.items() if n not in names} for kind in (self.swap, self.after)
        )
        return UserCode(swap, after, self.parameters)

    @property
    def names(self) -> list[str]:
        return [*sorted(self.swap), *(f"after {name}" for name in sorted(self.after))]


def design_hooks(network: Network) -> list[str]:
    return ["allocation", *(f"{node.name}_design" for node in network.transmitters)]


def detectors_among(link: Link, names: Container[str]) -> frozenset[str]:
    """Return those of the names that are a receiver's detector."""
    return frozenset(name for name in _of_receivers(link.network, "detector") if name in names)


def _of_receivers(network: Network, name: str) -> list[str]:
    return [hop.block(name) for hop, *_ in network.receptions.values()]


def check_name(link: Link, name: str) -> None:
    """Raise `ValueError` with a hint, unless the link has a block of this name."""
    taps = dict.fromkeys(f"{hop.kind}_taps" for hop in link.network.hops.values())
    names = [*link.chains.steps, *design_hooks(link.network), *taps]
    names += _of_receivers(link.network, "csi") + _of_receivers(link.network, "detector")
    names += [] if link.waveform.in_time else ["waveform"]
    names += ["selection"] if link.network.candidates else []
    if name not in names:
        hint = suggestion(str(name), names)
        if str(name).endswith("amplifier") and not link.has_amplifiers:
            hint = 'set amplifier = "rapp" for the pulse shaping around it'
        if str(name).endswith("channel_estimator"):
            hint = 'it needs pilot_blocks, and a channel_estimator other than "perfect"'
        if name in ("equalizer", "feedback") and link.has_detector:
            hint = "its detector runs in that place"
        if name == "selection":
            hint = 'it needs relays above 1, and a selection other than "all"'
        if name == "waveform":
            hint = 'its symbols are its samples, so set chain = "ofdm" to spread them your own way'
        raise ValueError(f'{name!r} is not a block of this "{link.chain}" link: {hint}')


def user_code_of(link: Link, swap: Any, after: Any, parameters: Mapping[str, Any]) -> UserCode:
    """Return the user's code, or raise `ValueError` if it cannot be applied to this link."""
    user_code = UserCode(_builders(link, "swap", swap), _builders(link, "after", after), parameters)
    _check_estimator(link, user_code)
    for name in (*user_code.swap, *user_code.after) if link.grid.in_frequency else ():
        if needs_samples(name, name in user_code.swap):
            raise ValueError(
                f'channel_domain = "frequency" has no samples in time for your {name}: set '
                'channel_domain = "time"'
            )
    network = link.network
    for node in network.transmitters if link.has_external_code else ():
        pair = node.block("encoder"), node.block("decoder")
        if not node.amplifies and not set(pair) <= user_code.swap.keys():
            raise ValueError(f'code = "{link.code}" needs a swap for both {" and ".join(pair)}')
    for hop, *_ in network.receptions.values():
        replaced = [name for n in ("equalizer", "feedback") if (name := hop.block(n)) in user_code]
        if replaced and hop.block("detector") in user_code:
            raise ValueError(
                f"{hop.block('detector')} runs in place of {replaced[0]}: change one of the two"
            )
    amplifiers = [
        name
        for node in network.transmitters
        if (name := f"{node.name}_amplifier") in user_code.swap
    ]
    for node in network.transmitters if link.meets_emission_limits else ():
        if f"{node.name}_amplifier" in user_code:
            raise ValueError(
                f"emission_limits measures the output of our amplifier, but you changed "
                f"{node.name}_amplifier: give yours as a table, with amplifier = FILE"
            )
    if amplifiers and link.aclr_db is not None:
        raise ValueError(
            f"aclr_db sets the back-off of our amplifier, but you swapped {amplifiers[0]}: search "
            "over a parameter of yours instead"
        )
    own_taps = [name for name in user_code.names if name.endswith("_taps")]
    if own_taps and link.transmissions > 1 and link.harq_interval_ms is not None:
        raise ValueError(
            f"harq_interval_ms follows our channel models in time, which it cannot do for your "
            f"{own_taps[0]}: leave it out"
        )
    if "waveform" in user_code.after:
        raise ValueError("no block can follow the waveform, which is a pair: swap it")
    if "waveform" in user_code and link.detection.joint:
        raise ValueError(
            'equalizer = "ml" needs each symbol on a subcarrier of its own, but you swapped the '
            'waveform: set equalizer = "mmse"'
        )
    if "allocation" in user_code and "source_design" in user_code.swap:
        raise ValueError("source_design leaves no powers to an allocation: swap one of the two")
    if "allocation" in user_code and not link.scheme.relay_filters and network.amplifies:
        raise ValueError(
            f'{stated(link, "precoding")} has no powers to allocate: set precoding = "rop"'
        )
    designs = [name for name in design_hooks(link.network) if name in user_code]
    if link.scheme.pairs and designs:
        raise ValueError(
            f'precoding = "alamouti" leaves nothing to your {designs[0]}: set precoding = "naive"'
        )
    if link.layers > 1 and designs:
        raise ValueError(
            f'access = "shared" leaves nothing to your {designs[0]}, since its users are not '
            "precoded together: give them subcarriers of their own"
        )
    pooled = link.power_budget == "joint" and network.amplifies
    if pooled and any(f"{node.name}_design" in user_code for node in network.transmitters):
        raise ValueError(
            'power_budget = "joint" gives no node a budget of its own to design for: swap '
            'allocation, or set power_budget = "separate"'
        )
    return user_code


def changes_only_designs(link: Link, user_code: UserCode) -> bool:
    """Return whether the link stays linear, with filters that its design knows."""
    return not user_code.without(design_hooks(link.network))


def _check_estimator(link: Link, user_code: UserCode) -> None:
    estimation = link.estimation
    if estimation.may_count:
        need = "our own channel models, whose fades it can steer"
        unfit = [name for name in user_code.names if name.endswith("_taps")]
    else:
        need = "the default blocks"
        is_followed = not estimation.coded and changes_only_designs(link, user_code)
        unfit = user_code.names if estimation.errors and not is_followed else []
    if unfit:
        other = "count" if estimation.may_count else 'importance" or "count'
        raise ValueError(
            f'estimator = "{link.estimator}" needs {need}, but you changed {", ".join(unfit)}: '
            f'set estimator = "{other}"'
        )


def unmatched_at_relays(network: Network, user_code: UserCode) -> list[str]:
    """Return the relays' blocks whose counterparts at both ends are swapped, while they are not."""
    swapped = [
        name for pair in PAIRS.items() if set(pair) <= user_code.swap.keys() for name in pair
    ]
    names = (n.block(name) for n in network.relays if not n.amplifies for name in swapped)
    return [name for name in names if name not in user_code.swap]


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
