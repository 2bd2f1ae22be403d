"""ADCs of a few bits, whose step follows the power that each antenna expects."""

from blocks.radio.converter import Converter, best_step
from linklevel.link.context import Context
from linklevel.link.impairments.base import Impairment, on_samples
from linklevel.link.impairments.image import image_power
from linklevel.link.step import Block, Step
from linklevel.settings.network import Hop
from linklevel.settings.system import System


class Converters(Impairment):
    """The ADCs of every node that demodulates."""

    name = "adc_bits"

    @classmethod
    def at_receiver(cls, link: System, hop: Hop) -> list[Step]:
        """Return the quantizer."""

        def build(context: Context) -> Block:
            powers = context.design.expected_power(hop) * (1 + image_power(link.image_rejection_db))
            return Converter(link.adc_bits or 0, powers)

        return [on_samples(link, hop, "converter", build)]

    @classmethod
    def undoing(cls, link: System, hop: Hop) -> list[Step]:
        """Return the step that removes the quantizer's Bussgang gain."""

        def build(_: Context) -> Block:
            return lambda signal: signal * (1 / (1 - _error(link.adc_bits)))

        return [on_samples(link, hop, "converter_gain", build)]

    def received(self, hop: Hop) -> float:
        """Return the relative quantization noise after that step and IQ compensation, which both
        raise it.
        """
        error = _error(self.link.adc_bits)
        image = image_power(self.link.image_rejection_db)
        undone = (1 + image) / (1 - image) ** 2 if self.link.removes_image else 1
        return error / (1 - error) * (1 + image) * undone


def _error(adc_bits: int | None) -> float:
    return best_step(adc_bits)[1]
