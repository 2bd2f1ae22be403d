"""`transmit`: a link's frames as samples, and as a SigMF recording."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from blocks.kernels.arrays import Bits, Samples
from linklevel.link import Link
from linklevel.nodes.transmitter import Transmitter
from linklevel.recordings.one_hop import OF_THE_WAVEFORM, one_hop_link, settings_in
from linklevel.recordings.sources import SETTINGS_KEY
from linklevel.study.options import option
from linklevel.synchronization.carrier import Carrier
from linklevel.values import Number
from linklevel.version import VERSION
from linklevel.writing import make_folder

RMS = 0.1  # of a sample. A radio's full scale is 1, which leaves 20 dB for the peaks.
_SAMPLES_AT_ONCE = 1 << 18
_SUFFIXES = ".sigmf-data", ".sigmf-meta", ".bits.npy"


class Transmission(NamedTuple):
    """The `samples`, (antennas, samples), the `bits`, (frames, bits), and the rate in hertz."""

    samples: Samples
    bits: Bits
    sample_rate: float | None


def transmit(
    link: Link | None = None,
    frames: int = 10,
    seed: int = 1,
    out: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Transmission:
    """Return consecutive frames of random bits as they are on the air, from slot 0 on.

    The samples are those of the link's source, without a precoder unless one is given, and without
    radio impairments. Their RMS is 0.1. Further `settings` override those of the link. With `out`,
    they are written to `out`.sigmf-data, with `out`.sigmf-meta and `out`.bits.npy.

    >>> transmit(standard="nr", resource_blocks=4, streams=1, frames=2).samples.shape
    (1, 3840)
    """
    link = one_hop_link(settings_in(link) | settings)
    frames = Number(1, 10**7, whole=True)("frames", frames)
    carrier = Carrier(link)
    generator = np.random.default_rng(option("seed", seed))
    bits = generator.integers(0, 2, (frames, link.information_bits), np.uint8)
    pieces = _pieces(carrier, Transmitter(link), bits)
    if out is None:
        return Transmission(np.concatenate(list(pieces), axis=1), bits, carrier.sample_rate)

    name = Path(out).expanduser()
    name = name.with_suffix("") if name.suffix in _SUFFIXES else name
    # The files take their places only once all are whole.
    with tempfile.TemporaryDirectory(dir=make_folder(name.parent)) as folder:
        data, meta, bits_file = (Path(folder, f"new{suffix}") for suffix in _SUFFIXES)
        with data.open("wb") as file:
            for piece in pieces:
                file.write(piece.T.astype("<c8").tobytes())
        _metadata(link, carrier, frames, data).tofile(meta)
        np.save(bits_file, bits)
        for path, suffix in zip((data, meta, bits_file), _SUFFIXES, strict=True):
            path.replace(f"{name}{suffix}")
    samples = np.memmap(f"{name}{_SUFFIXES[0]}", "<c8", "c").reshape(-1, link.antenna_counts[0])
    return Transmission(samples.T, bits, carrier.sample_rate)


def _pieces(carrier: Carrier, transmitter: Transmitter, bits: Bits) -> Iterator[Samples]:
    link = carrier.link
    # A recording may start at any frame, so all frames have the DFE's known symbols of the first.
    count = 1 if link.waveform.feeds_back else max(_SAMPLES_AT_ONCE // link.grid.samples, 1)
    gain = RMS * np.sqrt(carrier.size * carrier.pilots.streams / link.source_budget)
    for first in range(0, len(bits), count):
        samples = transmitter(bits[first : first + count]) * gain
        slots = carrier.slots_from(first, len(samples))[0]
        on_the_air = zip(carrier.modulated(samples, slots), carrier.lengths[slots], strict=True)
        yield np.hstack([frame[:, :length] for frame, length in on_the_air], dtype=np.complex64)


def _metadata(link: Link, carrier: Carrier, frames: int, data: Path) -> Any:
    from sigmf import SigMFFile

    settings = {name: value for name, value in settings_in(link).items() if name in OF_THE_WAVEFORM}
    fields = {
        "core:datatype": "cf32_le",
        "core:num_channels": link.antenna_counts[0],
        "core:recorder": f"linklevel {VERSION}",
        "core:extensions": [{"name": "linklevel", "version": "1.0.0", "optional": True}],
        SETTINGS_KEY: settings,
    }
    if carrier.sample_rate:
        fields["core:sample_rate"] = carrier.sample_rate
    recording = SigMFFile(data_file=data, global_info=fields)
    recording.add_capture(0, {"core:frequency": 1e9 * link.carrier_ghz} if link.carrier_ghz else {})
    # `add_annotation` would sort them all anew for each frame.
    recording.get_annotations().extend(
        {
            "core:sample_start": int(start),
            "core:sample_count": int(carrier.lengths[slot]),
            "core:label": f"frame {number}" + (f", slot {slot}" if carrier.slots > 1 else ""),
        }
        for number, (slot, start) in enumerate(zip(*carrier.slots_from(0, frames), strict=True))
    )
    return recording
