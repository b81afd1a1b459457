"""How the loop behaves in simulation. None of it is proved, and the words say so."""

import math
from collections.abc import Iterator, Sequence

from polyjax._types import Table
from polyjax._verify.figures import figure, listed, time_unit, up
from polyjax._verify.promise import Line
from polyjax._verify.promise.words import labels, wide_bands, with_unit

_CASES = {
    "start": "from the start",
    "step": "after a step of the set point across its range",
    "load": "after a step of the loads across their range",
    "following": "behind a moving set point",
}
_OBSTACLES = {
    **dict.fromkeys(("input", "rate", "state", "output"), "the {name}"),
    "offset": "an offset that {name} is left with",
    "delay": "the dead time",
    "diverges": "a simulated run that diverges",
    "following": "the following error of {name}",
    "tuning": "the law's tuning, since no limit holds it back",
}


def simulated_settling(certificate: Table) -> Iterator[Line]:
    """The runs that stand beside a proved time. Within a band that is most of the range, their times would flatter."""
    problem, settling = certificate["problem"], certificate.get("settling")
    if not settling or "program" in certificate:
        return
    if "tracking" in problem and wide_bands(problem, settling["band"]):
        return
    text = "No run was simulated to its end."
    if settling.get("simulated") is not None:
        network = " with the network" if "shield" in certificate else ""
        text = f"The slowest simulated run{network} takes {figure(certificate, 'settling.simulated', 'time')}."
    if "jump" in settling and "step" not in (certificate.get("response") or {}).get("times", ()):
        jump = figure(certificate, "settling.jump", "time")
        text += f" A simulated jump across the range takes {jump}, with the governor's time."
    yield Line("Settling", text, "settling.simulated")


def response_lines(certificate: Table) -> Iterator[Line]:
    if response := certificate.get("response"):
        words = _Response(certificate["problem"], response)
        yield from words.warning()
        texts = (words.times(), words.errors(), words.goal(), words.margins())
        yield from (Line("Response", text, "response") for text in texts if text)


class _Response:
    def __init__(self, problem: Table, response: Table) -> None:
        self.problem = problem
        self.response = response
        self.outputs = labels(problem, "tracking" if "tracking" in problem else "state")
        self.timed = "sampling_time" in problem["system"]
        self.unit = time_unit(problem["system"])

    def warning(self) -> Iterator[Line]:
        if self.response.get("met") is False:
            yield Line("Warning", "In simulation the loop does not meet [response]; see below.", "response")

    def times(self) -> str:
        response = self.response
        cases = response.get("times") or {}
        if not cases:
            return ""
        corners = ""
        if (count := response.get("corners") or 1) > 1:
            which = "corners" if response.get("every_corner") else "sampled corners"
            corners = f", at the worst of {count} {which} of the uncertainty"
            corners += f" (the slowest is {response['corner']})" if response.get("corner") else ""
        parts = [f"in {self._time(time)} {_CASES[case]}" for case, time in cases.items() if time is not None]
        late = [_CASES[case] for case, time in cases.items() if time is None]
        band = f"within {self._amounts(response['band'])}"
        text = f"Simulated on the plant as written, without noise{corners}. "
        if not late:
            return f"{text}It settles {band}: {listed(parts)}."
        text += f"It does not settle {band} {listed(late, 'or')}: after {self._time(response['horizon'])}"
        text += f" it is off by up to {self._amounts(response['miss'])}." if response.get("miss") else " it has not."
        return f"{text} It settles {listed(parts)}." if parts else text

    def errors(self) -> str:
        sentences = []
        if peak := self.response.get("load_peak"):
            sentences.append(f"That step of the loads moves it by up to {self._amounts(peak)}.")
        if error := self.response.get("following_error"):
            sentences.append(f"It follows a simulated moving set point to within {self._amounts(error)}.")
        return " ".join(sentences)

    def goal(self) -> str:
        met = self.response.get("met")
        if met is None:
            return ""
        asked = self.problem.get("response", {}).get("settling")
        goal = "[response]" if asked is None else f"[response], which asks for {asked:g} {self._unit(asked)}"
        if met:
            return f"That meets {goal}."
        if not (obstacle := self.response.get("obstacle")):
            return f"That misses {goal}."
        cause = _OBSTACLES[obstacle["cause"]].format(name=obstacle.get("name"))
        return f"That misses {goal}. What most likely stands in the way is {cause}."

    def margins(self) -> str:
        response = self.response
        if response.get("stable") is False:
            return "Linearised at rest, the loop is not stable, so it has no margins."
        parts = []
        if (bandwidth := response.get("bandwidth")) is not None:
            nyquist = math.pi / self.problem["system"].get("sampling_time", 1)
            reach = "up to the Nyquist frequency of" if math.isclose(bandwidth, nyquist) else "of"
            parts.append(f"a bandwidth {reach} {_about(bandwidth)} rad/{self.unit if self.timed else 'step'}")
        if (phase := response.get("phase_margin")) is not None:
            parts.append(f"a phase margin of {_about(phase)} degrees")
        if gain := response.get("gain_margin"):
            parts.append(_gain_margin(*gain))
        return f"Linearised at rest, the loop has {listed(parts)}." if parts else ""

    def _unit(self, time: float) -> str:
        return self.unit if self.timed else "step" if time == 1 else "steps"

    def _time(self, time: float) -> str:
        rounded = up(float(f"{time:.12g}")) if self.timed else f"{round(time):,}"  # steps times 0.1 is not exact
        return f"{rounded} {self._unit(time)}"

    def _amounts(self, values: Sequence[float | None]) -> str:
        """None stands for infinity. A signal whose band is infinite does not count."""
        parts = []
        for value, band, (name, unit) in zip(values, self.response["band"], self.outputs):
            if band is not None:
                amount = "any amount" if value is None else with_unit(up(float(f"{value:.12g}")), unit)
                parts.append(f"{amount} in {name}")
        return listed(parts)


def _gain_margin(lower: float | None, upper: float | None) -> str:
    if lower and upper:
        return f"a gain margin from {_about(lower)} to {_about(upper)} times"
    if lower:
        return f"a gain margin from {_about(lower)} times upward"
    return f"a gain margin of {_about(upper)} times" if upper else "an unbounded gain margin"


def _about(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"
