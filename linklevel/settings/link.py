"""`Link`: checked settings, and the sizes and budgets that follow from them."""

import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from linklevel.settings import custom
from linklevel.settings.declared import (
    GROUPS,
    NODE_LEVELS,
    SETTINGS,
    Implied,
    Settings,
    changed_settings,
    settings_of,
)
from linklevel.settings.rules import check_combination

BOTH_LEVELS = "ebn0_db sets the Eb/N0 of both nodes, so it cannot go with {}: give one or the other"


@dataclass(frozen=True, kw_only=True, repr=False)
class Link(Settings):
    """One link at one level of power. An impossible setting raises `ValueError`.

    >>> link = Link(chain="SC-DFE", code="conv", ebn0_relay_db=4)
    >>> link, link.information_bits
    (Link(chain='sc-dfe', code='conv', ebn0_relay_db=4.0), 92)
    """

    # What only later layers know of a link. The package's __init__ connects them.
    _chains_of: ClassVar[Callable[["Link"], Any]]
    _taps_of: ClassVar[Callable[["Link"], dict[str, int]]]

    def __post_init__(self) -> None:
        self._clean()
        check_combination(self)
        self._check_dimensions()
        self._check_code()

    def _clean(self) -> None:
        for name, setting in SETTINGS.items():
            value = getattr(self, name)
            if value is not setting.default and not (
                name in NODE_LEVELS and type(value) is Implied
            ):
                object.__setattr__(self, name, setting.parse(name, value))
        if self.ebn0_db is not None:
            given = [name for name in NODE_LEVELS if type(getattr(self, name)) is not Implied]
            # A row of results holds all three, and they agree.
            if given and [getattr(self, name) for name in given] != [self.ebn0_db] * 2:
                raise ValueError(BOTH_LEVELS.format(" and ".join(given)))
            for name in NODE_LEVELS:
                object.__setattr__(self, name, Implied(self.ebn0_db))

    def __repr__(self) -> str:
        changed = changed_settings(settings_of(self))
        return f"Link({', '.join(f'{name}={value!r}' for name, value in changed.items())})"

    def __getstate__(self) -> dict[str, Any]:
        """With the taps, if they were needed: a worker may lack the channel file."""
        return {name: v for name, v in vars(self).items() if name in SETTINGS or name == "_taps"}

    @cached_property
    def _taps(self) -> dict[str, int]:
        """Of each hop."""
        return Link._taps_of(self)

    @cached_property
    def chains(self) -> Any:
        """The blocks of the transmitter, the relay and the receiver. Print it."""
        return Link._chains_of(self)

    @cached_property
    def antenna_counts(self) -> tuple[int, int, int]:
        """At the source, the relay and the destination. Without a relay, the second is 0."""
        counts = [int(count) for count in self.antennas.split("x")]
        return counts[0], 0 if self.relay == "none" else counts[1], counts[-1]

    @cached_property
    def bits_per_symbol(self) -> int:
        from blocks.modulation.constellations import BITS_PER_SYMBOL, label_length

        points = custom.points_of(self.modulation)
        return BITS_PER_SYMBOL[points] if isinstance(points, str) else label_length(points)

    @property
    def data_symbols(self) -> int:
        """Symbols a stream and frame that carry data: all but the DFE's known ones."""
        return self.block_length - (self.feedback_taps if self.chain == "sc-dfe" else 0)

    @property
    def frame_bits(self) -> int:
        """Bits that the data symbols of a frame carry: the codewords and any padding."""
        return self.streams * self.data_symbols * self.bits_per_symbol

    @cached_property
    def coded_bits(self) -> int:
        """Those of the frame's bits that the code fills."""
        return custom.code_lengths(self.code, self.frame_bits)[1]

    @cached_property
    def information_bits(self) -> int:
        """Bits a frame that count towards the BER."""
        return custom.code_lengths(self.code, self.frame_bits)[0]

    @property
    def free_distance(self) -> int | None:
        """Of a convolutional code, after puncturing. None for any other."""
        from blocks.coding.convolutional import free_distance

        code = custom.convolutional(self.code)
        return free_distance(code) if code else None

    @cached_property
    def source_budget(self) -> float:
        """The source's energy a frame, prefix not counted, in units of the noise variance."""
        return self._budget(self.ebn0_source_db, self.antenna_counts[0])

    @cached_property
    def relay_budget(self) -> float:
        """The same for the relay."""
        antennas = self.antenna_counts[1]
        return self._budget(self.ebn0_relay_db, antennas) if antennas else 0.0

    def _budget(self, ebn0_db: float, antennas: int) -> float:
        if self.ebn0 == "net":
            bits = self.information_bits * self.block_length / (self.block_length + self.prefix)
            bits /= _blocks_a_frame(self, antennas)
        else:
            bits = self.bits_per_symbol * self.antenna_counts[0] * self.block_length
        return 10 ** (ebn0_db / 10) * bits

    def _check_dimensions(self) -> None:
        if self.streams > min(filter(None, self.antenna_counts)):
            raise ValueError(
                f"streams = {self.streams} needs at least {self.streams} antennas at every node, "
                f'but antennas = "{self.antennas}"'
            )
        if self.data_symbols < 1:
            raise ValueError(
                f"feedback_taps = {self.feedback_taps} leaves no room for data: it must be below "
                f"block_length = {self.block_length}"
            )
        if self.equalizer == "ml":
            from blocks.equalization.joint import MAX_CANDIDATES

            if (count := 2 ** (self.bits_per_symbol * self.streams)) > MAX_CANDIDATES:
                raise ValueError(
                    f'equalizer = "ml" tries at most {MAX_CANDIDATES} combinations of points, but '
                    f"{self.streams} streams of {2**self.bits_per_symbol} points have {count:,}: "
                    "use fewer streams or a smaller modulation"
                )

    def _check_code(self) -> None:
        known = f" and feedback_taps = {self.feedback_taps}" if self.chain == "sc-dfe" else ""
        room = (
            f"with block_length = {self.block_length}{known} a frame holds {self.frame_bits} bits"
        )
        try:
            bits = self.information_bits
            if rate := custom.ldpc_rate(self.code):
                custom.check_ldpc(rate, self.frame_bits, self.streams * self.bits_per_symbol)
        except ValueError as error:
            raise ValueError(f'code = "{self.code}" cannot be made: {error}; {room}') from None
        if not 1 <= bits <= self.frame_bits:
            need = "its tail and one bit" if bits < 1 else "its bits"
            raise ValueError(f'code = "{self.code}" has no room for {need}: {room}')


