"""The claim for the code has room for its rounding."""

import pytest
from rules import rejection, times


@pytest.mark.parametrize("changes", [{}, {"deployed.input_error": times(1.001)}])
def test_true_claims_pass(changes):
    assert rejection("format_3/funnel", changes) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"deployed.input_error": times(0.5)}, "the deployed claim does not cover"),
        ({"deployed.rate": times(0.999)}, "the deployed claim does not cover"),
        ({"deployed.core.radius": times(1e-3)}, "the deployed claim does not cover"),
        ({"deployed.reach": times(1e30)}, "the states are too large"),
        ({"deployed.shrink": 0.5}, "the deployed claim does not cover"),
    ],
)
def test_false_claims_fail(changes, message):
    assert rejection("format_3/funnel", changes).startswith(f"rounding: {message}")
