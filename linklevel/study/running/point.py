"""One point of a study: a link, a seed and a rule for when to stop."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

from linklevel.batches.draw import Draw, batch_size
from linklevel.batches.own import Own
from linklevel.batches.passage import Passage
from linklevel.channels.models import Model
from linklevel.design.paths import Amplifications
from linklevel.link import Link
from linklevel.measure.amplifiers import calibrated
from linklevel.measure.importance import draw_of
from linklevel.measure.interference import steered
from linklevel.measure.measures import values_of
from linklevel.measure.own_taps import with_own_taps
from linklevel.settings.declared import OF_HOPS, SETTINGS, settings_of
from linklevel.settings.values import ImpossibleError
from linklevel.study.describing.options import DEFAULT_CAP, DEFAULT_FRAMES
from linklevel.study.describing.request import Request
from linklevel.study.results.corrections import Run, corrections_of
from linklevel.study.results.record import Record
from linklevel.study.running.fingerprint import Fingerprint
from linklevel.system.essential import essential
from linklevel.system.memory import check_memory
from linklevel.system.models import model_of
from linklevel.system.single import check_range
from linklevel.version import MODEL

_PROBE_FRAMES = 2


@dataclass(frozen=True, eq=False)
class Point:
    """A point, ready to run. `link` is the essential one."""

    record: Record
    link: Link
    model: Model
    own: Own
    fingerprint: Fingerprint | None

    @cached_property
    def amplifications(self) -> Amplifications:
        return calibrated(self.link, self.model, self.own)

    def batches(self, frames: int | None = None, first: int = 0) -> Iterator[Passage]:
        """Its batches, or those of its frames from `first` up to `frames`, not yet run."""
        seed, size, frames = self.record.seed, self.record.batch_size, frames or self.record.frames
        for start in range(first - first % size, frames, size):
            draw = draw_of(self.link, self.model, seed, start // size, min(size, frames - start))
            yield steered(Passage(self.link, draw, self.own, self.amplifications))


def prepare(
    requests: list[Request], stored: bool = False, memory_gb: float = math.inf
) -> list[Point]:
    """Read the channel files, and give each point its key."""
    points = attempted(requests, stored, memory_gb)
    for point in points:
        if isinstance(point, ImpossibleError):
            raise point
    return cast(list[Point], points)


def attempted(
    requests: list[Request], stored: bool, memory_gb: float
) -> list[Point | ImpossibleError]:
    """The same, with its cause in place of a point that cannot exist."""
    fingerprints: dict[Any, Fingerprint] = {}
    points: list[Point | ImpossibleError] = []
    for request in requests:
        own, functions = request.own, _functions(request.own)
        if own.has_code and functions not in fingerprints:
            fingerprints[functions] = Fingerprint(own.swap, own.after, own.measure)
        try:
            points.append(_point(request, fingerprints.get(functions), stored, memory_gb))
        except ImpossibleError as error:
            points.append(error)
    return points


def _functions(own: Own) -> tuple[Any, ...]:
    return tuple(
        tuple((n, id(build)) for n, build in kind.items())
        for kind in (own.swap, own.after, own.measure)
    )


def _point(
    request: Request, fingerprint: Fingerprint | None, stored: bool, memory_gb: float
) -> Point:
    own = request.own
    link = essential(request.link, "waveform" in own)
    model = model_of(link, link.relay_noise)
    check_memory(link, model, batch_size(link, model), memory_gb)
    model = with_own_taps(link, model, own)
    if model.files or any(hop.own_powers for hop in model.hops):  # a file may have changed
        link = link.knowing(taps=model.spans)
    if link.estimator == "bound" and link.prefix < model.taps - 1:
        raise ImpossibleError(
            f'estimator = "bound" needs a prefix of {model.taps - 1} samples for this channel, but '
            f'prefix = {link.prefix}: set estimator = "count"'
        )
    hops = link.network.hops.items()
    given = {n for n, hop in hops if hop.channel.is_file or f"{hop.kind}_taps" in own}
    gains = {n: float(model.tap_powers[n].sum()) if n in given else hop.gain for n, hop in hops}
    check_range(link, gains)
    identity = _identity(link, model) | {"seed": request.seed, "papr": request.papr}
    identity.update(c.entry for c in corrections_of(Run(link, model, request.papr, own.measure)))
    if own.measure:
        identity["measures"] = sorted(own.measure)
    if fingerprint:
        identity["swap"] = fingerprint.digest
        if own.parameters:
            identity["parameters"] = _as_equal(own.parameters)
        if stored:
            identity["probe"] = _probe(request, link, model)
    record = Record(
        key=hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:24],
        label=request.label,
        settings=settings_of(request.link),
        seed=request.seed,
        swap=f"{'+'.join(own.names)} #{fingerprint.digest[:8]}" if fingerprint and own else "",
        papr=request.papr,
        frames=request.frames or (DEFAULT_CAP if request.precision else DEFAULT_FRAMES),
        precision=request.precision,
        least_frames=model.least_frames,
        batch_size=batch_size(link, model),
        information_bits=link.information_bits,
        channel_uses=link.channel_uses,
        parameters=dict(own.parameters),
        measures=list(own.measure),
    )
    return Point(record, link, model, own, fingerprint)


def _identity(link: Link, model: Model) -> dict[str, Any]:
    identity = {
        name: value
        for name, value in settings_of(link).items()
        if name in OF_HOPS or SETTINGS[name].since == 1 or value != SETTINGS[name].default
    }
    if link.channel == "awgn":
        identity["channel"] = f"awgn{link.antenna_counts}"
    for name in dict.fromkeys(file.setting for file in model.files):
        identity[name] = "".join(file.digest for file in model.files if file.setting == name)
    return identity | {"model": MODEL}


def _as_equal(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """3 and 3.0 are one value."""
    return {
        n: int(v) if isinstance(v, float) and v.is_integer() else v for n, v in parameters.items()
    }


def _probe(request: Request, link: Link, model: Model) -> str:
    """What the user's blocks do to two frames. This catches what code hides: a data file, say."""
    passage = Passage(link, Draw(link, model, request.seed, 0, _PROBE_FRAMES), request.own)
    signals = passage.run() | {f"measure {n}": v for n, v in sorted(values_of(passage).items())}
    return hashlib.sha256(b"".join(signal.tobytes() for signal in signals.values())).hexdigest()
