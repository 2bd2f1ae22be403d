"""Whether the users fit into the band, and what they cannot go with."""

from collections.abc import Iterator

from linklevel.settings import nr
from linklevel.settings.declared import SETTINGS
from linklevel.settings.system import System
from linklevel.values import stated

MOST_STREAMS = 32  # that one detector tells apart
_MOST_STEPS_DB = 200


def check_users(link: System) -> None:
    """Raise `ValueError` if the users do not fit into the band."""
    users = stated(link, "users")
    if (span := (link.users - 1) * link.user_step_db) > _MOST_STEPS_DB:
        raise ValueError(
            f"{stated(link, 'user_step_db')} puts the last of {link.users} users {span:g} dB below "
            f"the first, of at most {_MOST_STEPS_DB}"
        )
    if link.received_streams > MOST_STREAMS:
        raise ValueError(
            f"{users} with {stated(link, 'streams')} share their subcarriers among "
            f"{link.received_streams} streams, of at most {MOST_STREAMS}"
        )
    if link.grid.parts == 1:
        return
    whole = "resource_blocks" if link.standard == "nr" else "block_length"
    if link.standard == "nr" and link.grid.interleaved:
        raise ValueError(
            'access = "interleaved" is no allocation of standard = "nr": take localized or shared'
        )
    if not _fits(link, link.users):
        fitting = [n for n in range(1, int(SETTINGS["users"].parse.high) + 1) if _fits(link, n)]
        near = [n for n in fitting if n < link.users][-1:] + [n for n in fitting if n > link.users][
            :1
        ]
        need = f"must divide {stated(link, whole)}"
        if getattr(link, whole) % link.users == 0:
            need += " into parts with no prime factor above 5, for transform precoding"
        ways = f"take {' or '.join(map(str, near))} users, or " if near else ""
        raise ValueError(f"{users} {need}: {ways}change {whole}")


def user_needs(link: System) -> Iterator[tuple[str, str, str, bool]]:
    """Yield what several users need of the other settings, in the form that `rules` takes."""
    if link.layers == 1:
        yield "across_tones", "all subcarriers in one detector", "access", not link.across_tones
        return
    scheme = link.scheme
    network = link.network
    yield "access", "users that are not precoded together", "precoding", not scheme.beams
    yield "access", "blocks that stand alone", "precoding", not scheme.pairs
    rotates = scheme.rotates and link.waveform.feeds_back and link.streams > 1
    yield "access", "a feedback that no rotation is designed for", "precoding", not rotates
    if link.cancels_codewords and network.decodes and network.sides:
        against = "selection" if link.direct_link_db is None else "direct_link_db"
        yield "equalizer", "each user's word in one slot, to decode it there", against, False


def _fits(link: System, users: int) -> bool:
    if link.standard != "nr":
        return link.block_length % users == 0
    return link.resource_blocks % users == 0 and nr.allows(link, link.resource_blocks // users)
