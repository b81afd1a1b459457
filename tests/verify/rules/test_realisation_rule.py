"""The signals of a realisation are those of its transfer functions."""

import pytest
from rules import rejection, times


@pytest.mark.parametrize("changes", [{}])
def test_true_claims_pass(changes):
    assert rejection("format_3/transfer_function", changes) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem.sensor.C": times(2)}, ""),
        ({"problem.start.points.0.0": 0.1}, ""),
    ],
)
def test_false_claims_fail(changes, message):
    assert rejection("format_3/transfer_function", changes).startswith(f"realisation: {message}")
