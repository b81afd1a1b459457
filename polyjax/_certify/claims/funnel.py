"""Certificates of kind funnel: the set is invariant, links lead from it to a core, and the core contracts."""

import numpy as np
from msgspec import structs

from polyjax._certificate import schema
from polyjax._certificate.codec import network_of
from polyjax._certificate.schema import Claim, Deployed, DeployedCore, Funnel, Link, Record, SetEntry
from polyjax._certify.claims.closed_loop import breaks_rate, gap_too_wide, outward, rate_bound, smallest_radius
from polyjax._certify.claims.deployed import Unshippable, deployed_claim, in_narrowest_type, reach_of, with_rounding
from polyjax._certify.claims.issue import Claims, Issued, NoClaim, blank, issue, solver_entry
from polyjax._certify.claims.limits import require_admissible, require_starts
from polyjax._certify.claims.settling import level_of
from polyjax._certify.enclose import Certifier, Enclosure
from polyjax._certify.funnel.closed import MAX_HULL_STATES, ClosedLoop
from polyjax._certify.funnel.cores import Core, find_core
from polyjax._certify.funnel.links import Stalled, find_links, steps_of
from polyjax._certify.funnel.nested import nested_funnel
from polyjax._errors import OutOfTime, UndecidedError
from polyjax._model.network import Network
from polyjax._problem.options import Options
from polyjax._progress import stage
from polyjax._trusted.numbers import exact
from polyjax._trusted.polytopic.law import NetworkLoop
from polyjax._trusted.polytopic.rounding import rounding
from polyjax._types import Matrix

_NEARLY_ONE = 1 - 2.0**-40
_KEPT_SPEED = 0.1  # under a disturbance, this share of the speed at radius 1 is not traded for a smaller radius
_SMALL_RADIUS, _WORTH_NESTING = 0.05, 0.01
_WORTH_LINKS = 0.7  # a core must bring the final set below this share of what the set's own claim gives


def certify_funnel(
    certifier: Certifier, options: Options, network: Network, entry: SetEntry, whole: bool = False
) -> Issued:
    """With `whole`, the set itself must be the core."""
    frame, record = certifier.frame, blank(certifier.model, options, entry, network)
    certifier.solver_calls.clear()
    try:
        with stage("certifying"):
            draft = _Draft(ClosedLoop(certifier, certifier.candidate(network)), options, record, whole)
            issued = issue(record, draft.claims, frame.state_unit, certifier.workers, certifier.deadline)
    except UndecidedError as error:
        record.reason = str(error)
        return Issued(record)
    issued.record.solver = solver_entry(options.certifier.solver, certifier.solver_calls)
    return issued


def tightened(certifier: Certifier, options: Options, issued: Issued) -> Issued:
    """A disturbed law's certificate with further links into a smaller final set, or else as it is."""
    record, frame, plant = issued.record, certifier.frame, certifier.frame.plant
    own, funnel, deployed = record.claim, record.funnel, record.deployed
    if not (own and funnel and deployed and (plant.disturbed or plant.noise.any())):
        return issued
    core = Core(np.array(funnel.core.F) * frame.state_unit, Claim(funnel.core.rate, funnel.core.radius))
    if core.claim.radius * level_of(core.F, frame.F) < _WORTH_NESTING:
        return issued
    # The last link lies in the core, which can therefore take its place.
    before = [*funnel.links[:-1], *(Link(funnel.core.F, link.wait) for link in funnel.links[-1:])]

    def claims() -> Claims:
        loop = ClosedLoop(certifier, certifier.candidate(network_of(record)))
        error = np.array(deployed.input_error) / frame.input_unit
        with stage("narrowing the final set"):
            found = nested_funnel(loop, core, options.certificate.rate or _NEARLY_ONE, error)
        if found is None or found[1].claim.radius > (options.certificate.radius or 1.0):
            raise NoClaim("unknown", "no smaller final set was found")
        links, (F, claim) = found
        inner = F / frame.state_unit
        on_core = _deployed_core(loop.candidate.loop, inner, claim, deployed.dtype)
        return Claims(own, structs.replace(deployed, core=on_core), funnel=_funnel(inner, claim, before + links))

    draft = structs.replace(record, status="unknown")
    other = issue(draft, claims, frame.state_unit, certifier.workers, certifier.deadline)
    return other if other.record.status == "certified" else issued


def _deployed_core(loop: NetworkLoop, F: Matrix, claim: Claim, dtype: str) -> DeployedCore:
    reach = reach_of(F)
    return with_rounding(loop, F, reach, rounding(loop, exact(reach), dtype).error, dtype, [claim])


def _funnel(core: Matrix, claim: Claim, links: list[Link]) -> Funnel:
    return Funnel(steps_of(links), schema.Core(claim.rate, claim.radius, core.tolist()), links)


