"""The names of the LDPC decoders, and what each stands for."""

import re
from typing import NamedTuple

LAYERED = "layered"
FORMS = LAYERED, "flooding", "min-sum", "min-sum(SCALE)", "offset-min-sum(OFFSET)"
_NUMBERED = re.compile(r"(min-sum|offset-min-sum)\((.*)\)")
_MOST_OFFSET = 10


class Algorithm(NamedTuple):
    """A decoder's schedule, and the check-node rule of min-sum if it has that."""

    floods: bool = False
    is_min_sum: bool = False
    scale: float = 1.0
    offset: float = 0.0

    @property
    def name(self) -> str:
        if self.offset:
            return f"offset-min-sum({self.offset:.15g})"
        if self.is_min_sum:
            return "min-sum" if self.scale == 1 else f"min-sum({self.scale:.15g})"
        return "flooding" if self.floods else LAYERED


def algorithm_of(name: str) -> Algorithm:
    """Return what a name in lower case stands for, or raise `ValueError`."""
    if name in (LAYERED, "flooding", "min-sum"):
        return Algorithm(name == "flooding", name == "min-sum")
    if not (match := _NUMBERED.fullmatch(str(name))):
        raise ValueError(f"must be one of {', '.join(FORMS)}")
    is_number = re.fullmatch(r"[0-9]+\.?[0-9]*(e-?[0-9]+)?|\.[0-9]+", match[2])
    number = float(match[2]) if is_number else -1.0
    if match[1] == "min-sum":
        if not 0 < number <= 1:
            raise ValueError("must have a scale above 0 and at most 1, as in min-sum(0.75)")
        return Algorithm(is_min_sum=True, scale=number)
    if not 0 <= number <= _MOST_OFFSET:
        raise ValueError(f"must have an offset from 0 to {_MOST_OFFSET}, as in offset-min-sum(0.5)")
    return Algorithm(is_min_sum=True, offset=number)
