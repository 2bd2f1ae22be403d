"""Convolutional codes in a frame: the longest codeword that fits."""

import re
from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

import numpy as np

from blocks.coding.bcjr import BcjrDecoder
from blocks.coding.convolutional import STANDARD, Code, catastrophe, is_catastrophic
from blocks.coding.encoder import ConvolutionalEncoder
from blocks.coding.frame_code import Block, FrameCode
from blocks.coding.log_map import map_llrs
from blocks.coding.register import check_circle
from blocks.coding.viterbi import ViterbiDecoder
from blocks.kernels.arrays import Array

_NAME = re.compile(r"conv(?:\(([0-7]+(?: [0-7]+){0,31})(?: feedback ([0-7]+))?\))?(?:-(\d/\d))?")


@cache
def convolutional(name: str) -> Code:
    """Return the code of a name such as conv(561 753) or conv-3/4."""
    if not (match := _NAME.fullmatch(name)):
        raise ValueError("write it like conv(561 753), conv-3/4 or conv(23 33 feedback 23)")
    generators = tuple(int(octal, 8) for octal in match[1].split()) if match[1] else STANDARD
    feedback = int(match[2] or "0", 8)
    return replace(Code.of_generators(generators), feedback=feedback).punctured(match[3])


def name_of_trellis(trellis: Any) -> str:
    """Return the value of the setting `code` that stands for a CommPy trellis."""
    code = Code.of(trellis)
    if max(code.generators).bit_length() != code.memory + 1:
        raise ValueError("no output of the trellis depends on the newest input")
    return code.name


class ConvolutionalCode(FrameCode):
    """A convolutional code, with the longest codeword that fits the frame."""

    uses = "decoding", "interleaver", "termination"
    iterates = True

    @classmethod
    def clean(cls, text: str) -> str:
        convolutional(text)
        return text

    @cached_property
    def trellis(self) -> Code:
        return convolutional(self.name).terminated(self.termination)

    @property
    def rate(self) -> Fraction:
        steps = 420  # whole periods of every puncturing
        return Fraction(steps, len(self.trellis.sent(steps)))

    @property
    def by_priority(self) -> Array | None:
        """Return the coded bits with the systematic ones first, or None if there are none."""
        code = self.trellis
        plain = np.equal(code.generators, code.feedback or 1 << code.memory)
        outputs = code.sent(code.steps_within(self.room)) % len(plain)
        return np.argsort(~plain[outputs], kind="stable") if plain.any() else None

    def check(self, step: int) -> None:
        if self.trellis.bites_tail:
            check_circle(self.trellis, self.information_bits)

    @property
    def warning(self) -> str | None:
        return catastrophe(self.trellis) if is_catastrophic(self.trellis) else None

    @cached_property
    def information_bits(self) -> int:
        return self.trellis.steps_within(self.room) - self.trellis.tail

    @cached_property
    def coded_bits(self) -> int:
        return self.trellis.coded_length(self.trellis.steps_within(self.room))

    def steps(self, streams: int) -> Array:
        code = self.trellis
        return code.sent(code.steps_within(self.coded_bits)) // len(code.generators)

    @cached_property
    def encoder(self) -> Block:
        return ConvolutionalEncoder(self.trellis)

    @cached_property
    def decoder(self) -> Block:
        """Return the Viterbi decoder, or the log-MAP decoder under `decoding = "exact"`."""
        if self.decoding == "exact":
            return lambda llrs: (map_llrs(self.trellis, llrs)[0].T < 0).view(np.uint8)
        hard, quantized = (self.decoding == kind for kind in ("hard", "quantized"))
        return ViterbiDecoder(self.trellis, hard=hard, quantized=quantized)

    @cached_property
    def extrinsic(self) -> Block:
        if self.decoding == "exact":
            return lambda llrs: map_llrs(self.trellis, llrs)[1].T
        return BcjrDecoder(self.trellis)
