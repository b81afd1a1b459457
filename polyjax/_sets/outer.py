"""What no controller can do: half-spaces that hold every state from which the limits can be kept.

A linear program follows one vertex model over a horizon, with inputs that know the future. It only proposes
multipliers for the limits. The half-space is derived from them afresh, for inputs that change at every sample and
for the worst disturbance, and holds for any multipliers that are not negative.
"""

import contextlib
from collections.abc import Iterator
from itertools import chain, islice, product

import numpy as np

from polyjax._deadline import Deadline
from polyjax._geometry import polytope
from polyjax._geometry.spectrum import spectral_radius
from polyjax._geometry.uniform import spread
from polyjax._model.model import Model
from polyjax._model.plant import Plant
from polyjax._sets.extent import closed_limits, natural_size
from polyjax._sets.gains.riccati import bryson, riccati, stride
from polyjax._sets.reach import working_size
from polyjax._sets.steering import in_units
from polyjax._tolerances import FARKAS_MARGIN
from polyjax._types import Matrix, Vector

_BLOCKS = 40  # of the horizon; the program holds the input over each
_MAX_GROWTH = 1e5  # of an unstable mode over the horizon; with more, the multipliers sink below the solver's tolerance
_LENGTHS = (1, 4, 16)  # of a block, in natural steps
_MAX_SAMPLES = 20_000  # in a block
_MAX_MODELS, _FIRST_STARTS, _ASCENTS = 8, 8, 3
_ROUNDS, _RAYS_A_ROUND = 15, 20
_UNSTABLE = 1 + 1e-4  # rounding moves a repeated eigenvalue of one, and can put it a little outside
_MAX_ESCAPE, _ESCAPE_BLOCKS = 2**17, 256  # samples that are summed, and inputs in the program
_DEEP = 0.9995  # a shallower cut is not worth its facet


class _Horizon:
    """One vertex model of a scaled plant, whose limits are looked at once in `samples` steps."""

    def __init__(self, plant: Plant, model: int, samples: int) -> None:
        from scipy import sparse

        n, m = plant.states, plant.inputs
        self.plant, self.limits = plant, plant.state.padded(0, m).joined(plant.joint)
        if not plant.input.is_box:
            self.limits = self.limits.joined(plant.input.padded(n, 0))
        powers = np.eye(n)[None]
        with np.errstate(all="ignore"):
            while len(powers) <= samples:
                powers = np.concatenate([powers, powers @ (powers[-1] @ plant.A[model])])
            # Entry j is what the j-th sample of a block adds to the state at its end.
            self.A, later = powers[samples], powers[samples - 1 :: -1]
            self.B, self.E = later @ plant.B[model], later @ plant.E[model]
            step = np.hstack([self.A, self.B.sum(0)])
        self.usable = bool(np.abs(step).max() < 1e3)
        growth = spectral_radius(self.A) if self.usable else 1.0
        self.blocks = min(_BLOCKS, 2 + int(np.log(_MAX_GROWTH) / np.log(max(growth, 1.01))))
        self.lower, self.upper = _input_box(plant, model)
        moves = sparse.kron(sparse.eye(self.blocks), np.eye(n, n + m)) - sparse.kron(
            sparse.eye(self.blocks, k=-1), step
        )
        self.moves, self.rows = moves, sparse.kron(sparse.eye(self.blocks), self.limits.rows)

    def cut(self, ray: Vector) -> tuple[Vector, float] | None:
        """`row @ x <= bound` for every start that can be held, about tight along this ray."""
        from scipy import sparse
        from scipy.optimize import linprog

        n, bounds = self.plant.states, np.tile(self.limits.bounds, self.blocks)
        along = np.r_[-ray / np.abs(ray).max(), np.zeros((self.blocks - 1) * n)][:, None]
        box = np.c_[np.r_[np.full(n, -np.inf), self.lower], np.r_[np.full(n, np.inf), self.upper]]
        answer = linprog(
            -np.eye(1, self.moves.shape[1] + 1)[0],
            sparse.hstack([np.zeros((len(bounds), 1)), self.rows]),
            bounds,
            sparse.hstack([along, self.moves]),
            np.zeros(len(along)),
            np.vstack([[0.0, np.inf], np.tile(box, (self.blocks, 1))]),
        )
        if answer.status != 0:
            return None
        return self._implied(np.maximum(-answer.ineqlin.marginals, 0.0).reshape(self.blocks, -1))

    def _implied(self, multipliers: Matrix) -> tuple[Vector, float] | None:
        """The weighted sum of the limits, traced back to the start. `size` bounds the terms, and so their rounding."""
        plant, n = self.plant, self.plant.states
        row, bound, size = np.zeros(n), 0.0, 0.0
        with np.errstate(all="ignore"):
            for weights in multipliers[::-1]:
                now, effect, pushed = weights @ self.limits.rows, row @ self.B, row @ self.E
                effect[0] += now[n:]
                help_ = np.where(effect == 0, 0.0, np.maximum(-effect * self.lower, -effect * self.upper)).sum()
                harm = np.maximum(pushed * plant.disturbance_lower, pushed * plant.disturbance_upper).sum()
                row, room = row @ self.A + now[:n], weights @ self.limits.bounds
                bound, size = bound + room + help_ - harm, size + room + help_ + harm + np.abs(row).sum()
        bound += FARKAS_MARGIN * size
        return (row, float(bound)) if np.isfinite(bound) and row.any() else None


