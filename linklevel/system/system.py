"""Checked settings, the four values that they resolve into, and the sizes and budgets of those."""

import math
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Self

from linklevel.kinds.chains import CHAINS
from linklevel.kinds.codes import family_of
from linklevel.settings import custom, nr
from linklevel.settings.declared import (
    DECIDED,
    NODE_LEVELS,
    OF_HOPS,
    SETTINGS,
    USUAL,
    Settings,
    changed_settings,
    settings_of,
)
from linklevel.settings.levels import resolved_levels
from linklevel.settings.nr_tables import block_size
from linklevel.settings.values import ImpossibleError
from linklevel.system.grid import Grid
from linklevel.system.network import Network, Node, antenna_counts, network_of

if TYPE_CHECKING:
    from blocks.coding.frame_code import FrameCode
    from linklevel.system.waveform import Waveform


class System(Settings):
    """The layers ask `network`, `grid`, `waveform` and `coding`, and not the settings' text."""

    def __init__(self, **settings: Any) -> None:
        if "_implied" in settings:  # `replace` gives every value, also those that the user did not
            implied = {name: SETTINGS[name].default for name in (*DECIDED, *USUAL)}
            implied |= dict(settings.pop("_implied"))
            settings = {n: v for n, v in settings.items() if not _is_among(n, v, implied)}
        own = dict(settings.pop("_of_hops", ()))
        for name in [name for name in settings if name in OF_HOPS]:
            own[name] = SETTINGS[OF_HOPS[name]].parse(name, settings.pop(name))
        super().__init__(**settings, _of_hops=tuple(sorted(own.items())))
        values = vars(self)
        for name, value in settings.items():
            if value is not SETTINGS[name].default and name not in NODE_LEVELS:
                values[name] = SETTINGS[name].parse(name, value)
        values |= resolved_levels(self)
        self._given: dict[str, Any]
        if self.standard == "nr":
            values["_given"] = {name: values[name] for name in DECIDED if name in settings}
            usual = {n: v for n, v in USUAL.items() if n not in settings or values[n] is None}
            values |= (implied := nr.decided(self) | usual)
            kept = {**implied, "modulation": None} if self.modulation == "pi/2-bpsk" else implied
            values["_implied"] = tuple(kept.items())

    @classmethod
    def unchecked(cls, **settings: Any) -> Self:
        """Clean values, in a combination that need not be possible."""
        link = cls.__new__(cls)
        System.__init__(link, **settings)
        return link

    def knowing(self, **values: Any) -> Self:
        """The same settings with other `taps` or another `waveform`, as the user's blocks have."""
        link = self.unchecked(**settings_of(self))
        vars(link).update({"taps": self.taps} if "taps" in vars(self) else {}, **values)
        return link

    def __getattr__(self, name: str) -> Any:
        if name not in OF_HOPS:
            raise AttributeError(f"a link has no attribute {name!r}")
        return dict(self._of_hops).get(name, getattr(self, OF_HOPS[name]))

    def __repr__(self) -> str:
        changed = changed_settings(settings_of(self))
        return f"Link({', '.join(f'{name}={value!r}' for name, value in changed.items())})"

    def __getstate__(self) -> dict[str, Any]:
        """With the taps, if they were needed: a worker may lack the channel file.

        A stored swap's digest may hold this, so settings newer than 0.2.0 enter only if changed.
        """
        return {
            name: value
            for name, value in vars(self).items()
            if (name in SETTINGS and (SETTINGS[name].since < 3 or value != SETTINGS[name].default))
            or (name in ("taps", "_of_hops", "_implied") and value)
        }

    @cached_property
    def network(self) -> Network:
        return network_of(self)

    @cached_property
    def grid(self) -> Grid:
        known = self.feedback_taps if CHAINS[self.chain].detector == "feedback" else 0
        pilots = tuple(map(int, self.pilot_blocks.split("+"))) if self.pilot_blocks else ()
        shaped = bool(self.spectral_shaping) and CHAINS[self.chain].spreads_over in (
            "block",
            "frame",
        )
        sizes = self.block_length, self.prefix, known, self.blocks_per_frame, self.fft_size
        return Grid(*sizes, pilots, shaped)

    @cached_property
    def waveform(self) -> "Waveform":
        from linklevel.system.waveform import waveform_of  # slow, as are the others below

        return waveform_of(CHAINS[self.chain], self.grid, self.streams)

    @cached_property
    def coding(self) -> "FrameCode":
        options = self.decoding, self.decoder_iterations, self.list_size, self.termination
        if self.standard != "nr":
            return _code(self.code, self.frame_bits, *options)
        from blocks.coding.transport import TransportBlock

        width, rate = nr.scheme_of(self)
        sizes = block_size(self.frame_bits, rate), self.frame_bits, float(rate), width, self.streams
        return _code("nr", self.frame_bits, *options, TransportBlock(*sizes), self.transmissions)

    @cached_property
    def taps(self) -> dict[str, int]:
        """Of each hop."""
        from linklevel.system.models import model_of

        return model_of(self).spans

    @property
    def dtype(self) -> type:
        """Of its signals, channels and filters."""
        import numpy as np

        return np.complex64 if self.arithmetic == "single" else np.complex128

    @property
    def estimates(self) -> bool:
        """Whether the receivers know the channel only from the frame's pilots."""
        return bool(self.pilot_blocks) and self.channel_estimator != "perfect"

    @property
    def words_change(self) -> bool:
        """Whether a relay's transmissions can be out of step with the source's.

        One that forwards only what is right, in a code that repeats its word, always is in step.
        """
        if self.transmissions == 1 or not self.network.decodes:
            return False
        return self.coding.has_crc or not self.network.relays[0].selective

    @cached_property
    def points(self) -> str | tuple[complex, ...]:
        """The modulation, in the form that the blocks take."""
        if self.standard == "nr" and (width := nr.scheme_of(self)[0]) > 1:
            from blocks.modulation.constellations import nr_points

            return nr_points(width)
        return custom.points_of(self.modulation)

    @cached_property
    def antenna_counts(self) -> tuple[int, int, int]:
        """At the source, the relay and the destination. Without a relay, the second is 0."""
        return antenna_counts(self)

    @cached_property
    def bits_per_symbol(self) -> int:
        from blocks.modulation.constellations import BITS_PER_SYMBOL, label_length

        points = self.points
        return BITS_PER_SYMBOL[points] if isinstance(points, str) else label_length(points)

    @property
    def data_symbols(self) -> int:
        """Symbols a stream and frame that carry data: all but the DFE's known ones."""
        return self.grid.data_symbols

    @property
    def frame_bits(self) -> int:
        """Bits that the data symbols of a frame carry: the codewords and any padding."""
        return self.streams * self.data_symbols * self.bits_per_symbol

    @cached_property
    def coded_bits(self) -> int:
        """Those of the frame's bits that the code fills."""
        return self.coding.coded_bits

    @cached_property
    def information_bits(self) -> int:
        """Bits a frame that count towards the BER."""
        return self.coding.information_bits

    @property
    def free_distance(self) -> int | None:
        """Of a convolutional code, after puncturing. None for any other."""
        from blocks.coding.convolutional import free_distance

        trellis = getattr(self.coding, "trellis", None)
        return free_distance(trellis) if trellis else None

    @cached_property
    def source_budget(self) -> float:
        """The source's energy a block, prefix not counted, in units of the noise variance."""
        return self._budget(self.network.source)

    @cached_property
    def relay_budget(self) -> float:
        """The same for a relay."""
        return self._budget(self.network.relays[0]) if self.network.relays else 0.0

    @property
    def relay_noise(self) -> float:
        """With what a relay hears of itself."""
        if not self.network.full_duplex or self.self_interference_db is None:
            return 1.0
        return 1 + 10 ** (self.self_interference_db / 10) * self.relay_budget / self.grid.tones

    def budget_of(self, node: Node) -> float:
        return self.relay_budget if node.relaying else self.source_budget

    def snr_db_of(self, role: str) -> float | None:
        """Of the source or the relay, unless that has an Eb/N0."""
        own = getattr(self, f"snr_{role}_db")
        return self.snr_db if own is None is getattr(self, f"ebn0_{role}_db") else own

    @property
    def channel_uses(self) -> float:
        """The samples that a frame takes in all slots, with prefixes and its share of pilots."""
        slots = math.fsum(max(map(self._with_sounding, nodes)) for nodes in self.network.slots)
        idle = (self._with_sounding(route[-1].sender) - 1 for route in self.network.candidates[1:])
        return slots * self.grid.samples + sum(idle) * self.grid.samples

    @property
    def sample_rate(self) -> float | None:
        """In hertz, if the link has real units."""
        return self.tone_spacing_khz and 1e3 * self.tone_spacing_khz * self.grid.size

    @property
    def uses_a_second(self) -> float | None:
        """The same, less what NR's longer prefix of every half millisecond takes."""
        if self.standard == "nr" and self.tone_spacing_khz:
            return self.grid.samples * 1e3 * self.tone_spacing_khz / nr.SLOT_MS_KHZ
        return self.sample_rate

    def _budget(self, node: Node) -> float:
        grid = self.grid
        if (snr_db := self.snr_db_of(node.role)) is not None:
            return 10 ** (snr_db / 10) * grid.tones
        if self.ebn0 == "net":
            bits = self.information_bits * grid.size / grid.samples / self._with_sounding(node)
        else:
            bits = self.bits_per_symbol * self.network.source.antennas * grid.tones
        return 10 ** (getattr(self, f"ebn0_{node.role}_db") / 10) * bits

    def _with_sounding(self, node: Node) -> float:
        """The time that a node sends for, in frames."""
        if not self.pilot_interval:
            return 1
        return 1 + self.sounding_blocks(node) / self.pilot_interval / self.grid.blocks

    def sounding_blocks(self, node: Node) -> int:
        from blocks.radio.pilots import pilot_count

        if (taps := max(self.taps.values())) > self.block_length:
            raise ImpossibleError(
                f"pilot_interval needs blocks at least as long as the channel's {taps} taps, "
                f"but block_length = {self.block_length}"
            )
        return pilot_count(node.antennas, taps, self.block_length)


@lru_cache(maxsize=256)
def _code(name: str, *more: Any) -> "FrameCode":
    """Links share it, and so the blocks that it has built."""
    return family_of(name)(name, *more)


def _is_among(name: str, value: Any, values: dict[str, Any]) -> bool:
    return name in values and type(value) is type(values[name]) and value == values[name]
