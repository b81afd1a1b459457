"""The reachable sets over time, with the limits, the goals and some runs."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np
from matplotlib.axes import Axes

from polyjax._law.listing import Listed
from polyjax._problem.signals import Signal
from polyjax._reach.runs import Simulator
from polyjax._report.canvas import BLUE, GREEN, GREY, ORANGE, RED, Canvas, Key, clock, title
from polyjax._report.html import Page, panel, pictures
from polyjax._simulate.subject import Subject

_RUNS = 16
_LOOKS = 8
_MOST_LOOKS = 4000  # in a run; with more, it is seen at the samples only
_MOST_SAMPLES = 20_000  # of a run that is drawn
_MOST_PANELS = 12  # of the states, and again of the inputs
_NEAR = 1.0  # times the height of what is drawn: a limit that is farther away is left out


def reach_section(page: Page) -> Iterator[str]:
    plots = _Plots(page.subject)
    spec, record = page.subject.spec, page.subject.record
    panels = [
        panel(page.canvas, title(signal.labels, k), partial(draw, k))
        for signal, draw in ((spec.state, plots.state), (spec.input, plots.input))
        for k in range(min(len(signal.origin), _MOST_PANELS))
    ]
    keys = [Key("simulated runs", GREY), Key("limit", RED, "dashed")]
    if plots.goals:
        keys.append(Key("goal", GREEN, "area"))
    if record.witness:
        keys.append(Key("the witness, at the samples", ORANGE))
    text = "A limit that is far away is not drawn, nor one that joins several signals."
    if not plots.proof:
        yield pictures("Runs from the starts", text, panels, keys)
        return
    text = f"Every run from [start] stays in the blue sets, which are part of the proof. {text}"
    between = [Key("reachable between two samples", BLUE, "area")] if "between" in plots.proof else []
    yield pictures("Reachable sets", text, panels, [Key("reachable at a sample", BLUE, "|"), *between, *keys])


class _Plots:
    def __init__(self, subject: Subject) -> None:
        spec, record = subject.spec, subject.record
        assert spec.reach and spec.start is not None and record.program
        self._spec = spec
        self._witness = record.witness
        self.goals = spec.reach.goals
        self.proof = record.proof if record.status == "certified" else None
        self._label, self._period = clock(spec.system)
        self._times = self._period * np.arange(spec.reach.steps + 1)
        looks = _LOOKS if _LOOKS * spec.reach.steps <= _MOST_LOOKS else 1
        simulator = Simulator(spec, Listed(record.program, spec.input.origin), looks)
        starts = np.array(spec.start)
        trials = simulator.trials(starts[:1], starts[-1:], _RUNS, np.random.default_rng(0))
        samples = list(islice(simulator.samples(trials), _MOST_SAMPLES))
        self._fine = self._period / simulator.looks * np.arange(len(samples))
        self._x = np.array([sample.x for sample in samples])
        self._u = np.array([sample.u for sample in samples])

    def state(self, k: int, canvas: Canvas) -> list[Key]:
        axes = canvas.blank(self._label, title(self._spec.state.labels, k), height=2.8)
        if self.proof:
            lower, upper = self._sides("states", k)
            axes.vlines(self._times, lower, upper, color=BLUE, linewidth=1.5, zorder=3)
        if self.proof and "between" in self.proof:
            self._held(axes, *(np.r_[side, side[-1]] for side in self._sides("between", k)))
        axes.plot(self._fine, self._x[..., k], color=GREY, linewidth=0.5)
        if self._witness:
            states = np.array(self._witness.states)[:, k]
            axes.plot(self._times[: len(states)], states, ".-", color=ORANGE, zorder=4)
        sides = [side[k] for goal in self.goals for side in (goal.lower, goal.upper)]
        bottom, top = _with_limits(axes, self._spec.state, k, sides)
        for goal in self.goals:
            if np.isfinite([goal.lower[k], goal.upper[k]]).any():
                spread = 0.01 * self._times[-1] if goal.first == goal.last else 0.0
                span = self._times[[goal.first, goal.last]] + [-spread, spread]
                ends = np.clip([goal.lower[k], goal.upper[k]], bottom, top)
                axes.fill_between(span, *ends, color=GREEN, alpha=0.3, linewidth=0, zorder=0)
        return []

    def input(self, k: int, canvas: Canvas) -> list[Key]:
        axes = canvas.blank(self._label, title(self._spec.input.labels, k), height=2.8)
        if self.proof:
            self._held(axes, *self._sides("inputs", k))
        axes.plot(self._fine, self._u[..., k], color=GREY, linewidth=0.5, drawstyle="steps-post")
        if self._witness and self._witness.inputs:
            inputs = np.array(self._witness.inputs)[:, k]
            edges = self._period * np.arange(len(inputs) + 1)
            axes.plot(edges, np.r_[inputs, inputs[-1]], color=ORANGE, drawstyle="steps-post", zorder=4)
        _with_limits(axes, self._spec.input, k, [])
        return []

    def _sides(self, name: str, k: int) -> list[np.ndarray]:
        assert self.proof
        return [np.array(self.proof[name][side])[:, k] for side in ("lower", "upper")]

    def _held(self, axes: Axes, lower: np.ndarray, upper: np.ndarray) -> None:
        axes.fill_between(self._times, lower, upper, step="post", color=BLUE, alpha=0.3, linewidth=0)


def _with_limits(axes: Axes, signal: Signal, k: int, goals: list[float]) -> tuple[float, float]:
    """Draws the limits, and fixes the vertical range so that those and the goals are in it where they are near."""
    alone = np.count_nonzero(signal.limits.rows, axis=1) == 1
    own = alone & (signal.limits.rows[:, k] != 0)
    limits = signal.limits.bounds[own] / signal.limits.rows[own, k]
    bottom, top = axes.get_ylim()
    reach = _NEAR * (top - bottom)
    near = [value for value in (*limits, *goals) if bottom - reach <= value <= top + reach]
    for limit in set(limits) & set(near):
        axes.axhline(limit, color=RED, linestyle="dashed", linewidth=1)
    bottom = min([bottom, *(value - 0.05 * reach for value in near)])
    top = max([top, *(value + 0.05 * reach for value in near)])
    return axes.set_ylim(bottom, top)