class _Escape:
    """The unstable modes y of one model. They stay bounded only if `y = Σ_j steps[j] u_j` for some inputs u."""

    def __init__(self, A: Matrix, B: Matrix, lower: Vector, upper: Vector) -> None:
        from scipy.linalg import schur

        T, Z, count = schur(A.T, sort=lambda real, imaginary: np.hypot(real, imaginary) > _UNSTABLE)
        self.modes, self.lower, self.upper = Z[:, :count].T, lower, upper
        back = np.linalg.inv(T[:count, :count].T)
        self.steps = (-back @ self.modes @ B)[None]
        while (left := np.linalg.norm(back)) > FARKAS_MARGIN and len(self.steps) <= _MAX_ESCAPE:
            self.steps, back = np.concatenate([self.steps, back @ self.steps]), back @ back
        # What is left of the sum is at most this share of its terms so far.
        self.usable, self.tail = bool(count and left < 0.5), 2 * left + FARKAS_MARGIN

    def cut(self, ray: Vector) -> tuple[Vector, float] | None:
        """As `_Horizon.cut`. The state may be longer than this model's."""
        from scipy.optimize import linprog

        n, count = self.modes.shape[1], min(len(self.steps), _ESCAPE_BLOCKS)
        blocks = np.hstack(self.steps.reshape(count, -1, *self.steps.shape[1:]).sum(1))
        box = np.vstack([[0.0, np.inf], np.tile(np.c_[self.lower, self.upper], (count, 1))])
        equations = np.column_stack([self.modes @ ray[:n], -blocks])
        answer = linprog(-np.eye(1, len(box))[0], A_eq=equations, b_eq=np.zeros(len(blocks)), bounds=box)
        if answer.status != 0:
            return None
        effect = (weights := -answer.eqlin.marginals) @ self.steps
        terms = np.linalg.norm(self.steps, axis=1).sum(0) @ np.maximum(-self.lower, self.upper)
        bound = np.maximum(effect * self.lower, effect * self.upper).sum() + self.tail * np.linalg.norm(weights) * terms
        return np.pad(weights @ self.modes, (0, len(ray) - n)), float(bound)


def _escapes(model: Model, unit: Vector) -> Iterator[_Escape]:
    """For the state x and the input u itself, whatever the law remembers."""
    n, limits = model.states, model.input_limits.around(model.input_origin)
    lower, upper = polytope.extent(limits.rows / np.maximum(limits.bounds, FARKAS_MARGIN)[:, None])
    lower, upper = limits.axis_crossings() if limits.is_box else (lower, upper)
    if np.isfinite(size := np.maximum(-lower, upper)).all() and size.all():
        for k in np.random.default_rng(0).permutation(len(model.plant.A))[:_MAX_MODELS]:
            A, B = model.plant.A[k, :n, :n] * unit[:n] / unit[:n, None], model.plant.B[k, :n] * size / unit[:n, None]
            with contextlib.suppress(np.linalg.LinAlgError):
                if (escape := _Escape(A, B, lower / size, upper / size)).usable:
                    yield escape


