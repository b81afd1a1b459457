"""One clock for a whole command."""

import math
import time
from dataclasses import dataclass

from polyjax._errors import OutOfTime


@dataclass(frozen=True)
class Deadline:
    """A moment on the wall clock, which means the same in another process."""

    end: float = math.inf

    @staticmethod
    def after(seconds: float) -> "Deadline":
        return Deadline(time.time() + seconds)

    @property
    def remaining(self) -> float:
        return max(self.end - time.time(), 0.0)

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, which leaves time for the steps that follow."""
        return Deadline.after(fraction * self.remaining)

    def check(self) -> None:
        if time.time() >= self.end:
            raise OutOfTime("certifier.time_limit was reached")


NEVER = Deadline()
