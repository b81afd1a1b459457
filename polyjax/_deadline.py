"""One clock for a whole command."""

import math
import time
from dataclasses import dataclass, field

from polyjax._errors import OutOfTime


@dataclass(frozen=True)
class Deadline:
    """A moment on the wall clock, which means the same in another process.

    `missed` is common to a deadline and its shares. It holds the ends that some step has found to be past.
    """

    end: float = math.inf
    missed: set[float] = field(default_factory=set, compare=False)

    @staticmethod
    def after(seconds: float) -> "Deadline":
        return Deadline(time.time() + seconds)

    @property
    def remaining(self) -> float:
        if (left := self.end - time.time()) <= 0:
            self.missed.add(self.end)
        return max(left, 0.0)

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, which leaves time for the steps that follow."""
        return Deadline(time.time() + fraction * self.remaining, self.missed)

    def apart(self, fraction: float) -> "Deadline":
        """A share for an attempt of its own, which does not answer for the time that another one lacked."""
        return Deadline(time.time() + fraction * self.remaining)

    def at_least(self, seconds: float) -> "Deadline":
        """For a short step that the result cannot do without."""
        return Deadline(max(self.end, time.time() + seconds), self.missed)

    def allows(self, seconds: float) -> bool:
        """Whether a step of this length fits. If not, it counts as missed."""
        if self.remaining < seconds:
            self.missed.add(self.end)
        return self.remaining >= seconds

    def check(self) -> None:
        if not self.remaining:
            raise OutOfTime("certifier.time_limit was reached")


NEVER = Deadline()
