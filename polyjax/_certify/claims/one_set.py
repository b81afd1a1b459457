"""Certificates of the kinds error and closed-loop, whose claims are all on one set."""

import contextlib
from collections.abc import Iterator

from polyjax._certificate.schema import Claim, Deployed, LinearGain, Lipschitz, Record, SetEntry
from polyjax._certify.claims.closed_loop import at_rest, breaks_rate, gap_too_wide, outward, rate_bound, smallest_radius
from polyjax._certify.claims.deployed import Unshippable, deployed_claim, in_narrowest_type, reach_of
from polyjax._certify.claims.issue import Claims, Issued, NoClaim, blank, issue, solver_entry
from polyjax._certify.claims.limits import bound_of, require_admissible, require_starts
from polyjax._certify.claims.threshold import Threshold
from polyjax._certify.enclose import Candidate, Certifier
from polyjax._errors import UndecidedError
from polyjax._model.network import Network
from polyjax._problem.options import Options
from polyjax._progress import stage
from polyjax._sets.gains.on_set import best_gain


def certify_on_set(
    certifier: Certifier,
    options: Options,
    network: Network,
    *,
    lipschitz_level: float | None = None,
    sharpen: bool = False,
) -> Issued:
    """`sharpen` adds the closed-loop figures to a certificate of kind error."""
    frame = certifier.frame
    certifier.solver_calls.clear()
    record = blank(certifier.model, options, SetEntry(frame.user_F.tolist(), frame.contraction, frame.method), network)
    try:
        with stage("certifying"):
            draft = _Draft(certifier, options, network, record)
            record, hints = issue(
                record, lambda: draft.claims(sharpen), frame.state_unit, certifier.workers, certifier.deadline
            )
            draft.record = record
            with contextlib.suppress(UndecidedError):
                draft.add_figures(lipschitz_level, sharpen)
    except UndecidedError as error:
        record.reason, hints = str(error), ()
    record.solver = solver_entry(options.certifier.solver, certifier.solver_calls)
    return Issued(record, hints)


def lipschitz_constants(certifier: Certifier, candidate: Candidate, level: float) -> Lipschitz:
    error, network, controller = (
        bound_of(certifier, certifier.lipschitz(candidate, level, of)) for of in ("error", "network", "controller")
    )
    return Lipschitz(error, network, controller, level)


