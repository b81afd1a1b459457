"""Enclosing the worst error, the best rate, the input's overshoot and Lipschitz constants."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polyjax._certify.cells.cutting import Cutting, cut
from polyjax._certify.centred import CentredLaw
from polyjax._certify.milp import pieces, solvers
from polyjax._certify.milp.search import Solving, solve_piece
from polyjax._certify.objective import Found, Objective, Slope
from polyjax._controllers.reference import Reference
from polyjax._controllers.regions import Regions
from polyjax._deadline import Deadline
from polyjax._errors import InputError, UndecidedError
from polyjax._geometry.cells import Cells, snap
from polyjax._geometry.piecewise import Piecewise
from polyjax._geometry.polytope import half_widths, on_boundary
from polyjax._model.model import Model
from polyjax._model.network import Network
from polyjax._parallel import Workers
from polyjax._problem.limits import Limits
from polyjax._problem.options import MAX_NEURONS, CertifierOptions
from polyjax._sets.frame import Frame
from polyjax._tolerances import ENCLOSURE, ON_FACET, ON_PLANE, SET_SLACK
from polyjax._trusted.numbers import Rejected, exact
from polyjax._trusted.polytopic.law import NetworkLoop, evaluate, gap_rate, read_loop
from polyjax._types import Inputs, Matrix, Stack, States, Vector

_SPLITS = 16  # neurons branched on, one after another, before a piece goes to the solver
_TASKS = 16  # fixed, so that the answer does not depend on the number of workers


class Enclosure(NamedTuple):
    """`lower` is replayed at `states[0]`, the witness. The states are the worst met, in scaled units."""

    lower: float
    upper: float
    states: States
    doubt: str = ""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A network in the user's units, with its law in exact and in centred form."""

    network: Network
    loop: NetworkLoop
    law: CentredLaw