Link.__doc__ = (Link.__doc__ or "") + "".join(
    f"\n    {group.capitalize()}\n"
    + "".join(
        textwrap.fill(f"{name}: {s.help}", 92, initial_indent=" " * 6, subsequent_indent=" " * 10)
        + "\n"
        for name, s in SETTINGS.items()
        if s.group == group
    )
    for group in GROUPS
)


def link_of(row: Mapping[str, Any]) -> Link:
    """The link of a row of results. It is not checked: an older release may have run it."""
    link = Link.__new__(Link)
    vars(link).update({name: row.get(name, s.default) for name, s in SETTINGS.items()})
    link._clean()
    return link


def channel_uses(link: Link) -> float:
    """The samples that a frame takes on all hops, with the prefixes and its share of pilots."""
    slots = sum(_blocks_a_frame(link, antennas) for antennas in link.antenna_counts[:2] if antennas)
    return slots * (link.block_length + link.prefix)


def _blocks_a_frame(link: Link, antennas: int) -> float:
    if link.pilot_interval is None:
        return 1
    from blocks.radio.pilots import pilot_count

    if (taps := max(link._taps.values())) > link.block_length:
        raise ValueError(
            f"pilot_interval needs blocks at least as long as the channel's {taps} taps, "
            f"but block_length = {link.block_length}"
        )
    return 1 + pilot_count(antennas, taps, link.block_length) / link.pilot_interval
