"""What happens between the nodes: the true channels, the noise and the interferers."""

from collections.abc import Collection

from blocks.kernels.arrays import Samples
from linklevel.channels.drawn import ChannelRealizations
from linklevel.link import Link
from linklevel.link.draw import Draw, Stream, noise_stream
from linklevel.nodes.configuration import Configuration
from linklevel.settings.network import Hop, Node
from linklevel.settings.signalling import Signalling


class Propagation:
    """The `ChannelContext` from which the blocks of the hops are built."""

    def __init__(self, configuration: Configuration, draw: Draw) -> None:
        self.frames = draw.frames
        self.model = draw.model
        self.previous_frame: dict[str, Samples] | None = None  # the end of it, from each node
        self.noiseless: Collection[str] = ()  # the hops that add no noise
        self._configuration = configuration
        self._draw = draw

    @property
    def channels(self) -> ChannelRealizations:
        return self._configuration.channels

    @property
    def interferers(self) -> ChannelRealizations:
        assert self._configuration.interferers
        return self._configuration.interferers

    @property
    def waveform(self) -> Signalling:
        return self._configuration.waveform

    def noise(self, hop: Hop, shape: tuple[int, int], *sounding: int) -> Samples | None:
        stream = noise_stream(hop)
        if sounding:
            draw = self._draw.users_noise if len(hop.levels) > 1 else self._draw.noise
            return draw(*shape, Stream.SOUNDING, *stream, *sounding)
        return None if hop.name in self.noiseless else self._draw.noise(*shape, *stream)

    def gaussians(self, purpose: str, hop: Hop, shape: tuple[int, int]) -> Samples:
        return self._draw.gaussians(purpose, hop, shape)

    def sent_before(self, transmitter: Node) -> Samples | None:
        return (self.previous_frame or {}).get(transmitter.name)


def interferers_of(link: Link, draw: Draw) -> ChannelRealizations | None:
    """Return the channels from the interferers to the end of each hop, with their powers."""
    if not link.interferers:
        return None
    taps = {
        name: inr**0.5 * draw.interferers(hop, link.interferers)
        for name, hop in link.network.hops.items()
        if (inr := link.inr_at(hop.receiver))
    }
    return ChannelRealizations.exact(taps, draw.frames, draw.model, link.grid.size)
