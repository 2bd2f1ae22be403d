"""The warnings of a run: what works, but may not be what was meant. Each is said once."""

import sys
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from linklevel.channels.maxima import has_paths, is_in_ns
from linklevel.channels.tdl import rms_spread, tdl_paths, tdl_powers
from linklevel.experiment.costs import net_ebn0_settings, pays_for_retransmissions
from linklevel.experiment.point import LinkPoint
from linklevel.experiment.repetition import repetition_in
from linklevel.experiment.resolution import cure_of, unresolved
from linklevel.experiment.rows import link_of
from linklevel.link.draw import Draw
from linklevel.link.frequency_domain import left_out
from linklevel.link.impairments.table import impairments_of, present_in
from linklevel.link.user_code import unmatched_at_relays
from linklevel.link.user_taps import moments_of_user_taps, stands_still
from linklevel.metrics.importance import has_rare_causes, steers
from linklevel.metrics.link_tally import LinkTally
from linklevel.metrics.mismatch import blocks_in_path, misfit_of
from linklevel.metrics.model_columns import columns_asked_for, empty_columns
from linklevel.metrics.mse_check import mse_mismatch
from linklevel.metrics.overspending import shaping_blocks
from linklevel.precoding.design import ignored_over_noise
from linklevel.receivers.channel_statistics import means_of
from linklevel.settings.declared import Unstated
from linklevel.settings.real_units import in_both_units, profile_summaries, unit_cautions
from linklevel.simulation import stages
from linklevel.simulation.batch import SimulatedBatch
from linklevel.study.interval import unseen_ber
from linklevel.values import stated
from linklevel.warning import warn

Caution = tuple[str, str]  # its kind, and its text
# of a model's power: from 1, and between points
_FAR_DB = 1.5
_APART_DB = 0.1
_PROBE_FRAMES = 16
_WEAK_PATH = 0.01  # of the strongest, in power
_FELT = 10**0.05 - 1  # a disturbance of this power, over the noise's, costs 0.5 dB
# than its design says, that a node may send unremarked
_MORE_DB = 0.2
_LESS_DB = 0.5


class RunWarnings:
    """The warnings that a run has given so far."""

    def __init__(self, charges_harq: bool = False) -> None:
        """A search `charges_harq`: it adds the retransmissions to the net Eb/N0 that it finds."""
        self._charges_harq = charges_harq
        self._said: set[str] = set()

    def before(self, points: list[LinkPoint], stored: bool = False) -> None:
        """Give the warnings that follow from the points' settings."""
        for point in points:
            for summary in filter(self._is_new, _summaries(point)):
                print(summary, file=sys.stderr)
            self._say(_of_channels(point))
            self._say(_of_blocks(point, stored))
            self._say(_of_users(point))
            self._say(_of_phases(point))
            self._say(_of_harq(point))
            self._say(_of_ebn0(point, self._charges_harq))
            self._say(_of_columns(point))
            if point.fingerprint and self._is_new(point.fingerprint.digest):
                self._say(("repeats", text) for text in [repetition_in(point)] if text)
            if "prefix" not in self._said:
                self._say(_of_prefix(point))
            if "pilots" not in self._said:
                self._say(_of_pilots(point))
            if "ignored" not in self._said:
                self._say(_of_impairments(point))
        self.among(points)

    def among(self, points: list[LinkPoint]) -> None:
        """Warn of what makes it unfair to compare these points."""
        self._say(_of_powers(points))
        self._say(_of_antennas(points))

    def of_idle(self, names: list[str]) -> None:
        if names:
            warn(
                f"no point of this run uses {' or '.join(names)}, so the results have it empty: "
                "leave it out, or see in docs/settings.md what it needs"
            )

    def after(self, point: LinkPoint, tally: LinkTally) -> None:
        """Give the warnings that follow from a point's results."""
        self._say(_of_mismatch(point, tally))
        self._say(_of_mse(point, tally))
        self._say(_of_energies(point, tally))
        self._say(_of_fades(point, tally))

    def _say(self, cautions: Iterable[Caution]) -> None:
        for kind, text in cautions:
            if self._is_new(kind):
                warn(text)

    def _is_new(self, kind: str) -> bool:
        new = kind not in self._said
        self._said.add(kind)
        return new


