"""A link's point, ready to run: its channel model, its key, and the tasks for its frames."""

import hashlib
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any, Self

import numpy as np

from blocks.kernels.arrays import Array
from linklevel.adaptation.curves import curves_of
from linklevel.channels.models import Model
from linklevel.experiment.frames import Job, LinkTask
from linklevel.experiment.legacy.corrections import Run, corrections_of
from linklevel.experiment.legacy.formats import FirstOrigins, settings_in_key
from linklevel.experiment.rows import link_of
from linklevel.experiment.setup import Setup
from linklevel.link import Link
from linklevel.link.design import design_key
from linklevel.link.draw import Draw, batch_size, draw_key
from linklevel.link.frequency_domain import check_prefix
from linklevel.link.user_code import UserCode
from linklevel.metrics.calibration import calibrated
from linklevel.metrics.counting import flows_of
from linklevel.metrics.importance import draw_of
from linklevel.metrics.interference import steered
from linklevel.metrics.measures import values_of
from linklevel.metrics.tap_powers import with_user_taps
from linklevel.receivers.impairment import Amplifications
from linklevel.settings.declared import settings_of
from linklevel.settings.essential import essential
from linklevel.settings.hop_models import model_of
from linklevel.settings.memory import DEFAULT_GB, check_memory
from linklevel.settings.nr.adaptation import check_fixed_mcs
from linklevel.settings.precision import check_range
from linklevel.simulation import stages
from linklevel.simulation.batch import SimulatedBatch
from linklevel.study.fingerprint import Fingerprint
from linklevel.study.options import MEMORY, most_frames, option
from linklevel.study.progress import chunk_end
from linklevel.study.record import Record, as_equal, key_of
from linklevel.study.subject import CodeTrial, Point, Request, Task
from linklevel.values import ImpossibleError
from linklevel.version import MODEL

_PROBE_FRAMES = 2
_PROJECTIONS = 2
_TRIAL_TOLERANCES = {"double": 1e-8, "single": 1e-3}
_WARM_UP_FRAMES = 8  # the fewest that reach every kernel
_CHOOSE_KERNELS = attrgetter(
    *("chain", "equalizer", "precoding", "criterion", "phases", "relay"),
    *("code", "decoding", "estimator", "amplifier"),
)


@dataclass(frozen=True, eq=False)
class LinkPoint(Point):
    """One point of a study. Its `link` has defaults in place of the settings without effect."""

    record: Record
    link: Link
    model: Model
    user_code: UserCode
    fingerprint: Fingerprint | None
    identity: dict[str, Any]  # what its key is the hash of

    @cached_property
    def amplifications(self) -> Amplifications:
        return calibrated(self.link, self.model, self.user_code)

    @property
    def group(self) -> Hashable:
        return self.record.seed, draw_key(self.link, self.model)

    @property
    def rank(self) -> Any:
        return design_key(self.link)

    def task(self, points: Sequence[Self], start: int, stop: int, remote: bool) -> Task:
        """Return the task that simulates these frames for points with the same random numbers."""
        model = self.model
        may_meet_any_draw = any(
            p.link.transmissions * p.link.users > 1 or p.link.adapts_mcs for p in points
        )
        if remote and not may_meet_any_draw:
            model = model.window(start, chunk_end(start, self.record.batch_size) - start)
        jobs = tuple(point._job(remote) for point in points)
        return LinkTask(jobs, model, self.record.seed, start, stop)

    def code_trial(self) -> CodeTrial | None:
        """Run two frames through the user's blocks and measures."""
        if not self.fingerprint:
            return None
        draw = Draw(self.link, self.model, self.record.seed, 0, _PROBE_FRAMES)
        batch = stages.ready(self.link, draw, self.user_code)
        outputs = [*stages.send(batch).values()]
        outputs += [values for _, values in sorted(values_of(batch).items())]
        exact = hashlib.sha256(b"".join(output.tobytes() for output in outputs)).hexdigest()
        return CodeTrial(
            list(map(_projections, outputs)),
            _TRIAL_TOLERANCES[self.link.arithmetic],
            self.fingerprint.environment,
            self.fingerprint.reads_outside,
            older_key=key_of(self.identity | {"probe": exact}),
        )

    def may_be(self, record: Record, written: int) -> bool:
        """Return whether a stored point may be this one, if its trial output agrees."""
        question = attrgetter("seed", "papr", "parameters", "measures")
        swaps = {record.swap, self.record.swap}
        if self.fingerprint and self.fingerprint.holds_our_functions:
            # Up to format 4 the digest held their bytecode, so only the blocks' names can agree.
            swaps = {swap.partition("#")[0] for swap in swaps}
        if question(record) != question(self.record) or len(swaps) > 1:
            return False
        run = Run(self.link, self.model, record.papr, record.measures)
        if any(correction.since > written for correction in corrections_of(run)):
            return False
        stored, asked = (link_of(each.settings) for each in (record, self.record))
        return essential(stored, "waveform" in self.user_code) == essential(
            asked, "waveform" in self.user_code
        )

    def files(self) -> dict[str, Path]:
        """Return the files that the result folder keeps a copy of."""
        link = self.link
        files = {}
        if link._matrix:
            path = Path(link.code).expanduser()
            files[f"codes/{link._matrix.digest[:8]}-{path.name}"] = path
        if link._amplifier_table:
            path = Path(link.amplifier).expanduser()
            files[f"amplifiers/{self.identity['amplifier'][:8]}-{path.name}"] = path
        return files

    def warm_up(self) -> tuple[Hashable, Task] | None:
        """Return a small task that compiles this point's kernels, under a key for those kernels."""
        if self.link.has_external_code:
            return None
        job = Job("", self.link, self.record.papr, UserCode(), {})
        return _CHOOSE_KERNELS(self.link), LinkTask((job,), self.model, 0, 0, _WARM_UP_FRAMES)

    def batches(self, frames: int | None = None, first: int = 0) -> Iterator[SimulatedBatch]:
        """Yield the batches of the frames from `first` up to `frames`, ready to be transmitted."""
        seed = self.record.seed
        size = self.record.batch_size
        frames = frames or self.record.frames
        for start in range(first - first % size, frames, size):
            place = seed, start // size, min(size, frames - start)
            draw = draw_of(self.link, self.model, *place, bool(self.user_code))
            yield steered(stages.ready(self.link, draw, self.user_code, self.amplifications))

    def _job(self, remote: bool) -> Job:
        user_code = self.user_code
        pickled = None
        if remote and self.fingerprint:
            user_code = UserCode(parameters=user_code.parameters)
            pickled = self.fingerprint.pickled
        link = self.link
        curves = curves_of(link) if link.adapts_mcs else ()
        return Job(
            self.record.key, link, self.record.papr, user_code, self.amplifications, pickled, curves
        )


