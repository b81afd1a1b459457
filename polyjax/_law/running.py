"""The shipped law as the closed loop runs it, with NumPy or JAX. Its memory is a dictionary of arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from polyjax._law import program
from polyjax._law.calls import AnyLaw, entry_points, law_of
from polyjax._law.machines.tape import run_again
from polyjax._law.shipped import Shipped
from polyjax._types import AnyArray, Namespace, Table

Memory = dict[str, AnyArray]


@dataclass(frozen=True, eq=False)
class RunningLaw:
    """All is absolute. `first` replaces parts of the first memory, for a run that is taken up midway.

    With `input.enforce = "augment"` the code takes the previous input after the state, and that is kept here.
    """

    code: AnyLaw
    augmented: bool = False
    xp: Namespace = np
    first: Mapping[str, AnyArray] = field(default_factory=dict)

    @staticmethod
    def of(certificate: Table, dtype: str = "float64") -> "RunningLaw":
        """For NumPy."""
        return RunningLaw(law_of(certificate, dtype), certificate["problem"]["input"].get("enforce") == "augment")

    def start(self, x: AnyArray, u: AnyArray) -> Memory:
        """`covered` is there if the code has a memory."""
        if not self.code.memory:
            return {"previous": u} if self.augmented else {}
        written = run_again(self.xp, entry_points(self.code).start, self.code, {"x": x, "u": u})
        return {name: self.first.get(name, written[name]) for name in (*self.code.memory, "covered")}

    def update(self, memory: Memory, x: AnyArray, r: AnyArray | None) -> tuple[AnyArray, Memory]:
        if self.augmented:
            x = self.xp.concatenate([x, memory["previous"]], axis=-1)
        given = {"x": x, **{name: memory[name] for name in self.code.memory}}
        given |= {} if r is None else {"r": r}
        written = run_again(self.xp, entry_points(self.code).update, self.code, given)
        written = {"previous": written["u"]} | written
        return written["u"], {name: written.get(name, part) for name, part in memory.items()}


@dataclass(frozen=True, eq=False)
class ModelLaw:
    """The law in the variables of a `Model`: from z and the set point to w, as deviations.

    `code` is `Shipped.centred()`. A shield is given the input that `wanted` makes of z and the set point, if any.
    """

    code: Shipped
    xp: Namespace = np
    first: Mapping[str, AnyArray] = field(default_factory=dict)
    wanted: Callable[[AnyArray, AnyArray], AnyArray] | None = None

    def start(self, z: AnyArray, w: AnyArray) -> Memory:
        if not self.code.memory:
            return {}
        if self.first.keys() >= self.code.memory.keys():
            return dict(self.first)
        x, previous = self._parts(z)
        written = run_again(self.xp, program.start, self.code, {"x": x, "u": previous if previous.shape[-1] else 0 * w})
        return {name: self.first.get(name, written[name]) for name in (*self.code.memory, "covered")}

    def update(self, memory: Memory, z: AnyArray, r: AnyArray | None) -> tuple[AnyArray, Memory]:
        x, previous = self._parts(z)
        base = 0.0 if self.code.fixed.rate is None else previous
        given = {name: memory[name] for name in self.code.memory} | {"x": x}
        given |= {"previous": previous} if previous.shape[-1] else {}
        given |= {} if r is None else {"r": r}
        if self.wanted:
            given["wanted"] = base + self.wanted(z, z[..., :0] if r is None else r)
        written = run_again(self.xp, program.update, self.code, given)
        return written["u"] - base, {name: written.get(name, part) for name, part in memory.items()}

    def _parts(self, z: AnyArray) -> tuple[AnyArray, AnyArray]:
        n = self.code.sizes["x"]
        return z[..., :n], z[..., n:]
