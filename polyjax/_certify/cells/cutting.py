"""Branch and bound on vertices: cut cells by neurons until the law is affine, and read the vertices.

Every vertex carries its level Ψ, the reference's value and the current layer's pre-activations. Cells
whose bound cannot beat the best value so far are dropped on the way.
"""

from dataclasses import dataclass, replace

import numpy as np

from polyjax._certify.centred import CentredLaw, Layer
from polyjax._certify.objective import KEPT_STATES, Found, Objective, Slope
from polyjax._deadline import Deadline
from polyjax._errors import OutOfTime, UndecidedError
from polyjax._geometry.cells import Cells, snap
from polyjax._geometry.piecewise import affine
from polyjax._geometry.polytope import distinct
from polyjax._tolerances import ON_PLANE
from polyjax._types import Matrix, Stack, States, Vector

_BATCH_ENTRIES = 400_000  # larger batches leave the cache, and find a good bound later
_PASSES_BETWEEN_BOUNDS = 3
_MAX_VERTICES = 2_000_000_000  # of one task, counted once a pass; beyond it the MILP solver takes over
_ENOUGH_CELLS = 5000  # a search for counterexamples that has read this many cells may stop


@dataclass(frozen=True, eq=False)
class Cutting:
    """One task. Root cell `c` carries Ψ, and has the affine reference `references[label[c]]`.

    `floor` is a value that some state attains. With a `threshold`, the task looks for all states above it
    and may stop early, with no bound, once it has plenty.
    """

    law: CentredLaw
    objective: Objective | Slope
    roots: Cells
    references: Stack
    floor: float
    deadline: Deadline
    threshold: float = np.inf


def cut(task: Cutting) -> Found | None:
    """The maximum over the roots, or None if there are too many cells for this method."""
    try:
        return _CellMaximum(task).run()
    except OutOfTime as error:
        return Found.nothing(task.roots.dimension, np.inf, str(error))
    except UndecidedError:
        return None


