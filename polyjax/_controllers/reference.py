"""The reference controller Φ of a problem, in NumPy and in scaled units."""

from functools import cached_property

import numpy as np

from polyjax._controllers import vertex
from polyjax._controllers.plain import plain_regions
from polyjax._controllers.regions import Regions, explore, look_up
from polyjax._controllers.selection import Selection
from polyjax._deadline import NEVER, Deadline
from polyjax._errors import UndecidedError
from polyjax._geometry.piecewise import Piecewise
from polyjax._geometry.polytope import batches
from polyjax._problem.options import ControllerOptions
from polyjax._sets.frame import Frame
from polyjax._types import Indices, Inputs, States


class Reference:
    """Its regions are computed when first needed, and kept for all later certificates."""

    def __init__(self, frame: Frame, options: ControllerOptions) -> None:
        self.frame, self.options = frame, options
        self.selection = Selection.of(frame, options.H, options.P)
        self._regions: Regions | None = None
        self._supplied = None
        if options.vertices is not None and options.vertex_inputs is not None:
            self._supplied = vertex.supplied_inputs(frame, options.vertices, options.vertex_inputs)

    @property
    def attained(self) -> float:
        """The contraction that Φ attains, which supplied vertex inputs can raise by SET_SLACK."""
        if self._supplied is None:
            return self.frame.attained
        return max(self.frame.attained, self.frame.next_level(self.frame.vertices, self._supplied)[0].max())

    @property
    def traceable(self) -> bool:
        """Whether its JAX layer runs under `jit`."""
        return self.options.kind != "selection" or self.options.backend == "jax"

    @cached_property
    def plain(self) -> Piecewise | None:
        """Φ by a few regions with no vertices, if it is a selection controller whose contraction rows never bind."""
        return plain_regions(self.frame, self.selection) if self.options.kind == "selection" else None

    @cached_property
    def vertex_inputs(self) -> Inputs:
        """The supplied inputs at `frame.vertices`, or else the selection controller's."""
        return self._select(self.frame.vertices) if self._supplied is None else self._supplied

    def __call__(self, x: States) -> Inputs:
        if self.options.kind == "selection":
            return self._select(x)
        regions = self.regions()
        return look_up(np, self.frame.F, regions.piecewise, regions.by_sector, x)

    def regions(self, deadline: Deadline = NEVER) -> Regions:
        if self._regions is None:
            self.frame.sectors(deadline)
            if self.options.kind == "selection":
                self._regions = self._selection_regions(deadline)
            elif self.options.kind == "vertex-qp":
                literal = self.options.weights_sum == "one"
                self._regions = vertex.qp_regions(self.frame, self.vertex_inputs, literal, deadline)
            else:
                regions = vertex.simplex_regions(self.frame, self.vertex_inputs, deadline)
                vertex.check_cover(self.frame, regions)  # the others cover the set by construction
                self._regions = regions
        return self._regions

    def _select(self, x: States) -> Inputs:
        parts = [self.selection.solve(np, x[part]) for part in batches(len(x), 4 * len(self.selection.constant))]
        if not all(feasible.all() for _, feasible in parts):
            raise UndecidedError("the selection controller has no admissible input at a state of the set")
        return np.concatenate([u for u, _ in parts])

    def _selection_regions(self, deadline: Deadline) -> Regions:
        (U, K, problem), sectors = self.selection.whitened(np), self.frame.sectors()
        common = np.column_stack([problem.on_state, problem.constant])
        F, K = np.pad(problem.F, ((0, 0), (0, 1))), np.pad(K, ((0, 0), (0, 1)))

        def room(sector: Indices) -> np.ndarray:
            return common + problem.on_gauge[:, None] * F[sector, None]

        parts = [
            explore(sectors.take(np.arange(len(sectors))[part]), problem.on_input, room, lambda z: U @ z + K, deadline)
            for part in batches(len(sectors), 10 * common.size)
        ]
        return Regions.of(self.frame.F, parts)
