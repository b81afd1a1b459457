"""A result's closed loop in NumPy, in deviations. The law's argument y is the plant's state z, then any set point v."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from polyjax._certificate.codec import as_table, network_of
from polyjax._certificate.schema import Record
from polyjax._law import program
from polyjax._law.machines.arrays import run
from polyjax._law.shipped import Shipped
from polyjax._model.model import Model
from polyjax._model.network import Limiter
from polyjax._mpc.nominal import slope_of, stride_of
from polyjax._simulate.covered import Covered
from polyjax._trusted.observer.tables import nominal_certificate
from polyjax._types import AnyArray, Inputs, Matrix, Namespace, Stack, States

Kept = dict[str, AnyArray]


class Loop:
    def __init__(self, record: Record, model: Model) -> None:
        self.record, self.model, self.covered = record, model, Covered(record, model)
        self.network, self.limiter = network_of(record), Limiter.of(model)
        self._shipped = cache(lambda dtype: Shipped.of(nominal_certificate(as_table(record)), dtype).centred())

    def __call__(self, y: States) -> Inputs:
        return self.law(np, y)

    def law(self, xp: Namespace, y: AnyArray) -> AnyArray:
        """The plant's input w at a first step, with any set point held."""
        return self.step(xp, y, y[..., self.model.plant.states :], self.first(xp, y))[0]

    def first(self, xp: Namespace, y: AnyArray) -> Kept:
        """What the law keeps besides y, as it starts."""
        return {name: xp.ones_like(y[..., :1]) for name in ("ceiling", "share") if name in self._law(y).memory}

    def step(self, xp: Namespace, y: AnyArray, r: AnyArray | None, kept: Kept) -> tuple[AnyArray, AnyArray, Kept]:
        """The shipped law's w when r is asked for, y with the set point that it has let through, and what it keeps."""
        law, (x, previous, v) = self._law(y), self._parts(y)
        given = {"x": x, "previous": previous, "applied": v, "asked": v, **kept}
        given["r"] = v if r is None else xp.broadcast_to(r, v.shape)
        written = run(xp, program.update, law, {name: part for name, part in given.items() if part.shape[-1]})
        w = written["u"] if law.fixed.rate is None else written["u"] - previous
        return w, xp.concatenate([x, previous, written.get("applied", v)], -1), {name: written[name] for name in kept}

    def running(self) -> Callable[..., np.ndarray]:
        """For one batch of runs: from y, and perhaps r, to (y with the set point that is let through, w)."""
        kept = Kept()

        def act(y: States, r: Matrix | None = None) -> np.ndarray:
            w, y, after = self.step(np, y, r, kept or self.first(np, y))
            kept.update(after)
            return np.concatenate([y, w], axis=-1)

        return act

    def first_set_point(self, z: States) -> Matrix:
        law, (x, previous, _) = self._law(z), self._parts(z)
        return run(np, program.start, law, {"x": x, "u": previous})["applied"]

    def _law(self, like: AnyArray) -> Shipped:
        return self._shipped(like.dtype.name)

    def _parts(self, y: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
        """What the code takes as x, as its previous input, and as its set point."""
        n, size = self._law(y).sizes["x"], self.model.plant.states
        return y[..., :n], y[..., n:size], y[..., size:]

    @cached_property
    def slope(self) -> Matrix:
        """The law's gain on z, at rest."""
        slope = slope_of(lambda y: self(y + self.covered.centre), self.covered.reach)
        return np.nan_to_num(slope[:, : self.model.plant.states])

    @cached_property
    def stride(self) -> int:
        """A plant that is sampled very fast is followed in steps of so many samples."""
        plant = self.model.plant
        return stride_of(plant.A.mean(0), plant.B.mean(0), self.slope)

    def steps(self, A: Stack, B: Stack, E: Stack, samples: int = 1) -> Stack:
        """For each model, the map from (y, w, d) to y after these samples, with all else held."""
        n, size = A.shape[1], len(self.covered.centre)
        rows = np.concatenate([A, np.zeros((len(A), n, size - n)), B, E], axis=2)
        held = np.tile(np.eye(rows.shape[2]), (len(A), 1, 1))
        held[:, :n] = rows
        return np.linalg.matrix_power(held, samples)[:, :size]
