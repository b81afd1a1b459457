"""Statistics of any number of runs in constant memory."""

from typing import Any

import numpy as np

from polyjax._study.rollout import Record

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
        """None stands for no runs, or for a value that is not finite."""
        below = np.cumsum(self._counts)
        found = {"mean": self._total / max(below[-1], 1), "max": self._largest}
        for name, share in (("median", 0.5), ("q90", 0.9), ("q99", 0.99)):
            index = int(np.searchsorted(below, share * below[-1]))
            value = min(2.0 ** (index / _BINS_A_DOUBLING + _LOWEST), self._largest) * (index > 0)
            found[name] = round(value) if self._whole else value
        return {name: float(value) if below[-1] and np.isfinite(value) else None for name, value in found.items()}


class Tally:
    def __init__(self, steps: int) -> None:
        self._steps, self._rate = steps, 0.0
        self._counts = dict.fromkeys(("state_violations", "input_violations", "set_exits", "unsettled"), 0)
        self._settling, self._cost, self._error = _Distribution(whole=True), _Distribution(), _Distribution()

    def add(self, records: Record) -> None:
        columns = Record(*map(np.asarray, records))  # type: ignore[arg-type]
        settled = columns.settling <= self._steps
        for name, good in zip(self._counts, (*(excess <= 0 for excess in columns[:3]), settled)):
            self._counts[name] += int((~good).sum())
        self._settling.add(np.asarray(columns.settling[settled]))
        self._cost.add(np.asarray(columns.cost))
        self._error.add(np.asarray(columns.error))
        self._rate = max(self._rate, float(columns.rate.max()))

    def figures(self) -> dict[str, Any]:
        spreads = {"settling_steps": self._settling, "cost": self._cost, "error": self._error}
        rate = self._rate if np.isfinite(self._rate) else None
        return self._counts | {name: spread.figures() for name, spread in spreads.items()} | {"observed_rate": rate}
