"""The channel state information (CSI): all that a receiver knows of the channel and the noise."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np

from blocks.equalization.leakage import Leakage
from blocks.kernels.algebra import adjoint, product
from blocks.kernels.arrays import Samples, precision, shaped
from blocks.kernels.whitening import Whitener, whitener_of, whitener_of_root
from blocks.modulation.waveform import OFDM, Waveform


@dataclass(frozen=True, eq=False)
class Csi:
    """The channel from the streams to the antennas on each subcarrier, and the covariance of all
    else.

    `channel` is (frames, antennas, streams, T), and `noise` (frames, antennas, antennas, T), for
    the T subcarriers of all `blocks` in turn. An axis of frames or subcarriers may have length 1. A
    link's also tells its `waveform`, and how its subcarriers leak into each other.

    >>> Csi(np.array([[[[1, 2]]]]), np.ones((1, 1, 1, 1))).matrix().real
    array([[[[1., 0.],
             [0., 2.]]]])
    """

    channel: Samples
    noise: Samples
    _: KW_ONLY
    blocks: int = 1
    waveform: Waveform = OFDM
    leakage: Leakage | None = None

    def __post_init__(self) -> None:
        channel = shaped(
            "the channel", self.channel, "frames", "antennas", "streams", "subcarriers"
        )
        noise = shaped(
            "the noise", self.noise, "frames", channel.shape[1], channel.shape[1], "tones"
        )
        for axis in (0, 3):
            if 1 != channel.shape[axis] != noise.shape[axis] != 1:
                raise ValueError(
                    f"a channel of shape {channel.shape} and noise of shape {noise.shape} differ "
                    "in their frames or subcarriers"
                )
        vars(self).update(channel=channel, noise=noise)

    @classmethod
    def _of_root(cls, channel: Samples, root: Samples | None) -> "Csi":
        csi = cls.__new__(cls)
        vars(csi).update(channel=channel, _root=root)
        return csi

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            """Form the covariance of one that was made from its root, when it is first read."""
            if name != "noise" or "_root" not in vars(self):
                raise AttributeError(f"a Csi has no {name!r}")
            noise = np.eye(self.channel.shape[1], dtype=self.channel.dtype)[None, :, :, None]
            if self._root is not None:
                noise = noise + product(self._root, adjoint(self._root))
            return vars(self).setdefault("noise", noise)

    def matrix(self) -> Samples:
        """Return the channel matrix of each block, with the subcarriers changing fastest.

        The shape is (frames, blocks, antennas x subcarriers, streams x subcarriers).

        Doppler shift and CFO, as far as they are known, lie off the diagonals.
        """
        frames, antennas, streams, count = self.channel.shape
        subcarriers = count // self.blocks
        kind = np.result_type(self.channel, np.complex64)
        out = np.zeros((frames, self.blocks, antennas, subcarriers, streams, subcarriers), kind)
        if self.leakage is None:
            by_block = self.channel.reshape(frames, antennas, streams, self.blocks, subcarriers)
            out[:, :, :, range(subcarriers), :, range(subcarriers)] = by_block.transpose(
                4, 0, 3, 1, 2
            )
        else:
            for stream, subcarrier in np.ndindex(streams, subcarriers):
                unit = np.zeros_like(out, shape=(frames, streams, self.blocks, subcarriers))
                unit[:, stream, :, subcarrier] = 1
                received = self.leakage(unit.reshape(frames, streams, count))
                out[..., stream, subcarrier] = received.reshape(
                    frames, antennas, -1, subcarriers
                ).swapaxes(1, 2)
        return out.reshape(frames, self.blocks, antennas * subcarriers, streams * subcarriers)


def csi_from_root(channel: Samples, root: Samples | None = None) -> Csi:
    """Return the `Csi` whose noise has the covariance I + root root^H, or I without a `root`.

    `root` is (frames, antennas, any number of columns, subcarriers). A link's receivers keep their
    noise in this form, which stays accurate at any SNR and needs no array for white noise.
    """
    return Csi._of_root(channel, root)


def noise_root(csi: Csi) -> Samples | None:
    """Return the root from which `csi_from_root` has made this `Csi`."""
    return vars(csi)["_root"]


def noise_shape(csi: Csi) -> tuple[int, ...]:
    """Return a shape with the frames and the subcarriers of its noise, without forming that."""
    known = vars(csi).get("noise", vars(csi).get("_root"))
    return (1, 1, 1, 1) if known is None else tuple(known.shape)


def noise_whitener(csi: Csi) -> Whitener:
    """Return the filter that whitens its noise. A covariance that was never read is not formed."""
    if "noise" in vars(csi):
        return whitener_of(csi.noise, "the noise", precision(csi.channel))
    return whitener_of_root(noise_root(csi))
