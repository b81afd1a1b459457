"""Where the operating point lies among the limits."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from polyjax._errors import InputError
from polyjax._problem.obstacle import Obstacle
from polyjax._problem.signals import Labels, Signal
from polyjax._types import Vector

if TYPE_CHECKING:
    from polyjax._problem.spec import Spec


class _Contact(NamedTuple):
    """A limit that the operating point lies on, or beyond by `excess`. `row` is its outward normal on the states."""

    key: str
    subject: str
    rest: float
    excess: float
    row: Vector | None


def require_within_limits(spec: Spec) -> None:
    for contact in _contacts(spec):
        if contact.excess > 0:
            table = contact.key.partition(".")[0]
            given = spec.input.origin if table == "input" else spec.state.origin
            see = "state" if table == "output" and not spec.system.transfer_functions else table
            raise InputError(
                f"{contact.key}: {contact.subject} rests at {contact.rest:.6g}, which is {contact.excess:.3g} beyond "
                f"this limit, so the limits exclude {'the operating point' if given.any() else 'the origin'}; see "
                f"{see}.operating_point"
            )


def resting_on_limits(spec: Spec) -> Iterator[Obstacle]:
    """An invariant set around the operating point needs room on all sides of it."""
    for contact in _contacts(spec):
        place = f"{contact.subject} rests at {contact.rest:.6g}, on this limit"
        if not contact.key.startswith("input"):
            push = _push(spec, contact.row)
            far = (
                f"below {contact.rest - push:.6g}"
                if contact.key.endswith("lower")
                else f"above {contact.rest + push:.6g}"
            )
            why = ", where one sample of disturbance takes it" if push else ""
            yield Obstacle(
                contact.key, f"{place}, and kind '{{kind}}' needs it strictly inside; the limit must be {far}{why}"
            )
        elif spec.rate is not None:
            yield Obstacle("input.rate", f"needs the resting input strictly inside the limits, but {place}")
        elif spec.enforce == "augment":
            yield Obstacle("input.enforce", f"'augment' needs the resting input strictly inside the limits: {place}")


def _push(spec: Spec, row: Vector | None) -> float:
    """The most that the disturbance moves the resting state along this row in one sample."""
    if row is None:
        return 0.0
    effects = row @ spec.system.corners()[2]
    moves = np.maximum(effects * spec.system.disturbance_lower, effects * spec.system.disturbance_upper)
    return max(float(moves.sum(1).max()), 0.0)


def _contacts(spec: Spec) -> Iterator[_Contact]:
    if output := spec.output:
        rest = output.C @ spec.state.origin + output.D @ spec.input.origin
        yield from _of_box("output", output.labels, rest, output.lower, output.upper, output.C)
    yield from _of_signal("state", spec.state, "state.g")
    yield from _of_signal("input", spec.input, "input.c")


def _of_box(
    table: str, labels: Labels, rest: Vector, lower: Vector, upper: Vector, rows: np.ndarray
) -> Iterator[_Contact]:
    for side, sign, excess in (("lower", -1, lower - rest), ("upper", 1, rest - upper)):
        for k in np.flatnonzero(excess >= 0):
            yield _Contact(f"{table}.{side}", labels.name(int(k)), rest[k], excess[k], sign * rows[k])


def _of_signal(table: str, signal: Signal, bounds_key: str) -> Iterator[_Contact]:
    limits = signal.limits
    if limits.is_box:
        lower, upper = limits.axis_crossings()
        yield from _of_box(table, signal.labels, signal.origin, lower, upper, np.eye(len(lower)))
    else:
        room = limits.around(signal.origin).bounds
        for k in np.flatnonzero(room <= 0):
            row = limits.rows[k]
            subject = f"the {table} times [{', '.join(f'{entry:.6g}' for entry in row + 0.0)}]"
            yield _Contact(bounds_key, subject, row @ signal.origin, -room[k], row)
    size = float(np.linalg.norm(signal.origin))
    if signal.norm is not None and size >= signal.norm:
        yield _Contact(f"{table}.norm", f"the {table}'s norm", size, size - signal.norm, None)
