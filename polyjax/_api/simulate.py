"""Sampling studies of the closed loop."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from polyjax._certificate.codec import read_record
from polyjax._certificate.schema import Record
from polyjax._deliver.bundle import open_record
from polyjax._errors import InputError
from polyjax._problem import values
from polyjax._problem.spec import Spec
from polyjax._simulate.conditions import UNCERTAINTIES, Request
from polyjax._simulate.own import named
from polyjax._simulate.policies import CONTROLLERS, Policies
from polyjax._simulate.sampling import Study
from polyjax._simulate.starts import KINDS, given_starts
from polyjax._simulate.subjects import saved_subject
from polyjax._types import Matrix

_USUAL = ("network", "reference", "linear")
_DTYPES = ("float32", "float64")
_SET_POINTS = 2  # the second can arrive while the plant still moves


class _Default(int):
    """A default that gives way to what the plant needs. The same number, passed by a caller, does not."""


_RUNS, _STEPS = _Default(10_000), _Default(200)
_FEWEST_RUNS = 200
_MOST_STEPS = 10**7
_MOST_KEPT = 10**8  # steps of all trajectories together


def simulate(
    law: Any,
    *,
    runs: int = _RUNS,
    steps: int = _STEPS,
    starts: Any = "uniform",
    uncertainty: str = "random",
    controllers: Any = _USUAL,
    Q: Any = None,
    R: Any = None,
    dtype: str = "float64",
    seed: int = 0,
    set_points: Any = None,
    mpc_runs: int = 200,
    trajectories: int = 0,
) -> dict[str, Any]:
    """Run closed loops of a law, a result or a result folder. It proves nothing.

    By default a run has 200 steps, or as many more as the law needs to settle, and then there are fewer runs.
    `starts` is "uniform", "boundary", or an array of absolute states, which is repeated to fill `runs`.
    `uncertainty` is "fixed" (one random plant for each run), "random" (a new one each step), "switching"
    (a random vertex each step) or "worst" (the vertex that makes Ψ(x+) largest). The cost is the sum of
    x'Qx + u'Ru, with the problem's weights by default, or else Q = I and R = H.

    `controllers` are names, or your own: a function `u = f(x)`, with [tracking] `u = f(x, r)`, or an object with
    `start(x, u)` and `update(memory, x, r)`. Each is given what the law is given, for one run. A table of them gives
    them names. All meet the same starts and plants; "mpc" meets the first `mpc_runs` of them. Those that do not exist
    for this result drop out of the default list.

    With [tracking], `set_points` is how many random ones each run gets, or an array of them, one in each row. With
    `trajectories`, each controller's figures hold so many of its runs, as arrays of shape (runs, steps, entries).
    """
    subject = saved_subject(_record_of(law))
    policies, spec = Policies(subject), subject.spec
    n, m = len(spec.state.origin), len(spec.input.origin)
    if steps is _STEPS and spec.reach:
        steps = spec.reach.steps
    elif steps is _STEPS:
        jumps = _set_points(spec, set_points, _MOST_STEPS)
        needed = subject.settling_steps * (jumps if isinstance(jumps, int) else len(jumps))
        steps = min(max(int(steps), needed), _MOST_STEPS)
        runs = min(max(2 * _RUNS * _STEPS // steps // 100 * 100, _FEWEST_RUNS), runs) if runs is _RUNS else runs
    runs = values.integer("runs", runs, 1, 2**31 - 1)
    steps = values.integer("steps", steps, 1, _MOST_STEPS)
    if isinstance(starts, str):
        values.choice("starts", starts, KINDS)
    else:
        starts = given_starts(subject.plant, starts, spec.memory != "none" or spec.enforce == "augment")
        runs = max(runs, len(starts.x))
    request = Request(
        runs=runs,
        mpc_runs=min(values.integer("mpc_runs", mpc_runs, 1, 10**6), runs),
        steps=steps,
        settled=subject.settled,
        starts=starts,
        set_points=_set_points(spec, set_points, steps),
        uncertainty=values.choice("uncertainty", uncertainty, UNCERTAINTIES),
        controllers=_controllers(policies, controllers),
        cost=policies.cost(
            None if Q is None else values.matrix("Q", Q, n, n), None if R is None else values.matrix("R", R, m, m)
        ),
        dtype=values.choice("dtype", dtype, _DTYPES),
        seed=values.integer("seed", seed, 0, 2**31 - 1),
        trajectories=values.integer("trajectories", trajectories, 0, _MOST_KEPT // steps),
    )
    return dict(Study(policies, request).run())


def _record_of(law: Any) -> Record:
    if isinstance(law, str | os.PathLike):
        return open_record(Path(law))
    if hasattr(law, "certificate"):
        return read_record(law.certificate.to_dict())
    raise InputError(f"expected a law, a result or a result folder, got a {type(law).__name__}")


def _controllers(policies: Policies, asked: Any) -> dict[str, Any]:
    if asked is _USUAL:
        return {name: name for name in asked if not policies.why_not(name)}
    found = named(asked)
    for name in found.values():
        if isinstance(name, str) and (reason := policies.why_not(values.choice("controllers", name, CONTROLLERS))):
            raise InputError(f"controllers: there is no '{name}' for this result, since {reason}")
    if not found:
        raise InputError(f"controllers: give at least one of {', '.join(CONTROLLERS)}")
    return found


def _set_points(spec: Spec, given: Any, steps: int) -> Matrix | int:
    if given is None:
        return min(_SET_POINTS, steps) if spec.tracking else 1
    if spec.tracking is None:
        raise InputError("set_points: the problem has no [tracking]")
    if np.isscalar(given) and not isinstance(given, str):
        return values.integer("set_points", given, 1, steps)
    points = values.matrix("set_points", given, None, len(spec.tracking.C))
    if not 1 <= len(points) <= steps:
        raise InputError(f"set_points: expected from 1 to {steps} of them, as many as the steps; got {len(points)}")
    return points
