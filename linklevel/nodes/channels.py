"""The channels that a node is told: the user's own taps, or a draw of the link's model."""

from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

import numpy as np

from blocks.kernels.arrays import Samples, frames_first, frames_last
from linklevel.channels.drawn import ChannelRealizations
from linklevel.channels.models import Fading, HopModel, Hops, Model
from linklevel.channels.pulses import as_gains
from linklevel.link import Link
from linklevel.nodes.frames import as_rows, by_frame
from linklevel.precoding.selection import select
from linklevel.settings.network import Hop
from linklevel.values import suggestion

INTERFERERS = "_interferers"


class Channels:
    """The taps of each hop, as a node is told them: (frames, receive, transmit, taps).

    The taps are one sample apart and include all gains. One frame of taps serves any number of
    frames, and its axis may be left out. Each hop is an attribute under its name.

    With several users, a hop from the source has the shape (frames, users, receive, transmit,
    taps). A hop with Doppler shift may have an axis before its taps, with one entry for each OFDM
    symbol or SC-FDE block. The channel from the interferers to the end of a hop is given as in
    `second_hop_interferers`, with the shape (frames, receive, interferers, taps).

    >>> channels = Channels(first_hop=np.ones((2, 2, 3)), second_hop=np.ones((10, 2, 2, 1)))
    >>> channels
    Channels(first_hop: (1, 2, 2, 3), second_hop: (10, 2, 2, 1))
    """

    def __init__(self, **hops: Any) -> None:
        self._taps = {name: _as_taps(name, taps) for name, taps in hops.items() if taps is not None}
        self._drawn: tuple[ChannelRealizations, ChannelRealizations | None] | None = None
        counts = {len(taps) for taps in self._taps.values()} - {1}
        if len(counts) > 1:
            raise ValueError(f"the hops must have the same number of frames, or 1, but are {self}")
        self.frames: int = max(counts, default=1)

    @classmethod
    def draw(cls, link: Link, frames: int = 1, seed: int = 1) -> "Channels":
        """Return the channels that `simulate` and `trace` draw with this seed.

        The attributes are the true taps, of the selected relay if there are several. A node is told
        what the link lets it know: an estimate under `csi_error_db` or `pilot_interval`, and older
        taps for its precoder under `csi_age`.
        """
        # The simulation runs the nodes, and so cannot be imported here.
        drawn, interferers = resolve_name("linklevel.simulation.channels:drawn")(link, frames, seed)
        return cls._of(drawn, interferers)

    @classmethod
    def _of(cls, drawn: ChannelRealizations, interferers: ChannelRealizations | None) -> "Channels":
        frames = len(drawn.weights)
        taps = {name: by_frame(each, frames) for name, each in drawn.shown(drawn.true).items()}
        if interferers:
            taps |= {n + INTERFERERS: t for n, t in interferers.shown(interferers.true).items()}
        channels = cls(**taps)
        channels._drawn = drawn, interferers
        return channels

    def __getattr__(self, name: str) -> Samples:
        if name.startswith("_") or name not in self._taps:
            raise AttributeError(f"the channels have no {name!r}")
        return self._taps[name]

    def __repr__(self) -> str:
        return f"Channels({', '.join(f'{n}: {taps.shape}' for n, taps in self._taps.items())})"


def names_in(channels: Channels) -> list[str]:
    """Return the names under which the channels have taps."""
    return list(channels._taps)


def realizations_of(
    channels: Channels, link: Link, model: Model, frames: int
) -> tuple[ChannelRealizations, ChannelRealizations | None]:
    """Return the hops and the interferers for so many frames, in the form that a design takes.

    A hop that was not given gets a stand-in, since one design covers all nodes. A node has checked
    that its own filters do not depend on such a hop.
    """
    hops = link.network.drawn
    disturbed = {n + INTERFERERS: hop for n, hop in hops.items() if link.inr_at(hop.receiver)}
    for name in channels._taps.keys() - hops.keys() - disturbed.keys():
        hint = suggestion(name, [*hops, *disturbed])
        raise ValueError(f"the channels have {name}, which {link} lacks: {hint}")
    if channels.frames not in (1, frames):
        raise ValueError(f"the channels are for {channels.frames} frames, but got {frames}")
    if channels._drawn and channels._drawn[0].model == model:
        repeats = frames // channels.frames
        drawn, interferers = channels._drawn
        return _repeated(drawn, repeats), interferers and _repeated(interferers, repeats)
    has_candidates = bool(link.network.candidates) and hops.keys() <= channels._taps.keys()
    given = _Given(link, model, frames)
    for name, hop in (hops if has_candidates else link.network.hops).items():
        given.add(hop, channels._taps.get(name), name, hop.transmitter.antennas, len(hop.levels))
    told = select(link, given.realizations)[0] if has_candidates else given.realizations
    if not link.interferers:
        return told, None
    given = _Given(link, model, frames)
    for name, hop in disturbed.items():
        if hop.name in link.network.hops:
            given.add(hop, channels._taps.get(name), name, link.interferers, 1)
    return told, given.realizations