def points_of(
    requests: list[Request], memory_gb: float = math.inf
) -> list[LinkPoint | ImpossibleError]:
    """Read the channel files, and give each point its key, or say why it cannot exist."""
    setups = [r.experiment for r in requests if isinstance(r.experiment, Setup)]
    with_code = {setup.code: setup.user_code for setup in setups if setup.user_code.has_code}
    fingerprints = {code: fingerprint_of(user_code) for code, user_code in with_code.items()}
    points: list[LinkPoint | ImpossibleError] = []
    for request, setup in zip(requests, setups, strict=True):
        try:
            points.append(_point(request, setup, fingerprints.get(setup.code), memory_gb))
        except ImpossibleError as error:
            points.append(error)
    return points


def point_of(
    link: Link, frames: int, seed: int, memory_gb: float = math.inf, **user_code: Any
) -> LinkPoint:
    """Return one point, with any of the user's code that `Setup.of` takes."""
    check_fixed_mcs(link)
    rule = {name: option(name, value) for name, value in (("frames", frames), ("seed", seed))}
    (point,) = points_of([Request(Setup.of(link, **user_code), **rule)], memory_gb)
    if isinstance(point, ImpossibleError):
        raise point
    return point


def memory_limit(memory_gb: float | None) -> float:
    """Return the clean value of `memory_gb`, or its default."""
    return DEFAULT_GB if memory_gb is None else MEMORY("memory_gb", memory_gb)


def fingerprint_of(user_code: UserCode) -> Fingerprint:
    """Return the fingerprint by which stored results of the user's code are recognised."""
    parts: list[Any] = [sorted(user_code.swap.items())]
    if user_code.after:
        parts.append(("after", sorted(user_code.after.items())))
    if any(user_code.measure.values()):
        parts.append(("measure", sorted(user_code.measure.items())))
    builders = {
        "swap": user_code.swap,
        "after": user_code.after,
        "measure": dict(user_code.measure),
    }
    return Fingerprint(builders, parts, FirstOrigins())


def check_against_model(link: Link, model: Model) -> None:
    """Raise `ImpossibleError` if a setting does not suit the channel's delays."""
    if link.estimation.coded and link.prefix < model.taps - 1:
        raise ImpossibleError(
            f'estimator = "bound" needs a prefix of {model.taps - 1} samples for this channel, but '
            f'prefix = {link.prefix}: set estimator = "count"'
        )
    if link.grid.in_frequency:
        check_prefix(link, model)
    if link.pilot_interval and any(source.delays for source in model.sources.values()):
        raise ImpossibleError(
            "pilot_interval sounds taps that are a sample apart, but the channel file has another "
            "sample rate than the link: leave out tone_spacing_khz, or take pilot_blocks"
        )


