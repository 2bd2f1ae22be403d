"""The design hooks, added blocks and parameters."""

import numpy as np
import pytest

import linklevel as ll
from tests.support import CHAINS, by_subcarrier, counts, gaussian, read_csv, simulate


def energy(stack):
    return (abs(stack) ** 2).sum(axis=(1, 2, 3), keepdims=True)


def flat_source(batch, share=1):
    level = np.sqrt(share * batch.link.source_budget / (2 * 64))
    return lambda first, second: level * np.eye(2)[:, :, None] * np.ones((batch.frames, 1, 1, 64))


def within_budget(batch, relay, first, source):
    sent = by_subcarrier(relay) @ by_subcarrier(first) @ by_subcarrier(source)
    return relay * np.sqrt(batch.link.relay_budget / (energy(sent) + energy(relay)))


def plain_gain(batch):
    eye = np.eye(2)[:, :, None] * np.ones((batch.frames, 1, 1, 64))
    return lambda first, second, source: within_budget(batch, eye, first, source)


def random_source(batch):
    drawn = gaussian(batch.generator, batch.frames, 3, 2, 64)
    return lambda first, second: drawn * np.sqrt(batch.link.source_budget / energy(drawn))


def random_relay(batch):
    drawn = gaussian(batch.generator, batch.frames, 4, 4, 64)
    return lambda first, second, source: within_budget(batch, drawn, first, source)


@pytest.mark.parametrize("chain", [*CHAINS, "sc-turbo"])
@pytest.mark.parametrize(
    ("swap", "own", "precoding"),
    [
        ({"source_design": flat_source}, "jsr", "rop"),
        ({"source_design": flat_source, "relay_design": plain_gain}, "jsr", "naive"),
        ({"relay_design": plain_gain}, "rop", "naive"),
    ],
)
def test_own_designs_that_equal_a_precoding_give_its_results(chain, swap, own, precoding):
    settings = {"chain": chain, "code": "conv", "ebn0_relay_db": -2}
    mine = simulate(300, swap=swap, precoding=own, **settings)
    assert counts([mine])[0] == pytest.approx(
        counts([simulate(300, precoding=precoding, **settings)])[0]
    )
    assert mine.bit_errors > 0


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("equalizer", ["mmse", "zf"])
@pytest.mark.parametrize("hooks", ["source", "relay", "source relay"])
def test_random_precoders_have_the_mse_that_is_predicted(chain, equalizer, hooks):
    both = {"source": random_source, "relay": random_relay}
    swap = {f"{node}_design": both[node] for node in hooks.split()}
    settings = {"chain": chain, "equalizer": equalizer, "feedback": "genie", "antennas": "3x4x4"}
    result = simulate(480, swap=swap, **settings)
    assert result.mse_measured == pytest.approx(result.mse_predicted, rel=0.03)


def test_without_a_relay_there_is_no_second_hop():
    def source(batch):
        return lambda first, second: flat_source(batch)(first, 0) if second is None else None

    own = simulate(50, swap={"source_design": source}, relay="none", ebn0_db=0)
    assert own.bit_errors == simulate(50, precoding="rop", relay="none", ebn0_db=0).bit_errors


@pytest.mark.parametrize(
    ("swap", "message"),
    [
        ({"source_design": lambda batch: flat_source(batch, 1.01)}, "source_design.*spends"),
        ({"source_design": lambda batch: lambda g, h: g[:, :1]}, r"shape \(3, 2, 2, 64\)"),
        ({"relay_design": lambda batch: lambda g, h, p: 9 * g}, "relay_design.*spends"),
        ({"relay_design": lambda batch: lambda g, h, p: g * np.nan}, "relay_design.*NaN"),
        ({"source_design": flat_source, "allocation": flat_source}, "swap one of the two"),
    ],
)
def test_a_design_beyond_its_budget_or_shape_is_refused(swap, message):
    with pytest.raises(ValueError, match=message):
        simulate(3, swap=swap)


def test_a_swapped_precoder_that_the_receiver_does_not_follow_is_named_once():
    flat = {"source_precoder": lambda batch: lambda symbols: 8.9 * symbols}
    with pytest.warns(UserWarning, match="swap source_design or relay_design") as said:
        results = ll.Study(swap=flat, ebn0_relay_db=[4, 8], frames=100).run()
    assert len(said) == 1 and results[1].ber > 0.25


def clipper(batch):
    level = batch.parameters["level"]
    return lambda x: x / np.maximum(1, abs(x) / level)


@pytest.mark.filterwarnings("ignore:.*its LLRs assume")
def test_a_block_is_added_behind_another_and_gets_its_parameter():
    own = {"after": {"relay_precoder": clipper}, "parameters": {"level": 2}}
    plain, clipped = ll.trace(ll.Link()), ll.trace(ll.Link(), **own)
    assert (
        abs(plain["relay_precoder"]).max() > 2 == pytest.approx(abs(clipped["relay_prefix"]).max())
    )
    with pytest.raises(KeyError, match="no 'level'"):
        simulate(1, after=own["after"])


@pytest.mark.filterwarnings("ignore:.*another study")
@pytest.mark.filterwarnings("ignore:.*its LLRs assume")
def test_parameters_sweep_are_columns_enter_the_key_and_are_the_axis(tmp_path):
    own = {"after": {"relay_precoder": clipper}, "frames": 200}
    results = ll.Study(parameters={"level": "2:2:6"}, **own).run(tmp_path)
    assert [row["level"] for row in read_csv(tmp_path / "results.csv")] == ["2", "4", "6"]
    assert results[0].ber > results[1].ber > results[2].ber and ll.load(tmp_path) == results
    axes = ll.plot(results).axes[0]
    assert axes.get_xlabel() == "level" and list(axes.lines[0].get_xdata()) == [2, 4, 6]
    (other,) = ll.Study(parameters={"level": 3}, **own).run(tmp_path)
    assert results[0].ber > other.ber > results[1].ber
    with pytest.raises(ValueError, match="column already"):
        ll.Study(parameters={"prefix": 1})
