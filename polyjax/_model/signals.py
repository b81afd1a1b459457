"""The signals of a polytopic model's loop, each with the rule for its next value. All are deviations from rest.

| Signal | Its next value | Where it is |
|---|---|---|
| state x | `A x + B u + E d` | the first part of z |
| previous input | u | the rest of z, where a limit or the cost is about it |
| set point | whatever the reference governor passes on | `SetPoint`; after z, in the law's argument |
| load d | any in its box | `Plant.disturbance_lower` and `disturbance_upper` |
| constant | any in its range | the vertex models |

A signal that a problem lacks has no entries, so code that is written for it needs no other case.
The law gives w, which is the input u, or under a rate limit its change.
"""

from dataclasses import dataclass

import numpy as np

from polyjax._problem.signals import Labels
from polyjax._problem.spec import Spec
from polyjax._types import AnyArray, Matrix, Stack, Vector


@dataclass(frozen=True, eq=False)
class Signals:
    """Each matrix gives its signal from (z, w). `previous` has no rows where z is x alone, and then `change` is zero.

    `names` has one for each entry of (z, w).
    """

    x: Matrix
    previous: Matrix
    u: Matrix
    change: Matrix
    names: tuple[str, ...]

    @staticmethod
    def of(spec: Spec) -> "Signals":
        n, m = spec.system.B.shape[1:]
        kept = m if spec.memory != "none" or spec.enforce == "augment" else 0
        x, previous, w = np.split(np.eye(n + kept + m), [n, n + kept])
        inputs = _names(spec.input.labels, m)
        names = (*_names(spec.state.labels, n), *inputs[:kept])
        if spec.memory == "change":
            return Signals(x, previous, previous + w, w, (*names, *(f"the change of {name}" for name in inputs)))
        return Signals(x, previous, w, w - previous if kept else 0 * w, (*names, *inputs))

    @property
    def size(self) -> int:
        """The length of z."""
        return len(self.x) + len(self.previous)

    @property
    def true(self) -> Matrix:
        """From (z, w) to the plant's own (x, u)."""
        return np.vstack([self.x, self.u])

    @property
    def gives_change(self) -> bool:
        """Whether w is the change of the input."""
        return bool(self.u[:, : self.size].any())

    def zero_input(self, previous: AnyArray, resting: AnyArray) -> AnyArray:
        """The input that w = 0 stands for, so that u is this plus w."""
        return previous if self.gives_change else resting

    def steps(self, A: Stack, B: Stack, E: Stack) -> tuple[Stack, Stack, Stack]:
        """The vertex models of z and w, for those of x and u."""
        kept = len(self.previous)
        remembered = np.broadcast_to(self.u[:kept], (len(A), kept, self.u.shape[1]))
        following = np.concatenate([A @ self.x + B @ self.u, remembered], axis=1)
        on_z, on_w = (np.ascontiguousarray(part) for part in np.split(following, [self.size], axis=2))
        return on_z, on_w, np.pad(E, ((0, 0), (0, kept), (0, 0)))

    def limit_name(self, row: Vector) -> str:
        """For a row on (z, w)."""
        places = np.flatnonzero(row)
        if len(places) > 1:
            return "a limit on " + " and ".join(dict.fromkeys(self.names[k] for k in places))
        return f"the {'upper' if row[places[0]] > 0 else 'lower'} limit of {self.names[places[0]]}"


@dataclass(frozen=True, eq=False)
class SetPoint:
    """`C z` follows `v = r - origin`, from `lower` to `upper`. The mean plant rests at `z = X v`, `w = U v`."""

    C: Matrix
    lower: Vector
    upper: Vector
    origin: Vector
    X: Matrix
    U: Matrix
    labels: Labels

    @staticmethod
    def none(n: int, m: int) -> "SetPoint":
        """That of a regulator, which rests at the operating point."""
        empty = np.zeros(0)
        return SetPoint(np.zeros((0, n)), empty, empty, empty, np.zeros((n, 0)), np.zeros((m, 0)), Labels("set point"))

    @property
    def size(self) -> int:
        return len(self.C)

    @property
    def middle(self) -> Vector:
        return (self.upper + self.lower) / 2

    @property
    def width(self) -> Vector:
        return self.upper - self.lower

    @property
    def steady(self) -> Matrix:
        """From v to (z, w) at rest."""
        return np.vstack([self.X, self.U])

    def at_rest(self, v: Matrix) -> Matrix:
        """The law's argument y = (z, v), where the mean plant rests at v."""
        return np.concatenate([v @ self.X.T, v], axis=-1)

    def opposite_ends(self, count: int, rng: np.random.Generator) -> tuple[Matrix, Matrix]:
        """Random corners of the range, and those across from them."""
        sides = rng.random((count, self.size)) < 0.5
        return np.where(sides, self.lower, self.upper), np.where(sides, self.upper, self.lower)

    def confining(self, F: Matrix) -> tuple[Matrix, Vector]:
        """A set on y with v in its range, as `{rows (y - centre) <= 1}`. The range need not hold zero."""
        centre = self.at_rest(self.middle)
        ends = np.pad(np.diag(2 / self.width), ((0, 0), (len(self.X), 0)))
        return np.vstack([F / (1 - F @ centre)[:, None], ends, -ends]), centre

    def support(self, rows: Matrix) -> Vector:
        """The most that each row on v gives."""
        return np.maximum(rows * self.lower, rows * self.upper).sum(1)


def _names(labels: Labels, count: int) -> list[str]:
    return [labels.name(k) for k in range(count)]
