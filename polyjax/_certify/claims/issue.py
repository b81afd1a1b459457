"""From enclosures to a certificate. `certified` is written only after the exact check has passed."""

import contextlib
import importlib.metadata
from collections.abc import Iterator
from typing import Any

import numpy as np

from polyjax._certify.claims import hints
from polyjax._certify.claims.closed_loop import (
    at_rest,
    breaks_limits,
    breaks_rate,
    outward,
    replayable,
    smallest_radius,
)
from polyjax._certify.claims.deployed import deployed_claim
from polyjax._certify.claims.threshold import Threshold
from polyjax._certify.enclose import Certifier, Enclosure
from polyjax._certify.milp import solvers
from polyjax._errors import UndecidedError
from polyjax._model.network import Network
from polyjax._sets.gain import best_gain
from polyjax._verify.folder import FORMAT, check_certificate
from polyjax._verify.numbers import Rejected

Claim = tuple[float, float]  # a rate and a radius


class _NoClaim(Exception):
    def __init__(self, status: str, reason: str) -> None:
        super().__init__(reason)
        self.status = status


def issue(
    certifier: Certifier, network: Network, *, lipschitz_level: float | None = None, sharpen: bool = False
) -> tuple[dict[str, Any], list[Any]]:
    """The certificate, fit for JSON, and the hints that the exact checker used.

    `sharpen` adds the closed-loop figures to a certificate of kind error.
    """
    problem, frame = certifier.problem, certifier.frame
    certifier.solver_calls.clear()
    content: dict[str, Any] = {"format": FORMAT, "status": "unknown", "kind": problem._certificate.kind}
    content |= {
        "rate": None,
        "radius": None,
        "reason": None,
        "deployed": None,
        "sharper": [],
        "notes": list(problem._notes),
        "not_exported": {},
    }
    data = {
        "hidden": network.hidden,
        "set": {"F": frame.user_F.tolist(), "contraction": frame.contraction, "method": frame.method},
        "problem": problem.to_dict(),
        "weights": {name: array.tolist() for name, array in network.as_arrays().items()},
    }
    oracle = hints.Hints(frame)
    try:
        draft = _Draft(certifier, network, content)
        try:
            claimed = draft.claims(sharpen)
            check_certificate(content | claimed | data, oracle, certifier.deadline.check)
            content |= claimed | {"status": "certified"}
        except _NoClaim as refusal:
            content |= {"status": refusal.status, "reason": str(refusal)}
        except Rejected as error:
            content["reason"] = f"the exact check did not confirm the floating-point result: {error}"
        draft.add_figures(lipschitz_level, sharpen)
    except UndecidedError as error:
        content["reason"] = str(error)
    calls, asked = certifier.solver_calls, problem._certifier.solver
    solver = calls.most_common(1)[0][0] if calls else "highs" if asked == "auto" else asked
    content["solver"] = {"name": solver, "version": solvers.version(solver), "calls": dict(calls)}
    content["polyjax"] = importlib.metadata.version("polyjax")
    return _finite(content) | data, oracle.record if content["status"] == "certified" else []


