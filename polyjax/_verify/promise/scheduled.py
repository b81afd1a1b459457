"""The words of kind scheduled: gain scheduling, proved by following the code and the written plant on zonotopes."""

from collections.abc import Iterator

import numpy as np

from polyjax._trusted.plant.constants import read_constants
from polyjax._trusted.plant.tables import Table

from ..figures import listed, time_unit
from .lines import Line
from .words import CLAMPED, FROM_REST, NO_JUMP, SIDES, Words, with_unit


class Scheduled(Words):
    def verdict(self) -> str:
        start = "every start in [start]" if "start" in self.problem else self.rest
        if "transfer_functions" in self.system:
            start = self.at_rest()
        return f"From {start}, as stated below, {self.against()}{self.keeps()}{self._ending()}"

    def _ending(self) -> str:
        spread = self.distances("proof.spread")
        if self.tracks:
            text = f", however the set point jumps. It follows a constant one, in the end to within {spread}."
        else:
            text = f" and ends up near {self.rest}, within {spread}."
        if not (self.is_noisy() or self._upsets()):
            return text
        calm = f"{self.once_still()}, and without noise" if self.is_noisy() else self.once_still()
        return f"{text} {calm if self._upsets() else 'Without noise'}, that falls to {self.distances(self._final())}."

    def _upsets(self) -> list[str]:
        return [name for name in self.movers() if name != "the set point"]

    def _final(self) -> str:
        return "tracking.offset" if self.tracks else "settling.final_distance"

    def movers(self) -> list[str]:
        if self._is_fixed():
            return [name for name in super().movers() if name not in ("the constants", "the plant")]
        return super().movers()

    def _is_fixed(self) -> bool:
        """Whether nothing of the plant ever changes."""
        return len(self.system.get("B", ())) < 2 and all(table.get("rate") == 0 for _, _, table in self._varying())

    def proof(self) -> str:
        return "Proved again in interval and affine arithmetic, with outward rounding"

    def setting(self) -> Iterator[Line]:
        yield from super().setting()
        measured = [name for name, _, table in self._varying() if table.get("measured")]
        yield self.sensors(f"{listed(measured)}, without error") if measured else self.sensors()

    def proved(self) -> Iterator[Line]:
        yield from self.vague(self._final())
        yield self._starts()
        if self.tracks:
            yield from self._set_points()
        yield self._time()
        yield Line("Code", f"All this holds for the C code, rounding in {self._dtype()} included.")

    def _dtype(self) -> str:
        return self.certificate["deployed"]["dtype"]

    def _starts(self) -> Line:
        if "transfer_functions" in self.system:
            text = FROM_REST
        elif len(points := self.problem.get("start", {}).get("points", ())) > 1:
            text = f"Each of the {len(points)} points of [start] is covered, but not what lies between them."
        elif "start" in self.problem:
            text = f"All of [start] is covered: {self.written_start()}."
        else:
            text = f"The plant starts at {self.rest}; give [start] to allow for more."
        return Line("Starts", f"{text} {self._input_before()}")

    def _input_before(self) -> str:
        """The range that all the boxes share, if they have one."""
        boxes = self.certificate["proof"]["start"]
        lower, upper = (np.array([box[side] for box in boxes], float) for side in SIDES)
        parts = []
        for k, (name, unit) in enumerate(self.labels("input"), self.states):
            tightest = (lower[:, k].argmax(), upper[:, k].argmin())
            low, high = lower[tightest[0], k], upper[tightest[1], k]
            paths = [f"proof.start.{box}.{side}.{k}" for box, side in zip(tightest, SIDES)]
            if low > high:
                return "The input before the start depends on the state: proof.start of certificate.json has the boxes."
            if low == high:
                parts.append(f"{name} = {with_unit(self.quote(paths[0], 'given'), unit)}")
            else:
                parts.append(f"{name} from {with_unit(self.inward(low, high, *paths), unit)}")
        return f"The input before the start is {listed(parts)}."

    def _set_points(self) -> Iterator[Line]:
        text = f"{self.ranges('tracking', 'tracking')}."
        if "move" in self.certificate["proof"]:
            text += (
                f" A move from one to another takes {self.quote('proof.move', 'time')}, and the next begins "
                f"{self.quote('proof.dwell', 'time')} after its end at the earliest. A set point that changes "
                "meanwhile waits."
            )
        yield Line("Set points", text)
        if bounds := [f"tracking.{key}" for key in ("speed", "acceleration") if key in self.problem["tracking"]]:
            yield Line(
                "Set points",
                f"Neither the law nor the proof uses {listed(bounds, 'or')}. A set point that keeps moving is followed "
                "move by move, and no following error is proved.",
            )

    def _time(self) -> Line:
        target = "the set point" if self.tracks else self.rest
        since = "the start"
        if movers := self.movers():
            since += f", or from the last change of {listed(movers, 'or')}"
        calm = ", without noise" if self.is_noisy() else ""
        wait = " Any wait is included." if "move" in self.certificate["proof"] else ""
        return Line(
            "Settling",
            f"At most {self.quote('settling.steps', 'time')}, until it stays within {self.distances('settling.band')} "
            f"of {target}. That counts from {since}{calm}.{wait}",
        )

    def first_state(self) -> Iterator[str]:
        sensor = self.problem.get("sensor")
        if sensor and np.linalg.matrix_rank(sensor["C"]) < self.states:
            yield f"The states that no sensor shows start as stated above. {self.prefix}_start cannot confirm them."
        if "delay" in self.system:
            yield f"The inputs that are under way at the start equal the u that {self.prefix}_start is given."

    def _varying(self) -> list[tuple[str, str, Table]]:
        """The name, the path and the table of each constant or parameter that has a range."""
        found = list[tuple[str, str, Table]]()
        for constant in read_constants(self.system):
            if not constant.is_fixed:
                table = {key: value for key, value in constant._asdict().items() if value is not None}
                found.append((constant.name, f"problem.system.constants.{constant.name}", table))
        for k, table in enumerate(self.system.get("parameters", ())):
            name = f"parameters[{k}]" if self.quoting else table.get("name") or f"parameter {k + 1}"
            found.append((name, f"problem.system.parameters.{k}", table))
        return found

    def motion(self) -> str:
        if not any("rate" in table for _, _, table in self._varying()):
            return super().motion()
        per = time_unit(self.system) if "sampling_time" in self.system else "step"
        parts = []
        for name, path, table in self._varying():
            if "rate" not in table:
                parts.append(f"{name} may jump")
            elif table["rate"]:
                parts.append(f"{name} changes by at most {self.quote(f'{path}.rate', 'given')} per {per}")
            else:
                parts.append(f"{name} never changes")
        if len(self.system.get("B", ())) > 1:
            parts.append("the matrices may jump between the models")
        text = f"Within {'their ranges' if len(parts) > 1 else 'its range'}, {listed(parts)}."
        return text if self._is_fixed() else f"{text} {NO_JUMP}"

    def timing(self) -> str:
        if not self.system.get("latency"):
            return super().timing()
        delay = ", and its delay comes on top" if "delay" in self.system else ""
        unit = time_unit(self.system) if "sampling_time" in self.system else "of a step"
        return (
            f"Each input is applied at most {self.quote('problem.system.latency', 'given')} {unit} after its reading, "
            f"computing included{delay}."
        )

    def _of_measured(self) -> str:
        return (
            "A measured constant outside its range is clamped, and one that is not a number keeps the last. "
            "Neither is covered."
        )

    def about_code(self) -> Iterator[str]:
        sentences = [
            f"{self.prefix}_start accepts every start above, and returns zero for a reading that is clearly outside "
            "the range of all starts. It cannot confirm a start. All is promised only as long as every reading since "
            "the start has been within its noise."
        ]
        if self.tracks:
            sentences.append(CLAMPED)
        if any(table.get("measured") for _, _, table in self._varying()):
            sentences.append(self._of_measured())
        yield " ".join(sentences)
        yield self.arithmetic(self._dtype())
