"""Upper bounds on forms, and on their squared lengths, where other forms keep to balls and slabs.

Each bound is a weighted sum of the constraints. The weights are only guessed, by the dual simplex method or by a
barrier method. What they leave over is bounded on the cube of the symbols, so a poor guess gives a poor bound, and
never a false one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .bounds import SLACK, TINY, Array, Bounds
from .forms import Form, Symbols, applied, joined, widened

_PIVOTS = 60
_NEWTON_STEPS = 60
_DECREMENT = 3.0  # of a Newton step: how far ahead on the central path it aims
_STRIDES = np.array([0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.87])  # of the way to the boundary
_GAP = 2e-6  # to the best bound on a square, at which the guessing ends
_PRICE = 1e-5  # on the weights, which would grow without end where a domain is nearly empty
_FAR = 1e6
_EXTRA = 2  # so many more remainders than a form has entries get a weight of their own


class Slab(NamedTuple):
    """Each entry of the form lies between these two numbers."""

    form: Form
    lower: float
    upper: float


class Highest(NamedTuple):
    """An upper bound. The rest only tells a search where to cut: about how much of the bound is due to the remainders,
    and how much to the width of each core symbol and each entry of a slab.
    """

    bound: Array
    remainders: Array
    widths: Array


class Domain:
    """The values of the first `core` symbols at which none of the `balls` is longer than 1, and the slabs hold.

    There is one for each of `count` members.
    """

    def __init__(
        self, symbols: Symbols, core: int, count: int, balls: Sequence[Form] = (), slabs: Sequence[Slab] = ()
    ) -> None:
        self.symbols = symbols
        self.core = core
        self.count = count
        self.balls = list(balls)
        self.slabs = list(slabs)

    def members(self, chosen: Array) -> "Domain":
        balls = [ball.members(chosen) for ball in self.balls]
        slabs = [slab._replace(form=slab.form.members(chosen)) for slab in self.slabs]
        return Domain(self.symbols, self.core, len(chosen), balls, slabs)

    def split(self, v: Form) -> tuple[Array, Array]:
        """The matrix that gives the form from (1, core symbols), and the columns of all its other terms."""
        shape = (self.count, len(v), max(v.width, self.core))
        generators = np.broadcast_to(widened(v.generators, shape[2]), shape)
        centre = np.broadcast_to(v.centre, shape[:2])[..., None]
        errors = np.broadcast_to(v.error, shape[:2])[..., None] * np.eye(len(v))
        matrix = np.concatenate([centre, generators[..., : self.core]], 2)
        return matrix, np.concatenate([generators[..., self.core :], errors], 2)

    def bounds(self, v: Form, states: int) -> Bounds:
        """Lower exceeds upper only if the domain is empty. A ball is taken to confine the first `states` symbols."""
        found = v.bounds
        for ball in self.balls:
            # For any weights, v is `weights @ ball` and a rest.
            own, other = (np.nan_to_num(self.split(form)[0][..., 1 : 1 + states]) for form in (v, ball))
            weights = own @ np.linalg.pinv(other)
            rest = self.symbols.add(v, self.symbols.affine(-weights, 0.0, ball))
            found = found.meet(rest.bounds.widened(_length(weights)))
        if any(np.isinf(slab.lower) for slab in self.slabs):
            highest = self.highest(joined([-v, v]))
            found = found.meet(Bounds.given(-highest[:, : len(v)], highest[:, len(v) :]))
        return found

    def highest(self, v: Form) -> Array:
        """Of each entry. This uses the slabs alone."""
        identity = np.broadcast_to(np.eye(self.core), (self.count, self.core, self.core))
        rows = [identity, -identity]
        sides = [np.ones((self.count, 2 * self.core))]
        for slab in self.slabs:
            matrix, others = self.split(slab.form)
            rest = np.abs(others).sum(2) + np.abs(matrix[..., 0]) * SLACK
            for sign, side in ((1, slab.upper), (-1, -slab.lower)):
                if np.isfinite(side):
                    rows.append(sign * matrix[..., 1:])
                    sides.append(side - sign * matrix[..., 0] + (rest * (1 + SLACK) + SLACK * abs(side)))
        A = np.concatenate(rows, 1)
        b = np.concatenate(sides, 1)
        matrix, others = self.split(v)
        weights = _simplex(*map(np.nan_to_num, (matrix[..., 1:], A, b)))
        rest = np.abs(matrix[..., 1:] - weights @ A).sum(2) + np.abs(others).sum(2)
        work = np.abs(matrix).sum(2) + applied(weights, np.abs(A).sum(2) + np.abs(b)) + rest
        return matrix[..., 0] + applied(weights, b) + rest + (2 * SLACK * work + TINY)

    def largest(self, v: Form) -> Highest:
        """Of all entries. A linear program loses nothing by a width."""
        return Highest(self.highest(v).max(1), np.abs(self.split(v)[1]).sum(2).max(1), np.zeros((self.count, 0)))

    def longest(self, v: Form, goal: float, less: Form | None = None, share: float = 0.0) -> Highest:
        """Of `‖v‖² − share ‖less‖²`. The guessing ends once it is clear on which side of the goal that lies."""
        matrix, others = self.split(v)
        lengths = _length(others.swapaxes(1, 2))
        order = np.argsort(-lengths, axis=1)
        count = min(len(v) + _EXTRA, others.shape[2])
        matrix = np.concatenate([matrix, np.take_along_axis(others, order[:, None, :count], 2)], 2)
        size = matrix.shape[2]
        # For the other remainders, whose lengths sum to ρ: (a + ρ)² <= (1 + ρ) (a² + ρ).
        rest = np.take_along_axis(lengths, order[:, count:], 1).sum(1) * (1 + SLACK)
        C = (1 + rest)[:, None, None] * (matrix.swapaxes(1, 2) @ matrix)
        added = (1 + rest) * rest
        work = (1 + rest) * np.square(np.abs(matrix).sum(2)).sum(1)
        if less is not None:
            matrix, others = self.split(less)
            matrix = widened(matrix, size)
            whole = np.abs(matrix).sum((1, 2))
            C = C - share * (matrix.swapaxes(1, 2) @ matrix)
            added = added + 2 * share * whole * np.abs(others).sum((1, 2))
            work = work + share * whole**2
        rows, groups = self._round(size)
        usable = np.isfinite(C).all((1, 2)) & np.isfinite(rows).all((1, 2))
        C, rows = (np.where(usable[:, None, None], part, 0.0) for part in (C, rows))
        rows[:, :size] = np.eye(size)
        weights = _barrier(C, rows, groups, goal - added - _GAP / 10)
        weights[:, 1:] = np.maximum(weights[:, 1:], 0)
        each = weights[:, groups]
        S = (rows * each[..., None]).swapaxes(1, 2) @ rows - C
        values, vectors = np.linalg.eigh(np.nan_to_num(S))
        root = vectors * np.sqrt(np.maximum(values, 0))[:, None]
        miss = np.abs(S - root @ root.swapaxes(1, 2)).sum((1, 2))
        work = work + (np.abs(each) * np.square(np.abs(rows).sum(2))).sum(1) + np.square(np.abs(root).sum(1)).sum(1)
        found = weights.sum(1) + miss + added + (4 * SLACK * (work + np.abs(weights).sum(1) + miss + added) + TINY)
        worst = applied(vectors, vectors[:, 0] / np.maximum(values, 1e-12))
        unused = each * (1 - np.square(applied(rows, worst / worst[:, :1])))
        if len(self.balls) > 1:  # their weights may then hide a gap too, where the worst symbols are in doubt
            inverse = np.square(vectors[:, 1 : 1 + self.core]) / np.maximum(values, 1e-12)[:, None]
            doubts = inverse.sum(2) / worst[:, :1] - np.square(worst[:, 1 : 1 + self.core] / worst[:, :1])
            inner = slice(size, size + sum(map(len, self.balls)))
            hidden = weights[:, size : size + len(self.balls)].sum(1) + (unused - each)[:, inner].sum(1)
            unused[:, 1 : 1 + self.core] += doubts * hidden[:, None]
        widths = np.c_[unused[:, 1 : 1 + self.core], unused[:, size + sum(map(len, self.balls)) :]]
        return Highest(np.where(usable, found, np.nan), 2 * (each[:, 1 + self.core : size].sum(1) + added), widths)

    def _round(self, size: int) -> tuple[Array, Array]:
        """Rows on (1, symbols), and the group of each. The rows of a group give a vector no longer than 1."""
        rows = [np.broadcast_to(np.eye(size), (self.count, size, size))]
        groups = list(range(size))
        for ball in self.balls:
            matrix, others = self.split(ball)
            rows.append(widened(matrix, size) / ((1 + np.abs(others).sum((1, 2))) * (1 + SLACK))[:, None, None])
            groups += [groups[-1] + 1] * len(ball)
        for form, lower, upper in self.slabs:
            matrix, others = self.split(form)
            ends = Bounds(np.maximum(form.bounds.lower, lower), np.minimum(form.bounds.upper, upper))
            half = np.maximum(ends.around(ends.middle), 0) + np.abs(others).sum(2)
            half = half + SLACK * (half + np.abs(matrix[..., 0]) + ends.size) + TINY
            matrix[..., 0] -= ends.middle
            rows.append(widened(matrix, size) / half[..., None])
            groups += range(groups[-1] + 1, groups[-1] + 1 + len(form))
        return np.concatenate(rows, 1), np.array(groups)


def _length(rows: Array) -> Array:
    return np.sqrt(np.square(rows).sum(-1)) * (1 + SLACK) + TINY


def _simplex(c: Array, A: Array, b: Array) -> Array:
    """Weights on the rows of `A x <= b`, none negative, for each direction c. The first rows are the cube's."""
    count, directions, size = c.shape
    norms = np.abs(A).sum(2) + TINY
    A = A / norms[..., None]
    b = b / norms
    c = c.reshape(-1, size)
    weights = np.zeros((len(c), A.shape[1]))
    live = np.arange(len(c))
    basis = np.arange(size) + size * (c < 0)
    inverse = np.where(c < 0, -1.0, 1.0)[:, None] * np.eye(size)
    weights[live[:, None], basis] = np.abs(c)
    for _ in range(_PIVOTS):
        member = live // directions
        excess = applied(A[member], applied(inverse, b[member[:, None], basis])) - b[member]
        going = excess.max(1) > 1e-9
        if not going.any():
            break
        live, basis, inverse, entering = live[going], basis[going], inverse[going], excess.argmax(1)[going]
        each = np.arange(len(live))
        shares = (A[live // directions, entering][:, None] @ inverse)[:, 0]
        ratios = np.where(shares > 1e-9, weights[live[:, None], basis] / np.maximum(shares, 1e-9), np.inf)
        leaving = ratios.argmin(1)
        going = np.isfinite(ratios[each, leaving])  # else the domain is empty, and the bound falls without end
        step = np.where(going, ratios[each, leaving], _FAR * np.abs(c[live]).sum(1))
        weights[live[:, None], basis] -= step[:, None] * shares
        weights[live, entering] += step
        column = inverse[each, :, leaving] / np.where(going, shares[each, leaving], 1.0)[:, None]
        inverse = inverse - column[..., None] * shares[:, None]
        inverse[each, :, leaving] = column
        basis[each, leaving] = entering
        live, basis, inverse = live[going], basis[going], inverse[going]
    return np.maximum(weights, 0).reshape(count, directions, -1) / norms[:, None]


def _barrier(C: Array, rows: Array, groups: Array, goal: Array) -> Array:
    """Weights y with a small sum and `Σ y_k R_kᵀ R_k ⪰ C`, where R_k are a group's rows. The first may be negative.

    The rows are kept in the coordinates in which the difference of the two sides is the identity.
    """
    member = np.eye(groups[-1] + 1)[groups]
    signed = np.arange(member.shape[1]) > 0
    costs = 1 + _PRICE * signed
    terms = C.shape[1] + member.shape[1]
    weights = np.ones((len(C), member.shape[1])) + 2 * np.sqrt(np.square(C).sum((1, 2)))[:, None]
    values, vectors = np.linalg.eigh(weights[:, :1, None] * (rows.swapaxes(1, 2) @ rows) - C)
    rows = rows @ vectors / np.sqrt(np.maximum(values, 1))[:, None]
    pull = terms / weights.sum(1)
    live = np.arange(len(C))
    for _ in range(_NEWTON_STEPS):
        near = signed / np.where(signed, weights[live], 1.0)
        products = rows @ rows.swapaxes(1, 2)
        push = products.diagonal(0, 1, 2) @ member + near
        hessian = member.T @ np.square(products) @ member + np.square(near)[..., None] * np.eye(len(signed))
        unit = 1 / np.sqrt(hessian.diagonal(0, 1, 2) + TINY)[..., None]
        hessian = hessian * unit * unit.swapaxes(1, 2) + 1e-13 * np.eye(len(signed))
        down, back = np.moveaxis(unit * np.linalg.solve(hessian, unit * np.stack([0 * push + costs, push], 2)), 2, 0)
        room = (back @ costs) ** 2 - (down @ costs) * ((push * back).sum(1) - _DECREMENT**2)
        pull = np.fmax(pull, (back @ costs + np.sqrt(np.maximum(room, 0))) / (down @ costs))
        step = np.nan_to_num(back - pull[:, None] * down)
        values, vectors = np.linalg.eigh((rows * step[:, groups, None]).swapaxes(1, 2) @ rows)
        changes = np.concatenate([values, step * near], 1)
        strides = _STRIDES / np.maximum(-changes.min(1, keepdims=True), 0.25)
        merit = (pull * (step @ costs))[:, None] * strides - np.log1p(strides[..., None] * changes[:, None]).sum(2)
        stride = np.take_along_axis(strides, merit.argmin(1)[:, None], 1)
        weights[live] += stride * step
        rows = rows @ vectors / np.sqrt(1 + stride * values)[:, None]
        bound = weights[live] @ costs
        gap = np.where(room > 0, 2 * terms / pull, np.inf)
        ended = (bound <= goal[live]) | (bound - gap > goal[live]) | (gap < _GAP) | (bound < -_FAR)
        going = ~ended & (np.abs(rows).max((1, 2)) < _FAR**2)
        live, rows, pull = live[going], rows[going], pull[going]
        if not len(live):
            break
    return weights
