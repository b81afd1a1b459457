"""The table [reach]: for how long the loop is followed, and where it must be."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import values
from polyjax._problem.limits import box_table, read_box
from polyjax._types import Table, Vector

_MAX_STEPS = 100_000


class Goal(NamedTuple):
    """The state is in this box from sample `first` to sample `last`. The start is sample 0."""

    first: int
    last: int
    lower: Vector
    upper: Vector


@dataclass(frozen=True, eq=False)
class Reach:
    steps: int
    goals: tuple[Goal, ...]

    def as_table(self) -> Table:
        goals = [{"first": goal.first, "last": goal.last, **box_table(goal.lower, goal.upper)} for goal in self.goals]
        return {"steps": self.steps, "goals": goals}


def read_reach(table: Any, n: int) -> Reach | None:
    if not (entries := values.table("reach", table, ("steps", "goals"))):
        return None
    steps = values.integer("reach.steps", values.required("reach.steps", entries), 1, _MAX_STEPS)
    goals = entries.get("goals", [])
    if not isinstance(goals, list | tuple):
        raise InputError("reach.goals: expected a list of tables, written [[reach.goals]]")
    return Reach(steps, tuple(_goal(f"reach.goals[{k}]", goal, steps, n) for k, goal in enumerate(goals)))


def _goal(key: str, table: Any, steps: int, n: int) -> Goal:
    entries = values.table(key, table, Goal._fields)
    if not entries.keys() & {"lower", "upper"}:
        raise InputError(f"{key}: give lower, upper or both")
    last = values.integer(f"{key}.last", entries.get("last", steps), 0, steps)
    first = values.integer(f"{key}.first", entries.get("first", last), 0, last)
    sides = {"lower": -np.inf, "upper": np.inf, **entries}
    return Goal(first, last, *read_box(key, sides, n, infinite=True, what="state"))
