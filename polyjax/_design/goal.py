"""What a network must achieve in a run, and the certifier's answer in each round."""

from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from polyjax._certify.claims.closed_loop import outward
from polyjax._certify.claims.threshold import Threshold
from polyjax._certify.enclose import Candidate, Certifier
from polyjax._errors import InputError, UndecidedError
from polyjax._model.network import Network
from polyjax._problem.options import CertificateOptions
from polyjax._types import States

_LIMIT_MARGIN = 1e-3  # room for rounding under enforce = "prove"
_RESCUE = 1.5  # a network that breaks the input limits by less than this factor is scaled into them


class Examined(NamedTuple):
    """The network as it would ship, its ē or rate, whether that passes, and its worst states (scaled).

    The rate includes what the plants between the vertex models add, as the proof does.
    """

    network: Network
    value: float
    passed: bool
    states: States


class Goal:
    """ē, or with a `radius` the closed-loop rate there, must stay below `threshold`."""

    def __init__(self, certifier: Certifier, options: CertificateOptions, dtype: str) -> None:
        """Networks are rounded to `dtype`."""
        self.certifier, self.dtype = certifier, dtype
        self._bound = bound = Threshold(certifier.model, options, certifier.reference)
        self._asked = options.radius or 1.0
        self.radius, self.threshold = options.radius, options.rate
        if options.kind == "error":
            self.radius, self.threshold = None, bound.allowed_error(options.radius or 1.0)
            if self.threshold <= 0:
                raise InputError(
                    f"certificate.radius: the disturbance alone needs {bound.radius(0.0):.6g} with kind 'error'"
                )
        elif self.radius is None:
            # Under a disturbance, aim a little above the radius that the reference controller attains.
            self.radius = min(1.05 * bound.radius(0.0), 1.0) if certifier.frame.plant.disturbed else 0.0

    def allowed_error(self, candidate: Candidate) -> float:
        """`threshold`, less what this law needs for the plants between a continuous plant's grid."""
        return self._bound.slowed(self.certifier.gap(candidate, self._asked / 2)).allowed_error(self._asked)

    def examine(self, network: Network) -> Examined:
        certifier, plant, dtype, threshold = self.certifier, self.certifier.model.plant, self.dtype, self.threshold
        candidate, admissible, breaking = certifier.candidate(network.rounded(dtype)), True, []
        if len(certifier.unenforced):
            use = certifier.overshoot(candidate)
            breaking = list(use.states[:32]) if use.upper > 1 - _LIMIT_MARGIN else []
            if 1 - _LIMIT_MARGIN < use.upper < _RESCUE and (plant.input.bounds > 0).all():
                smaller = network.scaled(np.ones(1), np.full(plant.inputs, use.upper / (1 - _LIMIT_MARGIN)))
                candidate = certifier.candidate(smaller.rounded(dtype))
            else:
                admissible = use.lower <= 1 and not use.doubt
        gap = 0.0
        if self.radius is None:
            threshold = self.allowed_error(candidate)
            found = certifier.error(candidate, threshold)
        else:
            gap = certifier.gap(candidate, self.radius)
            found = certifier.rate(candidate, self.radius, self.threshold)
        if found.doubt and not found.lower > threshold - gap:
            raise UndecidedError(found.doubt)
        states = np.array([x for x in chain(*zip_longest(found.states, breaking)) if x is not None])
        passed = bool(admissible and outward(outward(found.upper)) < threshold)
        return Examined(candidate.network, found.lower + gap, passed, states)