def _point(
    request: Request, setup: Setup, fingerprint: Fingerprint | None, memory_gb: float
) -> LinkPoint:
    user_code = setup.user_code
    link = essential(setup.link, "waveform" in user_code)
    model = model_of(link.network, link.grid, link.relay_noise)
    check_memory(link, model, batch_size(link, model), memory_gb)
    link = _with_own_length(link, model, user_code)
    model = with_user_taps(link, model, user_code)
    if model.files or any(hop.user_powers for hop in model.hops):  # a file may have changed
        link = link.knowing(taps=model.spans)
    check_against_model(link, model)
    hops = link.network.hops.items()
    for (_, hop), drawn in zip(link.network.drawn.items(), model.hops, strict=True):
        draws = drawn.users_span or drawn.source.least_frames
        if hop.channel.is_file and draws < len(hop.levels):
            others = " that no other hop takes at the same time" if drawn.users_span else ""
            raise ImpossibleError(
                f"users = {link.users} need a channel each, but {hop.channel.channel} holds "
                f"{draws}{others}"
            )
    given = {n for n, hop in hops if hop.channel.is_file or f"{hop.kind}_taps" in user_code}
    gains = {n: float(model.tap_powers[n].sum()) if n in given else hop.gain for n, hop in hops}
    check_range(link, gains)
    identity = _identity(link, model) | {"seed": request.seed, "papr": setup.papr}
    identity.update(
        c.entry for c in corrections_of(Run(link, model, setup.papr, user_code.measure))
    )
    if user_code.measure:
        identity["measures"] = sorted(user_code.measure)
    if fingerprint:
        identity["swap"] = fingerprint.digest
        if user_code.parameters:
            identity["parameters"] = as_equal(user_code.parameters)
    record = Record(
        key=key_of(identity),
        label=request.label,
        settings=settings_of(setup.link),
        seed=request.seed,
        swap=f"{'+'.join(user_code.names)} #{fingerprint.digest[:8]}"
        if fingerprint and user_code
        else "",
        papr=setup.papr,
        frames=most_frames(request.frames, request.precision),
        precision=request.precision,
        least_frames=model.least_frames,
        batch_size=batch_size(link, model),
        information_bits=link.users * link.information_bits,
        flows=dict.fromkeys(flows_of(link), link.information_bits),
        channel_uses=link.channel_uses,
        parameters=dict(user_code.parameters),
        measures=list(user_code.measure),
        notes=_notes(link),
    )
    return LinkPoint(record, link, model, user_code, fingerprint, identity)


def _with_own_length(link: Link, model: Model, user_code: UserCode) -> Link:
    """Return the link with the length of an external code, which a trial of its encoder gives."""
    if not link.has_external_code or link.coded_bits < link.code_room:
        return link
    batch = stages.ready(link, Draw(link, model, 0, 0, _PROBE_FRAMES), user_code)
    bits = batch.signal("bits")
    shape = batch.hooks.alone("encoder", len(bits), lambda _, output: np.shape(output), bits)
    if len(shape) != 2 or shape[1] in (0, link.code_room):
        return link
    return replace(link, code=f"external({link.information_bits} {shape[1]})")


def _identity(link: Link, model: Model) -> dict[str, Any]:
    identity = settings_in_key(link)
    if link.channel == "awgn":
        identity["channel"] = f"awgn{link.antenna_counts}"
    if link._matrix:
        identity["code"] = f"matrix {link._matrix.digest}"
    if link._amplifier_table:
        identity["amplifier"] = key_of(asdict(link._amplifier_table))
    for name in dict.fromkeys(file.setting for file in model.files):
        identity[name] = "".join(file.digest for file in model.files if file.setting == name)
    return identity | {"model": MODEL}


def _notes(link: Link) -> dict[str, int]:
    """Return how a code of the user's fills the frame, which the settings alone do not tell."""
    words = {"codewords": link.coding.codewords} if link._matrix else {}
    padding = link.code_room - link.coded_bits
    return (
        words | {"padding_bits": padding} if words or (link.has_external_code and padding) else {}
    )


def _projections(output: Array) -> list[float]:
    """Return an output's norm and a few fixed projections of it, which any change would move."""
    values = np.nan_to_num(np.ravel(output).astype(complex), posinf=1e100, neginf=-1e100)
    directions = np.random.default_rng(0).standard_normal((_PROJECTIONS, len(values)))
    return [float(np.linalg.norm(values)), *(directions @ values).view(float).tolist()]
