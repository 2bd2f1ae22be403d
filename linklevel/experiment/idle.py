"""The settings that a study was given, but that act on none of its points."""

from linklevel.experiment.point import LinkPoint
from linklevel.experiment.rows import link_of
from linklevel.settings.declared import OF_HOPS, changed_settings, settings_of
from linklevel.settings.essential import unused_settings

# The settings that only one kind of block reads
_READ_BY = {
    "decoder": ("decoder_iterations", "ldpc_decoder", "list_size", "decoding"),
    "amplifier": ("backoff_db", "backoff_relay_db"),
    "interleaver": ("interleaver",),
    "feedback": ("feedback",),
}
_WAYS_IN = {"default", "getattr", "vars", "asdict", "replace"}  # by which any setting may be read


def idle_settings(points: list[LinkPoint], rivals: list[LinkPoint]) -> list[str]:
    """Return the settings that act on no point, nor on the `rivals` from which the points were
    chosen.

    `normalize_channel` is not among them: a channel that it leaves alone has a power of 1.
    """
    given = dict[str, None]()
    used = set[str]()
    for n, point in enumerate([*points, *rivals]):
        link = link_of(point.record.settings)
        settings = settings_of(link)
        given |= dict.fromkeys(changed_settings(settings) if n < len(points) else ())
        unused = unused_settings(link) | _swapped_away(point)
        if link.decoding == "quantized" != point.link.decoding:
            unused.add("decoding")
        used |= settings.keys() - unused
    return [n for n in given if n not in used and OF_HOPS.get(n, n) != "normalize_channel"]


def _swapped_away(point: LinkPoint) -> set[str]:
    """Return the settings whose blocks the user has replaced with code that does not name them."""
    fingerprint = point.fingerprint
    link = point.link
    unread = set[str]()
    if not fingerprint or fingerprint.caution or fingerprint.words & _WAYS_IN:
        return unread
    for kind, settings in _READ_BY.items():
        names = {name for name in link.chains.steps if name == kind or name.endswith(f"_{kind}")}
        inside_a_loop = kind == "decoder" and link.waveform.iterates
        if names and names <= point.user_code.swap.keys() and not inside_a_loop:
            unread |= set(settings) - fingerprint.words
    return unread - {"decoding"} if link.is_exact else unread