def _summaries(point: LinkPoint) -> Iterator[str]:
    """Yield what was understood of the user's channel files, delay profiles and code."""
    link = point.link
    yield from (file.summary for file in point.model.files)
    yield from profile_summaries(link.network)
    if link._matrix:
        yield link._matrix.summary(link.code)


def _of_columns(point: LinkPoint) -> Iterator[Caution]:
    """Yield one warning for all columns that are empty for the same reason."""
    asked = columns_asked_for(point.link, point.record.measures)
    by_reason: dict[str, list[str]] = {}
    for name, text in empty_columns(point.link, asked).items():
        by_reason.setdefault(text.removeprefix(name), []).append(name)
    for reason, (first, *others) in by_reason.items():
        yield first, first + reason + (f". So is {' and '.join(others)}" if others else "")


def _of_ebn0(point: LinkPoint, charges_harq: bool) -> Iterator[Caution]:
    link = point.link
    if link.scheme.pairs and link.ebn0 == "nominal" and link.snr_db_of("source") is None:
        db = 10 * np.log10(link.network.source.antennas)
        text = (
            f"the nominal Eb/N0 counts each of the source's antennas, so Alamouti's code comes out "
            f'{db:.1f} dB better than in a textbook: ebn0 = "net" with prefix = 0 gives that curve'
        )
        yield "alamouti", text
    has_fixed_ebn0 = point.record.settings["ebn0_db"] is None and len(net_ebn0_settings(link)) > 1
    if pays_for_retransmissions(link) and (has_fixed_ebn0 or not charges_harq):
        text = (
            f"with {stated(link, 'transmissions')}, a net Eb/N0 that you set is that of one "
            "transmission, and so is not all that a bit costs: plot over the column ebn0_spent_db, "
            "which charges for the transmissions used, or set snr_db"
        )
        yield "harq", text


def _of_mse(point: LinkPoint, tally: LinkTally) -> Iterator[Caution]:
    mismatch = mse_mismatch(point.link, tally.mse_sums)
    if mismatch and not misfit_of(tally.surprises):
        text = (
            f"for {link_of(point.record.settings)}, {mismatch}, so the capacity and the other "
            "columns that follow from the predicted MSE are left empty: use the error rates and "
            'mse_measured, which are counted, or measure = "information"'
        )
        yield "mse", text


def _of_channels(point: LinkPoint) -> Iterator[Caution]:
    link = point.link
    model = point.model
    for hop, drawn in zip(link.network.drawn.values(), model.hops, strict=True):
        if has_paths(hop.channel.channel) and not drawn.source.delays:
            channel = hop.channel
            ray, powers = tdl_powers(channel.channel, channel.delay_spread, channel.rician_k_db)
            spread = rms_spread(np.add(powers, ray * (np.arange(len(powers)) == 0)))
            asked = hop.channel.delay_spread
            what = f"{hop.setting('delay_spread')} = {round(asked, 4)}"
            if is_in_ns(hop.channel.channel):
                ray, delays, paths = tdl_paths(hop.channel.channel, hop.channel.rician_k_db)
                asked *= rms_spread(np.append(ray, paths), np.append(0, delays))
                what = f"an RMS delay spread of {asked:.2f}"
            if abs(spread - asked) > 0.1 * asked + 1e-9:
                text = (
                    f"{what} becomes {spread:.2f} "
                    f"samples once the paths of {hop.channel.channel} are moved to whole samples: "
                    "a longer spread is met more closely, and an fft_size keeps them in place"
                )
                yield "spread", text
    yield from (("units", text) for text in unit_cautions(link))
    yield from ((text, text) for file in model.files for text in file.cautions)


def _of_users(point: LinkPoint) -> Iterator[Caution]:
    link = point.link
    crowded = link.network.decodes and link.received_streams > link.antenna_counts[1]
    if crowded and not link.user_step_db:
        text = (
            f"the relay sends {link.received_streams} streams from fewer antennas at equal powers, "
            "so no receiver can tell their words apart: give it more antennas, or set user_step_db"
        )
        yield "crowded", text


