"""The words of kind region: a region of attraction of any shape, proved box by box."""

from collections.abc import Iterator

from .lines import Line
from .words import Words


class RegionOfAttraction(Words):
    def verdict(self) -> str:
        return (
            f"From every start that {self.prefix}_in_set accepts, {self.against()}{self.keeps()} and ends up near "
            f"{self.rest}, within {self.distances('settling.final_distance')}."
        )

    def proof(self) -> str:
        return "Proved again in interval and affine arithmetic, with outward rounding"

    def proved(self) -> Iterator[Line]:
        yield from self.vague("settling.final_distance")
        size = {1: "a length", 2: "an area"}.get(self.states, "a volume")
        readings = "readings" if self.is_noisy() else "starts"
        yield Line(
            "Starts",
            f"The {readings} that {self.prefix}_in_set accepts have {size} of at least "
            f"{self.quote('set.volume', 'most')}. A run may leave them for a while, and is still covered.",
        )
        if "start" in self.problem:
            yield Line("Starts", f"All of [start] is covered: {self.written_start()}.")
        yield Line(
            "Settling",
            f"At most {self.quote('settling.steps', 'time')}, until it stays within {self.distances('settling.band')} "
            f"of {self.rest}.",
        )
        yield Line("Code", f"All this holds for the C code, rounding in {self._dtype()} included.")

    def about_code(self) -> Iterator[str]:
        yield (
            f"Ask {self.prefix}_in_set once, before the first step. All is promised only as long as "
            f"{self.prefix}_step has had every reading since then."
        )
        yield self.arithmetic(self._dtype())

    def _dtype(self) -> str:
        return self.certificate["deployed"]["dtype"]