class _Draft:
    """Computes the enclosures, and writes each into the certificate as it goes."""

    def __init__(self, certifier: Certifier, options: Options, network: Network, record: Record) -> None:
        self.certifier, self.record, self.options, self.dtype = (
            certifier,
            record,
            options.certificate,
            options.export.dtype,
        )
        self.candidate = certifier.candidate(network)

    def claims(self, sharpen: bool) -> Claims:
        certifier, record = self.certifier, self.record
        try:
            main = self._by_error() if self.options.kind == "error" else self._by_closed_loop()
        finally:  # a broken limit is the better reason
            use = require_admissible(certifier, self.candidate, record)
        require_starts(certifier.model, certifier.frame.user_F, record, certifier.deadline)
        proved = [main]
        if self.options.kind == "error":
            proved += self._holding(main.radius, record=True)
            if sharpen and (least := smallest_radius(certifier, self.candidate, main.rate)):
                record.smallest_radius = least[0]
                proved.append(Claim(outward(least[1].upper), least[0]))
        return Claims(
            main, self._deployed(proved, use), [claim for claim in sorted(set(proved)) if _adds_to(claim, proved)]
        )

    def add_figures(self, lipschitz_level: float | None, sharpen: bool) -> None:
        """What informs the user, but carries no claim."""
        certifier, frame, record = self.certifier, self.certifier.frame, self.record
        if sharpen and not record.closed_loop:
            self._holding(self.options.radius or 1.0, record=True)
        if record.closed_loop:
            with contextlib.suppress(UndecidedError):
                K, rate = best_gain(frame, record.closed_loop.radius, certifier.deadline)
                record.linear_gain = LinearGain(frame.user_gain(K).tolist(), rate)
        if lipschitz_level is not None:
            record.lipschitz = lipschitz_constants(certifier, self.candidate, lipschitz_level)

    def _by_error(self) -> Claim:
        certifier, record, asked = self.certifier, self.record, self.options.radius or 1.0
        threshold = Threshold(certifier.model, self.options, certifier.reference)
        record.norm, record.zeta, record.zeta_tight = self.options.norm, threshold.zeta, threshold.zeta_tight
        found = certifier.error(self.candidate)
        record.error = bound_of(certifier, found)
        if certifier.reference.options.weights_sum == "one":
            raise NoClaim(
                "failed", "with weights_sum = 'one' the reference need not contract, so its error proves nothing"
            )
        radius = outward(threshold.radius(found.upper))
        if radius < 1 and (gap := certifier.gap(self.candidate, radius)):  # it is no larger at a larger radius
            radius = outward(threshold.slowed(gap).radius(found.upper))
        if radius <= asked and radius < 1:
            return Claim(self.options.rate, radius)
        if (allowed := threshold.allowed_error(asked)) < 0:
            raise NoClaim("failed", f"the disturbance alone needs a radius of {threshold.radius(0.0):.6g}")
        if found.lower >= allowed:
            raise NoClaim("failed", f"the worst error is at least {found.lower:.6g}, and {allowed:.6g} is allowed")
        raise NoClaim("unknown", found.doubt or "the worst error is too close to the threshold to tell")

    def _by_closed_loop(self) -> Claim:
        certifier, candidate, rate, radius = self.certifier, self.candidate, self.options.rate, self.options.radius
        least = None
        if radius is None and certifier.frame.plant.disturbed:
            least = smallest_radius(certifier, candidate, rate)
            radius = least[0] if least else 1.0
        radius = radius or 0.0
        found = least[1] if least else certifier.rate(candidate, radius)
        self.record.closed_loop = rate_bound(certifier, candidate, found, radius)
        if outward(found.upper) <= rate:
            return Claim(outward(found.upper), radius)
        if not breaks_rate(certifier, candidate, found, rate, radius):
            if found.doubt:
                raise NoClaim("unknown", found.doubt)
            if certifier.gap(candidate, radius) > found.upper - rate > 0:
                raise NoClaim("unknown", gap_too_wide(certifier.model))
            return Claim(rate, radius)  # too close to tell in floating point: the exact check decides
        reason = f"the best rate at radius {radius:g} is at least {found.lower:.6g}, and {rate:g} is allowed"
        if radius == 0 and not at_rest(certifier, candidate):
            output = (candidate.law.origin * certifier.frame.input_unit).tolist()
            cause = f"the law's output at the origin is {output}, not zero"
            reason = (
                f"radius 0 fails because {cause if candidate.law.drift.any() else 'the disturbance moves the origin'}"
            )
        least = smallest_radius(certifier, candidate, rate) if radius < 1 else None
        self.record.smallest_radius = least and least[0]
        if least:
            reason += f"; the smallest radius that holds is {least[0]:.6g}"
        elif radius < 1 and certifier.deadline.remaining:
            reason += "; no radius up to 1 was found to hold"
        raise NoClaim("failed", reason)

    def _holding(self, radius: float, record: bool = False) -> list[Claim]:
        """The closed-loop claim at this radius, if there is one."""
        found = self.certifier.rate(self.candidate, radius)
        if record:
            self.record.closed_loop = rate_bound(self.certifier, self.candidate, found, radius)
        return [Claim(outward(found.upper), radius)] if outward(found.upper) < 1 else []

    def _deployed(self, proved: list[Claim], use: float) -> Deployed | Unshippable:
        radius, F = proved[0].radius, self.certifier.frame.user_F

        def bases() -> Iterator[Claim]:
            # A claim at its least radius has no rate to spare, so the others go first.
            yield from sorted(
                proved, key=lambda claim: (claim.rate > 0.999 * self.options.rate, claim.radius, claim.rate)
            )
            for wider in (min(1.05 * radius + 1e-3, 1.0), (1 + radius) / 2):
                yield from self._holding(wider)

        reach = reach_of(F)
        return in_narrowest_type(
            self.dtype,
            self.candidate.network,
            radius,
            lambda dtype: deployed_claim(self.candidate.loop, F, reach, dtype, bases(), use),
        )


def _adds_to(claim: Claim, proved: list[Claim]) -> bool:
    """Whether it is neither the main claim nor implied by another."""
    stronger = (other.rate <= claim.rate and other.radius <= claim.radius and other != claim for other in proved)
    return claim != proved[0] and not any(stronger)
