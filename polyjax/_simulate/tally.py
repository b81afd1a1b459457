"""Statistics of any number of runs in constant memory."""

import numpy as np

from polyjax._certificate.codec import plain
from polyjax._loop.limits import KINDS
from polyjax._simulate.outcome import Outcome
from polyjax._types import Table

_EXITS = (*(f"{name}_violations" for name in KINDS), "set_exits")
_BINS_A_DOUBLING = 128  # quantiles are good to 0.6 %
_LOWEST, _HIGHEST = -200, 200  # as powers of two


class _Distribution:
    def __init__(self, whole: bool = False) -> None:
        self._counts = np.zeros((_HIGHEST - _LOWEST) * _BINS_A_DOUBLING + 1, np.int64)
        self._total, self._largest, self._whole = 0.0, 0.0, whole

    def add(self, sample: np.ndarray) -> None:
        sample = np.nan_to_num(sample.astype(float), nan=np.inf, posinf=np.inf)  # a run that diverged
        doublings = np.log2(np.clip(sample, 2.0**_LOWEST, 2.0**_HIGHEST)) - _LOWEST
        np.add.at(self._counts, np.rint(doublings * _BINS_A_DOUBLING).astype(int), 1)
        with np.errstate(over="ignore"):
            self._total, self._largest = self._total + sample.sum(), sample.max(initial=self._largest)

    def figures(self) -> dict[str, float | None]:
        """None stands for no runs, or for a value that is not finite, such as the time of a run that did not settle."""
        below = np.cumsum(self._counts)
        found = {"mean": self._total / max(below[-1], 1), "max": self._largest}
        for name, share in (("median", 0.5), ("q90", 0.9), ("q99", 0.99)):
            index = int(np.searchsorted(below, share * below[-1]))
            value = min(2.0 ** (index / _BINS_A_DOUBLING + _LOWEST), self._largest) * (index > 0)
            found[name] = np.inf if index == len(below) - 1 else round(value) if self._whole else value
        return {name: float(value) if below[-1] and np.isfinite(value) else None for name, value in found.items()}


class Tally:
    """Runs from outside the set are counted apart: the proof says nothing of them.

    The first `shared` runs are those that MPC makes too.
    """

    def __init__(self, steps: int, since: int, shared: int) -> None:
        self._steps = steps
        self._since = since
        self._shared = shared
        self._rate = 0.0
        self.shared_cost = 0.0
        self._counts = dict.fromkeys(("runs", *_EXITS, "unsettled", "starts_outside", "outside_violations"), 0)
        self._settling = _Distribution(whole=True)
        self._cost = _Distribution()
        self._error = _Distribution()
        self._shielded = np.zeros(2, np.int64)
        self._offset = self._misjudged = np.zeros(())

    @property
    def stepped_in(self) -> float:
        return int(self._shielded[0]) / max(int(self._shielded[1]), 1)

    @property
    def offset(self) -> list[float | None]:
        return plain(self._offset.tolist())

    @property
    def misjudged(self) -> list[float | None]:
        return plain(self._misjudged.tolist())

    def add(self, runs: Outcome) -> None:
        inside = ~runs.outside
        left = np.column_stack(runs.broken)
        settled = runs.settling <= self._steps
        self._shielded += runs.shielded.sum(0)
        self._offset = np.maximum(self._offset, runs.offset[inside].max(0, initial=0.0))
        self._misjudged = np.maximum(self._misjudged, runs.misjudged[inside].max(0, initial=0.0))
        self.shared_cost += sum(runs.cost[: max(self._shared - self._counts["runs"], 0)].tolist())
        flags = (inside | ~inside, *(left.T & inside), ~settled, ~inside, left[:, :-1].any(1) & ~inside)
        for name, flag in zip(self._counts, flags):
            self._counts[name] += int(flag.sum())
        self._settling.add(np.where(settled, runs.settling - self._since, np.inf))
        self._cost.add(runs.cost)
        self._error.add(runs.error[inside])
        self._rate = float(runs.rate[inside].max(initial=self._rate))

    def figures(self) -> Table:
        spreads = {"settling_steps": self._settling, "cost": self._cost, "error": self._error}
        rate = self._rate if np.isfinite(self._rate) else None
        return {**self._counts, **{name: spread.figures() for name, spread in spreads.items()}, "observed_rate": rate}
