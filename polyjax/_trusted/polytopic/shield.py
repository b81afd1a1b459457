"""The barriers of a safety filter: their tables in the code, and bounds on all that the code's tests leave out.

y is the law's argument as the code has it, and w the safe input as the plant takes it, both in deviations.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..numbers import Exact, Rejected, exact, identity, product
from ..plant.tables import Table
from .constants import FAR, Rows, SetTest, nearest, paired, set_test, thresholds
from .law import NetworkLoop
from .rounding import precision


class Barrier(NamedTuple):
    """Rows F on the next y, or for outputs on (y, w). The code's tables hold each, times from 1 to `stretch`."""

    F: Exact
    tables: dict[str, Rows]
    stretch: Fraction


def barrier_tables(loop: NetworkLoop, certificate: Table, test: SetTest, dtype: str) -> dict[str, dict[str, Rows]]:
    """The code's tables for each barrier. Without set points the ceiling is on the set itself, which it then keeps."""
    converges, tracks = "ceiling" in certificate["shield"], len(loop.plant.miss) > 0
    own, found = {"set": test.fixed, "moving": test.moving}, {}
    if tracks or not converges:
        found["set"] = own
    if converges and tracks:
        found["ceiling"] = {"core": paired(nearest(np.array(certificate["funnel"]["core"]["F"]), dtype))}
    elif converges:
        found["ceiling"] = own
    if len(loop.plant.joint):
        found["outputs"] = {"outputs": paired(nearest(_output_rows(loop), dtype))}
    return found


def _output_rows(loop: NetworkLoop) -> Exact:
    if (loop.plant.joint[:, -1] >= 0).any():
        raise Rejected("the shield needs room at rest within each output's limits")
    return loop.plant.joint[:, :-1] / -loop.plant.joint[:, -1:]


class Errors:
    """What rounding, noise and the plant can do to the shield's tests. `growth` covers any chain of its operations."""

    def __init__(self, loop: NetworkLoop, certificate: Table) -> None:
        self.plant, self.dtype, F = loop.plant, certificate["deployed"]["dtype"], exact(certificate["set"]["F"])
        (self.unit, self.tiny), self.reach = precision(self.dtype), exact(certificate["deployed"]["reach"])
        self.steps = 2 * sum(self.plant.B.shape[1:]) + 16
        self.growth = self.steps * self.unit
        test = set_test(loop, F, self.reach, self.dtype)
        if loop.plant.box is None or test.top != 1:
            raise Rejected("the shield needs a clip of the input, and a set that noise and rounding leave room to test")
        stretch = max(1 / Fraction(thresholds(loop, F, self.reach, self.dtype).min()), Fraction(1))
        self.barriers = {}
        for name, tables in barrier_tables(loop, certificate, test, self.dtype).items():
            rows = _output_rows(loop) if name == "outputs" else None
            rows = exact(certificate["funnel"]["core"]["F"]) if "core" in tables else rows
            self.barriers[name] = Barrier(F, tables, stretch) if rows is None else Barrier(rows, tables, Fraction(1))

    def least_room(self, name: str, models: Exact) -> Exact:
        """A row on (1, |y|, |w|), whose part on |w| also applies to α |wanted − safe|. It bounds how far the true value
        of a row can exceed what the code has tested. `models` map (z, w) to the next z: one for each model, or for all.
        """
        plant, growth, (F, _, stretch) = self.plant, self.growth, self.barriers[name]
        (size, m), count = plant.B.shape[1:], len(plant.miss)
        if name == "outputs":
            true, push, gap = F[None], 0 * F[:, 0], 0 * F
            used = true_steps = identity(size + m)[None]
        else:
            true_steps = np.concatenate([plant.A, plant.B], axis=2)
            used = np.array([identity(size + m)[:size]] * len(models))  # v stands still
            used[:, : size - count] = np.insert(models, [size - count] * count, 0, axis=2)
            true, FE, gap = product(F, true_steps), product(F, plant.E), product(np.abs(F), plant.gap)
            push = np.maximum(FE * plant.least, FE * plant.most).sum(2).max(0, initial=0)
            push, gap = push + gap[:, size + m :] @ np.maximum(plant.most, -plant.least), gap[:, : size + m]
        reacts = np.abs(true).max(0) + gap  # to an error in (y, w)
        unseen = np.abs(product(F, true_steps - used)).max(0) + gap
        summed = product(np.abs(F), np.abs(used).max(0))
        slope = (unseen + growth * (summed + reacts)).max(0)
        if plant.memory == "change":  # the input is rounded at its own size, not at that of its change
            slope[size - count - m : size - count] += growth * reacts.max(0)[size:]
        noise, origin = np.r_[plant.noise, [0] * m], np.abs(np.r_[plant.origin, plant.input_origin])
        offset = (push + product(reacts, noise + growth * (noise + origin) + self.steps * self.tiny)).max()
        # Underflow: of the tables' entries, of products, and of α, which multiplies an input of up to 4 FAR.
        lost = self.steps**2 * self.tiny * (1 + np.abs(F).max()) * (1 + np.abs(used).max())
        offset += (
            lost + 4 * Fraction(FAR[self.dtype]) * self.tiny * (summed + unseen + reacts + lost)[:, size:].sum(1).max()
        )
        return (1 + growth) * stretch * np.r_[[offset], slope + lost]

    def of_level(self) -> Exact:
        """The slope and offset, in the true level, of the error in the level that the ceiling is compared with."""
        plant, (F, _, stretch) = self.plant, self.barriers["ceiling"]
        size = np.column_stack([self.reach, plant.noise + np.abs(plant.origin)])
        size = np.column_stack([0 * self.reach, size.sum(1)]) if len(plant.miss) else size  # a core bounds no state
        error = self.growth * size + np.column_stack([0 * self.reach, plant.noise + self.steps * self.tiny])
        return stretch * product(np.abs(F), error).max(0) + self.steps * self.tiny * (1 + size.sum(0))
