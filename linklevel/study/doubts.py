"""What runs, but may not be what was meant. Each doubt is said once in a run."""

from collections.abc import Iterable, Iterator

import numpy as np

from blocks.coding.convolutional import catastrophe, is_catastrophic
from blocks.coding.ldpc import iterations_needed
from linklevel.chains.own import unmatched_at_the_relay
from linklevel.channels.files.native import announce
from linklevel.channels.models import Fading, Recorded
from linklevel.channels.tdl import rms_spread, tdl_powers
from linklevel.design.transceiver import ignored_over_noise
from linklevel.settings.custom import (
    TDL_PROFILES,
    convolutional,
    is_channel_file,
    ldpc_lengths,
    ldpc_rate,
)
from linklevel.settings.declared import SETTINGS
from linklevel.settings.rules import stated
from linklevel.study.point import Point
from linklevel.warning import warn

Doubt = tuple[str, str]  # its kind, and its text
_FAR_DB, _APART_DB = 1.5, 0.1  # of a model's power: from 1, and between points
_PROBE_FRAMES = 16
_IMPAIRMENTS = "csi_error_db", "pilot_interval", "frequency_offset", "amplifier"


class Doubts:
    def __init__(self) -> None:
        self._said: set[str] = set()

    def before(self, points: list[Point], stored: bool = False) -> None:
        for point in points:
            channel = point.link.channel
            if (
                isinstance(point.model, Recorded)
                and is_channel_file(channel)
                and self._is_new(channel)
            ):
                announce(channel, point.model)
            self._say(_of_settings(point))
            if "ignored" not in self._said:
                self._say(_of_impairments(point))
            if stored and point.fingerprint and point.fingerprint.doubt:
                text = (
                    f"the counts of your {', '.join(point.own.names)} will not be reused, since "
                    f"{point.fingerprint.doubt}"
                )
                self._say([("reuse", text)])
        self._say(_of_powers(points))
        self._say(_of_antennas(points))

    def after(self, point: Point, predicted: float, measured: float) -> None:
        swapped = [name for name in ("source_precoder", "relay_precoder") if name in point.own.swap]
        # A DFE's own wrong decisions raise its MSE too.
        if swapped and measured > (2 if point.link.chain == "sc-dfe" else 1.5) * predicted:
            text = (
                f"with {' and '.join(swapped)} swapped, the MSE is {measured:.3g} where the "
                f"receiver expects {predicted:.3g}, since it is still matched to the default "
                "precoders: swap source_design or relay_design, and the whole link follows yours"
            )
            self._say([("unmatched", text)])

    def _say(self, doubts: Iterable[Doubt]) -> None:
        for kind, text in doubts:
            if self._is_new(kind):
                warn(text)

    def _is_new(self, kind: str) -> bool:
        new = kind not in self._said
        self._said.add(kind)
        return new


def _of_settings(point: Point) -> Iterator[Doubt]:
    link, model = point.link, point.model
    if link.prefix < model.taps - 1 and link.equalizer != "robust":
        cure = 'lengthen it, or set equalizer = "robust"'
        yield (
            "prefix",
            (
                f"prefix = {link.prefix} is too short for a channel of {model.taps} taps, "
                f"which needs {model.taps - 1}, so the link suffers interference that its design "
                f"ignores: {cure}"
            ),
        )
    if link.channel in TDL_PROFILES:
        ray, powers = tdl_powers(link.channel, link.delay_spread, link.rician_k_db)
        spread = rms_spread(np.array(powers) + ray * (np.arange(len(powers)) == 0))
        if abs(spread / link.delay_spread - 1) > 0.1:
            yield (
                "spread",
                (
                    f"delay_spread = {link.delay_spread} becomes {spread:.2f} samples once the "
                    f"paths of {link.channel} are moved to whole samples: a longer spread is met "
                    "more closely"
                ),
            )
    if isinstance(model, Recorded):
        yield from ((text, text) for text in model.doubts)
    if (code := convolutional(link.code)) and is_catastrophic(code):
        yield link.code, catastrophe(code)
    if (rate := ldpc_rate(link.code)) and link.chain != "sc-turbo":
        _, k, n = ldpc_lengths(rate, link.frame_bits)
        if link.decoder_iterations < (needed := iterations_needed(k, n)):
            text = (
                f"decoder_iterations = {link.decoder_iterations} loses words of {link.code} even "
                f"without noise: this length needs {needed}"
            )
            yield "iterations", text
    if names := unmatched_at_the_relay(link, point.own):
        yield "relay", f"the relay decodes with its default blocks: swap {', '.join(names)} too"


def _of_powers(points: list[Point]) -> Iterator[Doubt]:
    models = {point.model for point in points if isinstance(point.model, Fading)}
    levels = [10 * np.log10(model.tap_powers["first_hop"].sum()) for model in models]
    levels += [0.0] * any(point.link.channel == "awgn" for point in points)
    low, high = min(levels, default=0), max(levels, default=0)
    cure = "which adds to the Eb/N0: set normalize_channel = true for a power of 1"
    if high - low > _APART_DB:
        yield (
            "power",
            (
                f"the channel's mean power differs by {high - low:.1f} dB between the points, "
                f"from {low:+.1f} to {high:+.1f} dB, {cure}"
            ),
        )
    elif max(-low, high) > _FAR_DB:
        yield "power", f"the exponential channel has a mean power of {high:+.1f} dB, {cure}"


def _of_antennas(points: list[Point]) -> Iterator[Doubt]:
    nominal = [point.link for point in points if point.link.ebn0 == "nominal"]
    shares = {link.antenna_counts[0] / link.streams for link in nominal}
    if len(shares) > 1:
        text = (
            "the nominal Eb/N0 counts the source's antennas and not its streams, so some points "
            f"send {10 * np.log10(max(shares) / min(shares)):.1f} dB more energy a bit than others "
            'at the same Eb/N0: set ebn0 = "net" for a fair comparison'
        )
        yield "antennas", text


def _of_impairments(point: Point) -> Iterator[Doubt]:
    link = point.link
    causes = [name for name in _IMPAIRMENTS if getattr(link, name) != SETTINGS[name].default]
    if causes and link.equalizer == "mmse":
        ratio = ignored_over_noise(next(point.batches(_PROBE_FRAMES)).design)
        if ratio > 1:
            yield (
                "ignored",
                (
                    f"with {' and '.join(stated(link, name) for name in causes)}, the error that "
                    f'equalizer = "mmse" ignores is {10 * np.log10(ratio):.1f} dB above the '
                    'noise, so the BER can rise with the power: equalizer = "robust" allows for it'
                ),
            )
