"""The impairments, in the order in which their blocks run."""

from functools import lru_cache

from linklevel.channels.models import Model
from linklevel.link.impairments.amplifiers import Amplifiers
from linklevel.link.impairments.base import Impairment
from linklevel.link.impairments.converters import Converters
from linklevel.link.impairments.csi_error import CsiError
from linklevel.link.impairments.doppler import Doppler
from linklevel.link.impairments.frequency_offset import FrequencyOffset
from linklevel.link.impairments.image import Images
from linklevel.link.impairments.phase_noise import MaskedPhaseNoise, PhaseNoise
from linklevel.link.impairments.short_prefix import ShortPrefix
from linklevel.link.impairments.timing import Timing
from linklevel.link.impairments.user_offset import UserOffset
from linklevel.receivers.impairment import Amplification, Amplifications, Impairments
from linklevel.settings.system import System

IMPAIRMENTS: list[type[Impairment]] = [
    Amplifiers,
    CsiError,
    Doppler,
    ShortPrefix,
    UserOffset,
    Timing,
    FrequencyOffset,
    PhaseNoise,
    MaskedPhaseNoise,
    Images,
    Converters,
]


@lru_cache(maxsize=256)
def present_in(link: System) -> list[type[Impairment]]:
    return [impairment for impairment in IMPAIRMENTS if impairment.causes(link)]


def impairments_of(link: System, model: Model, amplifications: Amplifications) -> Impairments:
    return _shares(link, model, tuple(amplifications.items()))


@lru_cache(maxsize=256)
def _shares(
    link: System, model: Model, amplifications: tuple[tuple[str, Amplification], ...]
) -> Impairments:
    impairments = (impairment(link, model, dict(amplifications)) for impairment in IMPAIRMENTS)
    return Impairments(impairment for impairment in impairments if impairment.acts)
