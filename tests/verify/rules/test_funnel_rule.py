"""The links lead into the core."""

import pytest
from rules import rejection, times


@pytest.mark.parametrize("changes", [{}, {"funnel.steps": lambda steps: steps + 1}])
def test_true_claims_pass(changes):
    assert rejection("format_2/funnel", changes) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"funnel.steps": lambda steps: steps - 1}, "the funnel's links take"),
        ({"funnel.links.0.F": times(1.5)}, "a link"),
        ({"funnel.links": lambda links: links[:2]}, "the core does not hold"),
        ({"funnel.core.rate": 0.01}, "the claim fails"),
    ],
)
def test_false_claims_fail(changes, message):
    assert rejection("format_2/funnel", changes).startswith(f"funnel: {message}")
