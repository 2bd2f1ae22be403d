"""The nodes around a channel of the user's, and what can be done with a node in one's hands."""

import pickle

import numpy as np
import pytest

import blocks
import linklevel as ll
from tests.support import ONE_HOP, QUIET

NR = ONE_HOP | {"standard": "nr", "resource_blocks": 4, "mcs": 10, "antennas": "1x2"}


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def through(taps, samples, rng=None):
    """A tapped delay line with noise of power 1, which shares no code with the product."""
    length = samples.shape[-1]
    received = np.zeros((len(samples), taps.shape[1], length), complex)
    for delay in range(taps.shape[-1]):
        received[..., delay:] += taps[..., delay] @ samples[..., : length - delay]
    return received if rng is None else received + gaussian(rng, *received.shape)


def random_bits(rng, link, frames):
    return rng.integers(0, 2, (frames, link.information_bits))


@pytest.mark.parametrize(
    "settings",
    [
        {"chain": "sc-le"},
        {"chain": "sc-dfe", "code": "conv", "snr_db": 0},
        {"chain": "ofdm", "relay": "df", "precoding": "naive"},
        {"precoding": "naive", "blocks_per_frame": 3, "pilot_blocks": "0", "snr_db": 10},
    ],
)
def test_around_a_numpy_channel_they_give_the_ber_of_simulate(settings):
    frames = 3000
    link = ll.Link(**{"snr_db": 5} | settings)
    rng = np.random.default_rng(1)
    powers = np.exp(-np.arange(16) / 2) / 2  # the paper's delay profile
    first, second = gaussian(rng, 2, frames, 2, 2, 16) * np.sqrt(powers)
    channels = None if link.pilot_blocks else ll.Channels(first_hop=first, second_hop=second)

    bits = random_bits(rng, link, frames)
    sent = ll.Transmitter(link, channels)(bits)
    told_to_relay = channels or ll.Channels(first_hop=first)
    forwarded = ll.Relay(link, told_to_relay)(through(first, sent, rng))
    decided = ll.Receiver(link, channels)(through(second, forwarded, rng))

    rates = (decided != bits).mean(axis=1)
    expected = ll.simulate(link, frames, workers=1).ber
    assert rates.mean() > 1e-3
    assert abs(rates.mean() - expected) < 4 * np.sqrt(2 * rates.var() / frames)


def test_one_frame_and_one_draw_of_taps_serve_as_many():
    link = ll.Link(chain="sc-dfe", code="conv", **QUIET)
    rng = np.random.default_rng(2)
    channels = ll.Channels(first_hop=gaussian(rng, 2, 2, 5), second_hop=gaussian(rng, 1, 2, 2, 9))
    nodes = [kind(link, channels) for kind in (ll.Transmitter, ll.Relay, ll.Receiver)]
    transmitter, relay, receiver = pickle.loads(pickle.dumps(nodes))
    bits = random_bits(rng, link, 7)
    given = bits.copy()
    sent = transmitter(given)
    received = through(channels.second_hop, relay(through(channels.first_hop, sent)))
    assert np.array_equal(receiver(received), bits) and np.array_equal(given, bits)
    assert np.allclose(transmitter(bits[0]), sent[0])
    assert np.array_equal(receiver(received[0]), bits[0])
    assert np.array_equal(receiver(received[4:], first_frame=4), bits[4:])


def test_the_drawn_channels_are_those_of_a_long_simulation():
    link = ll.Link(snr_db=5, block_length=1024, csi_error_db=-15)
    signals = ll.trace(link, 150)
    channels = ll.Channels.draw(link, 150)
    assert np.array_equal(channels.second_hop, signals["second_hop_taps"])
    assert np.array_equal(ll.Receiver(link, channels)(signals["second_hop"]), signals["decoder"])


@pytest.mark.parametrize("access", ["localized", "shared"])
def test_each_user_has_a_transmitter(access):
    link = ll.Link(**ONE_HOP | QUIET | {"antennas": "1x3"}, users=2, access=access, code="conv")
    rng = np.random.default_rng(3)
    taps = gaussian(rng, 4, 2, 3, 1, 6)
    bits = rng.integers(0, 2, (4, 2, link.information_bits))
    sent = [ll.Transmitter(link, user=user + 1)(bits[:, user]) for user in range(2)]
    received = sum(through(taps[:, user], sent[user]) for user in range(2))
    assert np.array_equal(ll.Receiver(link, ll.Channels(first_hop=taps))(received), bits)


