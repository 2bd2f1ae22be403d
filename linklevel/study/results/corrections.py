"""The results that earlier releases got wrong. Such points have other keys, and so run again."""

from collections.abc import Callable
from typing import NamedTuple

from blocks.coding.ldpc_family import LdpcCode
from blocks.coding.nr_graph import is_decodable
from blocks.radio.amplifier import LEAST_ROLLOFF
from linklevel.channels.models import Fading, Model
from linklevel.link import Link
from linklevel.settings.custom import TDL_PROFILES


class Correction(NamedTuple):
    entry: tuple[str, str]  # in the key of a point that it applies to
    since: int  # the first format of the result folder that has it
    wrong: str
    applies: Callable[[Link, Model, bool], bool]  # to a link, its model, and whether with `papr`


def _never_decodes(link: Link) -> bool:
    return isinstance(link.coding, LdpcCode) and not is_decodable(*link.coding.lengths)


def _has_ray(model: Model) -> bool:
    return any(isinstance(hop.source, Fading) and hop.source.ray for hop in model.hops)


CORRECTIONS = (
    Correction(
        ("before", "another block"),
        2,
        "BERs with a short prefix",
        lambda link, model, _: link.prefix < model.taps - 1,
    ),
    Correction(
        ("edge", "ours"),
        3,
        "ACLRs at a roll-off of 0",
        lambda link, *_: link.rolloff < LEAST_ROLLOFF and link.block_length % 2 == 0,
    ),
    Correction(
        ("peaks", "of the pulse"),
        3,
        "PAPRs with an amplifier",
        lambda link, _, papr: papr and link.amplifier != "none",
    ),
    Correction(
        ("ray", "turns"),
        3,
        "error rates with csi_age and a line of sight",
        lambda link, model, _: link.csi_age > 0 and _has_ray(model),
    ),
    Correction(
        ("spread", "kept"),
        3,
        "error rates of a TDL with rician_k_db",
        lambda link, *_: link.channel in TDL_PROFILES and link.rician_k_db is not None,
    ),
    Correction(
        ("ldpc", "refused"),
        3,
        "error rates of LDPC words that never decode",
        lambda link, *_: _never_decodes(link),
    ),
    Correction(
        ("importance", "steered"),
        3,
        'error rates of estimator = "importance", which missed rare fades',
        lambda link, *_: link.estimator == "importance",
    ),
    Correction(
        ("bound", "unbiased"),
        3,
        'error rates of estimator = "bound", which were too high',
        lambda link, *_: link.estimator == "bound",
    ),
)


def corrections_of(link: Link, model: Model, papr: bool) -> list[Correction]:
    """`link` must be the essential one."""
    return [correction for correction in CORRECTIONS if correction.applies(link, model, papr)]