def _of_harq(point: LinkPoint) -> Iterator[Caution]:
    link = point.link
    if link.transmissions == 1 or link.harq_interval_ms is not None:
        return
    for hop in link.network.hops.values():
        if hop.channel.fades and hop.channel.doppler_hz is not None:
            text = (
                "each retransmission meets an independent channel, which is too kind if "
                f"{stated(link, hop.setting('doppler_hz'))} hardly changes it in that time: give "
                "harq_interval_ms"
            )
            yield "interval", text


def _of_phases(point: LinkPoint) -> Iterator[Caution]:
    link = point.link
    unstated = type(point.record.settings["phase_tracking"]) is Unstated
    if unstated and link.has_drift and (link.estimates or link.pilot_interval):
        text = (
            "the receivers estimate the channel, but are told each block's true mean phase: set "
            'phase_tracking = "pilots" or "none" to take that help away, or "ideal" to keep it'
        )
        yield "phase", text


def _of_prefix(point: LinkPoint) -> Iterator[Caution]:
    link = point.link
    model = point.model
    if link.grid.in_frequency:
        yield from _of_the_frequency_domain(point)
        return
    if link.prefix >= model.taps - 1 or link.detection.robust:
        return
    received = (hop for hop in link.network.hops.values() if not hop.receiver.amplifies)
    shares = impairments_of(link, model, {}).only(lambda share: share.name == "prefix")
    ratio = max((m := means_of(link, model, shares, hop)).impairments / m.noise for hop in received)
    if ratio > _FELT:
        time = f" ({link.prefix / link.sample_rate * 1e9:,.0f} ns)" if link.sample_rate else ""
        last = max(model.lags(hop).max().item() for hop in model.sources)
        cure = 'set equalizer = "robust", which allows for it'
        if link.standard != "nr":
            cure = f"lengthen it, or {cure}"
        elif link.tone_spacing_khz and link.tone_spacing_khz > 15:
            cure = f"take a lower tone_spacing_khz, whose prefix is longer, or {cure}"
        text = (
            f"prefix = {link.prefix}{time} is too short for a channel of {model.taps} taps, which "
            f"needs {in_both_units(link, round(last, 1))}, so the link suffers interference at "
            f"{10 * np.log10(ratio):+.1f} dB beside the noise, which its design ignores: {cure}"
        )
        yield "prefix", text


def _of_the_frequency_domain(point: LinkPoint) -> Iterator[Caution]:
    link = point.link
    ratio = 0.0
    for hop in link.network.hops.values():
        sent = link.budget_of(hop.transmitter) / link.grid.subcarriers * link.crowd_on(hop)
        arriving = sent * point.model.tap_powers[hop.name].sum()
        ratio = max(ratio, arriving * left_out(link, point.model, hop))
    if ratio > _FELT:
        text = (
            'channel_domain = "frequency" leaves out ICI and late paths, whose interference would '
            f"be {10 * np.log10(ratio):+.1f} dB beside the noise, so the results are too good: set "
            'channel_domain = "time"'
        )
        yield "prefix", text


def _of_pilots(point: LinkPoint) -> Iterator[Caution]:
    link = point.link
    ours = not any(
        h.block("channel_estimator") in point.user_code.swap for h in link.network.hops.values()
    )
    if ours and link.estimates and link.channel_estimator == "practical":
        yield from _of_long_channels(point)
        return
    if link.estimates and ours and (ratio := unresolved(link, point.model)) > 1:
        cure = cure_of(link, point.model)
        text = (
            f"{stated(link, 'pilot_blocks')} cannot resolve this channel: even without noise, the "
            f"estimate's error is {10 * np.log10(ratio):.1f} dB above the noise, so the BER can "
            "rise with the power, and the capacity and the outage do not show it. "
            + (f"{cure} would resolve it, and " if cure else "")
            + 'channel_estimator = "perfect" tells the receiver the channel'
        )
        yield "pilots", text


def _of_long_channels(point: LinkPoint) -> Iterator[Caution]:
    """Yield a warning if an estimator that is told nothing cannot tell the channel from noise."""
    link = point.link
    for hop in (hop for hop in link.network.hops.values() if not hop.receiver.amplifies):
        resolved = link.grid.size / (2 * min(link.ports_behind(hop), 2))
        crossed, last = hop, 0.0
        while True:
            powers = point.model.tap_powers[crossed.name]
            last += point.model.lags(crossed.name)[powers > _WEAK_PATH * powers.max()].max()
            if not crossed.transmitter.amplifies:
                break
            crossed = link.network.into(crossed.transmitter)
        if last > resolved / 2:
            text = (
                f"the channel lasts {last:.0f} samples, and the pilots resolve {resolved:.0f}: "
                'channel_estimator = "practical" then takes a part of it for noise, and has an '
                "error floor. Longer blocks or one stream avoid that"
            )
            yield "pilots", text


