"""The set is invariant, within the limits, and contracts as claimed."""

import pytest
from rules import rejection, times


@pytest.mark.parametrize("changes", [{}, {"rate": 0.9999}])
def test_true_claims_pass(changes):
    assert rejection("format_1/result", changes) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rate": times(0.5)}, "the claim fails"),
        ({"sharper": [{"rate": 0.1, "radius": 0.5}]}, "the claim fails"),
        ({"problem.state.upper": times(0.5)}, "the set leaves the state limits"),
        ({"deployed.reach": times(0.99)}, "the deployed claim assumes too small a set"),
    ],
)
def test_false_claims_fail(changes, message):
    assert rejection("format_1/result", changes).startswith(f"invariance: {message}")
