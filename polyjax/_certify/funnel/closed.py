"""One law on one plant, asked about many sets."""

from fractions import Fraction
from functools import cached_property

import numpy as np

from polyjax._certify.enclose import Candidate, Certifier
from polyjax._certify.funnel.images import Image
from polyjax._certify.objective import Objective
from polyjax._geometry.polytope import on_boundary
from polyjax._sets.frame import Frame
from polyjax._tolerances import SET_SLACK
from polyjax._trusted.numbers import exact
from polyjax._trusted.polytopic.law import gap_rate
from polyjax._types import Matrix, Stack, States, Vector

MAX_HULL_STATES = 3  # above this, the hull of an image has too many facets
_PROBES = 64


class ClosedLoop:
    """All sets are in the scaled units of the certifier's own."""

    def __init__(self, certifier: Certifier, candidate: Candidate) -> None:
        self.certifier, self.candidate, self.frame = certifier, candidate, certifier.frame

    def image(self, F: Matrix, error: Vector | float = 0.0, samples: States | None = None) -> Image:
        return Image(self.frame.plant, self.candidate.law, F, error, self.certifier.deadline, samples)

    def on(self, F: Matrix) -> tuple[Certifier, Candidate]:
        """A certifier for another set."""
        first, frame = (
            self.certifier,
            Frame.around(self.certifier.model.plant, F / self.frame.state_unit, self.frame.contraction),
        )
        certifier = Certifier(first.model, frame, first.options, first.workers, first.deadline)
        return certifier, certifier.candidate(self.candidate.network, self.candidate.loop)

    def gap(self, F: Matrix, reach: Vector) -> float:
        """What the plants between a continuous plant's grid add to the rows F, in a step from `|x| <= reach`."""
        if not self.certifier.model.gap.any():
            return 0.0
        unit = self.frame.state_unit
        return float(gap_rate(self.candidate.loop, exact(F / unit), exact(reach * unit * (1 + SET_SLACK)), Fraction(1)))

    @cached_property
    def push(self) -> float:
        """The most that a step from the origin reaches, as a level of the set."""
        return float(Objective.rate(self.frame, self.candidate.law, 0.0).constant.max())

    @cached_property
    def local_gains(self) -> Stack:
        """The law's Jacobians next to the origin: one if it is linear there."""
        law = self.candidate.law
        x = on_boundary(self.frame.F, self.frame.shape, _PROBES, np.random.default_rng(0)) * law.homogeneous_level / 2
        return np.unique(law.jacobian(x), axis=0)

    @cached_property
    def decay(self) -> float:
        """A guess at the rate next to the origin."""
        plant = self.frame.plant
        radii = np.abs(np.linalg.eigvals(plant.A + plant.B @ self.local_gains[:, None])).max((1, 2))
        return float(np.clip(np.median(radii), 0.1, 1.0))
