"""The search for the observer whose tube leaves the nominal system the most room."""

from collections.abc import Iterator, Mapping
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._geometry.spectrum import spectral_radius
from polyjax._observer.filters import LEAST_NOISE, Filters, Knob
from polyjax._observer.problem import ObserverProblem
from polyjax._observer.tightening import Tightened, Tightening
from polyjax._progress import advance
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.observer.loop import Setting, closed_loop
from polyjax._trusted.observer.sums import MAX_HORIZON, Sums, distinct, known_drive, summed
from polyjax._trusted.observer.tables import Compensator
from polyjax._trusted.observer.tube import Analysis

Tuning = Mapping[str, float]
_CHUNK = 256
_SLOWEST = 1 - 14 / MAX_HORIZON  # the largest decay with which a response dies out within the checker's horizon
_ROUGH_TAIL = 1e-3  # of the response, which the search leaves out
_STEPS = (1.0, 0.5, 0.25, 0.125)  # in powers of ten
_FAIR_LAG = 30.0  # time constants of the cost's own loop, in which the tube's response should have died out
_MAX_TRIALS = 700
_TIGHT, _POLISHING = 0.05, 300  # if a limit keeps less than this share of its room, so many more trials are made
_SMALL_SHARE = 0.02  # below this, a limit's price goes on more gently, so that the search can come back from beyond it
_UNSTABLE = 1e3  # the price of each fourth by which the mismatch must shrink before the loop is stable
_UNCERTAIN = 1e-3  # a state whose mismatch can move the tube by this share of a size is worth confining
# Cutting the share s off the peak of the best path adds about s³ / 2 to its cost. This is the price at s = 1.
_CUT_PATH = 16.0
# What a factor of e is worth, where halving the room at one limit costs 0.7.
_PRICES = {"offset": 0.08, "error": 0.05, "correction": 0.02, "slowness": 0.01, "lag": 0.3, "firmness": 0.03}


class Found(NamedTuple):
    """`mismatch` is the share of the difference between the models for which the loop is shown to be stable."""

    price: float
    tuning: Tuning
    tightened: Tightened | None
    mismatch: float | None = None


