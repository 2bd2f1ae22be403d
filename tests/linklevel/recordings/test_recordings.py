"""From `transmit` through a channel in plain numpy, and a file, to `receive`."""

import json

import numpy as np
import pytest
import scipy.io
import scipy.signal

import linklevel as ll
from linklevel.cli import main
from linklevel.recordings.one_hop import one_hop_link
from linklevel.recordings.searching import Lock, Search
from linklevel.recordings.sources import source_of
from linklevel.synchronization.carrier import Carrier
from tests.support import OUTSIDE, gaussian, read_csv

RECORDINGS = OUTSIDE / "recordings"
PUSCH = {"standard": "nr", "chain": "ofdm", "resource_blocks": 6, "mcs": 10, "streams": 1}


def on_the_air(sent, snr_db=20, delay=777, cfo_hz=0.0, ppm=0.0, antennas=1, seed=1):
    """Three taps, a delay, a CFO, a clock offset, noise over all samples, and an odd scale."""
    rng = np.random.default_rng(seed)
    samples = np.pad(sent.samples, [(0, 0), (delay, 500)])
    taps = rng.normal(size=(antennas, len(samples), 3, 2)) @ [1, 1j] * [0.1, 0.15, 0.1]
    taps[..., 0] += np.exp(2j * np.pi * np.outer(range(antennas), range(len(samples))) / antennas)
    received = np.array([sum(map(np.convolve, row, samples)) for row in taps])
    times = np.arange(received.shape[1])
    if ppm:
        fine = scipy.signal.resample(received, 32 * len(times), axis=1)
        received = fine[:, np.rint(32 * times * (1 + 1e-6 * ppm)).astype(int) % fine.shape[1]]
    received = received * np.exp(2j * np.pi * cfo_hz * times / (sent.sample_rate or 1))
    noise = rng.normal(size=(*received.shape, 2)) @ [1, 1j] * 0.1 / np.sqrt(2)
    return 3e-4 * (received + noise * 10 ** (-snr_db / 20))


@pytest.mark.skipif(not RECORDINGS.exists(), reason="another transmitter's files are not here")
@pytest.mark.parametrize("name", ["plain", "in_a_carrier", "two_layers"])
def test_another_transmitter_s_slots_decode(name):
    right = np.load(RECORDINGS / f"{name}.right.npz")
    settings = json.loads(str(right["settings"]))
    bits, frames, _ = ll.receive(RECORDINGS / f"{name}.sigmf-meta", **settings)
    assert np.array_equal(bits, right["bits"]) and all(frame.crc for frame in frames)
    assert abs(frames[0].start - right["start"]) <= 2 and frames[0].slot == right["first_slot"]
    for frame in frames:
        assert frame.frequency_offset_hz == pytest.approx(right["cfo_hz"], abs=30)
        assert frame.snr_db == pytest.approx(right["snr_db"], abs=1.5)


def test_the_samples_follow_the_standard_s_equation():
    """TS 38.211, 5.3.1 and 5.4, for the first DMRS symbol of slot 2 at 60 kHz."""
    size, spacing, hertz = 384, 60e3, 3.50001e9
    allocation = {"carrier_resource_blocks": 11, "first_resource_block": 4, "scrambling_id": 900}
    numerology = {"tone_spacing_khz": 60, "fft_size": size, "carrier_ghz": hertz / 1e9}
    samples, _, rate = ll.transmit(**PUSCH, **allocation, **numerology, frames=4)
    assert rate == size * spacing and samples.shape == (1, rate / 1000)

    first, second = [1] + [0] * 30, [(((28 + 3) * 1801 << 17) + 1800) >> n & 1 for n in range(31)]
    for n in range(1800):
        first.append(first[n] ^ first[n + 3])
        second.append(sum(second[n : n + 4]) % 2)
    signs = 1 - 2.0 * np.bitwise_xor(first, second)[1600 + 48 :][:72]
    body = round(rate / 2000) + 4 * 3 + 2 * (27 + size) + 27
    frequencies = 48 + 2 * np.arange(36) - 66
    tones = np.exp(2j * np.pi * np.outer(range(-27, size), frequencies) / size)
    expected = tones @ signs.view(complex) * np.exp(-2j * np.pi * hertz * body / rate)
    assert np.allclose(samples[0, body - 27 : body + size], expected * 0.1 / np.sqrt(72), atol=1e-4)


