"""One point of a study: a link, a seed and a rule for when to stop."""

import hashlib
import json
import warnings
from dataclasses import dataclass
from typing import Any

from linklevel.chains.batch import Batch, run
from linklevel.chains.draw import Draw, batch_size
from linklevel.chains.swap import check_swap
from linklevel.channels import model_of
from linklevel.channels.models import Fading, Model, Recorded
from linklevel.channels.tdl import rms_spread
from linklevel.link import Link, essential, settings_of
from linklevel.study.fingerprint import Fingerprint
from linklevel.study.options import DEFAULT_CAP, DEFAULT_FRAMES, option
from linklevel.version import MODEL

_PROBE_FRAMES = 2


@dataclass(frozen=True)
class Request:
    """A point as the user asked for it."""

    link: Link
    frames: int
    precision: float | None
    seed: int
    papr: bool
    label: str
    swap: Any

    @classmethod
    def of(cls, link: Link, swap: Any = None, **options: Any) -> "Request":
        if not isinstance(link, Link):
            raise ValueError(f"link must be a Link, not a {type(link).__name__}")
        frames, precision, seed, papr, label = (
            option(name, options.get(name))
            for name in ("frames", "precision", "seed", "papr", "label")
        )
        if papr and link.estimator == "importance":
            raise ValueError('papr needs channels as they come: set estimator = "count"')
        frames = frames or (DEFAULT_CAP if precision else DEFAULT_FRAMES)
        return cls(link, frames, precision, seed, papr, label, check_swap(link, swap))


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


@dataclass(frozen=True)
class Point:
    """A point, ready to run. `link` is the essential one."""

    record: Record
    link: Link
    model: Model
    fingerprint: Fingerprint | None


def prepare(requests: list[Request], stored: bool = False) -> list[Point]:
    """Read the channel files, warn of what looks unintended, and give each point its key."""
    points, doubts = [], dict[str, None]()
    fingerprints: dict[tuple[tuple[str, int], ...], Fingerprint] = {}
    for request in requests:
        link = essential(request.link)
        model = model_of(link)
        doubts |= dict.fromkeys(_doubts(link, model))
        identity = settings_of(link) | {"model": MODEL, "seed": request.seed, "papr": request.papr}
        if isinstance(model, Recorded):
            identity["channel"] = model.digest

        fingerprint, swap = None, ""
        if request.swap:
            functions = tuple((name, id(build)) for name, build in request.swap.items())
            if functions not in fingerprints:
                fingerprints[functions] = Fingerprint(request.swap)
            fingerprint = fingerprints[functions]
            identity["swap"] = fingerprint.digest
            swap = f"{'+'.join(sorted(request.swap))} #{fingerprint.digest[:8]}"
            if stored:
                identity["probe"] = _probe(request, link, model)

        record = Record(
            key=hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:24],
            label=request.label,
            settings=settings_of(request.link),
            seed=request.seed,
            swap=swap,
            papr=request.papr,
            frames=request.frames,
            precision=request.precision,
            least_frames=model.least_frames,
            batch_size=batch_size(link, model),
            information_bits=link.information_bits,
        )
        points.append(Point(record, link, model, fingerprint))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
    return points


def _probe(request: Request, link: Link, model: Model) -> str:
    """What a swap does to two frames. This catches what its code hides: a data file, say."""
    signals = run(Batch(link, Draw(link, model, request.seed, 0, _PROBE_FRAMES), request.swap))
    return hashlib.sha256(b"".join(signal.tobytes() for signal in signals.values())).hexdigest()


def _doubts(link: Link, model: Model) -> list[str]:
    doubts = []
    if link.prefix < model.taps - 1:
        doubts.append(
            f"prefix = {link.prefix} is too short for a channel of {model.taps} taps, which needs "
            f"{model.taps - 1}: the link will suffer interference that its design ignores"
        )
    if isinstance(model, Fading) and link.channel != "exponential":
        spread = rms_spread(model.powers)
        if abs(spread / link.delay_spread - 1) > 0.1:
            doubts.append(
                f"delay_spread = {link.delay_spread} becomes {spread:.2f} samples once the paths "
                f"of {link.channel} are moved to whole samples"
            )
    return doubts
