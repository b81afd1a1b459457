"""The set of a gain that is given, such as a network's gain near the origin."""

from dataclasses import replace

import numpy as np

from polyjax._deadline import Deadline
from polyjax._geometry.polytope import minimal
from polyjax._model.model import Model
from polyjax._problem.limits import Limits
from polyjax._sets.fit.search import Search, Style
from polyjax._sets.fit.task import Meter, task_of
from polyjax._types import Matrix


def set_of_gain(
    model: Model, K: Matrix, within: Matrix, cut: float, deadline: Deadline, max_facets: int = 300
) -> Matrix | None:
    """A set that `clip(K z)` contracts, inside the state limits and `{within @ z <= 1}`.

    It keeps about the share `cut` of the gain's own speed, which leaves room for a law that differs from the gain.
    """
    plant = replace(model.plant, state=model.plant.state.joined(Limits(within, np.ones(len(within)))))
    if (task := task_of(replace(model, plant=plant, start=None), None, None)) is None:
        return None
    search = Search(task, max_facets, Meter(deadline))
    for clipping in search.clippings:
        if entry := search.attempt(clipping, K * task.state_unit / task.input_unit[:, None], Style(cut, 0.6, 0.02), 4):
            return minimal(entry.found.tree.F) / task.state_unit
    return None