PLAIN = {"blocks_per_frame": 6, "pilot_blocks": "1+4", "streams": 1, "code": "conv"}
SPACED = PLAIN | {"tone_spacing_khz": 100, "fft_size": 128}
CASES = {
    "large CFO": (PUSCH, {"cfo_hz": -29_500}),
    "weak": (
        PUSCH | {"mcs": 0, "resource_blocks": 8},
        {"snr_db": -5, "antennas": 2, "cfo_hz": 4e3},
    ),
    "one DMRS": (PUSCH | {"pilot_blocks": "2", "mcs": 20}, {"cfo_hz": 5e3, "snr_db": 17}),
    "clock offset": (PUSCH | {"resource_blocks": 8, "mcs": 18}, {"ppm": 80}),
    "four streams": (PUSCH | {"streams": 4, "pilot_blocks": "2+7+11"}, {"antennas": 4}),
    "DFT-s-OFDM": (PUSCH | {"chain": "sc-le", "scrambling_id": 77}, {"cfo_hz": 6800}),
    "60 kHz": (
        PUSCH | {"chain": "sc-turbo", "tone_spacing_khz": 60, "carrier_ghz": 3.50001},
        {"cfo_hz": -9e3},
    ),
    "one resource block": (PUSCH | {"resource_blocks": 1, "chain": "sc-le"}, {}),
    "SC-DFE": (SPACED | {"chain": "sc-dfe", "feedback_taps": 4}, {"cfo_hz": 3e4}),
    "no units": (PLAIN | {"chain": "ofdm", "modulation": "16qam"}, {"cfo_hz": 0.003}),
}


@pytest.mark.parametrize("case", CASES)
def test_every_frame_is_found_and_decoded(case):
    settings, air = CASES[case]
    sent = ll.transmit(**settings, frames=12)
    bits, frames, ber = ll.receive(
        on_the_air(sent, **air), sample_rate=sent.sample_rate, bits=sent.bits, **settings
    )
    assert np.array_equal(bits, sent.bits) and ber == 0
    assert abs(frames[0].start - 777) <= (8 if case == "one resource block" else 2)
    if sent.sample_rate:
        found = np.mean([frame.frequency_offset_hz for frame in frames])
        assert found == pytest.approx(air.get("cfo_hz", 0), abs=2e-5 * sent.sample_rate)


def test_the_cfo_s_error_is_near_its_cramer_rao_bound():
    """Two DMRS symbols with the energy E over the noise give its phase a variance of 1 / E."""
    sent = ll.transmit(**PUSCH, frames=150)
    noise = np.random.default_rng(2).normal(size=(sent.samples.size, 2)) @ [1, 1j] * 0.02
    frames = ll.receive(sent.samples + noise, sample_rate=sent.sample_rate, **PUSCH).frames
    energy = 128 * 0.1**2 / (2 * 0.02**2)
    bound_hz = sent.sample_rate / (2 * np.pi * (9 * 137 + 1)) / np.sqrt(energy)
    ratio = np.std([frame.frequency_offset_hz for frame in frames]) / bound_hz
    assert len(frames) == 150 and 0.8 < ratio < 1.25


def test_bursts_are_found_anew_and_a_cut_frame_is_reported():
    sent = ll.transmit(**PUSCH, frames=3)
    samples = np.hstack([on_the_air(sent, cfo_hz=hertz, delay=3001) for hertz in (2e4, -5e3, 0)])
    with pytest.warns(UserWarning, match="cuts off the frame.* from sample -[67].*, 2"):
        _, frames, ber = ll.receive(
            samples[:, 3701:-1200], None, sent.sample_rate, bits=sent.bits, **PUSCH
        )
    assert [frame.slot for frame in frames] == [1, 2, 0, 1, 2, 0, 1] and ber == 0


@pytest.mark.parametrize("kind", ["noise", "silence", "another cell"])
def test_what_holds_no_frame_says_so(kind):
    other = ll.transmit(**PUSCH, scrambling_id=2, frames=8)
    samples = on_the_air(other, snr_db=-60 if kind == "noise" else 30, antennas=4)
    with pytest.raises(
        ValueError, match=r"no frame of this link: the best correlation.* is 0.[01]"
    ):
        ll.receive(samples * (kind != "silence"), sample_rate=other.sample_rate, **PUSCH)


