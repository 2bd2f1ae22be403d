"""Error rates against those of a separate numerical model."""

import numpy as np
import pytest

from tests.references import reference_document
from tests.support import simulate, standard_error


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("group", ["hops", "networks", "moving", "repeats"])
def test_each_point_of_a_group(group):
    points = reference_document("expected_next.json")
    for point in [point for point in points if point["group"] == group]:
        result = simulate(4800, **point["settings"])
        errors = {"ber": standard_error(result), "fer": (result.fer_high - result.fer_low) / 3.92}
        for name, ours in errors.items():
            value, theirs = point[name]
            assert abs(result[name] - value) < 4 * np.hypot(ours, theirs), (point, result)
        used, error = point.get("transmissions_used", (1, 0))
        assert abs(result.transmissions_used - used) <= 6 * error


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "group", ["iterative", "across", "baselines", "interferers", "users", "converters", "drift"]
)
def test_each_receiver_of_a_group(group):
    """Expectation propagation may do better than that model's schedule."""
    points = reference_document("expected_receivers.json")
    for point in [point for point in points if point["group"] == group]:
        result = simulate(4800, **point["settings"])
        for name in [name for name in point if name.startswith("ber")]:
            (value, theirs), ours = point[name], standard_error(result, name)
            excess = (result[name] - value) / np.hypot(ours, theirs)
            assert excess < 4 and (excess > -4 or result.equalizer == "ep"), (point, result)
