"""`receive`: from a recording to its bits, with a row of measures for each frame."""

import os
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from blocks.kernels.arrays import Bits, as_bits
from linklevel.channels.files.readers import reading
from linklevel.link import Link
from linklevel.recordings.decoding import Decoded, Decoder
from linklevel.recordings.one_hop import one_hop_link, settings_in
from linklevel.recordings.searching import Frames, Search
from linklevel.recordings.sources import Source, resampled, source_of
from linklevel.settings import nr
from linklevel.study.allocator import keeping_memory
from linklevel.study.result import Result, as_csv
from linklevel.study.workers import announcing_compilation
from linklevel.synchronization.carrier import Carrier
from linklevel.values import Number
from linklevel.warning import warn
from linklevel.writing import make_folder, write_whole

_MOST_FILTER_PHASES = 2000  # What the resampler's ratio misses is tracked as a clock offset.


class Reception(NamedTuple):
    """The decoded `bits`, (frames, bits), a row for each of the `frames`, and any `ber`."""

    bits: Bits
    frames: list[Result]
    ber: float | None = None

    def __str__(self) -> str:
        parts = [f"{len(self.frames)} frame(s) found"]
        if self.frames[0].crc is not None:
            parts.append(f"{sum(frame.crc for frame in self.frames)} pass their CRC")
        parts.append(f"median SNR {np.median([frame.snr_db for frame in self.frames]):.1f} dB")
        if self.frames[0].frequency_offset_hz is not None:
            cfo = np.median([frame.frequency_offset_hz for frame in self.frames])
            parts.append(f"CFO {round(cfo)} Hz")
        return ", ".join(parts + ([] if self.ber is None else [f"BER {self.ber:.3g}"]))


def receive(
    recording: Any,
    link: Link | None = None,
    sample_rate: float | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    bits: Any = None,
    progress: bool | None = None,
    **settings: Any,
) -> Reception:
    """Find and decode the frames in a recording, knowing nothing but the link's settings.

    `recording` is a SigMF, .npy, .mat or raw GNU Radio file, or an array of the shape (antennas,
    samples). A file from `transmit` holds its settings. A `link` replaces them, and further
    `settings` override either. `sample_rate` is in hertz, for a recording that lacks it. `bits` are
    those that were sent, or their .npy file, and give the BER. `out` is a folder for bits.npy,
    frames.csv and receive.png. A recording without any whole frame raises `ValueError`.

    >>> from linklevel import transmit
    >>> pusch = {"standard": "nr", "resource_blocks": 4, "streams": 1}
    >>> samples, bits, rate = transmit(**pusch, frames=2)
    >>> receive(samples, sample_rate=rate, bits=bits, **pusch).ber
    0.0
    """
    given = settings_in(link) | settings
    stated_antennas = given.get("antennas") and Link.unchecked(**given).antenna_counts[2]
    source = source_of(recording, stated_antennas)
    given = given if link else source.settings | given
    link = one_hop_link(given, source.antennas)
    carrier, ratio = _carrier_for(link, source, sample_rate)
    sent = None if bits is None else _sent_bits(bits, link)
    folder = None if out is None else make_folder(out)
    source = source if ratio == 1 else resampled(source, ratio)

    search = Search(carrier, source)
    decoder = Decoder(link, carrier)
    first = None
    packed_bits = []
    rows = []
    hidden = None if progress is None else not progress
    bar = tqdm(total=source.length, unit=" samples", unit_scale=True, delay=1, disable=hidden)
    with bar, announcing_compilation(), keeping_memory():
        for frames in search.frames(lambda done: bar.update(max(done - bar.n, 0))):
            decoded = decoder(frames)
            first = first or decoded
            packed_bits.append(np.packbits(decoded.bits, axis=1))
            rows += _rows(carrier, ratio, frames, decoded)

    cut_off = ", ".join(str(round(start / ratio)) for start in search.cut_off)
    if not rows:
        _draw(folder, carrier, source, search, None, "No whole frame was found")
        raise ValueError(_without_frames(source, search, cut_off))
    if cut_off:
        warn(f"{source.name} cuts off the frame(s) from sample {cut_off}, which are left out")
    found = np.unpackbits(np.concatenate(packed_bits), axis=1, count=link.information_bits)
    reception = Reception(found, rows, None if sent is None else _ber(found, sent))
    if folder:
        np.save(folder / "bits.npy", found)
        cells = [{name: "" if v is None else v for name, v in row.items()} for row in rows]
        write_whole(folder / "frames.csv", as_csv(cells))
        _draw(folder, carrier, source, search, first, str(reception))
    return reception


