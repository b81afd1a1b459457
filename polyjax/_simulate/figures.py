"""The entries of a certificate that come from simulation, and prove nothing."""

import contextlib

import numpy as np
from msgspec import structs

from polyjax._certificate.schema import CostEntry, Record
from polyjax._deadline import Deadline
from polyjax._errors import UndecidedError
from polyjax._loop.response import KINDS, Response
from polyjax._model.model import Model
from polyjax._progress import stage
from polyjax._simulate import ratio
from polyjax._simulate.corner_cost import Yardstick
from polyjax._simulate.responses import response_entry
from polyjax._simulate.subject import Subject
from polyjax._simulate.subjects import subject_of

_SECONDS = 10.0  # for each figure: several times what it usually takes


def add_figures(record: Record, model: Model | None, deadline: Deadline) -> None:
    """Fills in `cost` and `response` of a certified result. A figure for which there is no time is left out."""
    if record.status != "certified":
        return
    if model and model.has_cost:
        record.cost = ratio.cost_entry(record, model.with_true_limits(), deadline.at_least(_SECONDS))
    if record.kind == "reach":  # its question ends with its last step, and its loop need not settle
        return
    with contextlib.suppress(UndecidedError), stage("simulating the response"):
        subject = subject_of(record, model)
        response = subject.measured(deadline.at_least(_SECONDS))
        record.response = response_entry(subject, response)
        if record.cost or not model:
            record.cost = _true_cost(subject, response, deadline.at_least(_SECONDS))


def _true_cost(subject: Subject, response: Response, deadline: Deadline) -> CostEntry | None:
    cost, spec = subject.record.cost, subject.spec
    if cost and not spec.sensing and not spec.system.equations and len(subject.plant.corners.models) == 1:
        return structs.replace(cost, on="written")
    if cost is None:
        moves = response.costs[response.runs.kinds <= KINDS.index("step")]
        if not (moves > 0).any():
            return None
        over = "steps" if spec.tracking else "start"
        cost = CostEntry(None, float(np.nanmax(moves)), None, len(moves), over=over, on="written")
        if spec.system.equations:  # over a whole operating range, MPC on one linearisation is no yardstick
            return cost
    yardstick = Yardstick(subject, response, deadline)
    found, corner = yardstick.worst("start", "step")
    if found and found < (on_mean := max(cost.ratio or 1.0, cost.worst or 1.0)):  # which has other starts and steps
        found, corner = on_mean, None
    # Without integral action a load leaves an offset, whose cost has no end.
    load = None if subject.steady_per_load is None else yardstick.worst("load")[0]
    return structs.replace(cost, corner_ratio=found, corner=corner, load_ratio=load)
