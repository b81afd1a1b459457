"""The templates that format 3 put in the first comment of `controller.h`, to tell them from edited ones.

Never change them.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from polyjax._trusted.plant.tables import Table, shape_of

from ..figures import has_loose_figures, listed, those
from ..statement import is_uncertain

_SIDES = ("lower", "upper")
_CLAMPED = " A set point outside its range is clamped, and one that is not a number keeps the last."


def guarantee_3(certificate: Table) -> list[str]:
    words = _Format3(certificate)
    texts = [words.verdict(), *words.plant(), *words.loop(), *words.first_state(), *words.sampling(), *words.code()]
    return [text for text in texts if not has_loose_figures(text)]


class _Format3:
    def __init__(self, certificate: Table) -> None:
        self.certificate = certificate
        self.problem = problem = certificate["problem"]
        self.system = problem["system"]
        self.prefix = problem["export"]["prefix"]
        self.settling = certificate.get("settling") or {}
        self.shield = certificate.get("shield") or {}
        self.observer = certificate.get("observer") or {}
        self.tracks = "tracking" in problem
        self.states = [f"{'state' if 'sensor' in problem else 'x'}[{k}]" for k in range(shape_of(problem)[1])]
        self.outputs = [f"r[{k}]" for k in range(len(problem["tracking"]["C"]))] if self.tracks else self.states
        self.rest = "the operating point" if any(problem["state"].get("operating_point", ())) else "the origin"
        self.remembers = "rate" in problem["input"] or "change" in problem.get("cost", {})
        core = [certificate["funnel"]["core"]] if certificate.get("funnel") else []
        exact = any(claim["radius"] == 0 for claim in (certificate, *certificate["sharper"], *core))
        self.converges = exact and not self.shield and not self.observer

    def verdict(self) -> str:
        problem = self.problem
        uncertain = "value of the constants" if "equations" in self.system else "plant in the uncertainty"
        against = {
            "disturbance": "disturbance" in problem,
            "sensor error": "noise" in problem or any(problem.get("sensor", {}).get("noise", ())),
            uncertain: is_uncertain(self.system),
            "wanted input": self.shield,
        }
        kept = {"state": True, "input": True, "rate": "rate" in problem["input"], "output": "output" in problem}
        begin = f"that {self.prefix}_start accepts" if self.tracks or self.observer else "in the set"
        begin += " and that is as assumed below" if any(self.first_state()) else ""
        every = f"and for every {those(against)}, " if those(against) else ""
        return (
            f"Guarantee. From every start {begin}, {every}the closed loop keeps its {those(kept)} limits{self._end()}."
        )

    def _end(self) -> str:
        jumps = ", however the set point jumps" if self.tracks else ""
        if self.shield and "ceiling" not in self.shield:
            return f"{jumps}. With shield.converge = false, it is not promised to settle"
        if self.tracks and self.problem["tracking"].get("offset_free"):
            plant = "the constants" if "equations" in self.system else "the plant"
            still = those(
                {"the set point": True, "the loads": "disturbance" in self.problem, plant: is_uncertain(self.system)}
            )
            stand = "stand" if " and " in still else "stands"
            return f"{jumps}. Once {still} {stand} still, the offset falls to at most {self._far('tracking.offset')}"
        near = f" and ends up near {self.rest}"
        if "final" in self.observer:
            return f"{near}, within {self._far('observer.final')}"
        if self.tracks:
            return f"{jumps}. It follows a constant one to within {self._far('tracking.offset')}"
        if self.converges:
            return f" and converges to {self.rest}, which is exponentially stable"
        if not self.settling:
            return near if self.certificate["radius"] < 1 or "funnel" in self.certificate else ""
        if self.settling["final_level"] <= 1e-9:
            return f" and ends up at {self.rest}, to within a billionth of the set"
        return f"{near}, within {self._far('settling.final_distance')}"

    def plant(self) -> Iterator[str]:
        if "equations" in self.system:
            names = [*self.states, *(f"u[{k}]" for k in range(len(self.problem["input"]["names"])))]
            narrow = self._narrowed()
            where = f"for {_ranges(names, 'system.embedding.box', narrow)}" if narrow else "all over the limits"
            inputs = " The law keeps to these inputs, which are narrower than their limits."
            inputs = inputs if max(narrow, default=0) >= len(self.states) else ""
            yield f"Plant: The equations are enclosed by linear models {where}.{inputs}"
            if np.abs([self.system["embedding"][side][-len(self.states) :] for side in _SIDES]).max() > 1e-12:
                yield "Plant: The operating point is not quite at rest; the proof takes that as a disturbance."
        if self.observer:
            seen = "its readings, and not the state" if "sensor" in self.problem else "the whole state"
            if any(self.problem.get("disturbance", {}).get("measured", ())):
                seen += ", and then the loads that are measured, without error"
            delay = " An input acts after {problem.system.delay:time}." if "delay" in self.system else ""
            yield f"Sensors: The law is given {seen}.{delay}"
        if "transfer_functions" in self.system:
            yield "Starts: From rest, as transfer functions assume. The code cannot test that."
        elif (start := self.problem.get("start")) and len(start.get("points", ())) < 2:
            point = listed([f"{name} = {{problem.start.points.0.{k}:given}}" for k, name in enumerate(self.states)])
            rest = ", with the input at rest" if self.remembers or self.problem["input"]["enforce"] == "augment" else ""
            which = point if "points" in start else _ranges(self.states, "start")
            yield f"Starts: All of [start] is covered{rest}: {which}."

    def _narrowed(self) -> list[int]:
        limits = [
            [table.get(side, [end] * len(table["names"])) for side, end in zip(_SIDES, ("-inf", "inf"))]
            for table in (self.problem["state"], self.problem["input"])
        ]
        lower, upper = np.hstack([np.array(pair, float) for pair in limits])
        box = np.array([self.system["embedding"]["box"][side] for side in _SIDES], float)
        return np.flatnonzero((box[0] > lower) | (box[1] < upper)).tolist()

    def loop(self) -> Iterator[str]:
        if self.tracks:
            time = (
                ", in a time that is finite but has no proved bound" if self.certificate["tracking"]["offset"] else ""
            )
            passes = f"A governor passes each on as fast as the limits allow{time}"
            yield f"Set points: {_ranges(self.outputs, 'tracking')}. {passes}."
        if self.settling:
            until = f"it stays within {self._far('settling.band')}"
            if self.tracks:
                until += " of a set point, once the governor has passed that on"
            elif self.settling["level"] <= 0.05:
                until = "each state stays within {settling.level:percent} of its extent in the set"
            until += ", whatever input is wanted" if self.shield else ""
            yield f"Settling: At most {{settling.steps:time}}, until {until}."
            if self.settling.get("simulated") is None and "jump" not in self.settling:
                yield "Settling: No run was simulated to its end."
        if self.shield:
            where = "under a ceiling that falls" if "ceiling" in self.shield else "in the set"
            yield (
                f"Shield: The code goes from a safe input toward the wanted one, as far as the next state stays "
                f"{where}. The proof holds for the network's, and for your own through {self.prefix}_filter."
            )
        left = "; that leaves the state near rest, and not at it" if self.converges else ""
        if self.converges and self.settling:
            share = "a billionth" if self.settling["final_level"] <= 1e-9 else "{settling.final_level:percent}"
            left = f"; that leaves the state off by at most {share} of the set"
        dtype = self.certificate["deployed"]["dtype"]
        yield f"Code: All this holds for the C code, rounding in {dtype} included{left}."

    def first_state(self) -> Iterator[str]:
        hidden = self.observer.get("assumed", ())
        if hidden and "transfer_functions" not in self.system:
            start = self.problem.get("start")
            where = "within [start]" if start else f"at {self.rest}; give [start] to allow for more"
            where += f": {_ranges(self.states, 'start', hidden)}" if start and "points" not in start else ""
            names = listed([self.states[k] for k in hidden])
            yield f"Assumes: At first {names} {'are' if len(hidden) > 1 else 'is'} {where}. The code cannot test that."
        if "delay" in self.system:
            rest = "at their operating point" if any(self.problem["input"].get("operating_point", ())) else "zero"
            yield f"Assumes: The inputs that are under way at the start are {rest}. The code does not test that."

    def sampling(self) -> Iterator[str]:
        if self.system.get("discretization") == "euler":
            yield "Assumes: The claim is about the forward Euler model, and not about the continuous plant itself."
        if "discretization" in self.system:
            plant = "the constants" if "equations" in self.system else "the parameters"
            held = those(
                {"The input": True, plant: is_uncertain(self.system), "the disturbance": "disturbance" in self.problem}
            )
            yield (
                f"Assumes: {held} {'are' if ' and ' in held else 'is'} held constant within each sample, and the "
                "limits are kept at the sampling instants only."
            )

    def code(self) -> Iterator[str]:
        deployed = self.certificate["deployed"]
        clamped = _CLAMPED if self.tracks else ""
        arithmetic = f"This assumes IEEE 754 binary{deployed['dtype'][-2:]}, rounding to nearest."
        if self.observer:
            yield (
                "A reading that is not a number, infinite or huge is left out, and the estimate goes on without it. "
                "The input always keeps its own limits. All else is promised only as long as every reading since the "
                f"start has been within its noise.{clamped}"
            )
            yield arithmetic
            return
        test = "start" if self.remembers or self.tracks or self.shield else "in_set"
        toward = "a step toward " if "rate" in self.problem["input"] else ""
        yield (
            f"The set is set.F of certificate.json, and {self.prefix}_{test} tests for it. A state that is not a "
            f"number, infinite or huge gives {toward}the resting input. Nothing else is promised outside the set."
            + clamped
        )
        errors = ", ".join(f"{{deployed.input_error.{k}:up}}" for k in range(len(deployed["input_error"])))
        yield f"Rounding moves the {'safe ' if self.shield else ''}inputs by at most ({errors}). {arithmetic}"

    def _far(self, path: str) -> str:
        return listed([f"{{{path}.{k}:up}} in {name}" for k, name in enumerate(self.outputs)])


def _ranges(names: Sequence[str], table: str, only: Sequence[int] = ()) -> str:
    span = "{0} from {{problem.{1}.lower.{2}:given}} to {{problem.{1}.upper.{2}:given}}"
    return listed([span.format(names[k], table, k) for k in only or range(len(names))])
