"""What a receiver knows, and what a detector returns, as a user meets them."""

import warnings

import numpy as np
import pytest
from scipy.special import exp1

import blocks
import linklevel as ll
from tests.support import ONE_HOP, by_subcarrier, gaussian, hermitian, simulate

CODED = ONE_HOP | {"chain": "ofdm", "code": "conv", "normalize_channel": True, "snr_db": 8}
PILOTS = {"blocks_per_frame": 4, "pilot_blocks": "1", "precoding": "naive"}
LINKS = [
    {},
    {"chain": "ofdm", "modulation": "16qam"},
    {"chain": "otfs", "blocks_per_frame": 2},
    {"hops": 3, "chain": "ofdm"},
    {"direct_link_db": -3},
    {"relay": "df", "direct_link_db": -3},
    {"relay": "selective-df"},
    {"relays": 2, "selection": "all", "precoding": "naive"},
    {"relays": 2},
    PILOTS,
    PILOTS | {"relay": "df", "chain": "ofdm", "doppler": 0.01, "equalizer": "robust"},
    {"pilot_interval": 2, "equalizer": "robust"},
    {"amplifier": "clip", "backoff_db": 2, "frequency_offset": 0.05, "equalizer": "robust"},
    {"block_length": 48, "fft_size": 64},
    {"modulation": "pi/2-bpsk"},
    {"chain": "sc-turbo"},
]


def zero_forcing(batch):
    gain, noise = batch.csi.channel[:, 0], batch.csi.noise[:, 0]
    return lambda tones: blocks.Estimates(tones / gain, noise.real / abs(gain) ** 2)


def textbook_lmmse(batch):
    q, k, count = by_subcarrier(batch.csi.channel), by_subcarrier(batch.csi.noise), batch.csi.blocks
    filters = hermitian(q) @ np.linalg.inv(q @ hermitian(q) + k)
    gain = np.einsum("ftmm->fmt", filters @ q).real.reshape(batch.frames, q.shape[3], count, -1)
    over = {"ofdm": (), "otfs": (2, 3)}.get(batch.link.chain, 3)
    gain = np.broadcast_to(gain.mean(axis=over, keepdims=True), gain.shape).clip(1e-30)

    def detect(tones):
        filtered = np.einsum("ftma,fat->fmt", filters, tones).reshape(gain.shape)
        symbols, flat = batch.waveform.gather(filtered) / gain, (*gain.shape[:2], -1)
        return blocks.Estimates(symbols.reshape(flat), (1 / gain - 1).reshape(flat))

    return detect


def jammer(batch):
    """White, and as strong as the noise times `power`."""
    level = np.sqrt(batch.parameters["power"])
    return lambda signal: signal + level * gaussian(batch.generator, *signal.shape)


def told(batch):
    white = batch.parameters["power"] * np.eye(batch.link.antenna_counts[-1])[..., None]
    return lambda csi: blocks.Csi(csi.channel, csi.noise + white)


def two_bits(batch):
    def rounded(x):
        step = x.std(axis=2, keepdims=True)
        return step * (np.floor(x / step).clip(-2, 1) + 0.5)

    return lambda signal: rounded(signal.real) + 1j * rounded(signal.imag)


def y_over_h(batch):
    gain = batch.csi.channel[:, 0]
    return lambda signal: np.fft.fft(signal, norm="ortho") / gain


def test_five_lines_of_zero_forcing_count_as_ours_does():
    theirs = simulate(swap={"detector": zero_forcing}, **CODED)
    ours = simulate(equalizer="zf", **CODED)
    assert theirs.bit_errors == ours.bit_errors > 0
    assert theirs.capacity == pytest.approx(ours.capacity)


@pytest.mark.parametrize("detector", [textbook_lmmse, lambda batch: blocks.Lmmse(batch.csi)])
@pytest.mark.parametrize("settings", LINKS, ids=str)
@pytest.mark.filterwarnings("ignore:the nominal Eb/N0")
def test_a_users_lmmse_counts_as_the_default_does(settings, detector):
    settings = settings | {"code": "conv", "ebn0_db": -2}
    names = ["detector", "relay_detector"] if "df" in settings.get("relay", "") else ["detector"]
    ours = simulate(60, **settings)
    theirs = simulate(60, swap=dict.fromkeys(names, detector), **settings)
    assert theirs.bit_errors == ours.bit_errors > 0
    assert theirs.capacity == pytest.approx(ours.capacity, rel=1e-6)


def test_a_detector_may_return_llrs_and_an_equalizer_estimates():
    def llrs(batch):
        estimate = zero_forcing(batch)

        def detect(tones):
            symbols, mse = estimate(tones).biased()
            return blocks.Demapper("qpsk", mse)(symbols)

        return detect

    def equalizer(batch):
        return lambda signal: zero_forcing(batch)(np.fft.fft(signal, norm="ortho"))

    ours = simulate(equalizer="zf", **CODED).bit_errors
    assert simulate(swap={"detector": llrs}, **CODED).bit_errors == ours
    assert simulate(swap={"equalizer": equalizer}, **CODED).bit_errors == ours


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (lambda tones: tones, "Estimates"),
        (lambda tones: blocks.Estimates(tones[:, :, 1:], 1.0), "shape"),
        (lambda tones: blocks.Estimates(tones, -1.0), "variance"),
        (lambda tones: blocks.Estimates(tones, np.nan), "variance"),
        (lambda tones: blocks.Estimates(tones, np.ones(5)), "broadcasts"),
        (lambda tones: blocks.Estimates(tones * np.nan, 1.0), "finite"),
    ],
)
def test_a_bad_return_names_the_detector(returned, message):
    with pytest.raises(ValueError, match=f"'detector'.*{message}"):
        simulate(4, swap={"detector": lambda batch: returned}, **CODED)


