import numpy as np
import pytest
from commpy.channelcoding import RandInterlv
from commpy.modulation import PSKModem, QAMModem

import blocks
import linklevel as ll
from tests.support import QUIET, counts, simulate


@pytest.mark.parametrize(
    "settings",
    [
        {"chain": "sc-dfe"},
        {"chain": "ofdm", "direct_link_db": 0, "frequency_offset": 0.01, "amplifier": "rapp"},
        {"chain": "sc-turbo", "relay": "df", "direct_link_db": 0, "pilot_interval": 4},
    ],
)
def test_wrapping_any_block_changes_nothing(settings):
    settings = settings | {"code": "conv-2/3", "ebn0_relay_db": 0}
    expected = simulate(20, **settings)
    for name in [*ll.Link(**settings).chains.stages, "allocation"]:
        seen = []

        def wrap(batch, name=name, seen=seen):
            return lambda *arrays: seen.append(name) or batch.default(name)(*arrays)

        (wrapped,) = counts([simulate(20, swap={name: wrap}, **settings)])
        assert wrapped == pytest.approx(*counts([expected]), rel=1e-12), name
        assert seen


def test_a_chain_of_commpys_routines_returns_our_bits():
    link = ll.Link(code="conv", block_length=16, ebn0_relay_db=-4)
    modem, shuffle = QAMModem(4), RandInterlv(link.coded_bits, 0)
    swap = {
        "encoder": lambda batch: blocks.CommPyEncoder(),
        "interleaver": lambda batch: blocks.CommPyInterleaver(shuffle),
        "mapper": lambda batch: blocks.CommPyMapper(modem, 2),
        "demapper": lambda batch: blocks.CommPyDemapper(modem, batch.design.mse),
        "deinterleaver": lambda batch: blocks.CommPyInterleaver(shuffle, inverse=True),
        "decoder": lambda batch: blocks.CommPyDecoder(),
    }
    ours, theirs = ll.trace(link, 30), ll.trace(link, 30, swap=swap)
    assert (ours["decoder"] != ours["bits"]).any()
    for name in ours:
        np.testing.assert_allclose(theirs[name], ours[name], atol=1e-9, err_msg=name)


def test_turbo_follows_a_swapped_interleaver():
    own = blocks.Interleaver.random(256, seed=9)
    swap = {"interleaver": lambda batch: own, "deinterleaver": lambda batch: own.inverse()}
    assert simulate(200, swap=swap, chain="sc-turbo", code="conv", ebn0_relay_db=4).bit_errors == 0


@pytest.mark.parametrize("chain", ["sc-dfe", "sc-turbo"])
def test_a_trellis_and_a_constellation_of_ones_own(chain):
    own = {"code": blocks.trellis(0o557, 0o663, 0o711), "modulation": PSKModem(16), "chain": chain}
    link = ll.Link(**own, **QUIET)
    assert link.code == "conv(557 663 711)" and link.information_bits == link.frame_bits // 3 - 8
    assert ll.Link(chain=chain, code=link.code, modulation=link.modulation, **QUIET) == link
    assert ll.simulate(link, 5).bit_errors == 0
    np.testing.assert_allclose(abs(ll.trace(link)["mapper"]), 1)


def test_an_external_code():
    swap = {
        "encoder": lambda batch: lambda bits: bits.repeat(4, axis=1),
        "decoder": lambda batch: lambda llrs: llrs.reshape(-1, 64, 4).sum(axis=2) < 0,
    }
    repeated = simulate(500, swap=swap, code="external(64)", ebn0_relay_db=0)
    assert repeated.bits == 500 * 64 and 0 < repeated.ber < simulate(500, ebn0_relay_db=0).ber / 10
    with pytest.raises(ValueError, match="both encoder and decoder"):
        simulate(code="external(64)")


def equal_powers(batch, share=1.0):
    budgets = batch.link.source_budget, batch.link.relay_budget
    return lambda a, b: [np.full(a.shape, share * budget / a[0].size) for budget in budgets]


def test_an_allocation_of_ones_own_gets_a_matching_receiver():
    own = simulate(swap={"allocation": equal_powers})
    assert own.mse_measured == pytest.approx(own.mse_predicted, rel=0.01)
    assert own.mse_predicted > 1.05 * simulate().mse_predicted


@pytest.mark.filterwarnings("ignore:with relay_precoder swapped")
@pytest.mark.filterwarnings("ignore:.*its LLRs assume")
def test_a_swap_that_writes_into_its_arrays_spoils_no_other_curve():
    def vandal(batch):
        batch.channels.second_hop[:] = 0
        return lambda signal: np.multiply(signal, 0, out=signal)

    study = ll.Study(frames=50, curves=[{"swap": {"relay_precoder": vandal}}, {}])
    swapped, default = study.run()
    assert swapped.ber > 0.4 and counts([default]) == counts([simulate(50)])
    assert swapped.swap.startswith("relay_precoder") and default.swap == ""


@pytest.mark.parametrize(
    ("swap", "message"),
    [
        ({"equaliser": lambda batch: None}, "did you mean equalizer.*encoder, interleaver"),
        ({"feedback": lambda batch: None}, "not a block of this"),
        ({"decoder": blocks.ViterbiDecoder()}, "lambda batch: block"),
        ({"decoder": lambda batch: 3}, "must return a block"),
        ({"mapper": lambda batch: lambda bits: None}, "'mapper' must return a complex.*None"),
        (
            {"equalizer": lambda batch: lambda x: x[:, :, 1:]},
            r"'equalizer'.*\(3, 2, 64\).*\(3, 2, 63\)",
        ),
        ({"equalizer": lambda batch: lambda x: x.real}, "complex.*float64"),
        ({"first_hop": lambda batch: lambda x: x * np.nan}, "'first_hop'.*NaN"),
        ({"first_hop": lambda batch: lambda x: x + np.inf}, "'first_hop'.*infinite"),
        ({"encoder": lambda batch: lambda bits: bits + 1}, "'encoder'.*values from 1 to 2"),
        ({"encoder": lambda batch: blocks.ConvolutionalEncoder()}, "set `code`"),
        ({"decoder": lambda batch: lambda llrs: llrs}, "'decoder' must return bits.*float64"),
        ({"mapper": lambda batch: batch.signal("equalizer")}, "no signal 'equalizer' yet"),
        ({"allocation": lambda batch: equal_powers(batch, 1.01)}, "source powers.*spends"),
        ({"allocation": lambda batch: equal_powers(batch, -1)}, "negative"),
        ({"allocation": lambda batch: lambda a, b: a}, "source powers, relay powers"),
        ({"allocation": lambda batch: batch.design}, "cannot use the design"),
    ],
)
def test_mistakes_name_the_block(swap, message):
    with pytest.raises(ValueError, match=message):
        simulate(3, swap=swap)


def test_an_exception_in_a_block_names_it():
    with pytest.raises(ZeroDivisionError) as caught:
        simulate(3, swap={"mapper": lambda batch: lambda bits: 1 / 0})
    assert "'mapper'" in caught.value.__notes__[0]


def test_the_conditional_estimator_refuses_swaps_that_its_model_cannot_follow():
    with pytest.raises(ValueError, match="default blocks"):
        simulate(3, after={"equalizer": lambda _: np.asarray}, estimator="conditional")
