"""Simulating a given law from [start] before any search: a run that breaks a limit settles the question."""

from itertools import islice, product
from typing import NamedTuple

import numpy as np

from polyjax._certificate.codec import as_table
from polyjax._certificate.schema import Record, SetEntry, Witness
from polyjax._certify.claims.issue import blank
from polyjax._certify.claims.listed import blank_listing
from polyjax._deadline import Deadline
from polyjax._law.running import RunningLaw
from polyjax._loop.plant import TruePlant, box_corners
from polyjax._loop.rollout import Sample, Samples, Scenario, stacked
from polyjax._model.model import Model
from polyjax._model.network import Network
from polyjax._problem.spec import Spec
from polyjax._sets.extent import closed_limits
from polyjax._sets.reach import working_size

_STARTS = 32
_CORNERS = 8
_LOADS = 4
_STEPS = 500
_CLEARLY = 1 + 1e-4  # of the way to a limit; far beyond the integrator's error, and the rounding of float32


class Violation(NamedTuple):
    """A run of the true plant, with its constants and loads held, that ends beyond a limit."""

    witness: Witness
    reason: str


def find_violation(spec: Spec, model: Model, network: Network, deadline: Deadline) -> Violation | None:
    """The first among the runs from the corners of [start], of the uncertainty and of the loads."""
    plant = TruePlant(spec)
    starts = plant.start_corners(_STARTS)
    corners = plant.some_corners(_CORNERS)
    loads = box_corners(plant.loads, _LOADS)
    starts, corners, loads = map(np.array, zip(*product(starts, corners, loads)))
    law = RunningLaw.of(as_table(_about(spec, model, network)))
    seen = list[Sample]()
    for sample in islice(Samples(law, plant, Scenario(starts, load=loads, instance=plant.at_corners(corners))), _STEPS):
        seen.append(sample._replace(memory=None))
        with np.errstate(all="ignore"):
            use = np.nan_to_num(plant.limits.use(sample), posinf=0.0)
        if use.max(initial=0.0) > _CLEARLY:
            run, limit = np.unravel_index(use.argmax(), use.shape)
            return _violation(plant, stacked(seen), int(run), int(limit), int(corners[run]))
        if not deadline.remaining:
            break
    return None


def failed_record(spec: Spec, model: Model, network: Network, violation: Violation) -> Record:
    record = _about(spec, model, network)
    record.status = "failed"
    record.reason = violation.reason
    record.witness = violation.witness
    return record


def failed_without_model(spec: Spec, network: Network, violation: Violation, notes: list[str]) -> Record:
    """For equations that no vertex models were found to hold."""
    weights = {name: array.tolist() for name, array in network.as_arrays().items()}
    failure = {"status": "failed", "reason": violation.reason, "witness": violation.witness, "notes": notes}
    return blank_listing(spec, hidden=network.hidden, weights=weights, **failure)


def _about(spec: Spec, model: Model, network: Network) -> Record:
    """No set has been sought, so the limits stand in its place."""
    limits = closed_limits(model.plant, working_size(model))
    return blank(model, spec.options, SetEntry(limits.tolist(), None, "limits"), network)


def _violation(plant: TruePlant, runs: Sample, run: int, limit: int, corner: int) -> Violation:
    limits = plant.limits
    signals = limits.signals(np, runs)
    excess = [family.values(np, signals[kind][-1, run]) - family.bounds for kind, family in limits.families.items()]
    states = np.vstack([runs.x[:1, run], runs.following[:, run]])
    steps = len(states) - (1 if limits.kinds[limit] == "state" else 2)
    held = [plant.corner_name(corner)]
    if plant.loads.size:
        held.append("the disturbance held at [" + ", ".join(f"{value:.6g}" for value in runs.load[0, run]) + "]")
    conditions = " and ".join(filter(None, held))
    reason = (
        f"simulated from the start {plant.spec.state.labels.point(states[0])}"
        + (f" with {conditions}" if conditions else "")
        + f", the network breaks the {limits.names[limit]} by {np.concatenate(excess)[limit]:.3g} at step {steps}"
    )
    return Violation(Witness(states.tolist(), runs.u[:, run].tolist()), reason)