def test_a_declared_interferer_gives_the_closed_forms_of_the_lower_snr():
    flat = ONE_HOP | {"channel": "rayleigh", "code": "conv", "outage_rate": 2}
    after, power, snr = {"first_hop": jammer, "csi": told}, 9, 10
    link = ll.Link(snr_db=20, **flat)
    jammed = ll.simulate(link, 6000, after=after, parameters={"power": power}, measure="sinr_db")
    plain = ll.simulate(ll.Link(snr_db=10, **flat), 6000, measure="sinr_db")
    assert jammed.outage_low < 1 - np.exp(-3 / snr) < jammed.outage_high
    assert jammed.capacity == pytest.approx(np.exp(1 / snr) * exp1(1 / snr) / np.log(2), rel=0.02)
    assert jammed["sinr_db"] == pytest.approx(plain["sinr_db"])
    assert jammed.fer == pytest.approx(plain.fer, rel=0.06)


@pytest.mark.parametrize("settings", [{"chain": "ofdm"}, {"chain": "sc-dfe"}, PILOTS], ids=str)
def test_telling_the_receiver_helps_its_code(settings):
    settings = settings | {"code": "ldpc-1/2", "ebn0_db": 12, "parameters": {"power": 30}}
    with pytest.warns(UserWarning, match="LLRs assume"):
        untold = simulate(240, after={"second_hop": jammer}, **settings)
    result = simulate(240, after={"second_hop": jammer, "csi": told}, **settings)
    assert result.ber < untold.ber


@pytest.mark.parametrize(
    ("own", "seam"),
    [
        ({"swap": {"equalizer": y_over_h}}, "Estimates"),
        ({"after": {"first_hop": jammer}, "parameters": {"power": 1}}, "csi"),
        ({"after": {"first_hop": two_bits}, "snr_db": 30}, "csi"),
    ],
)
def test_a_wrong_model_warns_once_and_leaves_its_columns_empty(own, seam):
    with pytest.warns(UserWarning, match=seam) as caught:
        result = simulate(480, **CODED | {"outage_rate": 2} | own)
    assert len(caught) == 1
    assert (result.capacity, result.outage, result.mse_predicted) == (None, None, None)
    assert "model" in result.reason


@pytest.mark.parametrize("frames", [1, 3, 300])
@pytest.mark.parametrize("settings", [*LINKS[:11:2], {"frequency_offset": 0.2}], ids=str)
def test_a_harmless_block_stays_quiet(settings, frames):
    after = {"second_hop": jammer}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = simulate(frames, after=after, parameters={"power": 0.02}, code="conv", **settings)
    assert result.capacity > 0 and not any("LLRs" in str(one.message) for one in caught)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"doppler": 0.3, "blocks_per_frame": 2, "relay": "none"},
        {"frequency_offset": 0.2, "direct_link_db": 0},
        {"doppler": 0.2, "frequency_offset": -0.1, "fft_size": 32, "relay": "none"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_matrix_takes_the_symbols_to_the_tones(settings):
    def check(batch):
        def detect(tones):
            def by_block(values):
                parts = values.reshape(*values.shape[:2], batch.csi.blocks, -1).swapaxes(1, 2)
                return parts.reshape(*parts.shape[:2], -1, 1)

            expected = batch.csi.matrix() @ by_block(batch.signal("mapper"))
            ratios.append(np.linalg.norm(by_block(tones) - expected) / np.linalg.norm(tones))
            return batch.default("detector")(tones)

        return detect

    ratios, small = [], {"block_length": 16, "channel_taps": 3, "channel": "exponential"}
    simulate(3, swap={"detector": check}, chain="ofdm", ebn0_db=120, **small, **settings)
    assert ratios and max(ratios) < 1e-5


@pytest.mark.parametrize("waveform", ["OFDM", "SINGLE_CARRIER"])
@pytest.mark.parametrize(("antennas", "streams"), [(1, 1), (3, 2), (2, 3)])
def test_lmmse_with_priors_is_the_dense_formula(waveform, antennas, streams):
    rng, pair = np.random.default_rng(1), getattr(blocks.modulation.waveform, waveform)
    q, root = gaussian(rng, 2, antennas, streams, 8), gaussian(rng, 2, antennas, antennas, 8)
    k = by_subcarrier(root) @ hermitian(by_subcarrier(root)) + 0.1 * np.eye(antennas)
    y, means, v = (
        gaussian(rng, 2, antennas, 8),
        gaussian(rng, 2, streams, 8),
        rng.random((2, streams, 8)),
    )
    symbols, variance = blocks.Lmmse(blocks.Csi(q, np.moveaxis(k, 1, 3)), pair)(y, means, v)

    def averaged(x):
        return x if waveform == "OFDM" else x.mean(axis=2, keepdims=True) + 0 * x

    v, stack = averaged(v), by_subcarrier(q)
    inverse = np.linalg.inv(stack * v.swapaxes(1, 2)[:, :, None] @ hermitian(stack) + k)
    gain = averaged(np.einsum("ftmm->fmt", hermitian(stack) @ inverse @ stack).real)
    rest = y - np.einsum("famt,fmt->fat", q, pair.spread(means[:, :, None])[:, :, 0])
    filtered = np.einsum("ftma,fat->fmt", hermitian(stack) @ inverse, rest)
    np.testing.assert_allclose(symbols, means + pair.gather(filtered[:, :, None])[:, :, 0] / gain)
    np.testing.assert_allclose(variance + 0 * v, 1 / gain - v)
