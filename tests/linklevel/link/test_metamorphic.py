"""Relations that must hold between results, on links that have every allowed pair of features."""

import numpy as np
import pytest

import linklevel as ll
from tests.feature_pairs import links_with_all_pairs
from tests.support import counts

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("short_calibration"),
]
FRAMES = 16
LEVELS_DB = [0, 8]


def level_of(settings):
    return "ebn0_db" if "ebn0_db" in settings else "snr_db"


def outage_rate_of(settings):
    """A little below a user's data rate, which leaves room for the luck of a short codeword."""
    link = ll.Link(**settings)
    return 0.7 * link.information_bits / (len(link.grid.data_blocks) * link.block_length)


def run(settings, levels):
    swept = settings | {level_of(settings): levels, "outage_rate": outage_rate_of(settings)}
    return ll.Study(**swept, frames=FRAMES).run(workers=1)


def results_of_counted_links():
    """Importance sampling draws other channels at each SNR, so its results hold only on average."""
    links = [s for _, s in links_with_all_pairs()[0] if s.get("estimator") in (None, "conditional")]
    return [(settings, run(settings, LEVELS_DB)) for settings in links]


def test_the_relations_between_columns_and_between_runs():
    """These share one test, so that two test processes need not both simulate the links."""
    checked = np.zeros(2, int)
    for number, (settings, results) in enumerate(results_of_counted_links()):
        for result in results:
            checked += users_add_up(result), outage_is_below_the_fer(result)
        a_gain_is_worth_as_much_snr(settings, LEVELS_DB[number % 2], results[number % 2])
    assert (checked > 30).all()


def users_add_up(result):
    if (result.users or 1) == 1:
        return False
    for name, pool in {
        "ber": np.mean,
        "fer": np.mean,
        "outage": np.mean,
        "throughput": sum,
    }.items():
        each = [result[f"{name}_user{n + 1}"] for n in range(result.users)]
        assert result[name] == (None if None in each else pytest.approx(pool(each))), (name, result)
    return True


def outage_is_below_the_fer(result):
    """No code decodes a frame that is in outage, and these are the very same frames."""
    if not result.outage:
        return False
    assert result.outage <= result.fer + 1 / FRAMES, result
    return True


def a_gain_is_worth_as_much_snr(settings, level, result):
    """A point of a sweep has the counts of a lone point whose channel makes up for a lower SNR.

    Rounding decides the bits whose LLR is 0, so the counts are not quite equal.
    """
    if settings.get("ldpc_decoder") == "min-sum":  # On a lost codeword, it amplifies any rounding.
        settings = settings | {"ldpc_decoder": "layered"}
        (result,) = run(settings, [level])
    stronger = {"gain_db": settings.get("gain_db", 0) + 5}
    if "self_interference_db" in settings:  # It is a share of the relay's own power.
        stronger["self_interference_db"] = settings["self_interference_db"] + 5
    (other,) = run(settings | stronger, [level - 5])
    assert other.bit_errors == pytest.approx(result.bit_errors, rel=0.08, abs=4), result
    for name in ("mse_measured", "capacity"):
        assert (other[name] or 0) == pytest.approx(result[name] or 0, rel=0.02), (name, settings)


def test_the_order_of_the_curves_changes_nothing():
    """Curves with one channel model share their random numbers, precoders and receivers."""
    for _, settings in links_with_all_pairs()[0][::4]:
        curves = [{}, {"equalizer": "robust"}, {"estimator": "count", "criterion": "gmse"}]
        one, other = (
            ll.Study(**settings, curves=order, frames=4).run(workers=1)
            for order in (curves, curves[::-1])
        )
        assert counts(one) == counts(other[::-1]), settings


def test_no_link_beats_the_shannon_limit():
    """On AWGN, a delivered bit takes an Eb/N0 of at least ln 2 at the first receiver."""
    fading = ("doppler", "csi_age", "antenna_correlation", "rician_k_db", "estimator", "gain_db")
    awgn = {"channel": "awgn", "snr_db": None, "ebn0": "net", "ebn0_db": -4.5}
    for _, settings in links_with_all_pairs()[0]:
        settings = {name: value for name, value in settings.items() if name not in fading} | awgn
        others = {"relay_position": None, "power_budget": "separate"}
        others |= {"mcs": 0} if settings.get("mcs") == "adaptive" else {}  # which needs an SNR
        link = ll.Link(
            **settings | others | {"transmissions": settings.get("transmissions", 1) ** 3}
        )
        result = ll.simulate(link, 8, workers=1)
        listeners = link.relays + (link.direct_link_db is not None)
        received = listeners * 10 ** (result.get("ebn0_spent_db", link.ebn0_db) / 10)
        assert (1 - result.fer) * np.log(2) <= received, result
