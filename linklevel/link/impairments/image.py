"""IQ imbalance, which gives each subcarrier an image on the opposite one."""

import numpy as np

from blocks.radio.converter import Image
from linklevel.link.context import Context
from linklevel.link.impairments.base import Impairment, on_samples
from linklevel.link.step import Step
from linklevel.settings.network import Hop
from linklevel.settings.system import System


class Images(Impairment):
    """The IQ imbalance of every node that demodulates."""

    name = "image_rejection_db"

    @classmethod
    def at_receiver(cls, link: System, hop: Hop) -> list[Step]:
        return [on_samples(link, hop, "image", lambda context: _image(link, context, hop))]

    @classmethod
    def undoing(cls, link: System, hop: Hop) -> list[Step]:
        step = on_samples(
            link, hop, "image_removal", lambda context: _image(link, context, hop).undone
        )
        return [step] if link.removes_image else []

    @property
    def acts(self) -> bool:
        return super().acts and not self.link.removes_image

    def mirrored(self, hop: Hop) -> float:
        return image_power(self.link.image_rejection_db)


def image_power(image_rejection_db: float | None) -> float:
    return 0.0 if image_rejection_db is None else 10 ** (-image_rejection_db / 10)


def _image(link: System, context: Context, hop: Hop) -> Image:
    """Return the block of a node's IQ imbalance, which stays the same in all its time slots."""
    first = next(other for other in link.network.hops.values() if other.receiver == hop.receiver)
    draws = context.gaussians("image", first, (hop.receiver.antennas, 1))[:, :, 0]
    return Image(draws * (image_power(link.image_rejection_db) ** 0.5 / np.abs(draws)))