class _CellMaximum:
    def __init__(self, task: Cutting) -> None:
        self.task, self.layers, self.n = task, task.law.layers, task.roots.dimension
        self.first = self.n + 1 + task.references.shape[1]  # the column of the first pre-activation
        self.best, self.cells_read = task.floor, 0
        self.found = Found.nothing(self.n)
        self.prunes = isinstance(task.objective, Objective) and task.law.faces is None
        self.influence = [np.ones(len(self.layers[-1].W))]
        for layer in self.layers[:0:-1]:
            self.influence.insert(0, self.influence[0] @ np.abs(layer.W))

    def run(self) -> Found:
        task, roots = self.task, self.task.roots
        laws = task.references[roots.label[roots.owner]]
        reference = np.einsum("vmn,vn->vm", laws[..., :-1], roots.x) + laws[..., -1]
        stack = [(0, 0, roots.carrying(roots.points[:, self.n], reference, roots.x @ self.layers[0].W.T))]
        work = 0
        while stack:
            task.deadline.check()
            if self.cells_read > _ENOUGH_CELLS and (self.found.values > task.threshold).sum() >= KEPT_STATES // 4:
                return replace(self.found, upper=np.inf, doubt="the search stopped at its counterexamples")
            depth, passes, cells = stack.pop()
            if cells.points.size > _BATCH_ENTRIES and len(cells) > 1:
                stack += [(depth, passes, cells.take(half)) for half in np.array_split(np.arange(len(cells)), 2)]
                continue
            if (work := work + len(cells.points)) > _MAX_VERTICES:
                raise UndecidedError("too many cells")
            if depth == len(self.layers):
                self._read(cells)
            elif len(cells):
                settled, unsettled = self._split(depth, passes, cells)
                stack.append((depth + 1, 0, self._advance(depth, settled)))
                stack.append((depth, 1, unsettled))
        return replace(self.found, upper=self.best + self._allowance())

    def _split(self, depth: int, passes: int, cells: Cells) -> tuple[Cells, Cells]:
        """Cut for a few passes; return the cells on which the layer is affine, and the others."""
        layer, settled = self.layers[depth], [cells.take(np.arange(0))]
        if self.prunes and (depth or passes) and len(cells):
            cells = cells.take(~(self._bound(depth, cells) <= min(self.best, self.task.threshold)))
        thresholds = np.r_[layer.low, layer.high]
        units = np.flatnonzero(np.isfinite(thresholds))
        thresholds, units = thresholds[units], units % len(layer.W)
        if not len(units):
            return cells, settled[0]
        for _ in range(_PASSES_BETWEEN_BOUNDS):
            if not len(cells) or (len(settled) > 1 and cells.points.size > _BATCH_ENTRIES):
                break
            tolerance = np.multiply.outer(cells.points[:, self.n], ON_PLANE * layer.gain[units])
            table = snap(cells.points[:, self.first + units] - thresholds, tolerance)
            crossing = np.minimum(cells.each(np.maximum, table), -cells.each(np.minimum, table))
            # Cut where it matters most to the output. A neuron with no influence needs no cut.
            urgency = crossing * self.influence[depth][units]
            choice, open_cells = urgency.argmax(1), urgency.max(1) > 0
            values = table[np.arange(len(table)), choice[cells.owner]][open_cells[cells.owner]]
            settled.append(cells.take(~open_cells))
            cells = Cells.join(cells.take(open_cells).split(values))
        return Cells.join(settled), cells

    def _advance(self, depth: int, cells: Cells) -> Cells:
        values = self.layers[depth].clip(cells.points[:, self.first :])
        if depth + 1 < len(self.layers):
            values = values @ self.layers[depth + 1].W.T
        return cells.carrying(cells.points[:, self.n : self.first], values)

    def _bound(self, depth: int, cells: Cells) -> Vector:
        """Pass a concave lower and a convex upper bound through the layers, by their vertex values."""
        least = most = cells.points[:, self.first :]
        for k, layer in enumerate(self.layers[depth:]):
            if k:
                plus, minus = np.maximum(layer.W.T, 0), np.minimum(layer.W.T, 0)
                least, most = least @ plus + most @ minus, most @ plus + least @ minus
            least, most = _relaxed(layer, cells, least, most)
        reference, objective = cells.points[:, self.n + 1 : self.first], self.task.objective
        assert isinstance(objective, Objective)
        return cells.each(np.maximum, objective(cells.x, cells.points[:, self.n], least - reference, most - reference))

    def _read(self, cells: Cells) -> None:
        if not len(cells):
            return
        law, objective = self.task.law, self.task.objective
        cells = self._by_face(cells) if law.faces else cells
        if isinstance(objective, Slope):
            states: States = cells.mean(cells.x)
            values = objective(objective.law_weight * law.jacobian(states) - self.task.references[cells.label, :, :-1])
        else:
            u = cells.points[:, self.first :]
            u = (law.faces(np, u) if law.faces else u) - cells.points[:, self.n + 1 : self.first]
            level = cells.points[:, self.n]
            values = np.where((level > 0) | (objective.radius > 0), objective(cells.x, level, u), -np.inf)
            worst = ~(values < cells.each(np.maximum, values)[cells.owner])
            states, values = cells.x[worst], values[worst]
        self.cells_read += len(cells)
        self.best = float(np.maximum(self.best, values.max()))
        self.found = Found.merged([self.found, Found(-np.inf, states, values)])

    def _by_face(self, cells: Cells) -> Cells:
        assert self.task.law.faces is not None
        parts = []
        for rows in self.task.law.faces.conditions:
            tolerance = ON_PLANE * np.abs(rows[:, :-1]) @ self.layers[-1].gain

            def excess(part: Cells, rows: Matrix = rows, tolerance: Vector = tolerance) -> Matrix:
                return snap(affine(rows, part.points[:, self.first :]), part.points[:, self.n, None] * tolerance)

            inside, cells = cells.intersect(excess)
            parts.append(inside)
        return Cells.join([*parts, cells])

    def _allowance(self) -> float:
        """What can hide within ON_PLANE of a neuron's threshold, in every layer, and in rounding."""
        objective = self.task.objective
        if isinstance(objective, Slope):
            return 1e4 * ON_PLANE * abs(self.best)
        size = np.abs(objective.on_state).sum(1) + np.abs(objective.on_input) @ self.layers[-1].gain
        return float(ON_PLANE * (len(self.layers) + 1) * size.max() + ON_PLANE * abs(self.best))


def _relaxed(layer: Layer, cells: Cells, least: Matrix, most: Matrix) -> tuple[Matrix, Matrix]:
    """Bounds after the clip. Where the clip would spoil concavity or convexity, its limit is used instead."""
    below = (cells.mean(least) < layer.low)[cells.owner]
    least = np.where(below, layer.low, np.minimum(least, layer.high))
    most = np.maximum(most, layer.low)
    if np.isfinite(layer.high).any():
        most = np.where((cells.mean(most) > layer.high)[cells.owner], layer.high, most)
    return least - layer.centre, most - layer.centre


def corners(law: CentredLaw, cells: Cells, deadline: Deadline) -> tuple[States, Matrix]:
    """The vertices of the law's affine pieces in the cells, and its deviation at each."""
    n, m = cells.dimension, len(law.origin)
    roots = replace(cells.carrying(np.abs(cells.x).max(1)), label=np.zeros(len(cells), int))
    unbounded = Slope("inf", np.ones(n), np.ones(m))  # with it, no cell is dropped
    search = _Corners(Cutting(law, unbounded, roots, np.zeros((1, m, n + 1)), 0.0, deadline))
    search.run()
    x = np.concatenate(search.parts)
    x = x[distinct(x / np.abs(x).max(0))]
    return x, law.deviation(x)


class _Corners(_CellMaximum):
    def __init__(self, task: Cutting) -> None:
        super().__init__(task)
        self.parts: list[States] = []

    def _read(self, cells: Cells) -> None:
        self.parts.append((self._by_face(cells) if self.task.law.faces and len(cells) else cells).x)
