"""Which of several relays forwards, judged by the channels as the transmitters know them."""

from collections.abc import Mapping
from functools import partial
from typing import TypeVar

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples, frames_first, frames_last
from blocks.kernels.elementary import log
from blocks.kernels.jit import kernel
from linklevel.channels.drawn import ChannelRealizations
from linklevel.channels.models import Hops
from linklevel.channels.response import Response
from linklevel.receivers.known_channels import over_all_noise, responses
from linklevel.settings.network import Hop, Network
from linklevel.settings.system import System

T = TypeVar("T")


def candidates_of(network: Network, hops: Mapping[str, T]) -> list[list[T]]:
    """Return the taps of every relay, for the first hop and for the second."""
    return [[hops[hop.name] for hop in alike] for alike in zip(*network.candidates, strict=True)]


def side_by_side(taps: list[Samples]) -> Samples:
    """Stack the relays' taps as (frames, relays, receive, transmit, taps)."""
    return np.stack(_alike(taps), axis=1)


def best_relays(link: System, first: list[Response], second: list[Response]) -> Array:
    """Return each frame's index, under the link's `selection`."""
    judged = (first, second) if link.selection == "max-min" else (first,)
    qualities = [
        [
            _of_all_users(link, hop, _quality(each.subcarriers, link.budget_of(hop.transmitter)))
            for each in taps
        ]
        for hop, taps in zip(link.network.routes[0], judged, strict=False)
    ]
    return np.min(qualities, axis=0).argmax(axis=0)


def _of_all_users(link: System, hop: Hop, qualities: Reals) -> Reals:
    """Return the users' mean quality, where the hop has a row for each."""
    if link.layers > 1 and hop.transmitter.amplifies:
        return qualities
    return link.sharing.summed(qualities) / link.users


def select(
    link: System, channels: ChannelRealizations, indices: Array | None = None
) -> tuple[ChannelRealizations, Array]:
    """Return the channels of these relays, or of the best, and their indices."""
    if indices is None:
        taps = over_all_noise(link, channels.model, channels.old_estimated)
        known = responses(link, channels.model, taps)
        indices = best_relays(link, *candidates_of(link.network, known))
    return channels.changed(partial(_selected, link, indices)), indices


def _selected(link: System, indices: Array, hops: Hops) -> Hops:
    """Return the hops with the chosen relays' in place of the first's, and without the others."""
    kept = {name: taps for name, taps in hops.items() if name in link.network.hops}
    for hop, *others in zip(*link.network.candidates, strict=True):
        if hop.name in hops:
            first, *rest = _alike([hops[rival.name] for rival in (hop, *others)])
            stored = frames_last(first, first.dtype).copy()
            for n, other in enumerate(rest, 1):
                frames = np.flatnonzero(np.tile(indices, len(hop.levels)) == n)
                stored[..., frames] = frames_last(other, other.dtype)[..., frames]
            kept[hop.name] = frames_first(stored)
    return kept


def _alike(taps: list[Samples]) -> list[Samples]:
    """Pad the taps to one length, since a user's block may give each relay another number."""
    longest = max(array.shape[-1] for array in taps)
    inner = [(0, 0)] * (taps[0].ndim - 1)
    return [
        array
        if array.shape[-1] == longest
        else np.pad(array, [*inner, (0, longest - array.shape[-1])])
        for array in taps
    ]


def _quality(response: Samples, budget: float) -> Reals:
    """Return the mean over the subcarriers of log det(I + G G^H times the power on an antenna and
    subcarrier).
    """
    subcarriers = frames_last(response, response.dtype)
    out = np.zeros(len(response))
    level = budget / response[0, 0].size
    wide = subcarriers.swapaxes(0, 1) if len(subcarriers) > subcarriers.shape[1] else subcarriers
    _add_log_det(np.ascontiguousarray(wide), level, out)
    return out / subcarriers.shape[2]


@kernel
def _add_log_det(g: Array, level: float, out: Array) -> None:
    """Add log det(I + level G G^H), by elimination on the lower triangle. No pivot is below 1."""
    rows, columns, subcarriers, frames = g.shape
    real = np.empty((rows, rows, frames))
    imag = np.empty((rows, rows, frames))
    pivot = np.empty(frames)
    det = np.empty(frames)
    for k in range(subcarriers):
        for i in range(rows):
            for j in range(i + 1):
                x = real[i, j]
                y = imag[i, j]
                for f in range(frames):
                    x[f] = 1.0 if i == j else 0.0
                    y[f] = 0.0
                for m in range(columns):
                    a = g[i, m, k]
                    b = g[j, m, k]
                    for f in range(frames):
                        x[f] += level * (a[f].real * b[f].real + a[f].imag * b[f].imag)
                        y[f] += level * (a[f].imag * b[f].real - a[f].real * b[f].imag)
        for p in range(rows):
            x = real[p, p]
            for f in range(frames):
                pivot[f] = max(x[f], 1.0)
                det[f] = pivot[f] * det[f] if p else pivot[f]
            for i in range(p + 1, rows):
                for j in range(p + 1, i + 1):
                    x = real[i, j]
                    y = imag[i, j]
                    u = real[i, p]
                    v = imag[i, p]
                    s = real[j, p]
                    t = imag[j, p]
                    for f in range(frames):
                        x[f] -= (u[f] * s[f] + v[f] * t[f]) / pivot[f]
                        y[f] -= (v[f] * s[f] - u[f] * t[f]) / pivot[f]
        for f in range(frames):
            out[f] += log(det[f])
