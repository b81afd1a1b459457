"""Building a MILP whose every big-M is a bound proved by a linear program.

A *form* is a row of coefficients on the variables that exist so far; shorter rows end in zeros.
"""

from typing import NamedTuple

import numpy as np

from polyjax._certify.milp.solvers import Program
from polyjax._geometry.lp import maximize
from polyjax._geometry.piecewise import Piecewise
from polyjax._tolerances import BARELY_UNSTABLE, ON_PLANE
from polyjax._types import Indices, Matrix, Vector


class Switch(NamedTuple):
    """A binary variable. At 1, `forms <= 0`; at 0, `forms >= 0` if it is `two_sided`."""

    variable: int
    forms: Matrix
    two_sided: bool
    stage: int
    output: int = -1  # the variable that equals `-forms[0] / size` at 1 and zero at 0
    size: float = 1.0


class Unstable(Exception):
    """A model that may not branch met a neuron that changes sign; `form` is its argument."""

    def __init__(self, form: Vector) -> None:
        self.form = form


class Encoding:
    """It starts as the polytope `G z <= g` in a box. The last of those variables multiplies every constant."""

    def __init__(self, G: Matrix, g: Vector, lower: Vector, upper: Vector, may_branch: bool = True) -> None:
        self.lower, self.upper, self.base = lower, upper, len(lower)
        self.binary: list[int] = []
        self.switches: list[Switch] = []
        self.stage, self._may_branch = 0, may_branch
        self._rows = [(G, g)]
        # Bounds come from a relaxation: these rows, over the variables that they mention.
        self._relaxation = [(G, g)]

    def wide(self, forms: np.ndarray) -> np.ndarray:
        padded = np.zeros((*forms.shape[:-1], len(self.lower)))  # np.pad is slow on small arrays
        padded[..., : forms.shape[-1]] = forms
        return padded

    def unit(self, variables: int | Indices) -> np.ndarray:
        return (np.asarray(variables)[..., None] == np.arange(len(self.lower))).astype(float)

    def add(self, lower: Vector, upper: Vector, binary: bool = False) -> Indices:
        new = np.arange(len(self.lower), len(self.lower) + len(lower))
        self.lower, self.upper = np.concatenate([self.lower, lower]), np.concatenate([self.upper, upper])
        self.binary += new.tolist() * binary
        return new

    def binaries(self, count: int) -> Indices:
        return self.add(np.zeros(count), np.ones(count), binary=True)

    def require(self, forms: np.ndarray, limits: Vector | float = 0.0, relaxed: bool = False) -> None:
        """`forms <= limits`."""
        forms = np.atleast_2d(forms)
        size = np.maximum(np.abs(forms).max(1), np.finfo(float).tiny)
        (self._relaxation if relaxed else self._rows).append((forms / size[:, None], limits / size))

    def highest(self, forms: Matrix) -> tuple[Vector, Matrix]:
        """Upper bounds on the forms, and the relaxation's best points in the first variables."""
        forms, (G, g) = self.wide(forms), self._stacked(self._relaxation)
        used = G.any(0) | (np.arange(G.shape[1]) < self.base)
        best = maximize(forms[:, used], G[:, used], g, self.lower[used], self.upper[used])
        rest = np.maximum(forms * self.lower, forms * self.upper)[:, ~used].sum(1)
        return best.bound + rest, best.point[:, : self.base]

    def ranges(self, forms: Matrix) -> tuple[Vector, Vector]:
        negated, most = self.highest(np.vstack([-forms, forms]))[0].reshape(2, -1)
        return -negated, most

    def relu(self, forms: Matrix, slopes: Matrix | None = None) -> tuple[Matrix, Matrix | None]:
        """Forms for max(form, 0), and for its derivative where `slopes` are the forms' own."""
        if not len(forms):
            return self.wide(forms), slopes
        least, most = self.ranges(forms)
        crossing, noise = (
            np.minimum(-least, most),
            ON_PLANE * np.abs(self.wide(forms)) @ np.maximum(-self.lower, self.upper),
        )
        changes = crossing > np.maximum(BARELY_UNSTABLE * (most - least), noise)
        unstable = np.flatnonzero(changes)
        if len(unstable) and not self._may_branch:
            raise Unstable(forms[unstable[0]])
        active = (most > -least)[:, None]
        # A neuron that barely crosses zero is its linear part plus a small unknown.
        barely = np.flatnonzero((crossing > noise) & ~changes)
        unknown = self.add(np.zeros(len(barely)), np.ones(len(barely)))
        output, on = self.add(np.zeros(len(unstable)), np.ones(len(unstable))), self.binaries(len(unstable))
        z, low, high = self.wide(forms)[unstable], least[unstable, None], most[unstable, None]
        r, a = self.unit(output) * high, self.unit(on)
        for relaxed in (False, True):
            self.require(z - r, relaxed=relaxed)
        self.require(r * (high - low) - high * z, (-high * low)[:, 0], relaxed=True)
        self.require(r - high * a)
        self.require(r - z - low * a, -low[:, 0])
        self.switches += [
            Switch(int(b), -form[None], True, self.stage, int(out), float(size))
            for b, form, out, size in zip(on, z, output, high[:, 0])
        ]
        result = self.wide(forms) * active
        result[barely] += self.unit(unknown) * crossing[barely, None]
        result[unstable] = r
        if slopes is None:
            return result, None
        gated = self._gated(slopes[unstable], on)
        slopes = self.wide(slopes) * active
        slopes[unstable] = gated
        return result, slopes

    def _gated(self, forms: Matrix, gates: Indices) -> Matrix:
        """Forms for the products of forms with binary variables."""
        size = np.abs(self.wide(forms)) @ np.maximum(-self.lower, self.upper)
        product = self.unit(self.add(-np.ones(len(size)), np.ones(len(size)))) * size[:, None]
        gate = self.unit(gates) * size[:, None]
        for sign in (1, -1):
            self.require(sign * product - gate)
            self.require(sign * (product - self.wide(forms)) + gate, size)
        return product

    def piecewise(self, function: Piecewise, v: Matrix, slopes: Matrix | None = None) -> tuple[Matrix, Matrix | None]:
        """Forms for a piecewise-affine function of v, whose last form stands for the constant."""
        count, rows, _ = function.conditions.shape
        conditions = function.conditions @ v
        least, most = (side.reshape(count, rows) for side in self.ranges(conditions.reshape(count * rows, -1)))
        possible = np.flatnonzero((least <= BARELY_UNSTABLE * np.abs(conditions).sum(2)).all(1))
        chosen = self.choice(len(possible))
        for variable, region in zip(chosen, possible):
            loose = most[region] > 0
            self.implies(variable, conditions[region][loose], most[region][loose])
            self.switches.append(Switch(int(variable), conditions[region][loose], False, self.stage))
        maps = function.maps[possible]
        value = self._selected(chosen, maps @ v)
        return value, None if slopes is None else self._selected(chosen, maps[..., :-1] @ slopes)

    def choice(self, count: int) -> Indices:
        """Binary variables of which exactly one is 1."""
        chosen = self.binaries(count)
        self.require(np.outer([1, -1], self.unit(chosen).sum(0)), np.array([1.0, -1.0]))
        return chosen

    def implies(self, variable: int | Indices, forms: Matrix, most: Vector) -> None:
        """`forms <= 0` where the variable is 1, given that `forms <= most` anyway."""
        self.require(self.wide(forms) + most[:, None] * self.unit(variable), most)

    def _selected(self, chosen: Indices, options: np.ndarray) -> Matrix:
        count, m, _ = options.shape
        least, most = (side.reshape(count, m) for side in self.ranges(options.reshape(count * m, -1)))
        low, high = least.min(0), most.max(0)
        size = np.maximum(np.maximum(-low, high), np.finfo(float).tiny)
        value = self.unit(self.add(low / size, high / size)) * size[:, None]
        for k, variable in enumerate(chosen):
            self.implies(variable, value - self.wide(options[k]), np.maximum(high - least[k], 0))
            self.implies(variable, self.wide(options[k]) - value, np.maximum(most[k] - low, 0))
        return value

    def program(self, objective: Vector) -> Program:
        binary = np.isin(np.arange(len(self.lower)), self.binary)
        return Program(self.wide(objective), *self._stacked(self._rows), self.lower, self.upper, binary)

    def _stacked(self, blocks: list[tuple[Matrix, Vector]]) -> tuple[Matrix, Vector]:
        return np.vstack([self.wide(G) for G, _ in blocks]), np.concatenate([g for _, g in blocks])
