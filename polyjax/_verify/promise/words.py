"""What every kind of certificate says of the user's problem, and the means to name its signals and quote figures."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from polyjax._trusted.plant.printed import transfer_functions
from polyjax._trusted.plant.tables import Table

from ..figures import counted, figure, listed, those, time_unit
from ..statement import assumptions, is_uncertain
from .limits import own_sides, size_of
from .lines import Line

SIDES = ("lower", "upper")
CLAMPED = "A set point outside its range is clamped, and one that is not a number keeps the last."
FROM_REST = "From rest only, as transfer functions assume."
NO_JUMP = "The state does not jump when the plant changes."
_MOST_SHOWN = 16  # transfer functions
_VAGUE = 0.5  # of a signal's range: a band around the target that is wider says little
_THIN = 1e-3  # of a range's ends: a narrower range would not survive rounding inward


class Words(ABC):
    """A kind gives the abstract methods. With `quoting`, the words are templates for the header."""

    def __init__(self, certificate: Table, quoting: bool) -> None:
        self.certificate = certificate
        self.quoting = quoting
        self.problem = certificate["problem"]
        self.system = self.problem["system"]
        self.prefix = self.problem["export"]["prefix"]
        self.settling = certificate.get("settling") or {}
        self.tracks = "tracking" in self.problem
        self.rest = "the operating point" if any(self.problem["state"].get("operating_point", ())) else "the origin"
        self.states = size_of(self.problem, "state")
        self.inputs = size_of(self.problem, "input")

    @abstractmethod
    def verdict(self) -> str:
        """The claim, in a sentence or two."""

    @abstractmethod
    def proved(self) -> Iterator[Line]:
        """The rest of the claim."""

    @abstractmethod
    def about_code(self) -> Iterator[str]:
        """The header's paragraphs on arithmetic, and on arguments that the claim does not cover."""

    @abstractmethod
    def proof(self) -> str:
        """How `verify` has checked the claim."""

    def setting(self) -> Iterator[Line]:
        """The problem as it was read."""
        yield from self.plant()
        yield from self._transfer_functions()
        yield from self._resting_input()

    def assumed(self) -> Iterator[Line]:
        sampling = assumptions(self.problem, self.holds_between_samples())
        for text in (*self.first_state(), *self.moving_plant(), *sampling, self.timing()):
            yield Line("Assumes", text)

    def holds_between_samples(self) -> bool:
        return False

    def plant(self) -> Iterator[Line]:
        system = self.system
        parts = [counted(self.states, "state"), counted(self.inputs, "input")]
        if "equations" not in system:
            parts.append(counted(len(system["B"]), "model"))
        if "parameters" in system:
            parts.append(counted(len(system["parameters"]), "uncertain parameter"))
        text = f"Equations with {listed(parts)}" if "equations" in system else listed(parts)
        if "time" not in system and system.keys() & {"equations", "transfer_functions"}:  # as `time` is easily left out
            text += ", in discrete time"
        if "sampling_time" in system:
            text += f", sampled every {system['sampling_time']:g} {time_unit(system)}"
            text += "" if "time_unit" in system else " (the default of system.time_unit)"
        yield Line("Plant", f"{text}.")

    def _transfer_functions(self) -> Iterator[Line]:
        """Coefficients are easily given in the wrong order, or in powers of 1/z."""
        read = transfer_functions(self.system)
        if len(read) == 1:
            yield Line("Plant", f"The transfer function is {read[0]}.")
        elif read:
            more = f"; and {len(read) - _MOST_SHOWN} more" if len(read) > _MOST_SHOWN else ""
            yield Line("Plant", f"The transfer functions are, for {'; '.join(read[:_MOST_SHOWN])}{more}.")

    def _resting_input(self) -> Iterator[Line]:
        """With equations, the user may have left it for us to find."""
        if any(self.problem["input"].get("operating_point", ())):
            values = self.each("input", "{0} = {1}", "problem.input.operating_point", style="near")
            yield Line("Plant", f"The resting input, at {self.rest}, is {values}.")
        elif "equations" in self.system:
            yield Line("Plant", f"The resting input, at {self.rest}, is zero.")

    def sensors(self, *further: str) -> Line:
        """`further` is what follows the readings and the measured loads in x."""
        seen = ["its readings, and not the state" if "sensor" in self.problem else "the whole state"]
        if any(self.problem.get("disturbance", {}).get("measured", ())):
            seen.append("the loads that are measured, without error")
        text = f"The law is given {', and then '.join([*seen, *further])}."
        if "delay" in self.system:
            text += f" {self._delays()}."
        return Line("Sensors", text)

    def _delays(self) -> str:
        delay = np.array(self.system["delay"])
        if not delay.ndim:
            return f"An input acts after {self.quote('problem.system.delay', 'time')}"
        parts = []
        for place in np.ndindex(delay.shape):
            time = self.quote(f"problem.system.delay.{'.'.join(map(str, place))}", "time")
            on = f" on {self.labels('state')[place[0]][0]}" if delay.ndim > 1 else ""
            parts.append(f"{self.labels('input')[place[-1]][0]} acts{on} after {time}")
        return f"The delays differ: {listed(parts)}"

    def written_start(self) -> str:
        """[start], which the problem must have."""
        points = self.problem["start"].get("points", ())
        if len(points) == 1:
            return self.each("state", "{0} = {1}", "problem.start.points.0", style="given")
        return f"{len(points)} points and all between them" if points else self.ranges("state", "start")

    def at_rest(self) -> str:
        """The only start of a plant of transfer functions."""
        outputs = range(len(self.problem["sensor"]["C"]))
        values = self.each("state", "{0} = {1}", "problem.start.points.0", style="given", only=outputs)
        return f"rest at {values}"

    def against(self, *further: str) -> str:
        """What the claim holds in spite of, as a clause."""
        uncertain = "plant in the uncertainty"
        if "equations" in self.system:
            uncertain = "value of the constants"
        elif "transfer_functions" in self.system:
            uncertain = "fixed plant in the uncertainty"
        parts = {"disturbance": "disturbance" in self.problem, "sensor error": self.is_noisy()}
        parts |= {uncertain: is_uncertain(self.system)} | dict.fromkeys(further, True)
        return f"and for every {those(parts)}, " if those(parts) else ""

    def is_noisy(self) -> bool:
        return "noise" in self.problem or any(self.problem.get("sensor", {}).get("noise", ()))

    def keeps(self) -> str:
        limits = {"state": True, "input": True, "rate": "rate" in self.problem["input"]}
        return f"the closed loop keeps its {those(limits | {'output': 'output' in self.problem})} limits"

    def movers(self) -> list[str]:
        """What may change while the loop runs, noise aside."""
        plant = "the constants" if "equations" in self.system else "the plant"
        moving = {"the set point": self.tracks, "the loads": "disturbance" in self.problem}
        moving[plant] = is_uncertain(self.system) and "transfer_functions" not in self.system
        return [name for name, moves in moving.items() if moves]

    def once_still(self) -> str:
        movers = self.movers()
        return f"Once {listed(movers)} {'stands' if movers in (['the set point'], ['the plant']) else 'stand'} still"

    def first_state(self) -> Iterator[str]:
        """What the claim takes for granted when the loop is switched on."""
        return iter(())

    def moving_plant(self) -> Iterator[str]:
        if not is_uncertain(self.system):
            return
        if "transfer_functions" in self.system:
            yield (
                "The plant is one of the models or a mixture of them, and its coefficients do not change while the "
                "loop runs. Transfer functions do not say what such a change does: a step of the gain may move the "
                "output at once."
            )
        else:
            yield self.motion()

    def motion(self) -> str:
        """How the uncertain part of a plant in state space may move."""
        if "equations" in self.system:
            return f"The constants may jump within their ranges from one sample to the next. {NO_JUMP}"
        return f"The matrices may jump within the uncertainty from one sample to the next. {NO_JUMP}"

    def timing(self) -> str:
        if "delay" in self.system:
            return "Each input acts exactly its delay after its reading. Computing it adds no time to that."
        return "The input acts at once: no time passes between a reading and its input, not even to compute it."

    def arithmetic(self, dtype: str) -> str:
        return f"This assumes IEEE 754 binary{dtype[-2:]}, rounding to nearest."

    def vague(self, path: str) -> Iterator[Line]:
        """A warning, if these distances from the target are large beside the range that it lies in."""
        if not (wide := wide_bands(self.problem, self.entry(path))):
            return
        scale = "the range of the set points" if self.tracks else "the range between the limits"
        yield Line(
            "Warning",
            f"This says little about where the loop ends up: the bound is {self.distances(path, wide)} to either "
            f"side, which covers half of {scale} or more. The limits hold all the same.",
        )

    def entry(self, path: str) -> Sequence[float]:
        table, key = path.split(".")
        return self.certificate[table][key]

    def quote(self, path: str, style: str = "up") -> str:
        return f"{{{path}:{style}}}" if self.quoting else figure(self.certificate, path, style)

    def inward(self, low: float, high: float, *paths: str) -> str:
        """A range that the proof covers, in few digits. `paths` lead to its two ends."""
        thin = high - low < _THIN * max(abs(low), abs(high))
        styles = ("given", "given") if thin else ("least", "most")
        return " to ".join(map(self.quote, paths, styles))

    def distances(self, path: str, only: Sequence[int] = ()) -> str:
        return self.each("tracking" if self.tracks else "state", "{1} in {0}", path, only=only)

    def ranges(self, signal: str, table: str, only: Sequence[int] = ()) -> str:
        lower, upper = (self.problem[table][side] for side in SIDES)
        paths = [f"problem.{table}.{side}" for side in SIDES]
        parts = []
        for k in only or range(len(lower)):
            pattern, ends = ("{0} = {1}", paths[:1]) if lower[k] == upper[k] else ("{0} from {1}", paths)
            parts.append(self.each(signal, pattern, *ends, style="given", only=[k]))
        return listed(parts)

    def each(self, signal: str, pattern: str, *paths: str, style: str = "up", only: Sequence[int] = ()) -> str:
        """For each entry of the signal, its name and its figures with their unit."""
        labels = self.labels(signal)
        parts = []
        for k in only or range(len(labels)):
            name, unit = labels[k]
            amount = " to ".join(self.quote(f"{path}.{k}", style) for path in paths)
            parts.append(pattern.format(name, with_unit(amount, unit)))
        return listed(parts)

    def labels(self, signal: str) -> list[tuple[str, str]]:
        """Names and units. The user's text is not checked, so templates go without it."""
        if not self.quoting:
            return labels(self.problem, signal)
        if signal == "tracking":
            return [(f"r[{k}]", "") for k in range(len(self.problem["tracking"]["C"]))]
        if signal == "input":
            return [(f"u[{k}]", "") for k in range(self.inputs)]
        array = "state" if "sensor" in self.problem else "x"  # x is what the code is given
        return [(f"{array}[{k}]", "") for k in range(self.states)]


