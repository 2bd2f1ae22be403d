"""The resource grid: where a frame's symbols and pilots lie, and how many samples they take."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from blocks.radio.band import Band


@dataclass(frozen=True)
class Grid:
    """The resource grid of one user. `blocks` counts its OFDM symbols or SC-FDE blocks."""

    subcarriers: int  # that one user has
    prefix: int
    known: int  # of each block's last symbols are known to the receiver, for its feedback
    blocks: int = 1
    fft_size: int | None = None
    pilot_blocks: tuple[int, ...] = ()
    shaped: bool = False  # whether the order of the subcarriers matters even without an FFT's size
    parts: int = 1  # of the band, each with one user's subcarriers
    interleaved: bool = False
    repeated: int = 0  # subcarriers that spectrum extension fills with copies of the others
    in_frequency: bool = False  # whether the signals between the nodes stay on the subcarriers

    @cached_property
    def band(self) -> "Band":
        """Return the subcarriers within the FFT."""
        from blocks.radio.band import Band
        from blocks.radio.sharing import PartedBand, Sharing

        if self.parts > 1:
            sharing = Sharing(self.parts, self.subcarriers, self.interleaved)
            return PartedBand(self.subcarriers, self.size, sharing)
        return Band(self.subcarriers, self.size if self.shaped else self.fft_size)

    @cached_property
    def signal_band(self) -> "Band":
        """Return the band that maps the signals between the nodes to subcarriers, and back."""
        from blocks.radio.bare_band import BareBand, PartedBareBand
        from blocks.radio.sharing import Sharing

        if not self.in_frequency:
            return self.band
        if self.parts > 1:
            sharing = Sharing(self.parts, self.subcarriers, self.interleaved)
            return PartedBareBand(self.subcarriers, self.all_subcarriers, sharing)
        return BareBand(self.subcarriers)

    @property
    def signal_size(self) -> int:
        """Return the values of such a signal in a block, without a prefix."""
        return self.all_subcarriers if self.in_frequency else self.size

    @property
    def all_subcarriers(self) -> int:
        return self.parts * self.subcarriers

    @property
    def size(self) -> int:
        """Return a block's samples without its prefix."""
        return self.fft_size or self.all_subcarriers

    @cached_property
    def data_blocks(self) -> tuple[int, ...]:
        return tuple(block for block in range(self.blocks) if block not in self.pilot_blocks)

    @property
    def symbols(self) -> int:
        """Return the resource elements of one stream in a frame, without the pilots."""
        return len(self.data_blocks) * self.subcarriers

    @property
    def block_symbols(self) -> int:
        """Return the symbols of a block, which are also the subcarriers that a detector sees."""
        return self.subcarriers - self.repeated

    @property
    def detected(self) -> int:
        """Return those of all data blocks."""
        return len(self.data_blocks) * self.block_symbols

    @property
    def copies(self) -> int:
        """Return on how many subcarriers one value of a block's DFT lies at most."""
        return -(-self.subcarriers // self.block_symbols)

    @property
    def data_symbols(self) -> int:
        return len(self.data_blocks) * (self.block_symbols - self.known)

    @property
    def bare_samples(self) -> int:
        """Return the values of a frame's signal without its cyclic prefixes."""
        return self.blocks * self.signal_size

    @property
    def samples(self) -> int:
        return self.blocks * (self.prefix + self.size)