def _of_energies(point: LinkPoint, tally: LinkTally) -> Iterator[Caution]:
    sums = np.reshape(tally.energies, (-1, 3))
    for node, (sent, planned, samples) in zip(point.link.network.transmitters, sums, strict=False):
        if not planned:
            continue
        names = shaping_blocks(point.link, point.user_code, node)
        # From the precoder on, a block that only takes power away is an amplifier's model.
        lossy = any(name in (f"{node.name}_precoder", f"{node.name}_prefix") for name in names)
        db = 10 * np.log10(max(sent / planned, 1e-30))
        chance_db = 15 / np.sqrt(samples)
        if db > _MORE_DB + chance_db or (db < -_LESS_DB - chance_db and not lossy):
            text = (
                f"with your {' and '.join(names)}, the "
                f"{node.name} sends {abs(db):.1f} dB {'more' if db > 0 else 'less'} than the power "
                "that its Eb/N0 or SNR refers to: scale your block's output, and symbols to a mean "
                "energy of 1"
            )
            yield "energy", text


def _of_blocks(point: LinkPoint, stored: bool) -> Iterator[Caution]:
    link = point.link
    user_code = point.user_code
    if link.coding.warning:
        yield link.code, link.coding.warning
    if names := unmatched_at_relays(link.network, user_code):
        yield "relay", f"the relay decodes with its default blocks: swap {', '.join(names)} too"
    if stored and point.fingerprint and (caution := point.fingerprint.caution):
        yield (
            "reuse",
            f"the counts of your {', '.join([*user_code.names, *user_code.measure])} will not be "
            f"reused, since {caution}",
        )
    if (link.csi_age or link.network.moves) and any(hop.user_powers for hop in point.model.hops):
        draw = Draw(link, point.model, point.record.seed, 0, 2)
        moments = moments_of_user_taps(
            link.grid, link.network, draw, SimulatedBatch(link, draw, user_code).hooks
        )
        for hop in link.network.drawn.values():
            if stands_still(draw.moments, hop.name) or not stands_still(moments, hop.name):
                continue
            name = f"{hop.kind}_taps"
            cause = "csi_age" if link.csi_age else "doppler"
            text = (
                f"{cause} has no effect on {name}, whose block ignores the taps that it gets: make "
                f"yours from those, or set {cause} = 0"
            )
            yield "unaged", text


def _of_mismatch(point: LinkPoint, tally: LinkTally) -> Iterator[Caution]:
    if not (misfit := misfit_of(tally.surprises)):
        return
    link = point.link
    number, db = misfit
    names = blocks_in_path(point.link, point.user_code)
    hop, *_ = list(link.network.receptions.values())[number]
    network = link.network
    seams = [f"tell it what else it receives with after={{{hop.block('csi')!r}: ...}}"]
    if hop.block("equalizer") in names or hop.block("detector") in names:
        seams = [
            f"swap {hop.block('detector')}, and return blocks.Estimates with the true variance"
        ]
    elif any(f"{node.name}_precoder" in point.user_code.swap for node in network.transmitters):
        seams.insert(0, "swap source_design or relay_design, which the whole link follows")
    elif swapped := [network.hops[name] for name in network.hops if name in point.user_code.swap]:
        seams.insert(0, f"swap {swapped[0].kind}_taps, which the whole link follows")
    text = (
        f"with your {' and '.join(names)}, the error at the {hop.receiver.name} is {abs(db):.1f} "
        f"dB {'above' if db > 0 else 'below'} what its LLRs assume, so a code's results are off, "
        f"and the modelled columns are left empty: {', or '.join(seams)}"
    )
    yield "mismatch", text