def _input_box(plant: Plant, model: int) -> tuple[Vector, Vector]:
    """Bounds on every input that keeps the limits. Where they are open, the next state's limits may close them."""
    n, m, state = plant.states, plant.inputs, plant.state
    lower, upper = plant.input.axis_crossings() if plant.input.is_box else (np.full(m, -np.inf), np.full(m, np.inf))
    if np.isfinite(upper - lower).all():
        return lower, upper
    now = state.padded(0, m).joined(plant.joint).joined(plant.input.padded(n, 0))
    rows = np.vstack([now.rows, state.rows @ np.hstack([plant.A[model], plant.B[model]])])
    least, most = polytope.extent(rows / np.maximum(np.r_[now.bounds, state.bounds], FARKAS_MARGIN)[:, None])
    return np.maximum(lower, 2 * least[n:]), np.minimum(upper, 2 * most[n:])


def _horizons(plant: Plant) -> Iterator[_Horizon]:
    natural = stride(plant)
    lengths = sorted({1 if len(plant.joint) else natural, *(natural * length for length in _LENGTHS)})
    models = np.random.default_rng(0).permutation(len(plant.A))[:_MAX_MODELS]
    for samples, model in product(np.unique(np.minimum(lengths, _MAX_SAMPLES)), models):
        if (horizon := _Horizon(plant, model, int(samples))).usable:
            yield horizon


def unholdable_start(model: Model, deadline: Deadline) -> Vector | None:
    """A start, in z, from which every controller breaks a limit or diverges for some plant, if one is found."""
    start, limits = model.start, model.plant.state
    if start is None or not model.is_exact:
        return None
    if (excess := start.support(limits.rows) - limits.bounds).max(initial=0.0) > 0:
        return start.farthest(limits.rows[excess.argmax()])
    plant, unit, _ = in_units(model.plant, working_size(model))
    rng, found = np.random.default_rng(0), riccati(plant, bryson(plant))
    X = np.eye(plant.states) if found is None else found.X
    points = np.unique([start.farthest(row) for row in rng.normal(size=(200, plant.states)) @ X / unit], axis=0)
    points = points[np.argsort(-(points / unit @ X * points / unit).sum(1))[:_FIRST_STARTS]]
    limited = _horizons(plant) if len(plant.state) + len(plant.joint) else ()
    tests: Iterator[_Escape | _Horizon] = chain(_escapes(model, unit), limited)
    for horizon in tests:
        for point in points:
            for _ in range(_ASCENTS):
                if not deadline.remaining:
                    return None
                if not point.any() or (cut := horizon.cut(point / unit)) is None:
                    break
                point, before = start.farthest(cut[0] / unit), point
                if cut[0] @ (point / unit) - FARKAS_MARGIN * np.abs(cut[0]) @ np.abs(point / unit) > cut[1]:
                    return point
                if (point == before).all():
                    break
    return None


def outer_volume(model: Model) -> float:
    """No controller keeps the limits on a larger set of z. Above four states, the bound's volume is an estimate."""
    size = natural_size(model.plant)
    plant, unit, _ = in_units(model.plant, size)
    F, limits = closed_limits(model.plant, size) * unit, len(plant.state)
    closing, horizons = np.arange(limits, len(F)), list(islice(_horizons(plant), 12)) if limits else []
    for turn in range(_ROUNDS * bool(horizons)):
        shape, before = np.diag(polytope.half_widths(F)), len(F)
        rim = spread(F, shape, 2000, 20_000).rim[turn * 100 :][:100]
        # The corners of the polytope are the likeliest to stick out.
        rim = rim[np.argsort(-np.linalg.norm(np.linalg.solve(shape, rim.T), axis=0))[:: 100 // _RAYS_A_ROUND]]
        for k, ray in enumerate(rim[polytope.distinct(rim)]):
            for horizon in (horizons * 3)[(turn + k) % len(horizons) :: max(1, len(horizons) // 3)][:3]:
                if (cut := horizon.cut(ray)) is not None and 0 < cut[1] < _DEEP * cut[0] @ ray:
                    F = np.vstack([F, cut[0] / cut[1]])
        if len(F) == before:
            break
    F = np.delete(F, closing, axis=0)
    if not np.isfinite(polytope.half_widths(F)).all():
        return np.inf
    return polytope.volume(polytope.minimal(F)) * float(unit.prod())
