"""The right side of the equations at points, as the checker has read them, and its first and second differences."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from polyjax._schedule.job import Job
from polyjax._schedule.kernel import times
from polyjax._trusted.follow.elementary import exponent_of, is_power
from polyjax._types import Namespace, Stack

_STEP = 0.03  # of a scale: about a tube's width, so that a kink nearby counts as a bend
_NAMES = {"*": "multiply", "atan": "arctan", "asin": "arcsin"}


def field_at(xp: Namespace, job: Job, variables: Sequence[Any], slabs: Sequence[Any] = ()) -> list[Any]:
    """Each entry is an array. Any `slabs` stand for those sums of the variables."""
    field, atoms = job.plant.field, list(variables)

    def mapped(one: Any) -> list[Any]:
        sums = times(one.W, atoms)
        if len(slabs) and one.slabs is not None:
            sums = [own if k < 0 else slabs[k] for own, k in zip(sums, one.slabs)]
        return [own + offset if offset else own for own, offset in zip(sums, one.b)]

    for name, maps, _ in field.layers:
        if name in field.tables:
            atoms += [xp.interp(own, *field.tables[name]) for own in mapped(maps[0])]
        elif is_power(name):
            atoms += [own ** float(exponent_of(name)) for own in mapped(maps[0])]
        elif name == "ramp":
            atoms += [xp.maximum(own, 0) for own in mapped(maps[0])]
        else:
            atoms += map(getattr(xp, _NAMES.get(name, name)), *map(mapped, maps))
    return mapped(field.rows)


class Differences(NamedTuple):
    """For each point: the slopes by the variables, and the weight of the product of each of the `Bends.pairs`."""

    slopes: Stack
    bends: Stack


class Bends:
    """The *factors* are the field's variables, and then its slabs. `rows` gives them from the variables."""

    def __init__(self, job: Job) -> None:
        self._job = job
        field, signals = job.plant.field, np.r_[: job.n, job.n + job.tap_inputs]
        others = np.hstack([job.loads, job.constants])
        self._box = np.hstack([job.box[:, signals], others + np.outer([-np.inf, np.inf], np.ones(others.shape[1]))])
        scale = np.r_[job.scale[signals], np.maximum(np.ptp(others, axis=0), 1e-3 * np.abs(others).max(0)) + 1e-30]
        self.rows = np.vstack([np.eye(len(scale)), field.slabs])
        self._steps = _STEP * np.r_[scale, np.where(field.slabs, np.abs(field.slabs) * scale, np.inf).min(1)]
        self._entering = np.flatnonzero(field.entering)
        self.pairs = np.array([*zip(self._entering, self._entering), *field.meeting], int).reshape(-1, 2).T

    def at(self, variables: Stack) -> Differences:
        count, steps, (i, j) = len(self._box.T), self._steps, self.pairs
        variables = np.clip(variables, self._box[0] + 1.01 * steps[:count], self._box[1] - 1.01 * steps[:count])
        nudges, crossed = np.diag(steps), i != j
        nudges = np.vstack([0 * steps, nudges, -nudges[self._entering], nudges[i[crossed]] + nudges[j[crossed]]])
        moved = [
            own + nudge[:, None] if nudge.any() else own
            for own, nudge in zip(self.rows @ variables.reshape(-1, count).T, nudges.T)
        ]
        sides = field_at(np, self._job, moved[:count], moved[count:])
        values = np.nan_to_num(np.stack(np.broadcast_arrays(*sides, moved[0])[:-1], 1), posinf=0, neginf=0)
        up, down, both = np.split(values[1:] - values[0], np.cumsum([len(steps), len(self._entering)]))
        bends = np.concatenate([(up[self._entering] + down) / 2, both - up[i[crossed]] - up[j[crossed]]])
        up[self._entering] = (up[self._entering] - down) / 2
        slopes = np.tensordot(up, self.rows / steps[:, None], (0, 0)).swapaxes(0, 1)
        bends = bends.T / (steps[i] * steps[j])
        return Differences(*(part.reshape(*variables.shape[:-1], *part.shape[1:]) for part in (slopes, bends)))