def _of_fades(point: LinkPoint, tally: LinkTally) -> Iterator[Caution]:
    link = point.link
    if not link.estimation.errors or not has_rare_causes(link) or not tally.weight:
        return
    if "ber" not in tally.vouched and unseen_ber(tally) * link.information_bits > tally.errors:
        cure = "run more frames"
        if link.estimation.is_passive and link.network.fades:
            cure += ', or set estimator = "importance", which seeks them out'
        elif steers(link):
            cure += ". They are sought out only down to 1e-30, and with ideal radios and prefix"
        text = (
            f'estimator = "{link.estimator}" met too few bad fades in {tally.frames:,} frames to '
            f"know the BER, which may be far higher, as its interval says: {cure}"
        )
        yield "fades", text


def _of_powers(points: list[LinkPoint]) -> Iterator[Caution]:
    """Yield a warning if the channel models differ in power.

    Gains, files, the antennas of a CDL model and the user's taps are meant.
    """
    levels: dict[str, list[float]] = {}
    for point in points:
        for hop, drawn in zip(point.link.network.drawn.values(), point.model.hops, strict=True):
            if not (hop.channel.is_file or hop.channel.is_cdl or drawn.user_powers):
                power = drawn.source.tap_powers.sum() if hop.channel.fades else 1
                levels.setdefault(hop.name, []).append(10 * np.log10(power))
    cure = "which adds to the Eb/N0 or SNR: set normalize_channel = true for a power of 1"
    for low, high in ((min(swept), max(swept)) for swept in levels.values()):
        if high - low > _APART_DB:
            text = (
                f"the channel's mean power differs by {high - low:.1f} dB between the points, "
                f"from {low:+.1f} to {high:+.1f} dB, {cure}"
            )
            yield "power", text
        elif abs(high) > _FAR_DB:
            yield "power", f"the exponential channel has a mean power of {high:+.1f} dB, {cure}"


def _of_antennas(points: list[LinkPoint]) -> Iterator[Caution]:
    nominal = [p for p in points if p.link.ebn0 == "nominal" and p.link.snr_source_db is None]
    rated = any(p.record.settings["bits_per_tone"] for p in nominal)
    shares = {
        float(Fraction(link.antenna_counts[0], link.streams) / (link.coding.rate if rated else 1))
        for link in (point.link for point in nominal)
    }
    if len(shares) > 1:
        unseen = "streams or its code's rate" if rated else "streams"
        text = (
            f"the nominal Eb/N0 counts the source's antennas and not its {unseen}, so some points "
            f"send {10 * np.log10(max(shares) / min(shares)):.1f} dB more energy a bit than others "
            'at the same Eb/N0: set ebn0 = "net" for a fair comparison'
        )
        yield "antennas", text


def _of_impairments(point: LinkPoint) -> Iterator[Caution]:
    link = point.link
    causes = [name for impairment in present_in(link) for name in impairment.causes(link)]
    if not causes or link.detection.robust:
        return
    asked = {"capacity", "sinr_db", "mutual_information"} & {*point.record.measures}
    modelled = link.outage_rate is not None or asked
    if modelled or (link.detection.is_linear and not link.detection.forces):
        ratio = _ignored_over_noise(point)
        if ratio > (_FELT if modelled else 1):
            effect = "the BER can rise with the power"
            if modelled:
                effect = "the capacity, the outage and sinr_db look better than they are"
            text = (
                f"with {' and '.join(stated(link, name) for name in causes)}, the error that "
                f"{stated(link, 'equalizer')} ignores is {abs(db := 10 * np.log10(ratio)):.1f} dB "
                f'{"above" if db > 0 else "below"} the noise, so {effect}: equalizer = "robust" '
                "allows for it"
            )
            yield "ignored", text


def _ignored_over_noise(point: LinkPoint) -> float:
    link = point.link
    if not link.has_large_arrays:
        # Importance sampling would take long to steer these frames, and would make them untypical.
        draw = Draw(
            link, point.model, point.record.seed, 0, min(_PROBE_FRAMES, point.record.batch_size)
        )
        batch = stages.ready(link, draw, point.user_code, point.amplifications)
        return ignored_over_noise(batch.design)
    # The covariances of a large array would take far more memory than its frames.
    impairments = impairments_of(link, point.model, point.amplifications)
    others = impairments.only(lambda impairment: impairment.name != "prefix")
    hops = (hop for hop, *_ in link.network.receptions.values())
    means = [means_of(link, point.model, others, hop) for hop in hops]
    return max(mean.impairments / mean.noise for mean in means)
