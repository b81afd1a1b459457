"""Dead times, in whole samples: one for the plant, one for each input, or one for each transfer function.

A *tap* is an input after a dead time. The columns of B, or the inputs of the equations, are the taps in their order.
An input has several taps only in a matrix of transfer functions.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..numbers import Rejected

Table = Mapping[str, Any]
Tap = tuple[int, int]  # the input, and its dead time
MAX_DELAY = 200  # the code and the proof keep every input that is under way


def taps(problem: Table) -> list[Tap]:
    """Sorted by input, and then by dead time."""
    system = problem["system"]
    if "transfer_functions" in system:
        return taps_of_matrix(system["transfer_functions"], system.get("delay", 0))
    inputs = len(problem["input"]["names"]) if "equations" in system else len(system["B"][0][0])
    return list(enumerate(_spread(system.get("delay", 0), (inputs,)).tolist()))


def taps_of_matrix(models: Sequence[Table], delay: Any) -> list[Tap]:
    """An entry that is zero in every model needs no tap, but each input has one."""
    acting = np.any([[[any(top) for top in row] for row in model["numerator"]] for model in models], axis=0)
    delays = _spread(delay, acting.shape)
    found = []
    for j, column in enumerate(delays.T):
        lags = column[acting[:, j]].tolist() or [int(column.min())]
        found += [(j, lag) for lag in sorted(set(lags))]
    return found


def by_tap(models: Sequence[Table], delay: Any) -> list[Table]:
    """The transfer functions with a column for each tap, and no dead time."""
    if not isinstance(delay, list):
        return list(models)
    columns = taps_of_matrix(models, delay)
    tops = models[0]["numerator"]
    delays = _spread(delay, (len(tops), len(tops[0])))
    return [
        {
            **model,
            "numerator": [
                [row[j] if delays[i, j] == lag else [0.0] for j, lag in columns]
                for i, row in enumerate(model["numerator"])
            ],
            "denominator": [[row[j] for j, _ in columns] for row in model["denominator"]],
        }
        for model in models
    ]


def _spread(delay: Any, shape: tuple[int, ...]) -> np.ndarray:
    given = np.array(delay, object)
    whole = all(type(lag) is int and 0 <= lag <= MAX_DELAY for lag in given.flat)
    if not whole or given.shape not in ((), shape[-1:], shape):
        raise Rejected("system.delay is malformed")
    return np.broadcast_to(given.astype(int), shape)