class _Draft:
    """Computes the enclosures, and writes each into the certificate as it goes."""

    def __init__(self, certifier: Certifier, network: Network, content: dict[str, Any]) -> None:
        self.certifier, self.content, self.options = certifier, content, certifier.problem._certificate
        self.candidate = certifier.candidate(network)

    def claims(self, sharpen: bool) -> dict[str, Any]:
        """The claims that floating point supports. Raises _NoClaim if it supports none."""
        overshoot = self._overshoot()
        try:
            main = self._by_error() if self.options.kind == "error" else self._by_closed_loop()
        except _NoClaim:
            self._require_admissible(overshoot)
            raise
        self._require_admissible(overshoot)
        proved = [main]
        if self.options.kind == "error":
            proved += self._holding(main[1], record=True)
            if sharpen and (least := smallest_radius(self.certifier, self.candidate, main[0])):
                self.content["smallest_radius"] = least[0]
                proved.append((outward(least[1].upper), least[0]))
        deployed = self._deployed(proved, overshoot.upper if overshoot else 0.0)
        sharper = [claim for claim in sorted(set(proved)) if _adds_to(claim, proved)]
        return {
            "rate": main[0],
            "radius": main[1],
            "sharper": [{"rate": rate, "radius": radius} for rate, radius in sharper],
            "deployed": deployed,
        }

    def add_figures(self, lipschitz_level: float | None, sharpen: bool) -> None:
        """What informs the user, but carries no claim."""
        certifier, frame = self.certifier, self.certifier.frame
        if sharpen and "closed_loop" not in self.content:
            self._holding(self.options.radius or 1.0, record=True)
        if "closed_loop" in self.content:
            with contextlib.suppress(UndecidedError):
                K, rate = best_gain(frame, self.content["closed_loop"]["radius"], certifier.deadline)
                self.content["linear_gain"] = {
                    "K": (K * frame.input_unit[:, None] / frame.state_unit).tolist(),
                    "rate": rate,
                }
        if lipschitz_level is not None:
            constants = {
                of: self._entry(certifier.lipschitz(self.candidate, lipschitz_level, of))
                for of in ("error", "network", "controller")
            }
            self.content["lipschitz"] = constants | {"level": lipschitz_level}

    def _entry(self, found: Enclosure) -> dict[str, Any]:
        witness = (found.states[0] * self.certifier.frame.state_unit).tolist()
        return {"lower": found.lower, "upper": found.upper, "witness": witness}

    def _overshoot(self) -> Enclosure | None:
        if self.certifier.problem._enforce != "prove" or not len(self.certifier.frame.plant.input):
            return None
        found = self.certifier.overshoot(self.candidate)
        self.content["input_use"] = self._entry(found)
        return found

    def _require_admissible(self, overshoot: Enclosure | None) -> None:
        if overshoot and breaks_limits(self.certifier, self.candidate, overshoot):
            state = self.content["input_use"]["witness"]
            raise _NoClaim("failed", f"the network breaks the input limits at the state {state}")
        if overshoot and overshoot.doubt:
            raise _NoClaim("unknown", overshoot.doubt)

    def _by_error(self) -> Claim:
        threshold, asked = Threshold(self.certifier.problem, self.certifier.reference), self.options.radius or 1.0
        self.content |= {"norm": self.options.norm, "zeta": threshold.zeta, "zeta_tight": threshold.zeta_tight}
        found = self.certifier.error(self.candidate)
        self.content["error"] = self._entry(found)
        if self.certifier.problem._controller.weights_sum == "one":
            raise _NoClaim(
                "failed", "with weights_sum = 'one' the reference need not contract, so its error proves nothing"
            )
        radius = outward(threshold.radius(found.upper))
        if radius <= asked and radius < 1:
            return self.options.rate, radius
        if (allowed := threshold.allowed_error(asked)) < 0:
            raise _NoClaim("failed", f"the disturbance alone needs a radius of {threshold.radius(0.0):.6g}")
        if found.lower >= allowed:
            raise _NoClaim("failed", f"the worst error is at least {found.lower:.6g}, and {allowed:.6g} is allowed")
        raise _NoClaim("unknown", found.doubt or "the worst error is too close to the threshold to tell")

    def _by_closed_loop(self) -> Claim:
        certifier, candidate, rate, radius = self.certifier, self.candidate, self.options.rate, self.options.radius
        least = None
        if radius is None and certifier.frame.plant.disturbed:
            least = smallest_radius(certifier, candidate, rate)
            radius = least[0] if least else 1.0
        radius = radius or 0.0
        found = least[1] if least else certifier.rate(candidate, radius)
        self._record_rate(found, radius)
        if outward(found.upper) <= rate:
            return outward(found.upper), radius
        if not breaks_rate(certifier, candidate, found, rate, radius):
            if found.doubt:
                raise _NoClaim("unknown", found.doubt)
            return rate, radius  # too close to tell in floating point: the exact check decides
        reason = f"the best rate at radius {radius:g} is at least {found.lower:.6g}, and {rate:g} is allowed"
        if radius == 0 and not at_rest(certifier, candidate):
            output = (candidate.law.origin * certifier.frame.input_unit).tolist()
            cause = f"the law's output at the origin is {output}, not zero"
            reason = (
                f"radius 0 fails because {cause if candidate.law.drift.any() else 'the disturbance moves the origin'}"
            )
        least = smallest_radius(certifier, candidate, rate) if radius < 1 else None
        self.content["smallest_radius"] = least and least[0]
        if least:
            reason += f"; the smallest radius that holds is {least[0]:.6g}"
        elif radius < 1 and certifier.deadline.remaining:
            reason += "; no radius up to 1 was found to hold"
        raise _NoClaim("failed", reason)

    def _record_rate(self, found: Enclosure, radius: float) -> None:
        extras = replayable(self.certifier, self.candidate, found)
        self.content["closed_loop"] = self._entry(found) | {"radius": radius} | extras

    def _holding(self, radius: float, record: bool = False) -> list[Claim]:
        """The closed-loop claim at this radius, if there is one."""
        found = self.certifier.rate(self.candidate, radius)
        if record:
            self._record_rate(found, radius)
        return [(outward(found.upper), radius)] if outward(found.upper) < 1 else []

    def _deployed(self, proved: list[Claim], overshoot: float) -> dict[str, Any] | None:
        """The deployed claim in the narrowest allowed type."""
        asked, radius = self.certifier.problem._export.dtype, proved[0][1]
        dtypes = [dtype for dtype in ("float32", "float64") if asked in (dtype, "auto")]

        def bases() -> Iterator[Claim]:
            # A claim at its least radius has no rate to spare, so the others go first.
            yield from sorted(proved, key=lambda claim: (claim[0] > 0.999 * self.options.rate, claim[1], claim[0]))
            for wider in (min(1.05 * radius + 1e-3, 1.0), (1 + radius) / 2):
                yield from self._holding(wider)

        reach, reason = hints.reach(self.certifier.frame), ""
        for dtype in dtypes:
            if not self.candidate.network.fits(dtype):
                reason = f"the weights are not {dtype} numbers"
                continue
            for base in bases():
                try:
                    return deployed_claim(self.candidate.loop, reach, dtype, *base, overshoot)
                except Rejected as error:
                    reason = str(error)
        self.content["not_exported"]["controller.c"] = self.content["not_exported"]["network.onnx"] = (
            f"the proof would not cover it, since {reason}"
        )
        return None


def _adds_to(claim: Claim, proved: list[Claim]) -> bool:
    """Whether it is neither the main claim nor implied by another."""
    return claim != proved[0] and not any(a <= claim[0] and b <= claim[1] and (a, b) != claim for a, b in proved)


def _finite(value: Any) -> Any:
    """JSON has no infinity: null stands for "no bound"."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_finite(entry) for entry in value]
    return (float(value) if np.isfinite(value) else None) if isinstance(value, float) else value
