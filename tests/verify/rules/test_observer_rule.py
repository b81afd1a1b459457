"""The claims about the nominal system carry over to the true plant."""

import pytest
from rules import rejection, times


@pytest.mark.parametrize("changes", [{}, {"tracking.offset": times(2)}])
def test_true_claims_pass(changes):
    assert rejection("format_3/observer", changes) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tracking.offset": times(0.5)}, "the true plant can end farther"),
        ({"problem.sensor.noise": times(100)}, "the nominal"),
        ({"settling": {"steps": 1}}, "settling is not known"),
    ],
)
def test_false_claims_fail(changes, message):
    assert rejection("format_3/observer", changes).startswith(f"observer: {message}")
