"""From the settings as a user gives them to one clean value for each."""

from contextlib import suppress
from functools import cached_property
from typing import Any, Self

from linklevel.channels.files.marks import varies_in_time
from linklevel.settings import nr
from linklevel.settings.arrays import antennas_of_arrays
from linklevel.settings.choices import is_amplifier_file, is_channel_file
from linklevel.settings.declared import (
    ARRAYS,
    CHANNELS,
    DECIDED,
    EVERY_SETTING,
    NODE_SNR_SETTINGS,
    OF_HOPS,
    SETTINGS,
    SYNCHRONIZED,
    USUAL,
    Settings,
    Unstated,
    changed_settings,
    settings_of,
)
from linklevel.settings.levels import resolved_levels
from linklevel.settings.tables import is_matrix_file
from linklevel.values import suggestion

_OF_FILES = "_matrix", "_amplifier_table", "_moving_files"  # what a link has read of its files


class Parsed(Settings):
    """Settings that have been parsed, each to one clean value."""

    def __init__(self, **settings: Any) -> None:
        if "_implied" in settings:  # `replace` gives every value, also those that the user did not
            implied = {name: SETTINGS[name].default for name in (*DECIDED, *USUAL)}
            implied |= dict(settings.pop("_implied"))
            settings = {n: v for n, v in settings.items() if not _is_among(n, v, implied)}
        for name in _OF_FILES:  # The files are looked at anew.
            settings.pop(name, None)
        of_hops = dict(settings.pop("_of_hops", ()))
        for name in [name for name in settings if name in OF_HOPS]:
            of_hops[name] = SETTINGS[OF_HOPS[name]].parse(name, settings.pop(name))
        for name in settings.keys() - SETTINGS.keys():
            raise TypeError(f"{name!r} is not a setting: {suggestion(name, EVERY_SETTING)}")
        super().__init__(**settings, _of_hops=tuple(sorted(of_hops.items())))
        values = vars(self)
        for name, value in settings.items():
            if value is not SETTINGS[name].default and name not in NODE_SNR_SETTINGS:
                values[name] = SETTINGS[name].parse(name, value)
        values |= resolved_levels(self)
        if any(values[name] for name in ARRAYS):
            values["antennas"] = antennas_of_arrays(self, settings.get("antennas"))
        channels = [self.channel, *(v for name, v in of_hops.items() if name in CHANNELS)]
        values["_moving_files"] = tuple(filter(varies_in_time, filter(is_channel_file, channels)))
        if is_matrix_file(self.code):
            from blocks.coding.matrix_family import design_in  # slow

            with suppress(ValueError):  # a checked link says why
                values["_matrix"] = design_in(self.code)
        if is_amplifier_file(self.amplifier):
            from linklevel.settings.amplifier_table import curve_in  # slow

            with suppress(ValueError):  # likewise
                values["_amplifier_table"] = curve_in(self.amplifier)
        self._given: dict[str, Any]
        if self.standard == "nr":
            values["_given"] = {name: values[name] for name in DECIDED if name in settings}
            usual = {n: v for n, v in USUAL.items() if n not in settings or values[n] is None}
            values |= (implied := nr.decided(self, settings) | usual)
            kept = {**implied, "modulation": None} if self.modulation == "pi/2-bpsk" else implied
            values["_implied"] = tuple(kept.items())
        if self.synchronization == "pilots":
            untold = {
                n: v
                for n, v in SYNCHRONIZED.items()
                if type(settings.get(n, Unstated())) is Unstated
            }
            values |= untold | {"_implied": (*self._implied, *untold.items())}

    @classmethod
    def unchecked(cls, **settings: Any) -> Self:
        """Return a link with clean values, in a combination that need not be possible."""
        link = cls.__new__(cls)
        Parsed.__init__(link, **settings)
        return link

    def knowing(self, **values: Any) -> Self:
        """Return the same settings with other `taps` or another `waveform`, as the user's blocks
        have.
        """
        link = self.changed()
        vars(link).update(values)
        return link

    def changed(self, **settings: Any) -> Self:
        """Return an unchecked link with other settings, which keeps what is known of its files."""
        link = self.unchecked(**settings_of(self) | settings)
        known = "taps", *_OF_FILES
        vars(link).update({name: vars(self)[name] for name in known if name in vars(self)})
        return link

    def __getattr__(self, name: str) -> Any:
        if name not in OF_HOPS:
            raise AttributeError(f"a link has no attribute {name!r}")
        return dict(self._of_hops).get(name, getattr(self, OF_HOPS[name]))

    def __repr__(self) -> str:
        changed = changed_settings(settings_of(self))
        return f"Link({', '.join(f'{name}={value!r}' for name, value in changed.items())})"

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Return the hash of all settings, which the caches of every batch ask for."""
        return super().__hash__()

    def __getstate__(self) -> dict[str, Any]:
        """Keep the taps, if they were needed, and a code's matrix, since a worker may lack the
        files.
        """
        kept = "taps", "_of_hops", "_implied", *_OF_FILES
        return {n: v for n, v in vars(self).items() if n in SETTINGS or (n in kept and v)}


def _is_among(name: str, value: Any, values: dict[str, Any]) -> bool:
    return name in values and type(value) is type(values[name]) and value == values[name]
