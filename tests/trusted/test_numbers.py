"""Exact arithmetic."""

from fractions import Fraction

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from polyjax._trusted.numbers import Inequalities

LARGE = st.builds(lambda value, shift: value << shift, st.integers(-(2**60), 2**60).filter(bool), st.integers(0, 90))


@settings(max_examples=300)
@given(st.lists(LARGE, min_size=8, max_size=8), st.integers(-1, 1))
def test_the_integer_filter_never_hides_a_negative_product(numbers, nudge):
    row, point = np.array(numbers, object).reshape(2, 4)
    point[0] = int(Fraction(-(row[1:] @ point[1:]), row[0])) + nudge
    assert (Inequalities(row[None]).violated_by(point[None]) is not None) == (row @ point < 0)
