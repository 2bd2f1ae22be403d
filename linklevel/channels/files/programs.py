"""The layouts in which Sionna and QuaDRiGa save their paths, which need no flags."""

from linklevel.channels.files.entries import Entries

# Sionna's `a`, with and without its axis of batches. Each pair of devices is a draw.
_SIONNA = {
    7: ["draws", "draws", "receive", "draws", "transmit", "taps", "times"],
    6: ["draws", "receive", "draws", "transmit", "taps", "times"],
}
_QUADRIGA = ["receive", "transmit", "taps", "draws"]


def known_layout(entries: Entries, has_time_step: bool) -> dict[str, str]:
    """Return the flags that read a file from one of these programs, or none."""
    for name, entry in entries.items():
        owner, dot, field = name.rpartition(".")
        delays = owner + dot + {"a": "tau", "coeff": "delay"}.get(field, "")
        if delays not in entries or entry.problem:
            continue
        shape = entry.shape
        of_delays = entries[delays].shape
        if field == "a" and len(of_delays) >= 3:
            lacks_times = entry.origin == "MATLAB" and shape[-1] == of_delays[-1] != shape[-2]
            axes = _SIONNA.get(len(shape) + lacks_times)  # MATLAB drops a last axis of length 1.
        elif field == "coeff" and _long_axes(of_delays) in map(_long_axes, (shape, shape[2:])):
            in_time = [*_QUADRIGA[:-1], "times"]
            axes = (in_time if has_time_step else _QUADRIGA)[: len(shape)]
            axes = axes if len(shape) in (3, 4) else None
        else:
            axes = None
        if axes:
            return {"arrays": name, "axes": ",".join(axes), "delays": delays}
    return {}


def _long_axes(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length > 1]
