"""A point as it is stored."""

from dataclasses import dataclass, field
from typing import Any

from linklevel.settings.declared import SETTINGS, changed_settings


@dataclass(frozen=True)
class Record:
    """All that it takes to turn a point's counts into a result.

    Points with the same `key` run the same frames, whatever their labels and stopping rules.
    """

    key: str
    label: str
    settings: dict[str, Any]
    seed: int
    swap: str
    papr: bool
    frames: int
    precision: float | None
    least_frames: int
    batch_size: int
    information_bits: int
    channel_uses: float
    parameters: dict[str, Any] = field(default_factory=dict)
    measures: list[str] = field(default_factory=list)
    idle: list[str] = field(default_factory=list)  # settings that acted on no point of its study
    alias: str = ""  # the key that the point would have, had it not taken over one of format 1

    @property
    def name(self) -> tuple[Any, ...]:
        """What tells one row of the results from another, apart from how long it ran."""
        older = (self.settings[name] for name, setting in SETTINGS.items() if setting.since < 3)
        newer = changed_settings(self.settings, 3).items()  # a stored search's name stays as it was
        return self.key, self.label, *older, *newer, *sorted(self.parameters.items())
