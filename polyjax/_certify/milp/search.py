"""Maximising over one piece: by splitting on neurons while that is cheap, then by the MILP solver."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from polyjax._certify.centred import CentredLaw, Layer
from polyjax._certify.milp import solvers
from polyjax._certify.milp.encoding import Encoding, Unstable
from polyjax._certify.milp.pieces import Piece
from polyjax._certify.objective import Found, Objective, Slope, dual_vertices
from polyjax._deadline import Deadline
from polyjax._errors import UndecidedError
from polyjax._geometry.lp import maximize
from polyjax._geometry.piecewise import Piecewise, affine
from polyjax._tolerances import ENCLOSURE, HAS_INTERIOR, MILP_ALLOWANCE, ON_PLANE
from polyjax._types import Matrix, States, Vector

_RETRIES = 4  # splits of a piece whose bound the solver's tolerances have left loose


@dataclass(frozen=True, eq=False)
class Solving:
    """One task. `floor` is a value that some state attains; up to `splits` neurons are branched on first."""

    law: CentredLaw
    objective: Objective | Slope
    piece: Piece
    floor: float
    solver: str
    splits: int
    deadline: Deadline


def solve_piece(task: Solving) -> Found:
    search = _PieceMaximum(task)
    try:
        if isinstance(task.objective, Slope):
            search.steepest(task.piece, task.objective)
        else:
            search.highest(task.piece, task.objective, task.splits, _RETRIES)
    except UndecidedError as error:
        search.found = Found.merged([search.found, Found.nothing(search.n, np.inf, str(error))])
    search.found.solver_calls = search.calls
    return search.found


def encode(model: Encoding, law: CentredLaw, s: Vector, slopes: Matrix | None = None) -> tuple[Matrix, Matrix | None]:
    """Forms for `s * deviation(y / s)`, and for its derivative along the forms `slopes`."""
    v = model.unit(np.arange(model.base - 1))
    for model.stage, layer in enumerate(law.layers):
        v, slopes = _clipped(model, layer, layer.W @ v, s, None if slopes is None else layer.W @ slopes)
    if law.faces:
        model.stage += 1
        v, slopes = model.piecewise(law.faces, np.vstack([model.wide(v), model.wide(s)]), slopes)
    return v, slopes


def _clipped(
    model: Encoding, layer: Layer, z: Matrix, s: Vector, slopes: Matrix | None
) -> tuple[Matrix, Matrix | None]:
    """The clip as ReLUs that are off at the origin, so that no large constants cancel."""
    thresholds = np.r_[layer.low, layer.high]
    finite = np.flatnonzero(np.isfinite(thresholds))
    units, thresholds, is_low = finite % len(z), thresholds[finite], finite < len(z)
    sign = np.where((thresholds > 0) | ((thresholds == 0) & ~is_low), 1.0, -1.0)[:, None]
    arguments = sign * (model.wide(z)[units] - thresholds[:, None] * model.wide(s))
    hinges, hinge_slopes = model.relu(arguments, None if slopes is None else sign * slopes[units])
    mix = (np.arange(len(z))[:, None] == units) * np.where(is_low, 1.0, -1.0)
    through = ((layer.low <= 0) & (layer.high >= 0))[:, None]
    value = through * model.wide(z) + mix @ model.wide(hinges)
    if slopes is None or hinge_slopes is None:
        return value, None
    return value, through * model.wide(slopes) + mix @ model.wide(hinge_slopes)


class _PieceMaximum:
    def __init__(self, task: Solving) -> None:
        self.task, self.n, self.best = task, task.piece.G.shape[1] - 1, task.floor
        self.found, self.calls = Found.nothing(self.n, task.floor), Counter[str]()

    def highest(self, piece: Piece, objective: Objective, splits: int, retries: int) -> None:
        self.task.deadline.check()
        model = Encoding(piece.G, piece.g, *piece.box, may_branch=not splits)
        s = model.unit(self.n) * piece.stretch
        try:
            d = encode(model, self.task.law, s)[0]
        except Unstable as unstable:
            for sign in (1, -1):
                self.highest(piece.restricted(sign * unstable.form[: self.n + 1]), objective, splits - 1, retries)
            return
        argument = np.vstack([model.unit(np.arange(self.n)), model.wide(s)])
        if isinstance(piece.reference, Piecewise):
            reference = model.piecewise(piece.reference, argument)[0]
        else:
            reference = 0 * d if piece.reference is None else piece.reference @ argument
        rows = objective.on_input @ (model.wide(d) - model.wide(reference))
        rows += np.column_stack([objective.on_state, objective.constant]) @ model.wide(argument)
        most, points = model.highest(rows)
        self._replay(piece, objective, points[np.argsort(-most)[:8]])
        if self.task.splits and (not model.binary or most.max() <= self.best):
            bound = most.max() + ON_PLANE * np.abs(rows).sum(1).max()
        else:
            size, program = self._largest(model, rows, most)
            bound, point = self._solve(program, size)
            if self._replay(piece, objective, point[None, : model.base]) > bound + ENCLOSURE * size / 10:
                raise UndecidedError("the solver's bound is below a value that the law attains")
            neurons = [switch for switch in model.switches if not switch.forms[:, model.base :].any()]
            if bound > self.best + ENCLOSURE * abs(self.best) / 4 and retries and neurons and neurons[0].two_sided:
                for sign in (1, -1):
                    self.highest(piece.restricted(sign * neurons[0].forms[0, : model.base]), objective, 0, retries - 1)
                return
        self.found = Found.merged([self.found, Found.nothing(self.n, bound)])

    def _replay(self, piece: Piece, objective: Objective, points: Matrix) -> float:
        """Evaluate the law itself at the points that lie in the piece."""
        with np.errstate(invalid="ignore"):
            points = points[(points @ piece.G.T <= piece.g + 100 * HAS_INTERIOR).all(1)]
        x: States = piece.states(points)
        d = self.task.law.deviation(x)
        if piece.reference is not None:
            d = d - (piece.reference(np, x) if isinstance(piece.reference, Piecewise) else affine(piece.reference, x))
        values = objective(x, 1 / (piece.stretch * np.maximum(points[:, -1], piece.least)), d)
        return self._record(x, values)

    def _record(self, x: States, values: Vector) -> float:
        self.found = Found.merged([self.found, Found(-np.inf, x, values)])
        self.best = max(self.best, values.max(initial=-np.inf))
        return float(values.max(initial=-np.inf))

    def _largest(self, model: Encoding, rows: Matrix, most: Vector) -> tuple[float, solvers.Program]:
        """The program for the largest row, and its unit.

        The best value so far is one more row. It prunes like a cutoff, yet the program stays feasible, so
        "infeasible" is never taken for an answer.
        """
        matter = most >= min(self.best, most.max())
        rows, most = rows[matter], most[matter]
        size = max(abs(self.best), 1e-3 * np.abs(rows).sum(1).max(), np.finfo(float).tiny)
        least, top = model.ranges(rows)[0], max(most.max(), self.best)
        chosen = model.choice(len(rows) + 1)
        value = model.unit(model.add(np.array([self.best / size]), np.array([top / size]))[0]) * size
        model.implies(chosen[:-1], value - model.wide(rows), np.maximum(top - least, 0))
        model.require(value + (top - self.best) * model.unit(chosen[-1]), top)
        return size, model.program(value / size)

    def _solve(self, program: solvers.Program, size: float) -> tuple[float, Vector]:
        self.task.deadline.check()
        answer = solvers.solve(program, self.task.solver, self.task.deadline.remaining)
        self.calls[answer.solver] += 1
        if answer.status != "optimal" or answer.point is None:
            raise UndecidedError(f"the solver ({answer.solver}) ended with status '{answer.status}'")
        if not (np.isfinite(answer.bound) and np.isfinite(answer.point).all()):
            raise UndecidedError(f"the solver ({answer.solver}) returned a value that is not finite")
        if answer.bound < self.best / size - ENCLOSURE / 10:
            raise UndecidedError("the solver's bound is below a value that the law attains")
        return (answer.bound + MILP_ALLOWANCE) * size, answer.point

    def steepest(self, piece: Piece, slope: Slope) -> None:
        """Maximise the norm of the derivative along a direction in the unit ball.

        A pattern that exists only on a boundary is cut off, and the program solved again.
        """
        if _inradius(piece.G, piece.g, *piece.box)[0] <= HAS_INTERIOR:
            return
        model, n = Encoding(piece.G, piece.g, *piece.box), self.n
        s = model.unit(n) * piece.stretch
        if slope.norm == "inf":
            direction = model.unit(model.add(-np.ones(n), np.ones(n)))
        else:  # by symmetry, the unit vectors are enough
            shares = model.unit(model.add(np.zeros(n), np.ones(n)))
            model.require(shares.sum(0), 1.0)
            direction = shares
        direction = direction / slope.state_unit[:, None]
        change = encode(model, self.task.law, s, direction)[1] if slope.law_weight else None
        if isinstance(piece.reference, Piecewise):
            argument = np.vstack([model.unit(np.arange(n)), model.wide(s)])
            reference = model.piecewise(piece.reference, argument, direction)[1]
        else:
            reference = None if piece.reference is None else piece.reference[:, :-1] @ direction
        gain = sum(sign * model.wide(part) for sign, part in ((1, change), (-1, reference)) if part is not None)
        rows = dual_vertices(len(slope.input_unit), slope.norm) * slope.input_unit @ gain
        size, program = self._largest(model, rows, model.highest(rows)[0])
        while True:
            bound, point = self._solve(program, size)
            if bound <= self.best + ENCLOSURE * size / 10:
                break
            radius, centre, cut = _interior(model, piece, point)
            if radius > HAS_INTERIOR:
                x, given = piece.states(centre[None]), piece.reference
                law = given.maps[given.locate(np, x)] if isinstance(given, Piecewise) else given
                gains = slope.law_weight * self.task.law.jacobian(x) - (0 if law is None else law[..., :-1])
                self._record(x, slope(gains))
                break
            # The cut does not apply to the choice of the best value so far, which keeps the program feasible.
            row = model.unit(cut).T @ np.where(point[cut] > 0.5, 1.0, -1.0) - model.unit(model.binary[-1])
            program = program._replace(A=np.vstack([program.A, row]), b=np.r_[program.b, (point[cut] > 0.5).sum() - 1])
        self.found = Found.merged([self.found, Found.nothing(n, bound)])


def _inradius(G: Matrix, g: Vector, lower: Vector, upper: Vector) -> tuple[float, Vector, np.ndarray]:
    """The radius of the largest ball in the polytope (negative if empty), its centre, and the rows that bind."""
    varying = np.flatnonzero(lower < upper)
    sides = np.eye(len(lower))[varying]
    rows = np.vstack([G, sides, -sides])
    rows = np.column_stack([rows, np.linalg.norm(rows[:, varying], axis=1) + ON_PLANE])
    limits = np.r_[g, upper[varying], -lower[varying]]
    best = maximize(np.eye(len(lower) + 1)[-1], rows, limits, np.r_[lower, -1e3], np.r_[upper, 1.0])
    binding = best.rows[0][best.multipliers[0] > 0]
    return float(best.bound[0]), best.point[0, :-1], binding[binding < len(G)]


def _interior(model: Encoding, piece: Piece, point: Vector) -> tuple[float, Vector, np.ndarray]:
    """The inradius and centre of the cell with the point's pattern, and binaries that suffice to pin it."""
    in_base = np.eye(len(model.lower), model.base)  # each variable as a form in (y, σ), on this cell
    rows, owners = [], []
    for switch in model.switches:
        on, forms = point[switch.variable] > 0.5, model.wide(switch.forms)
        conditions, scale = forms @ in_base, np.abs(forms) @ np.abs(in_base).sum(1)
        if on and switch.output >= 0:
            in_base[switch.output] = -conditions[0] / switch.size
        for condition, size in zip(conditions, scale) if on or switch.two_sided else ():
            if np.abs(condition).max() > ON_PLANE * size:
                rows.append(condition / np.abs(condition).max() * (1 if on else -1))
                owners.append(switch)
    G = np.vstack([np.reshape(rows, (-1, model.base)), piece.G])
    radius, centre, binding = _inradius(G, np.r_[np.zeros(len(rows)), piece.g], *piece.box)
    culprits = [owners[k] for k in binding if k < len(owners)]
    depth = max((switch.stage for switch in culprits), default=0)
    earlier = [switch for switch in model.switches if switch.stage < depth]
    return radius, centre, np.unique([switch.variable for switch in culprits + earlier]).astype(int)
