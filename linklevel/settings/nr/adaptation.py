"""What link adaptation needs of the other settings."""

from collections.abc import Iterator

from linklevel.settings.system import System


def adaptation_needs(link: System) -> Iterator[tuple[str, str, str, bool]]:
    """Yield those needs in the form that `rules` takes."""
    if not link.adapts_mcs:
        return
    for role in dict.fromkeys(node.role for node in link.network.transmitters):
        need = "a power that stays when the rate changes, as snr_db gives it"
        yield "mcs", need, f"ebn0_{role}_db", link.snr_db_of(role) is not None
    yield "mcs", "one user, whose MCS it picks", "users", link.users == 1
    limit = "emission_limits" if link.meets_emission_limits else "aclr_db"
    yield "mcs", "a back-off that stays when the modulation changes", limit, not link.finds_backoffs


def check_fixed_mcs(link: object) -> None:
    """Raise `ValueError` for link adaptation, where all frames must have the same size."""
    if isinstance(link, System) and link.adapts_mcs:
        raise ValueError(
            'mcs = "adaptive" gives each frame a size of its own, which only a study or `simulate` '
            "can follow: give the number of an MCS"
        )
