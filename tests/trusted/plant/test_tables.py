"""The plant's tables, as the checker reads them."""

import pytest

import polyjax
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.tables import read_plant


def test_an_empty_range_of_the_disturbance_is_rejected():
    """Every claim would hold for every such disturbance."""
    limits = {"lower": -1, "upper": 1}
    tables = polyjax.Problem(system={"A": [[2]], "B": [[1]]}, state=limits, input=limits, disturbance=limits).to_dict()
    assert read_plant(tables).most == [1]
    with pytest.raises(Rejected, match="range is empty"):
        read_plant(tables | {"disturbance": tables["disturbance"] | {"lower": [1.0], "upper": [-1.0]}})
