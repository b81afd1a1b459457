"""The reference governor gets to its set point, to within the offset."""

import pytest
from rules import rejection, times


@pytest.mark.parametrize("changes", [{}, {"tracking.offset": times(2)}])
def test_true_claims_pass(changes):
    assert rejection("format_3/governed", changes) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tracking.offset": times(0.1)}, "the offset can be larger"),
        ({"funnel.core.rate": 0.01}, "the claim on the core"),
        ({"funnel.core.radius": 0.0}, "with set points, a claim on the core needs"),
        ({"funnel.core.radius": 1.0}, "the governor can get stuck"),
    ],
)
def test_false_claims_fail(changes, message):
    assert rejection("format_3/governed", changes).startswith(f"governor: {message}")
