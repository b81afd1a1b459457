"""The closed loop of a network and a polytopic model, with its sets and its claims. It is read once, for all rules."""

from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from polyjax._trusted.formats import format_of
from polyjax._trusted.numbers import Exact, Rejected, exact
from polyjax._trusted.observer.tables import nominal_certificate
from polyjax._trusted.plant.tables import Table, read_plant
from polyjax._trusted.polytopic.constants import proved_weights
from polyjax._trusted.polytopic.law import read_loop
from polyjax._trusted.polytopic.links import pair_of
from polyjax._trusted.polytopic.prover import Prover
from polyjax._trusted.polytopic.rounding import guard, rounding

Claims = set[tuple[Fraction, Fraction]]  # each is a rate and a radius: Ψ(z+) <= rate * max(Ψ(z), radius)


class Polytopic:
    """With an observer, `certificate` is the one about the nominal system. `F` is the invariant set."""

    reach: Exact  # `|z| <= reach` in the set; the rule `invariance` finds it

    def __init__(self, certificate: Table, hints: Callable[..., list[Any]], tick: Callable[[], None]) -> None:
        self.certificate = certificate = nominal_certificate(certificate)
        self.format = format_of(certificate)
        self.plant = plant = read_plant(certificate["problem"], (certificate.get("sampling") or {}).get("splits", ()))
        self.loop = read_loop(plant, proved_weights(certificate), fold=self.format.folds)
        self.prover = Prover(self.loop, hints, tick)
        self.deployed = certificate["deployed"]
        self.funnel = certificate.get("funnel")
        self.tracks = len(plant.miss) > 0
        self.size, self.inputs = plant.B.shape[1:]
        self.F = exact(certificate["set"]["F"])
        self.core = exact(self.funnel["core"]["F"]) if self.funnel else self.F
        if self.F.shape[1:] != (self.size,) or (self.tracks and not self.funnel):
            raise Rejected("the certificate does not fit its problem or its kind")
        if self.core.shape[1:] != (self.size,):
            raise Rejected("the core does not fit the plant")
        shifts = plant.origin, plant.input_origin, plant.noise
        if not self.format.has_funnels and (self.funnel or plant.memory != "none" or any(map(np.any, shifts))):
            raise Rejected("format 1 has no such problems")
        self.core_is_set = np.array_equal(self.core, self.F) and not self.tracks

    @property
    def claims(self) -> Claims:
        """On the set, for the exact law."""
        found = [self.certificate, *self.certificate["sharper"]]
        return set(map(pair_of, [*found, self.deployed["rests_on"]] if self.deployed else found))

    @property
    def core_claims(self) -> Claims:
        if not self.funnel:
            return set()
        found = [self.funnel["core"]]
        return set(map(pair_of, [*found, self.deployed["core"]["rests_on"]] if self.deployed else found))

    @cached_property
    def rounding(self) -> tuple[Exact, Any]:
        """A slope in Ψ and an offset that bound the code's error in each input, and what a projection shrinks by."""
        if not self.deployed:
            return np.zeros((self.inputs, 2), object), 1
        reach = exact(self.deployed["reach"]).reshape(self.size)
        return rounding(self.loop, reach, self.deployed["dtype"], not self.format.is_parsed)

    @property
    def error(self) -> Exact:
        """The most that the code's error is in the set."""
        return self.rounding[0].sum(1)

    @cached_property
    def core_rounding(self) -> Exact:
        """The slope and the offset in the core. With set points, its level does not bound the state."""
        if not (self.funnel and self.deployed):
            return self.rounding[0]
        reach = exact(self.deployed["core"]["reach"]).reshape(self.size)
        own = rounding(self.loop, reach, self.deployed["dtype"]).error
        return np.column_stack([0 * self.error, self.error]) if self.tracks else own

    @property
    def margin(self) -> Exact:
        """By how much noise and rounding can move each row of the code's test for the set."""
        if self.deployed:
            return guard(self.loop, self.F, exact(self.deployed["reach"]), self.deployed["dtype"])
        return guard(self.loop, self.F, self.reach, "float64")


def strongest(claims: Claims) -> list[tuple[Fraction, Fraction]]:
    """Those that no other implies."""
    return [claim for claim in sorted(claims) if not any(a <= claim[0] and b <= claim[1] for a, b in claims - {claim})]
