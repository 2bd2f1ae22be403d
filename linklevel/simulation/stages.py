"""What happens to a batch of frames, in order: draw, sound, design, send. Counting comes last."""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from blocks import AddPrefix
from blocks.kernels.algebra import joined
from blocks.kernels.arrays import Array, Samples
from linklevel.channels.drawn import ChannelRealizations
from linklevel.link import Link
from linklevel.link.blockwise import blockwise
from linklevel.link.checks import checked_selection
from linklevel.link.draw import Draw
from linklevel.link.harq import Memory, of_frames, passed
from linklevel.link.user_code import UserCode, design_hooks
from linklevel.link.user_taps import moments_of_user_taps
from linklevel.nodes.call import Signals
from linklevel.precoding.selection import candidates_of, select, side_by_side
from linklevel.receivers.impairment import Amplifications
from linklevel.simulation.batch import SimulatedBatch


def ready(
    link: Link, draw: Draw, user_code: UserCode, amplifications: Amplifications | None = None
) -> SimulatedBatch:
    """Return a batch that is ready to be sent: with its bits, its channels and its precoders."""
    batch = SimulatedBatch(link, draw, user_code, amplifications)
    _prepare(batch)
    return batch


def with_channels(
    link: Link, draw: Draw, user_code: UserCode, amplifications: Amplifications | None = None
) -> SimulatedBatch:
    """Return a batch that has only its bits and its channels."""
    batch = SimulatedBatch(link, draw, user_code, amplifications)
    _learn_channels(batch)
    return batch


def ready_for_some(
    link: Link, whole: SimulatedBatch, frames: Array, amplifications: Amplifications
) -> SimulatedBatch:
    """Return some frames of a batch that has its channels, ready to be sent with another code."""
    batch = SimulatedBatch(link, whole.draw.some(link, frames), whole.user_code, amplifications)
    some = whole.channels.changed(lambda hops: {n: of_frames(hops[n], frames) for n in hops})
    batch.configuration.known_channels = replace(some, weights=some.weights[frames])
    if "selection" in whole.signals:
        batch.signals["selection"] = whole.signals["selection"][frames]
    _allow_design(batch)
    return batch


def send(
    batch: SimulatedBatch, keep: Collection[str] | None = None, last: str = "decoder"
) -> Signals:
    """Pass the bits through the nodes. Return all outputs, or at least those named in `keep`."""
    signals = _send_once(batch, keep, last)
    if last == "decoder" and batch.link.transmissions > 1:
        signals |= _retransmitted(batch)
    return signals


def without_noise(batch: SimulatedBatch, hops: Collection[str], last: str = "equalizer") -> Array:
    """Return a block's output for a batch that has been sent, had these hops added no noise."""
    other = SimulatedBatch(
        batch.link, batch.draw, batch.user_code, batch.configuration.amplifications
    )
    other.configuration.known_channels = batch.channels
    other.configuration.design = batch.design
    other.propagation.previous_frame = batch.propagation.previous_frame
    other.propagation.noiseless = hops
    other.signals |= batch.signals
    return other.send([last], last, from_source=False)[last]


def _prepare(batch: SimulatedBatch) -> None:
    _learn_channels(batch)
    _allow_design(batch)


def _allow_design(batch: SimulatedBatch) -> None:
    batch.configuration.may_design = True
    # A design of the user's may look at the source's symbols, so it waits until a block needs it.
    user_code = batch.user_code
    if not (
        user_code
        and any(name in user_code for name in (*design_hooks(batch.link.network), "waveform"))
    ):
        batch.design  # noqa: B018


def _learn_channels(batch: SimulatedBatch) -> None:
    """Take the channels of the model, or what the user's blocks of taps make of them."""
    link = batch.link
    draw = batch.draw
    if batch.user_code and any(
        f"{hop.kind}_taps" in batch.user_code for hop in link.network.hops.values()
    ):
        channels = draw.channels_of(
            moments_of_user_taps(link.grid, link.network, draw, batch.hooks)
        )
    else:
        channels = draw.channels
    if channels.estimated:
        batch.configuration.known_channels = _of_selected_relay(batch, channels)
    else:
        batch.configuration.known_channels = channels
        _sound(batch)


def _sound(batch: SimulatedBatch) -> None:
    """Estimate each hop from pilots of its own, as `pilot_interval` asks."""
    batch.propagate([batch.chains.steps[stage.name] for stage in batch.chains.sounding], None)
    signals = batch.signals
    now = {hop: signals[f"{hop}_estimator"] for hop in batch.channels.true}
    then = {hop: signals[name] for hop in now if (name := f"old_{hop}_estimator") in signals}
    channels = replace(batch.channels, estimated=now, old_estimated=then or now)
    batch.configuration.known_channels = channels  # The user's selection may look at these.
    batch.configuration.known_channels = _of_selected_relay(batch, channels)


