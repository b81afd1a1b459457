"""What a law's observer makes of the state, beside the true one."""

import numpy as np

from polyjax._loop.rollout import Sample, Scenario, rollout
from polyjax._simulate.subject import Subject
from polyjax._types import States, Table

_ROWS_SHOWN = 12


def estimates_along(subject: Subject, run: Sample) -> States:
    """At each step, from the readings before it. It is NaN until the first input has arrived, and empty without one."""
    late = subject.plant.delay + 1
    nominal, estimate = subject.believed(run.memory, run.x)
    found = np.full(nominal.shape, np.nan)
    found[late:] = nominal[:-late] + estimate[late - 1 : -1]
    return found


def estimate_table(subject: Subject) -> Table:
    """One run with noise on the middle plant, at ever longer times after the start and after a step of the load."""
    plant, length = subject.plant, subject.settling_steps // 2
    far = np.where(-plant.loads[0] >= plant.loads[1], *plant.loads)
    phases = 2 if far.any() else 1
    noise = np.random.default_rng(0).uniform(plant.noise[0], plant.noise[1], (phases * length, plant.noise.shape[1]))
    scenario = Scenario(
        subject.coverage.extremes()[-1],
        phases * length,
        set_point=plant.set_points[1],
        load=lambda step, _: far if step >= length else plant.least_load,
        noise=lambda step, _: noise[step],
    )
    run = rollout(subject.law(), plant, scenario)
    after = np.geomspace(1, length - 1, _ROWS_SHOWN // phases).round().astype(int)
    steps = np.unique(np.r_[np.maximum(after, plant.delay + 1), after + (phases - 1) * length])
    steps = steps[steps > plant.delay]
    return {
        "names": [plant.spec.state.labels.name(k) for k in range(len(plant.state_origin))],
        "steps": steps.tolist(),
        "state": run.x[steps].tolist(),
        "estimate": estimates_along(subject, run)[steps].tolist(),
        "input": run.u[steps].tolist(),
        "load": run.load[steps].tolist(),
    }
