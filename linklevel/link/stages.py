"""What happens to a batch of frames, in order: draw, sound, design, send. Counting comes last."""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from blocks import AddPrefix
from blocks.kernels.algebra import joined
from blocks.kernels.arrays import Array, Samples
from linklevel.channels.drawn import Channels
from linklevel.link import Link
from linklevel.link.blockwise import blockwise
from linklevel.link.checks import checked_selection
from linklevel.link.draw import Draw
from linklevel.link.harq import of_frames
from linklevel.link.own import Own, design_hooks
from linklevel.link.own_taps import own_moments
from linklevel.link.passage import Passage
from linklevel.link.step import Step
from linklevel.precoding.selection import candidates_of, select, side_by_side
from linklevel.receivers.impairment import Amplifications
from linklevel.settings.network import RECEIVER

Signals = dict[str, Array]


def draw(link: Link, luck: Draw, own: Own, amplifications: Amplifications | None = None) -> Passage:
    """The bits and the channels, which the user's blocks of taps may change."""
    passage = Passage(link, luck, own, amplifications)
    if own and any(f"{hop.kind}_taps" in own for hop in link.network.hops.values()):
        channels = luck.channels_of(own_moments(link, luck, passage.hooks))
    else:
        channels = luck.channels
    passage.known_channels = _selected(passage, channels) if channels.estimated else channels
    return passage


def sound(passage: Passage) -> None:
    """With `pilot_interval`, each hop is estimated from pilots of its own."""
    channels, chains = passage.channels, passage.chains
    if not channels.estimated:
        signals = _through(passage, [chains.steps[stage.name] for stage in chains.sounding], None)
        now = {hop: signals[f"{hop}_estimator"] for hop in channels.true}
        then = {h: signals[name] for h in now if (name := f"old_{h}_estimator") in signals}
        passage.known_channels = replace(channels, estimated=now, old_estimated=then or now)
        passage.known_channels = _selected(passage, passage.known_channels)
    passage.may_design = True


def design(passage: Passage) -> None:
    """The precoders. Each receiver follows once its pilots have arrived.

    A design of the user's may look at the source's symbols, so it waits until a block needs it.
    """
    own = passage.own
    if not (own and any(name in own for name in (*design_hooks(passage.link), "waveform"))):
        passage.design  # noqa: B018


def send(passage: Passage, keep: Collection[str] | None = None, last: str = "decoder") -> Signals:
    """Pass the bits through the blocks. Returns all outputs, or at least those to `keep`.

    Letting go of the others keeps a batch in the processor's cache.
    """
    if passage.history is None:
        passage.history = _sent_before(passage)
    signals = _through(passage, passage.chains.between("encoder", last), keep)
    if last == "decoder" and passage.link.transmissions > 1 and not passage.memory.number:
        signals |= _repeated(passage)
    return signals


def ready(
    link: Link, luck: Draw, own: Own, amplifications: Amplifications | None = None
) -> Passage:
    """The stages before `send`, for frames that are not counted."""
    sound(passage := draw(link, luck, own, amplifications))
    design(passage)
    return passage


def without_noise(passage: Passage, hops: Collection[str], last: str = "equalizer") -> Array:
    """That block's output for a batch that has been sent, had these hops added no noise."""
    other = Passage(passage.link, passage.draw, passage.own, passage.amplifications)
    other.known_channels, other.design = passage.channels, passage.design
    other.history, other.noiseless, other.signals = passage.history, hops, dict(passage.signals)
    return _through(other, passage.chains.between("first_hop", last), [last])[last]


def _through(passage: Passage, steps: Iterable[Step], keep: Collection[str] | None) -> Signals:
    signals, own = passage.signals, passage.own
    signal, keep = signals["bits"], None if own or own.measure else keep
    for step in steps:
        signal, passage.ear = signals[step.reads] if step.reads else signal, step.ear or RECEIVER
        signal = passage.run(step, signal)
        if step.detects:
            signal = passage.detected(step.name, signal)
        if keep is None or step.kept or step.name in keep:
            signals[step.name] = signal
    passage.ear = RECEIVER
    return signals


