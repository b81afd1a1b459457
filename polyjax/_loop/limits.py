"""Every limit that the user wrote, and how much of it a run uses."""

from typing import NamedTuple

import numpy as np

from polyjax._problem.dynamics import times
from polyjax._problem.limits import Limits
from polyjax._problem.signals import Labels
from polyjax._problem.spec import Spec
from polyjax._types import AnyArray, Matrix, Namespace, Vector

KINDS = ("state", "input", "rate", "output")


class Family(NamedTuple):
    """The limits on one signal v: `rows @ v <= bounds`, and perhaps a last bound on its Euclidean norm.

    A limit is not used at all at `bounds - room`, which is its value at the operating point.
    """

    rows: Matrix
    bounds: Vector
    room: Vector
    names: list[str]

    @property
    def is_box(self) -> bool:
        return len(self.bounds) == len(self.rows) and Limits(self.rows, self.bounds).is_box

    def values(self, xp: Namespace, v: AnyArray) -> AnyArray:
        linear = times(xp, self.rows, v)
        if len(self.bounds) == len(self.rows):
            return linear
        return xp.concatenate([linear, xp.sqrt((v * v).sum(-1, keepdims=True))], axis=-1)

    def use(self, v: AnyArray) -> AnyArray:
        """1 at the limit."""
        return 1 + (self.values(np, v) - self.bounds) / self.room


class LimitTable:
    """`families` has those of KINDS that the problem limits. `names` and `kinds` have an entry for each limit."""

    def __init__(self, spec: Spec, stride: int = 1) -> None:
        state, inputs, output = spec.state, spec.input, spec.output
        found = {
            "state": _family(state.limits, state.origin, state.labels, state.norm),
            "input": _family(inputs.limits, inputs.origin, inputs.labels, inputs.norm),
        }
        if spec.rate is not None:
            rates = _family(Limits.from_box(-stride * spec.rate, stride * spec.rate), 0 * spec.rate, inputs.labels)
            names = [f"rate limit of {inputs.labels.name(k)}" for k in np.abs(rates.rows).argmax(1)]
            found["rate"] = rates._replace(names=names)
        if output:
            both = np.hstack([output.C, output.D])
            resting = both @ np.r_[state.origin, inputs.origin]
            box = _family(Limits.from_box(output.lower, output.upper), resting, output.labels)
            found["output"] = box._replace(rows=box.rows @ both)
        self.families = {kind: family for kind, family in found.items() if len(family.bounds)}
        self.names = [name for family in self.families.values() for name in family.names]
        self.kinds = [kind for kind, family in self.families.items() for _ in family.names]

    def signals(self, xp: Namespace, sample: AnyArray) -> dict[str, AnyArray]:
        """What each family limits, in a `Sample`. The state is the one that the step leads to."""
        found = {"state": sample.following, "input": sample.u, "rate": sample.u - sample.previous}
        if "output" in self.families:
            found["output"] = xp.concatenate([sample.x, sample.acting], axis=-1)
        return {kind: found[kind] for kind in self.families}

    def use(self, sample: AnyArray) -> AnyArray:
        """Of each limit, along the last axis: 0 at the operating point, and 1 at the limit."""
        parts = [self.families[kind].use(v) for kind, v in self.signals(np, sample).items()]
        return np.concatenate([sample.x[..., :0], *parts], axis=-1)


def _family(limits: Limits, origin: Vector, labels: Labels, norm: float | None = None) -> Family:
    room = limits.bounds - limits.rows @ origin
    # A signal that rests on a limit uses all of it, and none at the far side of its range.
    far = np.abs(np.array(limits.axis_crossings()) - origin)
    far = np.where(np.isfinite(far), far, 1.0).max(0)
    room = np.where(room > 0, room, np.abs(limits.rows) @ np.where(far > 0, far, 1.0))
    names = [_name(row, k, labels) for k, row in enumerate(limits.rows)]
    if norm is None:
        return Family(limits.rows, limits.bounds, room, names)
    return Family(limits.rows, np.r_[limits.bounds, norm], np.r_[room, norm], [*names, f"norm of the {labels.kind}"])


def _name(row: Vector, place: int, labels: Labels) -> str:
    if np.count_nonzero(row) != 1:
        return f"limit {place + 1} of the {labels.kind}"
    k = int(np.abs(row).argmax())
    return f"{'upper' if row[k] > 0 else 'lower'} limit of {labels.name(k)}"