class ObserverSearch:
    def __init__(self, problem: ObserverProblem, deadline: Deadline) -> None:
        self.problem, self.filters, self.tightening, self.deadline = (
            problem,
            Filters(problem),
            Tightening(problem),
            deadline,
        )
        noise = np.maximum(problem.setting.noise, LEAST_NOISE * self.filters.y_unit)
        self._setting, n = problem.setting._replace(noise=noise), self.filters.n
        spread = np.abs(np.hstack([problem.directions, np.eye(n)])) @ problem.setting.mismatch[:, : len(problem.size)]
        pace = np.abs(problem.step - np.eye(*problem.step.shape)) @ problem.size
        confined = np.flatnonzero((spread * problem.size > _UNCERTAIN * pace[:, None]).any(0))
        self.knobs = self.filters.knobs | {f"width {k}": Knob((-0.25,), -1.75, 0) for k in confined}
        paths, spare = self.filters.best_paths()
        self._demands = self.tightening.demands(paths)
        # Loads and model errors that nobody named should die out about as fast as the cost's own loop.
        self._fair_horizon = _FAIR_LAG / spare + _CHUNK + 4 * problem.sensing.delay
        self._analysis, self._trial = cache(self._analysed), cache(self._priced)

    def best(self, guess: Tuning | None = None, rough: bool = False) -> Found:
        """From a guess, or else the best of a coarse grid, move one knob at a time, by ever smaller steps."""
        if not (best := guess and self.rated(guess)) or not best.tightened:
            best = min(map(self._trial, product(*(knob.tries for knob in self.knobs.values()))), key=_price)
        for step in _STEPS[: 2 if rough else None]:
            before = None
            while best is not before and self._trial.cache_info().currsize < _MAX_TRIALS:
                before = best
                for name, way in product(self.knobs, (step, -step)):
                    while (other := self._moved(best.tuning, name, way)).price < best.price - 1e-4:
                        best = other
        return best if rough or (best.tightened and best.tightened.shares.min() > _TIGHT) else self._polished(best)

    def _polished(self, found: Found) -> Found:
        """Where two limits bind, no single knob gains, but several together may."""
        from scipy.optimize import minimize

        if not np.isfinite(found.price):
            return found
        sides, first = np.array([knob[1:] for knob in self.knobs.values()]).T, np.array([*found.tuning.values()])

        def trial(powers: np.ndarray) -> Found:
            return self._trial(tuple(np.clip(powers, *sides).tolist()))

        simplex = np.vstack([first, first - np.diag([0.7 * _pace(name) for name in self.knobs])])
        options = {"initial_simplex": simplex, "maxfev": _POLISHING, "adaptive": True}
        with np.errstate(invalid="ignore"):
            powers = minimize(lambda powers: trial(powers).price, first, method="Nelder-Mead", options=options).x
        return min(found, trial(powers), key=_price)

    def rated(self, tuning: Tuning) -> Found:
        """The tuning may be that of a like problem."""
        return self._trial(tuple(tuning.get(name, knob.tries[0]) for name, knob in self.knobs.items()))

    def widths(self, tuning: Tuning) -> np.ndarray:
        return 10.0 ** np.array([tuning.get(f"width {k}", 0.0) for k in range(len(self.problem.size))])

    def _moved(self, tuning: Tuning, name: str, way: float) -> Found:
        knob = self.knobs[name]
        power = tuning[name] + way * _pace(name)
        return self._trial(tuple({**tuning, name: min(max(power, knob.least), knob.most)}.values()))

    def _analysed(self, powers: tuple[float, ...]) -> tuple[Analysis, int] | None:
        compensator = self.filters.compensator(dict(zip(self.filters.knobs, powers)))
        return compensator and analysed(self._setting, compensator, _ROUGH_TAIL, rough=True)

    def _priced(self, powers: tuple[float, ...]) -> Found:
        self.deadline.check()
        advance()
        tuning = dict(zip(self.knobs, powers))
        if not (found := self._analysis(powers[: len(self.filters.knobs)])):
            return Found(np.inf, tuning, None)
        (analysis, horizon), setting = found, self._setting
        for level in range(6):
            less = {name: getattr(setting, name) / 4**level for name in ("mismatch", "differences")}
            calmer = analysis._replace(setting=setting._replace(**less))
            try:
                tightened = self.tightening.tightened(
                    calmer, self.widths(tuning), rounds=int(len(tuning) > len(self.filters.knobs))
                )
                price = self._price(calmer, tightened, tuning, horizon)
            except Rejected:
                continue
            return Found(_UNSTABLE * level + price, tuning, None if level else tightened, 4.0**-level)
        return Found(np.inf, tuning, None)

    def _price(self, analysis: Analysis, tightened: Tightened, tuning: Tuning, horizon: int) -> float:
        """Mostly the room that is lost at the limits, and what that costs. A little, the sizes of the errors."""
        problem, n, shares = self.problem, self.filters.n, tightened.shares
        price = -np.log(np.maximum(shares, _SMALL_SHARE)) + 10 * np.log1p(5 * np.maximum(_SMALL_SHARE - shares, 0))
        rest, peak = self._demands
        cut = (rest + peak - np.r_[tightened.box[1], -tightened.box[0]]) / np.maximum(
            peak, 1e-6 * np.tile(problem.size, 2)
        )
        price = np.r_[price, _CUT_PATH * np.clip(cut, 0, 1).max(0, initial=0.0) ** 3]
        terms = {
            "offset": rough_ending(problem, analysis, tightened),
            "error": tightened.tube.sizes[:n] / problem.size[:n],
            "correction": tightened.tube.sizes[-self.filters.m :] / problem.size[n:],
            "slowness": np.array(horizon),
            "lag": np.array(max(horizon / self._fair_horizon, 1)),
            "firmness": np.array(10 ** abs(tuning["firm"])),
        }
        return float(price.sum() + sum(_PRICES[name] * np.log(value + 1e-6).mean() for name, value in terms.items()))