class Certifier:
    """It keeps what does not change between networks: the sectors, the regions and the probes."""

    def __init__(
        self,
        model: Model,
        frame: Frame,
        options: CertifierOptions,
        workers: Workers,
        deadline: Deadline,
        reference: Reference | None = None,
        norm: str = "inf",
    ) -> None:
        """Errors and Lipschitz constants need the `reference`, and are in this `norm`."""
        solvers.require(options.solver)
        self.model, self.frame, self.options, self.workers, self.deadline = model, frame, options, workers, deadline
        self.solver_calls = Counter[str]()
        self._reference, self._norm, self._method = reference, norm, options.method

    @property
    def reference(self) -> Reference:
        assert self._reference is not None
        return self._reference

    @cached_property
    def unenforced(self) -> Limits:
        """The limits on (x, u) that neither the set nor a clip enforces."""
        plant = self.frame.plant
        return plant.input.padded(plant.states, 0).joined(plant.joint) if self.model.enforce == "prove" else plant.joint

    def candidate(self, network: Network, loop: NetworkLoop | None = None) -> Candidate:
        if (count := sum(network.hidden)) > MAX_NEURONS:
            raise InputError(
                f"network: has {count} hidden neurons; the limit is {MAX_NEURONS}, except with kind 'shield'"
            )
        loop = loop or read_loop(self.model.exact, network.as_arrays())
        return Candidate(network, loop, CentredLaw.of(loop, self.frame))

    def gap(self, candidate: Candidate, radius: float) -> float:
        """The most that the plants between a continuous plant's grid add to the rate."""
        if not self.model.gap.any():
            return 0.0
        reach = exact(half_widths(self.frame.user_F) * (1 + SET_SLACK))
        try:
            return float(gap_rate(candidate.loop, exact(self.frame.user_F), reach, Fraction(radius)))
        except (Rejected, OverflowError):
            return np.inf

    def error(self, candidate: Candidate, threshold: float = np.inf) -> Enclosure:
        """ē = max ‖u(x) − Φ(x)‖. With a `threshold`, states above it matter more than the bound."""
        frame, law = self.frame, candidate.law
        objective = Objective.error(frame, self._norm)

        def values(x: States, u: Inputs) -> Vector:
            return objective(x, np.ones(len(x)), u - self.reference(x))

        def search_plain(plain: Piecewise, floor: float) -> Found:
            whole, shifted = pieces.whole_set(frame), pieces.from_origin(plain, law.origin)
            splits, tasks = _SPLITS if self._method == "auto" else 0, []
            for conditions, reference in zip(*shifted):
                piece = replace(whole, reference=reference)
                for row in np.unique(conditions[conditions[:, :-1].any(1)], axis=0):
                    piece = piece.restricted(np.r_[row[:-1], 0.0], -row[-1])
                tasks.append(Solving(law, objective, piece, floor, self.options.solver, splits, self.deadline))
            return Found.merged(self.workers.map(solve_piece, tasks, self.deadline))

        def search_regions(floor: float) -> Found:
            regions = self.reference.regions(self.deadline)
            shifted = regions.laws - np.pad(law.origin[:, None], ((0, 0), (frame.plant.states, 0)))

            def as_pieces() -> list[pieces.Piece]:
                if self._method == "single-milp":
                    return [
                        replace(pieces.whole_set(frame), reference=pieces.from_origin(regions.piecewise, law.origin))
                    ]
                return pieces.region_pieces(regions, law.origin)

            return self._maximize(
                law, objective, lambda: self._fragments(regions), shifted, as_pieces, floor, threshold
            )

        def search(floor: float) -> Found:
            # Cutting the vertices' cells is quicker only for a network, on a set of few facets and states.
            cut_cells = frame.few_states and candidate.network.hidden and frame.gain is None
            plain = None if cut_cells else self.reference.plain
            found = search_regions(floor) if plain is None else search_plain(plain, floor)
            # The regions hold the controller's optimality conditions to ON_FACET.
            return replace(found, upper=found.upper + 10 * ON_FACET * np.abs(objective.on_input).sum(1).max())

        return self._enclose(
            search, lambda x: values(x, law.origin + law.deviation(x)), lambda x: values(x, self.replay(candidate, x))
        )

    def rate(self, candidate: Candidate, radius: float, threshold: float = np.inf) -> Enclosure:
        """The best rate at this radius: max Ψ(x+) / max(Ψ(x), radius).

        `lower` is that of the plant's vertex models without noise. `upper` covers all plants and all noise.
        """
        frame, objective = self.frame, Objective.rate(self.frame, candidate.law, radius)

        def replayed(x: States) -> Vector:
            return frame.next_level(x, self.replay(candidate, x))[0] / np.maximum(frame.gauge(x), radius)

        if radius == 0 and (drift := objective.constant.max()) > 0:
            x = self._probes[:1] / frame.gauge(self._probes[:1]) * min(drift, 1.0) / 1000
            return Enclosure(float(replayed(x)[0]), np.inf, x, "the origin is not an equilibrium")
        gap = self.gap(candidate, radius)
        found = self._over_sectors(candidate.law, objective, threshold - gap, replayed)
        return found._replace(upper=found.upper + gap)

    def overshoot(self, candidate: Candidate, threshold: float = np.inf) -> Enclosure:
        """At most 1 exactly when the law keeps the `unenforced` limits."""
        law, objective = candidate.law, Objective.overshoot(self.unenforced, candidate.law)
        return self._over_sectors(
            law, objective, threshold, lambda x: objective(x, np.ones(1), self.replay(candidate, x) - law.origin)
        )

    def lipschitz(self, candidate: Candidate, level: float, of: str) -> Enclosure:
        """The Lipschitz constant of the "network" (the law), the "controller" or the "error" on level·S."""
        frame, law = self.frame, candidate.law
        slope = Slope(self._norm, frame.state_unit, frame.input_unit, float(of != "controller"))
        try:
            regions = None if of == "network" else self.reference.regions(self.deadline)
            cells = self._sector_cells(1.0) if regions is None else self._fragments(regions)
        except UndecidedError as error:
            return Enclosure(0.0, np.inf, np.zeros((1, frame.plant.states)), str(error))
        references = self._no_reference if regions is None else regions.laws
        roots = cells.intersect(lambda part: snap(part.points[:, -1:] - level, ON_PLANE * level))[0]
        if of == "controller":  # the network's cells do not matter
            law = replace(law, layers=[layer._replace(W=0 * layer.W, gain=0 * layer.gain) for layer in law.layers])

        def as_pieces() -> list[pieces.Piece]:
            if regions is not None and of == "controller":
                whole = pieces.whole_set(frame)
                return [replace(whole, g=whole.g * level, reference=regions.piecewise)]
            return pieces.slope_pieces(frame, regions, level, law.homogeneous_level)

        found = self._maximize(law, slope, lambda: roots, references, as_pieces, 0.0, np.inf)
        self.solver_calls += found.solver_calls
        states = found.states if len(found.states) else np.zeros((1, frame.plant.states))
        return Enclosure(float(found.values.max(initial=0.0)), found.upper, states, found.doubt)

    def replay(self, candidate: Candidate, x: States) -> Inputs:
        """The law at a few states, evaluated in exact arithmetic from the weights as given."""
        u = [evaluate(candidate.loop, exact(state * self.frame.state_unit))[1] for state in x]
        return np.array(u, float) / self.frame.input_unit

    def _over_sectors(
        self, law: CentredLaw, objective: Objective, threshold: float, replayed: Callable[[States], Vector]
    ) -> Enclosure:
        frame, radius = self.frame, objective.radius

        def as_pieces() -> list[pieces.Piece]:
            by_sector = frame.few_states and self._method != "single-milp"
            return pieces.rate_pieces(frame, radius, law.homogeneous_level, by_sector)

        def search(floor: float) -> Found:
            roots = lambda: self._sector_cells(radius)  # noqa: E731
            return self._maximize(law, objective, roots, self._no_reference, as_pieces, floor, threshold)

        return self._enclose(search, lambda x: objective(x, frame.gauge(x), law.deviation(x)), replayed)

    def _enclose(
        self, search: Callable[[float], Found], values: Callable[[States], Vector], replayed: Callable[[States], Vector]
    ) -> Enclosure:
        """Start from the probes' values, search, and replay the witness."""
        sampled = values(self._probes)
        found = Found(-np.inf, self._probes, sampled)
        try:
            if not np.isfinite(sampled).all():
                raise UndecidedError("the network's values overflow")
            searched = search(float(sampled.max()))
        except UndecidedError as error:
            searched = Found.nothing(self.frame.plant.states, np.inf, str(error))
        self.solver_calls += searched.solver_calls
        best_probes = np.argsort(-sampled)[:4]
        found = Found.merged([searched, Found(-np.inf, found.states[best_probes], sampled[best_probes])])
        # A witness lies in the set in exact arithmetic too.
        states = found.states / np.maximum(self.frame.gauge(found.states) * (1 + ON_PLANE), 1.0)[:, None]
        lower = float(replayed(states[:1])[0])
        if not lower <= found.upper + ENCLOSURE * abs(lower) / 10:
            return Enclosure(lower, np.inf, states, "the bound is below the value replayed at its witness")
        return Enclosure(lower, max(found.upper, lower), states, found.doubt)

    def _maximize(
        self,
        law: CentredLaw,
        objective: Objective | Slope,
        roots: Callable[[], Cells],
        references: Stack,
        as_pieces: Callable[[], list[pieces.Piece]],
        floor: float,
        threshold: float,
    ) -> Found:
        """Cut cells if that is allowed and suffices; otherwise work through the pieces."""
        if self._method == "auto" and (self.frame.few_states or isinstance(objective, Slope)):
            cells = roots()
            neurons = sum(len(layer.W) for layer in law.layers)
            count = int(np.clip((len(cells) + neurons**cells.dimension) // 2000, 1, min(_TASKS, len(cells))))
            shares = [cells.take(np.arange(k, len(cells), count)) for k in range(count)]
            tasks = [Cutting(law, objective, share, references, floor, self.deadline, threshold) for share in shares]
            answers = self.workers.map(cut, tasks, self.deadline)
            done = [answer for answer in answers if answer is not None]
            if len(done) == len(answers):
                return Found.merged(done)
        splits = _SPLITS if self._method == "auto" else 0
        solving = [
            Solving(law, objective, piece, floor, self.options.solver, splits, self.deadline) for piece in as_pieces()
        ]
        return Found.merged(self.workers.map(solve_piece, solving, self.deadline))

    @cached_property
    def _probes(self) -> States:
        rng = np.random.default_rng(0)
        levels = np.r_[np.ones(500), rng.uniform(0.001, 1, 500)]
        return on_boundary(self.frame.F, self.frame.shape, 1000, rng) * levels[:, None]

    @cached_property
    def _no_reference(self) -> Stack:
        return np.zeros((len(self.frame.F), self.frame.plant.inputs, self.frame.plant.states + 1))

    def _fragments(self, regions: Regions) -> Cells:
        sector = np.array([fragment.sector for fragment in regions.fragments])
        return _with_level(regions.cells, self.frame.F[sector])

    def _sector_cells(self, radius: float) -> Cells:
        """The sectors, cut where Ψ is the radius."""
        cells = self.frame.sectors(self.deadline)
        cells = _with_level(cells, self.frame.F[cells.label])
        return Cells.join(cells.split(cells.points[:, -1] - radius)) if 0 < radius < 1 - 10 * ON_FACET else cells


def _with_level(cells: Cells, facets: Matrix) -> Cells:
    return cells.carrying((cells.x * facets[cells.owner]).sum(1))
