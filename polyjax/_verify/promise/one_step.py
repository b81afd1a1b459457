"""The words of kind scheduled, where the proof is an invariant set."""

from collections.abc import Iterator

from .lines import Line
from .scheduled import Scheduled


class ScheduledInSet(Scheduled):
    @property
    def _gated(self) -> bool:
        return self.certificate["proof"]["gated"]

    def verdict(self) -> str:
        return f"{self.kept()} {self.arrived('it')}"

    def kept(self, *further: str) -> str:
        """`further` is what else the limits hold in spite of."""
        start = f"{'every start in [start]' if 'start' in self.problem else self.rest}, as stated below"
        if "transfer_functions" in self.system:
            start = f"{self.at_rest()}, as stated below"
        if self._gated:
            start = f"every start that {self.prefix}_start accepts"
        jumps = ", however the set point jumps" if self.tracks else ""
        return f"From {start}, {self.against(*further)}{self.keeps()}{jumps}."

    def arrived(self, loop: str) -> str:
        calm = [self.once_still()] if self.movers() else []
        if self.is_noisy():
            calm.append("and without noise" if calm else "Without noise")
        target = "the set point" if self.tracks else self.rest
        subject = f"{', '.join(calm)}, {loop}" if calm else loop[0].upper() + loop[1:]
        return f"{subject} ends up near {target}, within {self.distances(self._final())}."

    def _starts(self) -> Line:
        if not self._gated:
            return super()._starts()
        shape = "an ellipsoid" if "square" in self.certificate["program"]["start"]["marks"] else "a polytope"
        text = f"{self.prefix}_start accepts only starts that lie in the invariant set, which is {shape}."
        return Line("Starts", f"{text} {self._input_before()}")

    def _set_points(self) -> Iterator[Line]:
        yield Line("Set points", f"{self.ranges('tracking', 'tracking')}.")
        if self.problem["tracking"].keys() & {"speed", "acceleration"}:
            yield Line("Set points", "No following error is proved for a set point that keeps moving.")

    def about_code(self) -> Iterator[str]:
        if not self._gated:
            yield from super().about_code()
            return
        sentences = [f"All is promised only if {self.prefix}_start has returned nonzero."]
        if any(table.get("measured") for _, _, table in self._varying()):
            sentences.append(self._of_measured())
        yield " ".join(sentences)
        yield self.arithmetic(self._dtype())