def _carrier_for(link: Link, source: Source, given_rate: Any) -> tuple[Carrier, Fraction]:
    """Return the carrier, and the ratio by which the recording is resampled for it."""
    rate = Number(1, 1e12, optional=True)("sample_rate", given_rate) or source.sample_rate
    if not link.tone_spacing_khz:
        if given_rate:
            raise ValueError("sample_rate needs tone_spacing_khz: give both, or neither")
        return Carrier(link), Fraction(1)
    if not rate:
        raise ValueError(f"{source.name} does not state its sample rate: give sample_rate, in Hz")
    size = rate / (1e3 * link.tone_spacing_khz)
    needed = 2 * np.abs(Carrier(link).offsets + 0.5).max()
    if size < needed:
        raise ValueError(
            f"a sample rate of {rate:g} Hz cannot hold this link, which is "
            f"{needed * 1e3 * link.tone_spacing_khz:g} Hz wide: check sample_rate and the settings"
        )
    if link.standard == "nr" and size % 1 == 0 and nr.fits_an_fft(link, int(size)):
        return Carrier(link, int(size)), Fraction(1)
    return Carrier(link), Fraction(link.grid.size / size).limit_denominator(_MOST_FILTER_PHASES)


def _rows(carrier: Carrier, ratio: Fraction, frames: Frames, decoded: Decoded) -> list[Result]:
    spacing_khz = carrier.link.tone_spacing_khz
    return [
        Result(
            start=round(frames.starts[n] / ratio),
            slot=int(frames.slots[n]) if carrier.tells_slots else None,
            frequency_offset_hz=spacing_khz and round(1e3 * spacing_khz * float(frames.cfos[n]), 1),
            snr_db=round(float(decoded.snr_db[n]), 2),
            evm=round(float(decoded.evm[n]), 5) if np.isfinite(decoded.evm[n]) else None,
            crc=None if decoded.crc is None else int(decoded.crc[n]),
        )
        for n in range(len(frames.slots))
    ]


def _without_frames(source: Source, search: Search, cut_off: str) -> str:
    if cut_off:
        return f"{source.name} holds no whole frame: that from sample {cut_off} is cut off"
    best = search.best.height if search.best else 0
    return (
        f"{source.name} holds no frame of this link: the best correlation with its pilots is "
        f"{best:.2f}, where a clean frame has nearly 1. Check the settings and the sample rate"
    )


def _sent_bits(given: Any, link: Link) -> Bits:
    if isinstance(given, str | os.PathLike):
        with reading(f'bits = "{given}"'):
            given = np.load(Path(given).expanduser())
    bits = as_bits("bits", given)
    if bits.shape[1] != link.information_bits:
        raise ValueError(
            f"bits has {bits.shape[1]} a frame, but the link has {link.information_bits}"
        )
    return bits


def _ber(found: Bits, sent: Bits) -> float:
    """Compare each frame with the sent one that it is most like.

    A recording may start anywhere, miss frames, or repeat the file. So the frame after the last
    match is tried first, and all others only if that differs in over a quarter of its bits.
    """
    packed = np.packbits(sent, axis=1)
    errors = 0
    number = -1
    for frame in np.packbits(found, axis=1):
        number = (number + 1) % len(sent)
        if np.bitwise_count(frame ^ packed[number]).sum() > sent.shape[1] / 4:
            distances = np.bitwise_count(frame ^ packed).sum(axis=1)
            number = int(distances.argmin()) if distances.min() <= sent.shape[1] / 4 else number
        errors += int(np.bitwise_count(frame ^ packed[number]).sum())
    return errors / found.size


def _draw(
    folder: Path | None,
    carrier: Carrier,
    source: Source,
    search: Search,
    first: Decoded | None,
    title: str,
) -> None:
    if folder and search.best:
        from linklevel.plots.figure import save
        from linklevel.recordings.picture import picture_of

        save(picture_of(carrier, source, search.best, first, title), folder / "receive.png")