def test_harq_combines_only_through_its_object():
    link = ll.Link(**NR, channel="awgn", snr_db=-2, transmissions=4)
    rng = np.random.default_rng(4)
    transmitter, receiver = ll.Transmitter(link), ll.Receiver(link)
    bits = random_bits(rng, link, 6)
    taps = np.ones((1, 2, 1, 1))
    harq = ll.Harq()
    passed = []
    for _ in range(4):
        signals = receiver.trace(through(taps, transmitter(bits, harq=harq), rng), harq=harq)
        passed.append(signals["crc"].mean())
        assert not receiver.trace(through(taps, transmitter(bits), rng))["crc"].any()
    assert passed[0] == 0 and passed[-1] == 1 and np.array_equal(signals["decoder"], bits)
    with pytest.raises(ValueError, match="used all of transmissions = 4"):
        transmitter(bits, harq=harq)


def test_the_radio_is_left_out_unless_asked_for():
    ideal = ll.Link(**ONE_HOP, channel="awgn")
    link = ll.Link(**ONE_HOP, channel="awgn", amplifier="rapp", adc_bits=2, frequency_offset=0.2)
    bits = random_bits(np.random.default_rng(5), link, 2)
    assert np.allclose(ll.Transmitter(link)(bits), ll.Transmitter(ideal)(bits))
    assert "source_amplifier" in ll.Transmitter(link, impairments=True)
    assert list(ll.Receiver(link, ll.Channels.draw(link))) == list(
        ll.Receiver(ideal, ll.Channels.draw(ideal))
    )


class TestEdits:
    link = ll.Link(code="conv", snr_db=20)
    signals = ll.trace(link, 3)
    receiver = ll.Receiver(link, ll.Channels.draw(link, 3))

    def test_the_blocks_in_turn_are_the_node(self):
        signal = self.signals["second_hop"]
        for index, name in enumerate(self.receiver):
            assert type(self.receiver[index]) is type(self.receiver[name])
            signal = self.receiver[name](signal)
            assert np.allclose(signal, self.signals[name])
        assert "equalizer                -> signal (frames, 2, 64)" in str(self.receiver)

    def test_an_edit_returns_a_new_node(self):
        received = self.signals["second_hop"]
        inverted = self.receiver.insert_after("decoder", np.logical_not)
        assert np.array_equal(inverted(received), 1 - self.signals["bits"])
        assert np.array_equal(self.receiver(received), self.signals["bits"])
        soft = pickle.loads(pickle.dumps(self.receiver.replace("decoder", np.negative)))
        assert np.allclose(soft(received), -self.signals["deinterleaver"])
        assert list(inverted.trace(received))[-2:] == ["decoder", "logical_not"]

    def test_a_detector_takes_the_place_of_the_equalizer(self):
        estimates = blocks.Estimates(self.signals["mapper"], np.full((3, 2, 1), 0.1))
        edited = self.receiver.replace("detector", lambda subcarriers: estimates)
        assert np.array_equal(edited(0 * self.signals["second_hop"]), self.signals["bits"])
        assert "equalizer" not in edited

    def test_a_wrong_name_or_output_is_refused(self):
        with pytest.raises(ValueError, match=r"no block 'equaliser'.*equalizer"):
            self.receiver.replace("equaliser", abs)
        with pytest.raises(ValueError, match=r"'demapper'.*\(3, 256\)"):
            self.receiver.replace("demapper", abs)(self.signals["second_hop"])


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (
            lambda: ll.Transmitter(ll.Link()),
            "precoder of the source needs the channel of first_hop",
        ),
        (lambda: ll.Receiver(ll.Link(**ONE_HOP)), "without pilot_blocks"),
        (lambda: ll.Relay(ll.Link(**ONE_HOP)), "has no relay"),
        (lambda: ll.Relay(ll.Link(), number=2), "number"),
        (lambda: ll.Transmitter(ll.Link(**ONE_HOP))(np.ones((2, 5))), r"\(frames, 128\)"),
        (lambda: ll.Transmitter(ll.Link(**ONE_HOP))(np.full(128, 2)), "0 or 1"),
        (lambda: ll.Receiver(ll.Link(**NR))(np.ones((2, 5))), r"\(frames, antennas, samples\)"),
        (lambda: ll.Channels(first_hop=np.full((1, 1, 1), np.nan)), "NaN"),
        (
            lambda: ll.Receiver(ll.Link(**ONE_HOP), ll.Channels(first_hop=np.ones((2, 2, 1)))),
            r"\(frames, 1, 1, taps\)",
        ),
    ],
)
def test_what_is_missing_or_misshapen_is_named(use, cause):
    with pytest.raises(ValueError, match=cause):
        use()
