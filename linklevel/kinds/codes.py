"""The families of codes. Each is a `FrameCode` in blocks/coding, and is imported when needed."""

import re
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from blocks.coding.frame_code import FrameCode


class Family(NamedTuple):
    home: str  # module:class
    names: str  # for the help, with commas. Those in lower case are taken as they stand


# Each under the letters that its names start with
FAMILIES = {
    "none": Family("blocks.coding.frame_code:FrameCode", "none"),
    "conv": Family(
        "blocks.coding.convolutional_family:ConvolutionalCode",
        "conv, conv-2/3, conv-3/4, conv(OCTAL ...)",
    ),
    "ldpc": Family("blocks.coding.ldpc_family:LdpcCode", "ldpc-1/2, ldpc-A/B"),
    "polar": Family("blocks.coding.polar:PolarCode", "polar-1/2, polar-A/B"),
    "turbo": Family("blocks.coding.turbo:TurboCode", "turbo-1/2, turbo-A/B"),
    "nr": Family("blocks.coding.transport_family:TransportCode", "nr"),
    "external": Family("blocks.coding.frame_code:ExternalCode", "external(BITS)"),
}


def prefix_of(name: str) -> str:
    return re.split("[^a-z]", name, maxsplit=1)[0]


def family_of(name: str) -> "type[FrameCode]":
    return resolve_name(FAMILIES[prefix_of(name)].home)
