"""One point of a study: a link, a seed and a rule for when to stop."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from linklevel.chains.batch import Batch, run
from linklevel.chains.draw import Draw, batch_size
from linklevel.chains.own import Own, own_of
from linklevel.channels.models import Model, Recorded
from linklevel.channels.network import check_model, model_of
from linklevel.design.paths import Amplifications
from linklevel.measure.amplifiers import calibrated
from linklevel.measure.bound import LEAST_FRAMES
from linklevel.measure.importance import draw_of
from linklevel.settings.custom import is_channel_file
from linklevel.settings.declared import SETTINGS, is_fading, settings_of
from linklevel.settings.essential import essential
from linklevel.settings.link import Link, channel_uses
from linklevel.study.corrections import corrections_of
from linklevel.study.options import DEFAULT_CAP, DEFAULT_FRAMES, option
from linklevel.study.parameters import parameters_of
from linklevel.study.storage.fingerprint import Fingerprint
from linklevel.version import MODEL

_PROBE_FRAMES = 2


@dataclass(frozen=True)
class Request:
    """A point as the user asked for it. `frames` is None where they left it open."""

    link: Link
    frames: int | None
    precision: float | None
    seed: int
    papr: bool
    label: str
    own: Own

    @classmethod
    def of(
        cls, link: Link, swap: Any = None, after: Any = None, parameters: Any = None, **options: Any
    ) -> "Request":
        if not isinstance(link, Link):
            raise ValueError(f"link must be a Link, not a {type(link).__name__}")
        frames, precision, seed, papr, label = (
            option(name, options.get(name))
            for name in ("frames", "precision", "seed", "papr", "label")
        )
        check_model(link)
        if papr and link.estimator in ("importance", "bound") and is_fading(link):
            raise ValueError('papr needs channels as they come: set estimator = "count"')
        own = own_of(link, swap, after, parameters_of(parameters))
        return cls(link, frames, precision, seed, papr, label, own)


@dataclass(frozen=True)
class Record:
    """A point as it is stored: all that it takes to turn its counts into a result.

    Points with the same `key` run the same frames, whatever their labels and stopping rules.
    """

    key: str
    label: str
    settings: dict[str, Any]
    seed: int
    swap: str
    papr: bool
    frames: int
    precision: float | None
    least_frames: int
    batch_size: int
    information_bits: int
    channel_uses: float
    parameters: dict[str, Any] = field(default_factory=dict)
    alias: str = ""  # the key that the point would have, had it not taken over one of format 1

    @property
    def name(self) -> tuple[Any, ...]:
        """What tells one row of the results from another, apart from how long it ran."""
        return self.key, self.label, *self.settings.values(), *sorted(self.parameters.items())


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

    def batches(self, frames: int | None = None) -> Iterator[Batch]:
        """Its batches, or those of its first `frames`, not yet run."""
        seed, size, frames = self.record.seed, self.record.batch_size, frames or self.record.frames
        for index, start in enumerate(range(0, frames, size)):
            draw = draw_of(self.link, self.model, seed, index, min(size, frames - start))
            yield Batch(self.link, draw, self.own, self.amplifications)


def prepare(requests: list[Request], stored: bool = False) -> list[Point]:
    """Read the channel files, and give each point its key."""
    fingerprints: dict[Any, Fingerprint] = {}
    for request in requests:
        if request.own and _functions(request.own) not in fingerprints:
            fingerprints[_functions(request.own)] = Fingerprint(request.own.swap, request.own.after)
    return [
        _point(request, fingerprints.get(_functions(request.own)), stored) for request in requests
    ]


def _functions(own: Own) -> tuple[Any, ...]:
    return tuple(
        tuple((n, id(build)) for n, build in kind.items()) for kind in (own.swap, own.after)
    )


def _point(request: Request, fingerprint: Fingerprint | None, stored: bool) -> Point:
    link, own = essential(request.link), request.own
    if is_channel_file(link.channel):  # the file may have changed since its taps were counted
        link = replace(link)
    model = model_of(link)
    if link.estimator == "bound" and link.prefix < model.taps - 1:
        raise ValueError(
            f'estimator = "bound" needs a prefix of {model.taps - 1} samples for this channel, but '
            f'prefix = {link.prefix}: set estimator = "count"'
        )
    identity = _identity(link, model) | {"seed": request.seed, "papr": request.papr}
    identity.update(c.entry for c in corrections_of(link, model, request.papr))
    if fingerprint:
        identity["swap"] = fingerprint.digest
        if own.parameters:
            identity["parameters"] = _as_equal(own.parameters)
        if stored:
            identity["probe"] = _probe(request, link, model)
    fading_bound = link.estimator == "bound" and is_fading(link)
    record = Record(
        key=hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:24],
        label=request.label,
        settings=settings_of(request.link),
        seed=request.seed,
        swap=f"{'+'.join(own.names)} #{fingerprint.digest[:8]}" if fingerprint else "",
        papr=request.papr,
        frames=request.frames or (DEFAULT_CAP if request.precision else DEFAULT_FRAMES),
        precision=request.precision,
        least_frames=LEAST_FRAMES if fading_bound else model.least_frames,
        batch_size=batch_size(link, model),
        information_bits=link.information_bits,
        channel_uses=channel_uses(link),
        parameters=dict(own.parameters),
    )
    return Point(record, link, model, own, fingerprint)


def _identity(link: Link, model: Model) -> dict[str, Any]:
    identity = {
        name: value
        for name, value in settings_of(link).items()
        if SETTINGS[name].keyed or value != SETTINGS[name].default
    }
    if isinstance(model, Recorded):
        identity["channel"] = model.digest
    return identity | {"model": MODEL}


def _as_equal(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """3 and 3.0 are one value."""
    return {
        n: int(v) if isinstance(v, float) and v.is_integer() else v for n, v in parameters.items()
    }


def _probe(request: Request, link: Link, model: Model) -> str:
    """What the user's blocks do to two frames. This catches what code hides: a data file, say."""
    signals = run(Batch(link, Draw(link, model, request.seed, 0, _PROBE_FRAMES), request.own))
    return hashlib.sha256(b"".join(signal.tobytes() for signal in signals.values())).hexdigest()
