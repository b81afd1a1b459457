"""What a certificate promises, in words. The summary, the report, the header and `verify` take them from here."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .claims.settling import SETTLED
from .figures import counted, figure, listed, printable
from .plant.equations.embedding import narrowed
from .plant.tables import Table, shape_of
from .statement import VERTICES_ONLY, assumptions, is_uncertain

_SIDES = ("lower", "upper")
_NO_DRIFT = 1e-12  # of equations at rest: less comes from rounding their numbers
_NOTHING = 1e-9  # of the set: a final distance below this is not worth a figure


class Line(NamedTuple):
    """`source` is the entry of the certificate that the line rests on, if `verify` does not check that."""

    label: str
    text: str
    source: str = ""
    table: Sequence[Sequence[str]] = ()


def aligned(verdict: str, lines: Sequence[Line]) -> list[str]:
    """As plain text. A label that repeats is left out."""
    rows, width = [verdict, ""], max(len(line.label) for line in lines)
    for line, before in zip(lines, ["", *(line.label for line in lines)]):
        widths = [max(map(len, column)) for column in zip(*line.table)]
        rows.append(f"  {line.label * (line.label != before):<{width}}  {line.text}")
        rows += [" " * (width + 6) + "   ".join(map(str.ljust, row, widths)).rstrip() for row in line.table]
    return [printable(row) for row in rows]


class Promise:
    """Every figure is a checked entry of the certificate. With `quoting`, the words are templates for the header."""

    def __init__(self, certificate: Table, quoting: bool = False) -> None:
        self.certificate, self.problem, self.quoting = certificate, certificate["problem"], quoting
        self.settling, self.tracks = certificate.get("settling") or {}, "tracking" in self.problem
        self.models, self.states, self.inputs = shape_of(self.problem)
        self.rest = "the operating point" if any(self.problem["state"].get("operating_point", ())) else "the origin"
        core = [funnel["core"]] if (funnel := certificate.get("funnel")) else []
        self.shield, self.observer = certificate.get("shield"), certificate.get("observer") or {}
        exact = any(claim["radius"] == 0 for claim in (certificate, *certificate["sharper"], *core))
        self.converges = exact and not self.shield and not self.observer

    def verdict(self) -> str:
        problem = self.problem
        uncertain = "value of the constants" if "equations" in problem["system"] else "plant in the uncertainty"
        noisy = "noise" in problem or any(problem.get("sensor", {}).get("noise", ()))
        against = ["disturbance"] * ("disturbance" in problem) + ["sensor error"] * noisy
        against += [uncertain] * is_uncertain(problem["system"])
        against += ["wanted input"] * bool(self.shield)
        kept = ["state", "input", *["rate"] * ("rate" in problem["input"]), *["output"] * ("output" in problem)]
        begin = f"{problem['export']['prefix']}_start accepts" if self.tracks or self.observer else ""
        if any(self._first_state()):
            begin += " and that is as assumed below"
        return (
            f"From every start {f'that {begin}' if begin else 'in the set'}, "
            + f"and for every {listed(against)}, " * bool(against)
            + f"the closed loop keeps its {listed(kept)} limits{self._ending()}."
        )

    def lines(self) -> Iterator[Line]:
        for part in (self.plant, self.sensors, self.starts, self.time, self.shielding, self.code, self.assumed):
            yield from part()

    def plant(self) -> Iterator[Line]:
        system = self.problem["system"]
        parts = [counted(self.states, "state"), counted(self.inputs, "input"), counted(self.models, "model")]
        parts += [counted(len(system["parameters"]), "uncertain parameter")] if "parameters" in system else []
        sampled = f", sampled every {system['sampling_time']:g} s" if "sampling_time" in system else ""
        if "time" not in system and system.keys() & {"equations", "transfer_functions"}:  # as `time` is easily left out
            sampled = f", in discrete time{sampled}"
        if "equations" in system:
            yield Line("Plant", f"Equations with {listed(parts[:2])}{sampled}.")
            yield from self._box()
        else:
            yield Line("Plant", f"{listed(parts)}{sampled}.")
        if any(str(note).startswith(VERTICES_ONLY) for note in self.certificate["notes"]):
            yield Line(
                "Warning",
                "This result covers the discretised vertex models only, and not the continuous plants between them. "
                "Certify its network again with the problem file to cover those.",
            )

    def sensors(self) -> Iterator[Line]:
        problem = self.problem
        if not self.observer:
            return
        seen = ["its readings, and not the state" if "sensor" in problem else "the whole state"]
        seen += ["the loads that are measured, without error"] * any(problem.get("disturbance", {}).get("measured", ()))
        text = f"The law is given {', and then '.join(seen)}."
        if "delay" in problem["system"]:
            text += f" An input acts after {self.quote('problem.system.delay', 'time')}."
        yield Line("Sensors", text)

    def starts(self) -> Iterator[Line]:
        if "transfer_functions" in self.problem["system"]:
            yield Line("Starts", "From rest, as transfer functions assume. The code cannot test that.")
        elif start := self.problem.get("start"):
            points = start.get("points", ())
            if len(points) == 1:
                which = self._each("state", "{0} = {1}", "problem.start.points.0", style="given")
            else:
                which = f"{len(points)} points and all between them" if points else self._ranges("state", "start")
            given = self.problem["input"]
            remembers = "rate" in given or "change" in self.problem.get("cost", {}) or given["enforce"] == "augment"
            yield Line("Starts", f"All of [start] is covered{', with the input at rest' * remembers}: {which}.")
        if self.tracks:
            yield Line(
                "Set points",
                f"{self._ranges('tracking', 'tracking')}. A governor passes each on as fast as the limits allow"
                + ", in a time that is finite but has no proved bound" * bool(self.certificate["tracking"]["offset"])
                + ".",
            )

    def time(self) -> Iterator[Line]:
        if not self.settling:
            return
        until = f"it stays within {self._distances('settling.band')}"
        if self.tracks:
            until = f"{until} of a set point, once the governor has passed that on"
        elif self.settling["level"] <= SETTLED:
            until = f"each state stays within {self.quote('settling.level', 'percent')} of its extent in the set"
        until += ", whatever input is wanted" * bool(self.shield)
        yield Line("Settling", f"At most {self.quote('settling.steps', 'time')}, until {until}.")
        text = "No run was simulated to its end."
        if self.settling.get("simulated") is not None:
            network = " with the network" * bool(self.shield)
            text = f"The slowest simulated run{network} takes {figure(self.certificate, 'settling.simulated', 'time')}."
        if "jump" in self.settling:
            jump = figure(self.certificate, "settling.jump", "time")
            text += f" A simulated jump across the range takes {jump}, with the governor's time."
        yield Line("Settling", text, "settling.simulated")

    def shielding(self) -> Iterator[Line]:
        if self.shield:
            where = "under a ceiling that falls" if "ceiling" in self.shield else "in the set"
            yield Line(
                "Shield",
                f"The code goes from a safe input toward the wanted one, as far as the next state stays {where}. The "
                f"proof holds for the network's, and for your own through {self.problem['export']['prefix']}_filter.",
            )

    def code(self) -> Iterator[Line]:
        if deployed := self.certificate["deployed"]:
            text = f"All this holds for the C code, rounding in {deployed['dtype']} included"
            if self.converges and not self.settling:
                text += "; that leaves the state near rest, and not at it"
            elif self.converges:
                share = self.quote("settling.final_level", "percent")
                share = "a billionth" if self.settling["final_level"] <= _NOTHING else share
                text += f"; that leaves the state off by at most {share} of the set"
            yield Line("Code", f"{text}.")

    def assumed(self) -> Iterator[Line]:
        return (Line("Assumes", text) for text in (*self._first_state(), *assumptions(self.problem)))

    def quote(self, path: str, style: str = "up") -> str:
        return f"{{{path}:{style}}}" if self.quoting else figure(self.certificate, path, style)

    def _box(self) -> Iterator[Line]:
        """Where the linear models stand for the equations."""
        embedding, path, spans = self.problem["system"]["embedding"], "problem.system.embedding.box", {}
        inputs = [f"u[{k}]" for k in range(self.inputs)] if self.quoting else self.problem["input"]["names"]
        names = [*(name for name, _ in self._labels("state")), *inputs]
        for k in narrowed(self.problem):
            spans[k] = f"{names[k]} from {' to '.join(self.quote(f'{path}.{side}.{k}', 'given') for side in _SIDES)}"
        models = "linear models" if self.quoting else counted(self.models, "linear model")
        where = f"for {listed(list(spans.values()))}" if spans else "all over the limits"
        kept = " The law keeps to these inputs, which are narrower than their limits." * (
            max(spans, default=0) >= self.states
        )
        yield Line("Plant", f"The equations are enclosed by {models} {where}.{kept}")
        if np.abs([embedding[side][-self.states :] for side in _SIDES]).max() > _NO_DRIFT:
            yield Line("Plant", "The operating point is not quite at rest; the proof takes that as a disturbance.")

    def _first_state(self) -> Iterator[str]:
        """What no reading shows when the loop is switched on."""
        hidden = [self._labels("state")[k] for k in self.observer.get("assumed", ())]
        if hidden and "transfer_functions" not in self.problem["system"]:
            start, names = self.problem.get("start"), listed([name for name, _ in hidden])
            where = "within [start]" if start else f"at {self.rest}; give [start] to allow for more"
            if start and "points" not in start:
                where += f": {self._ranges('state', 'start', self.observer['assumed'])}"
            yield f"At first {names} {'are' if len(hidden) > 1 else 'is'} {where}. The code cannot test that."
        if "delay" in self.problem["system"]:
            rest = "at their operating point" if any(self.problem["input"].get("operating_point", ())) else "zero"
            yield f"The inputs that are under way at the start are {rest}. The code does not test that."

    def _ending(self) -> str:
        if self.shield and "ceiling" not in self.shield:
            jumps = ", however the set point jumps" * self.tracks
            return f"{jumps}. With shield.converge = false, it is not promised to settle"
        if self.tracks and self.problem["tracking"].get("offset_free"):
            system, still = self.problem["system"], ["the set point", *["the loads"] * ("disturbance" in self.problem)]
            still += ["the constants" if "equations" in system else "the plant"] * is_uncertain(system)
            return (
                f", however the set point jumps. Once {listed(still)} stand{'s' * (len(still) == 1)} still, the offset "
                f"falls to at most {self._distances('tracking.offset')}"
            )
        if "final" in self.observer:
            return f" and ends up near {self.rest}, within {self._distances('observer.final')}"
        if self.tracks:
            offset = self._distances("tracking.offset")
            return f", however the set point jumps. It follows a constant one to within {offset}"
        if self.converges:
            return f" and converges to {self.rest}, which is exponentially stable"
        if not self.settling:
            return f" and ends up near {self.rest}" * (self.certificate["radius"] < 1 or "funnel" in self.certificate)
        if self.settling["final_level"] <= _NOTHING:
            return f" and ends up at {self.rest}, to within a billionth of the set"
        return f" and ends up near {self.rest}, within {self._distances('settling.final_distance')}"

    def _distances(self, path: str) -> str:
        return self._each("tracking" if self.tracks else "state", "{1} in {0}", path)

    def _ranges(self, signal: str, table: str, only: Sequence[int] = ()) -> str:
        ends = (f"problem.{table}.{side}" for side in _SIDES)
        return self._each(signal, "{0} from {1}", *ends, style="given", only=only)

    def _each(self, signal: str, pattern: str, *paths: str, style: str = "up", only: Sequence[int] = ()) -> str:
        """For each entry of the signal, its name and its figures with their unit."""
        parts = []
        for k, (name, unit) in enumerate(self._labels(signal)):
            amount = " to ".join(self.quote(f"{path}.{k}", style) for path in paths)
            parts.append(pattern.format(name, amount + f" {unit}" * (unit not in ("", "1"))))
        return listed([parts[k] for k in only] or parts)

    def _labels(self, signal: str) -> list[tuple[str, str]]:
        """Tracked states keep their names and units. The user's text is not checked, so templates go without it."""
        table, state = self.problem[signal], signal == "state"
        count = self.states if state else len(table["C"])
        if self.quoting:
            array = "r" if not state else "state" if "sensor" in self.problem else "x"  # x is what the code is given
            return [(f"{array}[{k}]", "") for k in range(count)]
        if not state and not table.keys() & {"names", "units"}:
            picked = np.abs(table["C"]).argmax(1)
            if np.array_equal(table["C"], np.eye(self.states)[picked]):
                return [self._labels("state")[k] for k in picked]
        names = table.get("names") or [f"{'state' if state else 'tracked output'} {k + 1}" for k in range(count)]
        return list(zip(names, table.get("units") or [""] * count, strict=True))