def labels(problem: Table, signal: str) -> list[tuple[str, str]]:
    """Tracked states keep their names and units."""
    table = problem[signal]
    if signal == "tracking":
        picked = _tracked_states(problem)
        if picked and not table.keys() & {"names", "units"}:
            return [labels(problem, "state")[k] for k in picked]
    size = len(table["C"]) if signal == "tracking" else size_of(problem, signal)
    kind = "tracked output" if signal == "tracking" else signal
    names = table.get("names") or [f"{kind} {k + 1}" for k in range(size)]
    return list(zip(names, table.get("units") or [""] * size, strict=True))


def with_unit(amount: str, unit: str) -> str:
    return amount if unit in ("", "1") else f"{amount} {unit}"


def wide_bands(problem: Table, distances: Sequence[float]) -> list[int]:
    """The tracked outputs, or a regulator's states, for which so much to either side is most of their range."""
    widths = np.diff(own_sides(problem, "state"), axis=0)[0]
    if tracking := problem.get("tracking"):
        picked = _tracked_states(problem)
        ranges = np.subtract(tracking["upper"], tracking["lower"])
        widths = np.where(ranges > 0, ranges, widths[picked] if picked else np.inf)
    return [k for k, (distance, width) in enumerate(zip(distances, widths)) if 2 * distance >= _VAGUE * width]


def _tracked_states(problem: Table) -> list[int]:
    """Empty unless each tracked output is a state."""
    C = problem["tracking"]["C"]
    picked = np.abs(C).argmax(1)
    return picked.tolist() if np.array_equal(C, np.eye(len(C[0]))[picked]) else []