def _of_selected_relay(batch: SimulatedBatch, channels: ChannelRealizations) -> ChannelRealizations:
    link = batch.link
    if not link.network.candidates:
        return channels
    indices = None
    if "selection" in batch.user_code:
        taps = candidates_of(link.network, channels.shown(channels.old_estimated))
        check = partial(checked_selection, link, batch.frames)
        indices = batch.hooks.run("selection", batch.frames, check, *map(side_by_side, taps))
    channels, batch.signals["selection"] = select(link, channels, indices)
    return channels


def _send_once(batch: SimulatedBatch, keep: Collection[str] | None, last: str) -> Signals:
    if batch.propagation.previous_frame is None:
        batch.propagation.previous_frame = _previous_frames(batch)
    return batch.send(keep, last)


def _previous_frames(batch: SimulatedBatch) -> dict[str, Samples]:
    """Return what each node sent before the frame, as far as the channel outlasts the prefix.

    Those samples cause inter-block interference. They belong to independent frames, with channels
    and precoders of their own, which are sent in turn.
    """
    link = batch.link
    grid = link.grid
    if link.synchronizes or grid.in_frequency:  # Each frame stands alone.
        return {}
    true = batch.channels.true
    paths = {hop: batch.draw.model.sources[hop].delays for hop in true}
    reach = max(math.ceil(max(paths[hop] or [taps.shape[3] - 1])) for hop, taps in true.items())
    reach += min(math.ceil(max(link.timing_offset, 0)), grid.prefix)
    kept = max(reach, grid.size if any(paths.values()) else 0)
    sent_so_far: dict[str, Samples] = {}
    for back in range(-((grid.prefix - reach) // grid.samples), 0, -1):
        draw = batch.draw.earlier(link, back)
        earlier = ready(link, draw, batch.user_code, batch.configuration.amplifications)
        earlier.propagation.previous_frame = dict(sent_so_far)
        for transmitter, sent in _frame_tails(earlier, kept).items():
            both = [sent_so_far[transmitter], sent] if transmitter in sent_so_far else [sent]
            sent_so_far[transmitter] = joined(both, axis=2)[:, :, -kept:]
    return sent_so_far


def _frame_tails(batch: SimulatedBatch, samples: int) -> dict[str, Samples]:
    """Return at least so many of the last samples that each node sends, if the frame has them.

    The last node's signal goes no further, so its precoder need not filter the earlier blocks.
    """
    grid = batch.link.grid
    transmitters = [node.name for node in batch.link.network.transmitters]
    precoder = f"{transmitters[-1]}_precoder"
    prefix = f"{transmitters[-1]}_prefix"
    names = list(batch.chains.steps)
    before = names[names.index(precoder) - 1]
    behind = names[names.index(precoder) + 1]
    count = -(-samples // (grid.prefix + grid.size))
    if count >= grid.blocks or behind != prefix or batch.user_code:
        signals = batch.send((), prefix)
    else:
        signals = batch.send([before], before)
        tail = signals[before][:, :, -count * signals[before].shape[2] // grid.blocks :]
        filtered = batch.calls[transmitters[-1]].default(precoder)(tail)
        signals[prefix] = blockwise(AddPrefix(grid.prefix), count)(filtered)
    return {transmitter: signals[f"{transmitter}_prefix"] for transmitter in transmitters}


def _retransmitted(first: SimulatedBatch) -> Signals:
    """Return what HARQ decodes in the end, and after how many transmissions.

    A user whose codeword has arrived goes on with new ones, which interfere but do not count.
    """
    link = first.link
    network = link.network
    last = first
    memory = Memory()
    frames = np.arange(first.frames)
    decoded = first.signals["decoder"].copy(order="K")
    used = np.ones(len(decoded), int)
    is_pending = np.ones(len(decoded), bool)
    for number in range(1, link.transmissions):
        arrived = passed(network, last.signals, network.last, last.signals["decoder"])
        is_pending &= ~arrived
        lost = np.flatnonzero(link.sharing.summed(is_pending))
        frames = frames[lost]
        if not len(frames):
            break
        rows = link.sharing.rows(lost, last.frames)
        memory = memory.after(network, last.signals, rows, arrived[rows])
        bits = of_frames(last.signals["bits"], rows)
        is_pending = is_pending[rows]
        draw = first.draw.again(link, number, frames)
        last = SimulatedBatch(link, draw, first.user_code, first.configuration.amplifications)
        bits[arrived[rows]] = last.signals["bits"][arrived[rows]]
        last.signals["bits"] = bits
        last.remember(memory)
        _prepare(last)
        counted = link.sharing.rows(frames, first.frames)[is_pending]
        decoded[counted] = _send_once(last, (), "decoder")["decoder"][is_pending]
        used[counted] = number + 1
    return {"decoder": decoded, "transmissions_used": used}