def test_noise_passes_the_detector_no_more_often_than_it_is_set_to():
    carrier = Carrier(one_hop_link(PUSCH, 2))
    noise = gaussian(np.random.default_rng(3), 2, 1920 * 300)
    search = Search(carrier, source_of(noise, None))
    alarms = [search._measured(Lock(1920 * n, 0, 0), 1, 0.2).slots.size for n in range(300)]
    assert 0.02 < np.mean(alarms) < 0.2


def test_a_file_from_transmit_needs_no_flags(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flags = "--standard nr --chain ofdm --resource-blocks 4 --rnti 7 --pilot-blocks 2+7+11"
    assert main(["transmit", *flags.split(), "--frames", "3", "--out", "tx/a.1"]) == 0
    assert main(["receive", "tx/a.1.sigmf-data", "--bits", "tx/a.1.bits.npy"]) == 0
    assert "3 pass their CRC" in (printed := capsys.readouterr().out) and "BER 0\n" in printed
    assert np.array_equal(np.load("received/bits.npy"), np.load("tx/a.1.bits.npy"))
    meta = json.loads((tmp_path / "tx/a.1.sigmf-meta").read_text())
    starts = [annotation["core:sample_start"] for annotation in meta["annotations"]]
    assert [int(row["start"]) for row in read_csv(tmp_path / "received/frames.csv")] == starts
    assert not any(frame.crc for frame in ll.receive("tx/a.1", rnti=8).frames)


@pytest.mark.parametrize("ending", [".cfile", ".npy", ".mat"])
def test_other_files_are_resampled(ending, tmp_path):
    settings = PUSCH | {"antennas": "1x2"}
    sent = ll.transmit(**settings, frames=3)
    columns = scipy.signal.resample_poly(on_the_air(sent, antennas=2, delay=768), 125, 96, axis=1).T
    path = tmp_path / f"samples{ending}"
    if ending == ".mat":
        scipy.io.savemat(path, {"rx": columns, "fs": 2.5e6})
    else:
        np.save(path, columns) if ending == ".npy" else columns.astype("<c8").tofile(path)
    bits, frames, _ = ll.receive(path, sample_rate=2.5e6, **settings)
    assert np.array_equal(bits, sent.bits) and abs(frames[0].start - 1000) <= 2
    with pytest.raises(ValueError, match="give sample_rate"):
        ll.receive(path, **settings)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-3], "truncated"),
        (lambda data: data[:-800], "truncated"),
        (lambda data: bytes(8) + data[8:], "checksum"),
    ],
)
def test_a_damaged_file_is_named(damage, cause, tmp_path):
    ll.transmit(**PUSCH, frames=1, out=tmp_path / "a")
    data = tmp_path / "a.sigmf-data"
    data.write_bytes(damage(data.read_bytes()))
    with pytest.raises(ValueError, match=cause):
        ll.receive(data)


def test_nan_is_refused_and_clipping_warns():
    sent = ll.transmit(**PUSCH, frames=2)
    clipped = np.ascontiguousarray(sent.samples).view(np.float32).clip(-0.15, 0.15).view("c8")
    with pytest.warns(UserWarning, match="is clipped"):
        assert ll.receive(clipped, None, sent.sample_rate, bits=sent.bits, **PUSCH).ber == 0
    clipped[0, 1234] = np.nan
    with pytest.raises(ValueError, match="NaN or infinity, first at sample 1,234"):
        ll.receive(clipped, None, sent.sample_rate, **PUSCH)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"snr_db": 3}, "snr_db belongs to a simulation"),
        ({"streams": 2}, "the recording has 1"),
        ({"resource_blocks": 25}, "cannot hold this link"),
        ({"standard": "none"}, "needs pilots"),
        ({"tone_spacing_khz": 20}, "none of NR's"),
    ],
)
def test_what_cannot_be_received_is_refused(settings, cause):
    sent = ll.transmit(**PUSCH, frames=1)
    with pytest.raises(ValueError, match=cause):
        ll.receive(sent.samples, None, sent.sample_rate, **PUSCH | settings)
