"""The checker's own states for transfer functions, in rational numbers."""

from fractions import Fraction

import numpy as np
import pytest

from polyjax._trusted.numbers import Rejected, exact, identity, inverse
from polyjax._trusted.plant.tables import read_plant
from polyjax._trusted.plant.transfer import check_signals, realisation

THIRD = [{"numerator": [[[1]]], "denominator": [[[3, -1]]]}]


def tables(**system):
    box = {"lower": [-1], "upper": [1]}
    return {
        "system": {"A": [[[1 / 3]]], "B": [[[1 / 3]]], "transfer_functions": THIRD, **system},
        "state": box,
        "input": box | {"enforce": "clip"},
        "disturbance": box | {"E": [[[1 / 3]]]},
        "sensor": {"C": [[1.0]]},
        "start": {"points": [[0.0]]},
    }


def plant(problem):
    return read_plant({key: table for key, table in problem.items() if key != "sensor"}, [1])


@pytest.mark.parametrize("seed", range(30))
def test_the_response_is_exactly_the_written_one(seed):
    """The denominators are products of a few factors, so that outputs and inputs share poles."""
    rng, s = np.random.default_rng(seed), Fraction(7, 11)
    factors, (p, m) = [[3, 1], [7, -2], [1, 0], [5, 1, 3]], rng.integers(1, 4, 2)
    lows = [[np.convolve(*(factors[k] for k in rng.integers(4, size=2))).tolist() for _ in range(m)] for _ in range(p)]
    models = [
        {"numerator": rng.normal(size=(p, m, 2)).tolist(), "denominator": lows} for _ in range(1 + (seed % 3 == 0))
    ]
    for model, joint in zip(models, realisation(models, discrete=seed % 2 == 0).joint):
        A, B = np.split(joint, [len(joint)], axis=1)
        found = inverse(s * identity(len(A)) - A) @ B
        for i, j in np.ndindex(p, m):
            top, low = (np.polyval(exact(model[part][i][j]), s) for part in ("numerator", "denominator"))
            assert found[i, j] == top / low


def test_the_gap_holds_what_rounding_took():
    found = plant(tables())
    steps = np.concatenate([found.A, found.B, found.E], axis=2)[0]
    assert (np.abs(steps - Fraction(1, 3)) > 0).all() and (np.abs(steps - Fraction(1, 3)) <= found.gap).all()


@pytest.mark.parametrize("time", [{}, {"time": "continuous", "sampling_time": 1, "discretization": "zoh"}])
@pytest.mark.parametrize(
    "change",
    [
        {"A": [[[np.nextafter(1 / 3, 1)]]]},
        {"B": [[[1 / 3, 1 / 3]]]},
        {"transfer_functions": THIRD * 2},
        {"transfer_functions": [{"numerator": [[[3, 0]]], "denominator": [[[3, -1]]]}]},
        {"transfer_functions": [THIRD[0] | {"delay": 1}]},
    ],
)
def test_other_matrices_are_rejected(time, change):
    plant(tables(**time))
    with pytest.raises(Rejected):
        plant(tables(**time, **change))


@pytest.mark.parametrize(
    "change",
    [
        {"sensor": {"C": [[2.0]]}},
        {"output": {"C": [[0.5]], "D": [[0.0]]}},
        {"output": {"C": [[1.0]], "D": [[1.0]]}},
        {"tracking": {"C": [[2.0]]}},
        {"start": {"points": [[0.5]]}},
    ],
)
def test_other_signals_are_rejected(change):
    check_signals(tables())
    with pytest.raises(Rejected):
        check_signals(tables() | change)
