"""The words of the kinds that prove a polytope invariant: error, closed-loop and funnel."""

from collections.abc import Iterator

import numpy as np

from polyjax._trusted.formats import format_of
from polyjax._trusted.plant.round_limits import SHARE
from polyjax._trusted.plant.tables import Table, shape_of
from polyjax._trusted.polytopic.settling import SETTLED

from ..figures import counted, listed
from ..statement import VERTICES_ONLY
from .limits import own_sides, size_of
from .lines import Line
from .words import CLAMPED, FROM_REST, SIDES, Words, with_unit

_NO_DRIFT = 1e-12  # of equations at rest: less comes from rounding their numbers
_NOTHING = 1e-9  # of the set: a final distance below this is not worth a figure
_MOST = 0.5  # of the set: to end up in more than this says little


class InvariantSet(Words):
    """With an observer, the set and its claims are the nominal system's."""

    def __init__(self, certificate: Table, quoting: bool) -> None:
        super().__init__(certificate, quoting)
        self.observer = certificate.get("observer") or {}

    def verdict(self) -> str:
        return f"From {self.starts()}, {self.against()}{self.keeps()}{self.ending()}."

    def starts(self) -> str:
        if "transfer_functions" in self.system:
            return self.at_rest()
        begin = f"that {self.prefix}_start accepts" if self.tracks or self.observer else "in the invariant set"
        return f"every start {begin}{' and that is as assumed below' if any(self.first_state()) else ''}"

    def ending(self) -> str:
        if self.tracks:
            offset = self.distances("tracking.offset")
            if self.problem["tracking"].get("offset_free"):
                return f", however the set point jumps. {self.once_still()}, the offset falls to at most {offset}"
            return f", however the set point jumps. It follows a constant one to within {offset}"
        if "final" in self.observer:
            return f" and ends up near {self.rest}, within {self.distances('observer.final')}"
        if self.converges():
            return f" and converges to {self.rest}, which is exponentially stable"
        if not self.settling:
            shrinks = self.certificate["radius"] < 1 or "funnel" in self.certificate
            return f" and ends up near {self.rest}" if shrinks else ""
        if self.settling["final_level"] <= _NOTHING:
            return f" and ends up at {self.rest}, to within a billionth of the set"
        return f" and ends up near {self.rest}, within {self.distances('settling.final_distance')}"

    def converges(self) -> bool:
        return self._least_radius() == 0 and not self.observer

    def _least_radius(self) -> float:
        core = [funnel["core"]] if (funnel := self.certificate.get("funnel")) else []
        return min(claim["radius"] for claim in (self.certificate, *self.certificate["sharper"], *core))

    def proof(self) -> str:
        if self.settling or self.observer:  # the latter lets the plant's level rise
            return "Proved again in exact arithmetic"
        claim = f"rate {self.certificate['rate']} and radius {self.certificate['radius']}"
        return f"Proved again in exact arithmetic, with {claim} on the set"

    def setting(self) -> Iterator[Line]:
        yield from super().setting()
        if "embedding" in self.system:
            yield from self._embedding()
        if any(str(note).startswith(VERTICES_ONLY) for note in self.certificate["notes"]):
            yield Line(
                "Warning",
                "This result covers the discretised vertex models only, and not the continuous plants between them. "
                "Certify its network again with the problem file to cover those.",
            )
        if self.observer:
            yield self.sensors()
        yield from self._round_limits()

    def _round_limits(self) -> Iterator[Line]:
        circles = [
            name for name in ("state", "input") if "norm" in self.problem[name] and size_of(self.problem, name) > 1
        ]
        if circles:
            share = f"{100 * SHARE:g} % of its radius"
            yield Line(
                "Plant", f"The circle of the {listed(circles)} is kept by a polygon, which reaches at least {share}."
            )
        if self._only_keeps() and format_of(self.certificate).keeps_joint_limits:
            rows = " There, a row of input.D may be passed by a rounding error." if "D" in self.problem["input"] else ""
            if self.certificate.get("deployed"):
                text = "The code keeps the limits that join inputs also in runs that the proof does not cover"
                yield Line("Code", f"{text}: it scales the input back.{rows}")
        elif self._only_keeps():
            yield Line(
                "Warning",
                "The code clips each input by itself. The limits that join inputs hold in the runs that the proof "
                "covers, and may be broken in others.",
            )

    def _only_keeps(self) -> bool:
        given = self.problem["input"]
        return given["enforce"] == "keep" and ("D" in given or self.inputs > 1)

    def _embedding(self) -> Iterator[Line]:
        """Where the vertex models stand for the equations, if that is not all over the limits."""
        embedding = self.system["embedding"]
        box = np.array([embedding["box"][side] for side in SIDES], float)
        limits = np.hstack([own_sides(self.problem, "state"), own_sides(self.problem, "input")])
        narrowed = np.flatnonzero((box[0] > limits[0]) | (box[1] < limits[1])).tolist()
        labels = [*self.labels("state"), *self.labels("input")]
        spans = []
        for k in narrowed:
            span = self.inward(box[0, k], box[1, k], *(f"problem.system.embedding.box.{side}.{k}" for side in SIDES))
            spans.append(f"{labels[k][0]} from {with_unit(span, labels[k][1])}")
        vertices = "" if self.quoting else f" with {counted(shape_of(self.problem)[0], 'vertex model')}"
        where = f"for {listed(spans)}" if spans else "all over the limits"
        text = f"A polytopic model{vertices} encloses the equations {where}."
        if max(narrowed, default=0) >= self.states:
            text += " The law keeps to these inputs, which are narrower than their limits."
        yield Line("Plant", text)
        if np.abs([embedding[side][-self.states :] for side in SIDES]).max() > _NO_DRIFT:
            yield Line("Plant", "The operating point is not quite at rest; the proof takes that as a disturbance.")

    def proved(self) -> Iterator[Line]:
        for part in (self.warnings, self._covered, self._set_points, self._time, self._code):
            yield from part()

    def warnings(self) -> Iterator[Line]:
        if self.tracks or "final" in self.observer:
            yield from self.vague("tracking.offset" if self.tracks else "observer.final")
        elif self.settling and self.settling["final_level"] >= _MOST:
            yield Line(
                "Warning",
                "This says little about where the loop ends up: the bound is still "
                f"{self.quote('settling.final_level', 'percent')} of the invariant set. The limits hold all the same.",
            )
        elif self.settling:
            yield from self.vague("settling.final_distance")
        elif self._least_radius() >= _MOST:
            yield Line(
                "Warning",
                "This says little about where the loop ends up: it is not proved to reach the inner half of the "
                "invariant set. The limits hold all the same.",
            )

    def _covered(self) -> Iterator[Line]:
        if "transfer_functions" in self.system:
            yield Line("Starts", FROM_REST)
        elif self.problem.get("start"):
            remembers = self._remembers_input() or self.problem["input"]["enforce"] == "augment"
            rest = ", with the input at rest" if remembers else ""
            yield Line("Starts", f"All of [start] is covered{rest}: {self.written_start()}.")

    def _remembers_input(self) -> bool:
        return "rate" in self.problem["input"] or "change" in self.problem.get("cost", {})

    def _set_points(self) -> Iterator[Line]:
        if self.tracks:
            text = "A reference governor passes each on as fast as the limits allow"
            if self.certificate["tracking"]["offset"]:
                text += ", in a time that is finite but has no proved bound"
            yield Line("Set points", f"{self.ranges('tracking', 'tracking')}. {text}.")

    def _time(self) -> Iterator[Line]:
        if self.settling:
            yield Line("Settling", f"At most {self.quote('settling.steps', 'time')}, until {self.settled()}.")

    def settled(self) -> str:
        band = f"it stays within {self.distances('settling.band')}"
        if self.tracks:
            return f"{band} of a set point, once the governor has passed that on"
        if self.settling["level"] <= SETTLED:
            return f"each state stays within {self.quote('settling.level', 'percent')} of its extent in the set"
        return band

    def _code(self) -> Iterator[Line]:
        if not (deployed := self.certificate["deployed"]):
            return
        text = f"All this holds for the C code, rounding in {deployed['dtype']} included"
        if self.converges() and not self.settling:
            text += "; that leaves the state near rest, and not at it"
        elif self.converges():
            tiny = self.settling["final_level"] <= _NOTHING
            share = "a billionth" if tiny else self.quote("settling.final_level", "percent")
            text += f"; that leaves the state off by at most {share} of the set"
        yield Line("Code", f"{text}.")

    def first_state(self) -> Iterator[str]:
        """What no reading shows when the loop is switched on."""
        assumed = self.observer.get("assumed", ())
        untested = "The code cannot test that."
        if self._tests_first_readings():
            untested = f"{self.prefix}_start refuses a first reading that contradicts this, but cannot confirm it."
        hidden = [self.labels("state")[k][0] for k in assumed]
        if "transfer_functions" in self.system:
            yield f"At first the plant is at {self.at_rest()}; rest at another level is not covered. {untested}"
        elif hidden:
            start = self.problem.get("start")
            where = "within [start]" if start else f"at {self.rest}; give [start] to allow for more"
            if start and "points" not in start:
                where += f": {self.ranges('state', 'start', assumed)}"
            yield f"At first {listed(hidden)} {'are' if len(hidden) > 1 else 'is'} {where}. {untested}"
        if "delay" in self.system:
            rest = "at their operating point" if any(self.problem["input"].get("operating_point", ())) else "zero"
            yield f"The inputs that are under way at the start are {rest}. The code does not test that."

    def _tests_first_readings(self) -> bool:
        """The code tests a reading if the start is assumed of all the states that it shows."""
        if not format_of(self.certificate).tests_first_readings:
            return False
        if "transfer_functions" in self.system:
            return True
        rows = self.problem.get("sensor", {}).get("C", ())
        return any(set(np.flatnonzero(row)) <= set(self.observer.get("assumed", ())) for row in rows)

    def about_code(self) -> Iterator[str]:
        deployed = self.certificate["deployed"]
        clamped = f" {CLAMPED}" if self.tracks else ""
        if self.observer:
            kept = "is always clipped" if self._only_keeps() else "always keeps its own limits"
            yield (
                "A reading that is not a number, infinite or huge is left out, and the estimate goes on without it. "
                f"The input {kept}. All else is promised only as long as every reading since the "
                f"start has been within its noise.{clamped}"
            )
            yield self.arithmetic(deployed["dtype"])
            return
        toward = "a step toward " if "rate" in self.problem["input"] else ""
        yield (
            f"The invariant set is set.F of certificate.json, and {self.prefix}_{self.test()} tests for it. A state "
            f"that is not a number, infinite or huge gives {toward}the resting input. Nothing else is promised outside "
            f"the set.{clamped}"
        )
        errors = ", ".join(self.quote(f"deployed.input_error.{k}") for k in range(len(deployed["input_error"])))
        yield f"Rounding moves {self.rounded()} by at most ({errors}). {self.arithmetic(deployed['dtype'])}"

    def test(self) -> str:
        """The C function that tests for the set."""
        return "start" if self._remembers_input() or self.tracks else "in_set"

    def rounded(self) -> str:
        """What `deployed.input_error` is about."""
        return "the inputs"
