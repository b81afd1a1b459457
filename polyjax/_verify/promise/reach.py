"""The words of kind reach: limits and goals over a finite horizon, from a box of starts."""

from collections.abc import Iterator

import numpy as np

from polyjax._trusted.plant.tables import Table

from ..figures import listed, those
from .limits import own_sides
from .lines import Line
from .scheduled import Scheduled
from .words import SIDES, with_unit


class Reach(Scheduled):
    """What is assumed of the written plant is as for kind scheduled."""

    def verdict(self) -> str:
        goals = len(self.problem["reach"]["goals"])
        kept = those({name: self._is_limited(name) for name in ("state", "input", "output")})
        claims = {f"keeps its {kept} limits": kept, f"meets its goal{'s' if goals > 1 else ''}": goals}
        between = ", between the samples too" if self.holds_between_samples() else ""
        return (
            f"From every start in [start], {self.against()}the closed loop {those(claims) or 'stays bounded'} within "
            f"the horizon of {self.quote('problem.reach.steps', 'time')}{between}. Nothing is claimed after that."
        )

    def _is_limited(self, signal: str) -> bool:
        table = self.problem.get(signal, {})
        if signal == "output" or table.keys() & {"G", "D", "norm"}:
            return bool(table)
        return bool(np.isfinite(own_sides(self.problem, signal)).any())

    def holds_between_samples(self) -> bool:
        return self.system.get("discretization") == "zoh"

    def setting(self) -> Iterator[Line]:
        yield from self.plant()
        for k, goal in enumerate(self.problem["reach"]["goals"]):
            first, last = (self.quote(f"problem.reach.goals.{k}.{end}", "given") for end in ("first", "last"))
            when = f"At sample {last}" if goal["first"] == goal["last"] else f"From sample {first} to sample {last}"
            yield Line("Goals", f"{when}: {self._box(goal, f'problem.reach.goals.{k}') or 'anywhere'}.")

    def _box(self, table: Table, path: str) -> str:
        parts = []
        for k, (name, unit) in enumerate(self.labels("state")):
            closed = tuple(side for side in SIDES if np.isfinite(float(table[side][k])))
            ends = " to ".join(self.quote(f"{path}.{side}.{k}", "given") for side in closed)
            if closed:
                word = {SIDES: "from", SIDES[:1]: "at least", SIDES[1:]: "at most"}[closed]
                parts.append(f"{name} {word} {with_unit(ends, unit)}")
        return listed(parts)

    def proved(self) -> Iterator[Line]:
        yield Line("Starts", f"All of [start] is covered: {self.written_start()}.")
        last = self.problem["reach"]["steps"]
        ends = self.each("state", "{0} from {1}", *(f"proof.states.{side}.{last}" for side in SIDES), style="given")
        yield Line("Reaches", f"At the last sample: {ends}.")
        yield Line("Code", f"All this holds for the C code, rounding in {self._dtype()} included.")

    def first_state(self) -> Iterator[str]:
        return iter(())

    def about_code(self) -> Iterator[str]:
        noise = ", whatever their noise" if self.is_noisy() else ""
        yield (
            f"{self.prefix}_in_set accepts x only if its numbers are in [start]{noise}. It is for the first sample, "
            "since the loop need not stay there. Nothing is promised for a reading that the loop cannot reach from "
            "[start]. A NaN in x may give a NaN in u."
        )
        yield self.arithmetic(self._dtype())