class _Given:
    """The user's taps, with a model that lays them out as they are given."""

    def __init__(self, link: Link, model: Model, frames: int) -> None:
        self._link = link
        self._frames = frames
        self._models = {hop.name: hop for hop in model.hops}
        self._hops: Hops = {}

    @property
    def realizations(self) -> ChannelRealizations:
        model = Model(tuple(self._models.values()))
        return ChannelRealizations.exact(self._hops, self._frames, model, self._link.grid.size)

    def add(self, hop: Hop, taps: Samples | None, name: str, transmit: int, users: int) -> None:
        """Check one hop's taps and add them. A hop that was not given gets an identity matrix."""
        shape = *([users] if users > 1 else []), hop.receiver.antennas, transmit
        if taps is None:
            taps = np.broadcast_to(np.eye(*shape[-2:], dtype=np.complex128), (1, *shape))[..., None]
        if taps.shape[1 : 1 + len(shape)] != shape or taps.ndim - len(shape) not in (2, 3):
            axes = "frames, users, receive" if users > 1 else "frames, receive"
            raise ValueError(
                f"{name} must have the shape (frames, {', '.join(map(str, shape))}, taps), which "
                f"is ({axes}, transmit, taps), but has {taps.shape}"
            )
        taps = as_rows(np.broadcast_to(taps, (self._frames, *taps.shape[1:])), users)
        self._models[hop.name], taps = self._fitted(self._models[hop.name], taps, name)
        self._hops[hop.name] = frames_first(frames_last(taps, self._link.dtype))

    def _fitted(self, model: HopModel, taps: Samples, name: str) -> tuple[HopModel, Samples]:
        source = model.source
        grid = self._link.grid
        if taps.ndim == 5:
            if not source.motion or taps.shape[3] not in (grid.blocks, len(source.motion.times)):
                raise ValueError(
                    f"{name} has {taps.shape[3]} entries in time, which needs a link with doppler "
                    f"and as many blocks, but blocks_per_frame = {grid.blocks}"
                )
            taps = taps.repeat(len(source.motion.times) // taps.shape[3], axis=3)
        if not isinstance(source, Fading):
            return model, taps
        # The taps of a TDL whose paths lie between the samples are turned back into those paths.
        gains = as_gains(taps, source.delays, grid.size) if source.delays else None
        delays = None if gains is None else source.delays
        source = replace(source, delays=delays, motion=source.motion if taps.ndim == 5 else None)
        return model._replace(source=source), taps if gains is None else gains


def _as_taps(name: str, given: Any) -> Samples:
    taps = np.asarray(given)
    if taps.dtype.kind not in "iufc" or not 3 <= taps.ndim <= 6 or not taps.size:
        raise ValueError(
            f"{name} must be numbers of the shape (frames, receive, transmit, taps), but is "
            f"{taps.dtype} of shape {taps.shape}"
        )
    if not np.isfinite(taps).all():
        raise ValueError(f"{name} holds NaN or infinity")
    return np.array(taps[None] if taps.ndim == 3 else taps, np.result_type(taps, np.complex64))


def _repeated(channels: ChannelRealizations, count: int) -> ChannelRealizations:
    def repeat(hops: Hops) -> Hops:
        return {n: frames_first(frames_last(t, t.dtype).repeat(count, -1)) for n, t in hops.items()}

    return channels if count == 1 else replace(channels.changed(repeat), weights=np.ones(count))
