"""The signals of a polytopic model's loop, each with the rule for its next value. All are deviations from rest.

| Signal | Its next value | Where it is |
|---|---|---|
| state x | `A x + B u + E d` | the first part of z |
| previous input | u | the rest of z, where a limit or the cost is about it |
| set point | whatever the reference governor passes on | after z, in the law's argument |
| load d | any in its box | `Plant.disturbance_lower` and `disturbance_upper` |
| constant | any in its range | the vertex models |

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


def _names(labels: Labels, count: int) -> list[str]:
    return [labels.name(k) for k in range(count)]
