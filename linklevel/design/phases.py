from blocks._arrays import Reals
from linklevel.design.modes import Modes


def compact_phases(modes: Modes, powers: Reals) -> Modes:
    raise NotImplementedError