def rough_ending(problem: ObserverProblem, analysis: Analysis, tightened: Tightened) -> np.ndarray:
    """Where the tube ends if the nominal system comes to rest, over the set points' range or the states' sizes."""
    places = analysis.loop.places
    still = problem.sensing.offset_free
    resting = np.zeros(len(problem.size))
    if not problem.true.has_governor:
        return analysis.ending(tightened.tube, resting, still)[places.error] / problem.size[: len(places.error)]
    nominal = resting if still else np.abs(tightened.box + problem.setting.shift).max(0)
    return analysis.ending(tightened.tube, nominal, still)[places.tracked] / problem.true.set_point.width


def _pace(knob: str) -> float:
    return 0.25 if knob.startswith("width") else 1.0


def _price(found: Found) -> float:
    return found.price


def analysed(
    setting: Setting, compensator: Compensator, tail: float, rough: bool = False
) -> tuple[Analysis, int] | None:
    """The checker's sums in floats, and how many terms they need. None if the loop is unstable, or too slow.

    The terms go on until the response has fallen to this share of its peak. If `rough`, the rest is ignored.
    """
    loop = closed_loop(setting, compensator)
    states = len(loop.step)
    if not spectral_radius(loop.step[:, :states]) < _SLOWEST:
        return None
    signals, place, sign = distinct(loop.signals)
    response = _Response(signals, loop.step, tail, rough)
    with np.errstate(all="ignore"):
        upper, lower, gain, total = summed(response, known_drive(setting), len(setting.A), states)
    if not np.isfinite(gain).all() or response.steps >= MAX_HORIZON:
        return None
    rest = np.abs(response.last) * (np.arange(loop.step.shape[1]) < states) * (not rough)
    upper, lower = upper[place], lower[place]
    sides = np.where(sign > 0, upper, -lower), np.where(sign > 0, lower, -upper)
    sums = Sums(*sides, gain[place], total[place] * sign[:, None] * (not rough), rest[place])
    return Analysis(setting, compensator, loop, sums), response.steps


class _Response:
    """Stacks of successive rows, by doubling. If `rough`, late rows thin out, and stand for those between."""

    def __init__(self, signals: np.ndarray, step: np.ndarray, tail: float, rough: bool) -> None:
        self.last, self.steps, self._step, self._tail, self._rough = signals, 0, step, tail, rough

    def __iter__(self) -> Iterator[np.ndarray]:
        states, step, stride = len(self._step), self._step, 1
        rows, leap, peak = self.last[None], step, np.zeros(self.last[:, :states].shape)
        fresh = rows
        while self.steps < MAX_HORIZON:
            yield fresh * np.where(np.arange(step.shape[1]) < states, 1, stride)
            self.last, self.steps = fresh[-1], self.steps + stride * len(fresh)
            peak = np.maximum(peak, np.abs(fresh[..., :states]).max(0))
            sizes = np.abs(fresh[-max(len(fresh) // 4, 1) :, :, :states]).max(0)
            if self.steps > states and (sizes <= self._tail * peak + 1e-14 * peak.max(1, keepdims=True)).all():
                return
            if len(rows) < _CHUNK:
                fresh = rows[..., :states] @ leap
                rows, leap = np.concatenate([rows, fresh]), leap[:, :states] @ leap
            elif self._rough and self.steps > 2 * _CHUNK:
                # The last stack twice more, of which every other row is kept.
                fresh = rows[1::2, :, :states] @ leap
                rows = fresh = np.concatenate([fresh, fresh[..., :states] @ leap])
                leap, stride = leap[:, :states] @ leap, 2 * stride
            else:
                rows = fresh = rows[..., :states] @ leap
