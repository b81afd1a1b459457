"""A failure that was found on linear models, replayed on the equations that they enclose."""

import numpy as np

from polyjax._certificate.schema import Record
from polyjax._loop.plant import TruePlant
from polyjax._loop.rollout import Scenario, rollout
from polyjax._model.model import Model
from polyjax._simulate.governed import loop_of
from polyjax._simulate.on_set import SetLoop

_MOST_CORNERS = 256
_CLEARLY = 1 + 1e-5  # well beyond the integrator's error


def replay_failure(record: Record, model: Model) -> None:
    """A law has failed only if the equations show it. Their linear models also take steps that the plant cannot."""
    if not model.has_equations:
        return
    if record.status == "failed" and record.kind == "error" and record.error:
        record.reason = f"for the linear models that enclose the equations, {record.reason}"
    if record.status != "failed" or record.kind == "error" or not (found := record.closed_loop):
        return
    if record.input_use and (record.input_use.lower or 0) > 1:
        return
    F = np.array(record.set.F)
    y = np.array(found.witness) - model.origin
    reached = (_successors(loop_of(record, model), y, np.array(found.input), found.disturbance or []) @ F.T).max()
    rate = 1.0 if record.kind == "funnel" else record.problem["certificate"]["rate"]
    record.reason = f"for the linear models that enclose the equations, {record.reason}; "
    if reached > _CLEARLY * rate * max((F @ y).max(), found.radius):
        record.reason += f"the equations themselves break the claim at {model.labels.point(found.witness)}"
    else:
        record.status = "unknown"
        record.reason += "the equations themselves do not break the claim there"


def _successors(loop: SetLoop, y: np.ndarray, u: np.ndarray, disturbance: list[float]) -> np.ndarray:
    """At each corner of the constants. What the linear models add to the user's disturbance is left out."""
    plant = TruePlant(loop.spec)
    corners = plant.some_corners(_MOST_CORNERS)
    x, previous, v = loop.parts(np.tile(y, (len(corners), 1)))
    inputs = np.tile(u, (len(corners), 1))
    load = disturbance[: plant.loads.shape[1]] or None
    scenario = Scenario(x, 1, load=load, instance=plant.at_corners(corners), previous=previous)
    return loop.argument(np, rollout(lambda *_: inputs, plant, scenario).following[0], inputs, v)