def _selected(passage: Passage, channels: Channels) -> Channels:
    link, indices = passage.link, None
    if not link.network.candidates:
        return channels
    if "selection" in passage.own:
        taps = candidates_of(link, channels.shown(channels.old_estimated))
        check = partial(checked_selection, link, passage.frames)
        indices = passage.hooks.run("selection", passage.frames, check, *map(side_by_side, taps))
    channels, passage.signals["selection"] = select(link, channels, indices)
    return channels


def _sent_before(passage: Passage) -> dict[str, Samples]:
    """What each node sent ahead of the frame, as far back as the taps reach past the prefix.

    Independent frames, with channels and precoders of their own, are sent in turn.
    """
    link, grid, history = passage.link, passage.link.grid, dict[str, Samples]()
    true = passage.channels.true
    paths = {hop: passage.model.sources[hop].delays for hop in true}
    reach = max(math.ceil(max(paths[hop] or [taps.shape[3] - 1])) for hop, taps in true.items())
    kept = max(reach, grid.size if any(paths.values()) else 0)
    for back in range(-((grid.prefix - reach) // grid.samples), 0, -1):
        earlier = ready(link, passage.draw.earlier(link, back), passage.own, passage.amplifications)
        earlier.history = dict(history)
        for sender, sent in _ends_of(earlier, kept).items():
            both = [history[sender], sent] if sender in history else [sent]
            history[sender] = joined(both, axis=2)[:, :, -kept:]
    return history


def _ends_of(passage: Passage, samples: int) -> dict[str, Samples]:
    """At least so many of the last samples that each node sends, if the frame has them.

    The last node's signal goes no further, so its precoder need not filter the blocks before.
    """
    grid, senders = passage.link.grid, [node.name for node in passage.link.network.senders]
    names, precoder = list(passage.chains.steps), f"{senders[-1]}_precoder"
    before, _, behind = names[names.index(precoder) - 1 :][:3]
    prefix, count = f"{senders[-1]}_prefix", -(-samples // (grid.prefix + grid.size))
    if count >= grid.blocks or behind != prefix or passage.own:
        signals = send(passage, (), prefix)
    else:
        signals = send(passage, [before], before)
        end = signals[before][:, :, -count * signals[before].shape[2] // grid.blocks :]
        filtered = passage.run(passage.chains.steps[precoder], end)
        signals[prefix] = blockwise(AddPrefix(grid.prefix), count)(filtered)
    return {sender: signals[f"{sender}_prefix"] for sender in senders}


def _repeated(first: Passage) -> Signals:
    """Under HARQ, what is decoded in the end, and after how many transmissions.

    A user whose word has arrived goes on with new ones, which disturb the others but do not count.
    """
    link, last, frames = first.link, first, np.arange(first.frames)
    decoded = first.signals["decoder"].copy(order="K")
    used, counts = np.ones(len(decoded), int), np.ones(len(decoded), bool)
    for number in range(1, link.transmissions):
        arrived = last.passed(link.network.last, last.signals["decoder"])
        lost = np.flatnonzero(link.sharing.summed(counts := counts & ~arrived))
        if not len(frames := frames[lost]):
            break
        rows = link.sharing.rows(lost, last.frames)
        memory = last.memory.after(link.network, last.signals, rows, arrived[rows])
        bits, counts = of_frames(last.signals["bits"], rows), counts[rows]
        last = draw(link, first.draw.again(link, number, frames), first.own, first.amplifications)
        bits[arrived[rows]] = last.signals["bits"][arrived[rows]]
        last.memory, last.signals["bits"] = memory, bits
        sound(last)
        design(last)
        counted = link.sharing.rows(frames, first.frames)[counts]
        decoded[counted], used[counted] = send(last, ())["decoder"][counts], number + 1
    return {"decoder": decoded, "transmissions_used": used}
