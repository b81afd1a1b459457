"""The words of kind scheduled, where a reference generator lets the set point move."""

from collections.abc import Iterator

from ..figures import listed, time_unit
from .lines import Line
from .scheduled import Scheduled


class Following(Scheduled):
    def _bounded(self) -> list[str]:
        return [key for key in ("speed", "acceleration") if key in self.problem["tracking"]]

    def _ending(self) -> str:
        calm = f"{self.once_still()}, and without noise" if self.is_noisy() else self.once_still()
        return (
            f", however the set point jumps. It follows one that keeps to its {listed(['range', *self._bounded()])}, "
            f"in the end to within {self.distances('tracking.error')}. {calm}, that falls to "
            f"{self.distances('tracking.offset')}."
        )

    def _of_measured(self) -> str:
        return "A measured constant outside its range is not covered."

    def _set_points(self) -> Iterator[Line]:
        text = f"{self.ranges('tracking', 'tracking')}."
        if self.certificate["proof"]["first"]:
            text += (
                f" For the first {self.quote('proof.first', 'time')} the law ignores the set point, and leads the "
                "plant from its start toward that range."
            )
        yield Line("Set points", text)
        per = time_unit(self.system) if "sampling_time" in self.system else "step"
        of = " in {0}" if len(self.problem["tracking"]["C"]) > 1 else ""
        patterns = {"speed": f"{{1}} per {per}{of}", "acceleration": f"{{1}} per {per} squared{of}"}
        parts = [
            f"its {key} is at most {self.each('tracking', patterns[key], f'problem.tracking.{key}', style='given')}"
            for key in self._bounded()
        ]
        parts.append(f"it {'brakes in time to stay' if 'acceleration' in self._bounded() else 'stays'} in its range")
        yield Line(
            "Following",
            f"The error is at most {self.distances('tracking.error')} at each sample, "
            f"{self.against().removeprefix('and ')}while the set point keeps to its bounds: {listed(parts)}. That "
            f"holds once it has kept to them for {self.quote('proof.following', 'time')}, or has stood still for "
            f"{self.quote('settling.steps', 'time')}.",
        )
