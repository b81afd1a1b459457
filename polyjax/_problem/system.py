"""The tables [system] and [disturbance]: from a model as people have it to discrete vertex models."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import values
from polyjax._problem.limits import read_box
from polyjax._types import Stack, Vector

MAX_STATES, MAX_INPUTS, MAX_MODELS = 20, 8, 4096
KEYS = ("A", "B", "A_radius", "B_radius", "parameters", "time", "sampling_time", "discretization")
_METHODS = {"zoh": "zero-order hold", "euler": "forward Euler"}


class System(NamedTuple):
    A: Stack
    B: Stack
    E: Stack
    disturbance_lower: Vector
    disturbance_upper: Vector
    notes: tuple[str, ...]


def read_system(system: Any, disturbance: Any) -> System:
    entries = _entries(system)
    A = values.square_stack("system.A", values.required("system.A", entries))
    n = A.shape[1]
    B = values.tall_stack("system.B", values.required("system.B", entries), n)
    if n > MAX_STATES or B.shape[2] > MAX_INPUTS:
        raise InputError(f"system: {n} states and {B.shape[2]} inputs; the limits are {MAX_STATES} and {MAX_INPUTS}")
    E, lower, upper = _disturbance(disturbance, n)
    models = max(len(A), len(B), len(E))
    for key, stack in (("system.A", A), ("system.B", B), ("disturbance.E", E)):
        if len(stack) not in (1, models):
            raise InputError(f"{key}: has {len(stack)} vertex matrices; expected one, or {models} as elsewhere")
    joint = np.concatenate([np.broadcast_to(part, (models, *part.shape[1:])) for part in (A, B, E)], axis=2)
    joint = _expand(joint, _uncertainty(entries, n, B.shape[2]))
    joint, notes = _discretize(joint, entries)
    return System(joint[..., :n], joint[..., n : n + B.shape[2]], joint[..., n + B.shape[2] :], lower, upper, notes)


def _entries(system: Any) -> dict[str, Any]:
    """The keys of [system], also from python-control or SciPy state-space objects."""
    if system is None:
        raise InputError("system: missing")
    entries = values.table("system", system if isinstance(system, Mapping) else {"models": system}, (*KEYS, "models"))
    if "models" not in entries:
        return entries
    models = entries.pop("models")
    models = list(models) if isinstance(models, list | tuple) else [models]
    if not models or not all(hasattr(model, name) for model in models for name in ("A", "B", "dt")):
        raise InputError("system: expected a table with A and B, or state-space objects")
    if "A" in entries or "B" in entries:
        raise InputError("system: give A and B, or models, not both")
    if len({model.dt or 0 for model in models}) > 1:
        raise InputError("system.models: the models have different sampling times")
    # SciPy marks continuous time with None. python-control uses 0, and None for "not specified".
    dt, from_scipy = models[0].dt, type(models[0]).__module__.startswith("scipy")
    if dt is None and not from_scipy and "time" not in entries:
        raise InputError("system.time: the model has no time base; say 'continuous' or 'discrete'")
    time = "discrete" if dt else "continuous"
    if entries.setdefault("time", time) != time and (dt is not None or from_scipy):
        raise InputError(f"system.time: is {entries['time']!r}, but the model is {time}")
    return {**entries, "A": [model.A for model in models], "B": [model.B for model in models]}


def _disturbance(disturbance: Any, n: int) -> tuple[Stack, Vector, Vector]:
    entries = values.table("disturbance", disturbance, ("E", "lower", "upper"))
    if not entries:
        return np.zeros((1, n, 0)), np.zeros(0), np.zeros(0)
    E = values.tall_stack("disturbance.E", entries.get("E", np.eye(n)), n)
    return E, *read_box("disturbance", entries, E.shape[2], infinite=False)


def _uncertainty(entries: Mapping[str, Any], n: int, m: int) -> list[tuple[np.ndarray, float, float]]:
    """Each uncertain parameter as its effect on [A B] and its interval."""

    def effect(key: str, table: Mapping[str, Any], suffix: str = "") -> np.ndarray:
        return np.hstack(
            [
                values.matrix(f"{key}.{name}", table.get(name, np.zeros((n, columns))), n, columns)
                for name, columns in (("A" + suffix, n), ("B" + suffix, m))
            ]
        )

    radii = effect("system", entries, "_radius")
    if (radii < 0).any():
        raise InputError(f"system.{'A' if (radii[:, :n] < 0).any() else 'B'}_radius: has a negative entry")
    found = [(np.outer(np.eye(n)[i], np.eye(n + m)[j]), -radii[i, j], radii[i, j]) for i, j in np.argwhere(radii)]
    parameters = entries.get("parameters", [])
    if not isinstance(parameters, list | tuple):
        raise InputError("system.parameters: expected a list of tables, written [[system.parameters]]")
    for index, parameter in enumerate(parameters):
        key = f"system.parameters[{index}]"
        parameter = values.table(key, parameter, ("name", "A", "B", "lower", "upper"))
        lower, upper = (
            values.number(side, values.required(side, parameter)) for side in (f"{key}.lower", f"{key}.upper")
        )
        if not -np.inf < lower <= upper < np.inf:
            raise InputError(f"{key}: expected finite lower <= upper, got {lower} and {upper}")
        if "A" not in parameter and "B" not in parameter:
            raise InputError(f"{key}: give the parameter's effect on A, on B or on both")
        found.append((effect(key, parameter), lower, upper))
    return found


def _expand(joint: Stack, parameters: list[tuple[np.ndarray, float, float]]) -> Stack:
    if len(joint) * 2 ** len(parameters) > MAX_MODELS:
        cause = f"{len(parameters)} uncertain parameters give {len(joint)} x 2^{len(parameters)}"
        raise InputError(f"system: {cause if parameters else len(joint)} vertex models; the limit is {MAX_MODELS}")
    if not parameters:
        return joint
    effects = np.array([effect for effect, _, _ in parameters])
    effects = np.pad(effects, ((0, 0), (0, 0), (0, joint.shape[2] - effects.shape[2])))
    corners = np.array(list(product(*(sorted({lower, upper}) for _, lower, upper in parameters))))
    return (joint[:, None] + np.tensordot(corners, effects, 1)).reshape(-1, *joint.shape[1:])


def _discretize(joint: Stack, entries: Mapping[str, Any]) -> tuple[Stack, tuple[str, ...]]:
    if values.choice("system.time", entries.get("time", "discrete"), ("discrete", "continuous")) == "discrete":
        for name in ("sampling_time", "discretization"):
            if name in entries:
                raise InputError(f"system.{name}: is for continuous time; add time = 'continuous' or remove it")
        return joint, ()
    step = values.number("system.sampling_time", values.required("system.sampling_time", entries))
    if not 0 < step < np.inf:
        raise InputError(f"system.sampling_time: must be positive and finite, got {step}")
    method = values.choice("system.discretization", entries.get("discretization", "zoh"), _METHODS)
    _, n, width = joint.shape
    if method == "euler":
        discrete = np.eye(n, width) + step * joint
    else:
        from scipy.linalg import expm

        with np.errstate(all="ignore"):
            discrete = expm(step * np.pad(joint, ((0, 0), (0, width - n), (0, 0))))[:, :n]
    if not np.isfinite(discrete).all():
        raise InputError("system.sampling_time: the discrete model overflows; the sampling time is too long")
    return discrete, (
        f"Each vertex model was discretised by {_METHODS[method]} with sampling time {step:g}. The "
        "certificate is about the hull of these discrete vertices, at the sampling instants.",
    )