class _Draft:
    def __init__(self, loop: ClosedLoop, options: Options, record: Record, whole: bool) -> None:
        self.loop, self.record, self.dtype, self.whole = loop, record, options.export.dtype, whole
        self.rate, self.radius = options.certificate.rate or _NEARLY_ONE, options.certificate.radius

    def claims(self) -> Claims:
        loop, certifier, frame = self.loop, self.loop.certifier, self.loop.frame
        require_starts(certifier.model, frame.user_F, self.record, certifier.deadline)
        use = require_admissible(certifier, loop.candidate, self.record)
        if self.radius == 0 and loop.push:
            if certifier.model.has_equations:
                raise NoClaim("unknown", "radius 0 needs an equilibrium, and the equations were not shown to have one")
            raise NoClaim("failed", "radius 0 fails because the origin is not an equilibrium")
        own = None if loop.push else self._holding(certifier.rate(loop.candidate, 0.0, self.rate), 0.0)
        if own:
            return self._through(own, Core(frame.F, own), use)
        invariant = self._invariant()
        if loop.push or self.radius or self.whole:
            own = self._own_claim(invariant)
        if own and (self.whole or frame.plant.states > MAX_HULL_STATES or not loop.push):
            return self._through(own, Core(frame.F, own), use)
        if self.whole:
            raise NoClaim("unknown", "the set is invariant, but was not shown to contract at the rate and radius asked")
        try:
            core = find_core(loop, self.rate)
            if core is None:
                raise NoClaim(
                    "unknown", "the set is invariant, but no core was found: the loop may not settle near the origin"
                )
            if self.radius is not None and core.claim.radius > self.radius:
                raise NoClaim("unknown", f"the least radius found for the core is {core.claim.radius:.6g}")
            final = core.claim.radius * level_of(core.F, frame.F)
            if not own or final < _WORTH_LINKS * own.radius:
                return self._through(own or invariant, core, use)
        except (NoClaim, UndecidedError) as error:
            if isinstance(error, Stalled) and not own:
                raise NoClaim(
                    "unknown", f"the set is invariant, but no funnel into the core was found: {error}"
                ) from None
            if not own or isinstance(error, OutOfTime):
                raise
        return self._through(own, Core(frame.F, own), use)

    def _holding(self, found: Enclosure, radius: float) -> Claim | None:
        if not outward(found.upper) <= self.rate:
            return None
        self.record.closed_loop = rate_bound(self.loop.certifier, self.loop.candidate, found, radius)
        return Claim(outward(found.upper), radius)

    def _invariant(self) -> Claim:
        certifier, candidate = self.loop.certifier, self.loop.candidate
        found = certifier.rate(candidate, 1.0)
        self.record.closed_loop = rate_bound(certifier, candidate, found, 1.0)
        if outward(found.upper) < 1:
            return Claim(outward(found.upper), 1.0)
        if breaks_rate(certifier, candidate, found, _NEARLY_ONE, 1.0):
            state = certifier.model.labels.point(self.record.closed_loop.witness)
            raise NoClaim("failed", f"the set is not invariant: a step from {state} reaches {found.lower:.6g} times it")
        if certifier.frame.plant.noise.any():
            raise NoClaim(
                "unknown", found.doubt or "the bound on what noise does to the input lets the state leave the set"
            )
        between = certifier.gap(candidate, 1.0) > found.upper - 1 > 0
        reason = gap_too_wide(certifier.model) if between else "the set is too nearly invariant to tell"
        raise NoClaim("unknown", found.doubt or reason)

    def _own_claim(self, invariant: Claim) -> Claim | None:
        """The least radius on the set itself, if that is one that the user accepts."""
        certifier, candidate = self.loop.certifier, self.loop.candidate
        if self.radius and not self.loop.push:
            return self._holding(certifier.rate(candidate, self.radius), self.radius)
        small = min(_SMALL_RADIUS, self.radius or 1.0)
        quick = self._holding(certifier.rate(candidate, small, self.rate), small) if self.loop.push < small else None
        # Where the radius is small anyway, more of the speed is kept.
        speed = max(_KEPT_SPEED * (1 - invariant.rate), (1 - quick.rate) / 2 if quick else 0.0)
        for rate in (1 - speed, self.rate):
            least = smallest_radius(certifier, candidate, min(rate, self.rate), width=1e-2)
            if least and least[0] <= (self.radius or 1.0):
                return self._holding(least[1], least[0])
        return None

    def _through(self, main: Claim, core: Core, use: float) -> Claims:
        frame, loop = self.loop.frame, self.loop.candidate.loop
        F, inner = frame.user_F, core.F / frame.state_unit
        reach = reach_of(F)

        def attempt(dtype: str) -> Deployed:
            on_core = _deployed_core(loop, inner, core.claim, dtype)
            return structs.replace(deployed_claim(loop, F, reach, dtype, [main], use), core=on_core)

        deployed = in_narrowest_type(
            self.dtype, self.loop.candidate.network, max(core.claim.radius, self.radius or 0), attempt
        )
        links = []
        if core.F is not frame.F:
            error = 0.0 if isinstance(deployed, Unshippable) else np.array(deployed.input_error)
            with stage("finding the funnel"):
                links = find_links(self.loop, core.F, error / frame.input_unit)
        return Claims(main, deployed, funnel=_funnel(inner, core.claim, links))
