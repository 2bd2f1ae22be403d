"""The grid: where a frame's symbols lie, and how many samples they take."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Grid:
    tones: int
    prefix: int
    known: int  # of each block's last symbols are known to the receiver, for its feedback

    @property
    def symbols(self) -> int:
        """Of one stream in a frame."""
        return self.tones

    @property
    def data_symbols(self) -> int:
        return self.tones - self.known

    @property
    def bare_samples(self) -> int:
        """Of a frame without its prefix."""
        return self.tones

    @property
    def samples(self) -> int:
        return self.prefix + self.tones
