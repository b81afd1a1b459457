"""The report's figures of the set, the law and convergence. Axes are absolute."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from polyjax._certificate.codec import as_table, problem_of
from polyjax._certificate.schema import Round
from polyjax._certify.claims.settling import level_of, rows_of
from polyjax._controllers.reference import Reference
from polyjax._problem.spec import Spec
from polyjax._report.canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, ROUND_STEPS, Canvas, Key, clock, title
from polyjax._report.html import Page, panel, pictures
from polyjax._sets.frame import Frame
from polyjax._simulate.on_set import SetLoop
from polyjax._simulate.slowest import worst_runs
from polyjax._tolerances import SET_SLACK
from polyjax._trusted.polytopic.settling import stages
from polyjax._types import Matrix, States
from polyjax._verify.figures import listed

_PATHS, _LINKS, _RINGS, _SPOKES = 16, 6, 32, 240
_FEWEST_STEPS, _MOST_STEPS, _CHECK_EVERY = 12, 3000, 4
_ARRIVED, _LOST = 0.01, 20.0  # as shares of the first level, and of the set's reach
_WORST_ENTRIES = 2e7  # runs times steps times rows, against the worst plant
_VISIBLE = 0.04  # of the set; a smaller final set is drawn as a dot
_MEASURES = {"error": "worst error", "rate": "best rate"}


def set_section(page: Page) -> Iterator[str]:
    loop, canvas = page.subject.nominal, page.canvas
    assert loop
    plots = (GovernedPlots if loop.model.has_governor else Plots)(loop, page.subject.spec, page.history)
    model, kind = plots.model, plots.record.kind
    hostile = {"plant": len(plots.loop.plant.corners.models) > 1, "disturbance": plots.loop.plant.loads.any()}
    text = "The paths start on the edge of the invariant set"
    if any(hostile.values()):
        text += f", and meet the worst {listed([name for name in hostile if hostile[name]])} at each step"
    text += f"{plots.held}."
    sliced = ""
    if plots.size > 2:
        text += " Sets and paths are projected."
        sliced = f"A slice: all else is at rest{plots.middle}."
    if not page.subject.on_set:
        text = "These are about the nominal system that the law steers, within its tightened limits."
    panels = [panel(canvas, "The set", partial(plots.projection, index)) for index in range(len(plots.pairs))]
    for k in range(model.inputs):
        panels.append(panel(canvas, f"The law: {model.input_labels.title(k)}", partial(plots.input_map, k), sliced))
    if kind == "error":
        caption = f"How far the law is from the reference controller. {sliced}"
        panels.append(panel(canvas, "The error", plots.error_map, caption))
    if len(plots.history) > 1:
        caption = "A larger set can be worth a higher cost. " if kind == "funnel" else ""
        if plots.history[-1].measure == "cost" and not (plots.record.cost and plots.record.cost.on == "written"):
            caption += "These costs guide the design, on its linear model. The summary has that of the true loop."
        panels.append(panel(canvas, "The rounds", plots.rounds, caption))
    panels.append(panel(canvas, "Convergence", plots.decay, plots.level))
    yield pictures("The invariant set and the law", text, panels)


def worst_paths(loop: SetLoop, y: States, F: Matrix) -> np.ndarray:
    """Until they arrive or level off; of shape (steps, runs, y)."""
    covered, runs = loop.covered, worst_runs(loop, y, F)
    rows = len(F) * len(loop.plant.corners.models)
    path = [next(runs)]
    first = (y @ F.T).max()
    for k in range(int(np.clip(_WORST_ENTRIES / len(y) / rows, 5 * _FEWEST_STEPS, _MOST_STEPS))):
        path.append(y := next(runs))
        if k % _CHECK_EVERY == 0 or k < _FEWEST_STEPS:
            level, earlier = (y @ F.T).max(), (path[k // 2] @ F.T).max()
            level_off = k > 10 * _FEWEST_STEPS and earlier < 0.9 * first and level > 0.98 * earlier
            lost = not np.abs((y - covered.centre) / covered.reach).max() < _LOST
            if lost or (k >= _FEWEST_STEPS and (level < _ARRIVED * first or level_off)):
                break
    return np.array(path)


class Plots:
    """A regulator's. The words go into the captions."""

    held = middle = ""
    level = "The level is 1 on the edge of the set."
    cost = "cost over the least (estimate)"

    def __init__(self, loop: SetLoop, spec: Spec, history: Sequence[Round]) -> None:
        self.loop = loop
        self.history = history
        self._spec = spec
        self.record = loop.record
        self.model = loop.model
        self.covered = loop.covered
        self.size = len(loop.covered.centre)
        self.origin = loop.model.origin
        copied = self.record.observer and self.record.status == "certified" and not self.record.shield
        self.stages = stages(as_table(self.record)) if self.record.settling or copied else []
        self.F = rows_of(self.record, self.stages[0]) if self.stages else self.covered.F  # what contracts

    @cached_property
    def levels(self) -> list[float]:
        """The highest in each stage's set."""
        return [level_of(rows_of(self.record, stage), self.F) for stage in self.stages]

    @cached_property
    def pairs(self) -> list[list[int]]:
        """The planes that show every state."""
        n = max(self.model.states, min(self.size, 2))
        return [[min(k, n - 2), min(k + 1, n - 1)] for k in range(0, n, 2)] if n > 1 else [[0]]

    @cached_property
    def outlines(self) -> list[States]:
        return [self.covered.outline(self.covered.rows, pair) for pair in self.pairs]

    @cached_property
    def paths(self) -> np.ndarray:
        """From points on the outlines of the projections."""
        count = max(_PATHS // len(self.pairs), 4)
        starts = [self._along(outline, count, corners=False) for outline in self.outlines]
        return worst_paths(self.loop, np.vstack(starts), self.F)

    def projection(self, index: int, canvas: Canvas) -> list[Key]:
        pair, paths = self.pairs[index], self.paths + self.origin
        if self.size == 1:
            label, sample = clock(self._spec.system)
            axes = canvas.blank(label, title(self.model.labels, 0))
            axes.plot(np.arange(len(paths)) * sample * self.loop.stride, paths[..., 0], color=ORANGE)
        else:
            axes = canvas.blank(title(self.model.labels, pair[0]), title(self.model.labels, pair[1]))
            broken = np.concatenate([paths, np.nan * paths[:1]]).swapaxes(0, 1).reshape(-1, self.size)
            axes.plot(*broken[:, pair].T, color=ORANGE, linewidth=0.7, alpha=0.8)
            axes.plot(*paths[0][:, pair].T, ".", color=ORANGE)
        keys = [self._area(axes, self.outlines[index], pair, Key("set", BLUE, "area")), Key("paths", ORANGE)]
        if (start := self.model.start) and 0 < pair[-1] < start.points.shape[1]:
            points = start.points[:, pair] + self.origin[pair]
            points = points[[[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]], [0, 1]] if start.is_box else points
            axes.plot(*points.T, "--" if start.is_box else "+", color="black", linewidth=1)
            keys.append(Key("[start]", "black", "dashed" if start.is_box else "+"))
        return keys + (self._inner_sets(axes, pair) if self.stages else [])

    def _inner_sets(self, axes: Axes, pair: list[int]) -> list[Key]:
        keys, funnel, covered = [], self.record.funnel, self.covered
        if funnel and funnel.links:
            # Early links shrink most, so they are shown more densely. What sticks out of the set is never reached.
            for k in sorted({round(place) - 1 for place in np.geomspace(1, len(funnel.links), _LINKS)}):
                outline = covered.outline(np.vstack([funnel.links[k].F, self.record.set.F]), pair)
                key = self._area(axes, outline, pair, Key(f"funnel ({len(funnel.links)} links)", GREY))
            core = covered.outline(np.array(funnel.core.F), pair)
            keys += [key, self._area(axes, core, pair, Key("core", PURPLE, "area"))]
        level, last = min((float(stage.radius) * level, stage) for stage, level in zip(self.stages, self.levels))
        if level > _VISIBLE:
            outline = float(last.radius) * covered.outline(rows_of(self.record, last), pair)
            keys.append(self._area(axes, outline, pair, Key("where it ends up", GREEN, "area")))
        elif self.size > 1:
            axes.plot(*self.origin[pair], "o", color=GREEN, zorder=5)
            keys.append(Key("where it ends up", GREEN, "●"))
        return keys

    def _area(self, axes: Axes, outline: States, pair: list[int], key: Key) -> Key:
        points = (outline + self.origin)[:, pair]
        face = key.colour + ("20" if key.colour == BLUE else "50") if key.mark == "area" else "none"
        style: dict[str, Any] = {"facecolor": face, "edgecolor": key.colour, "zorder": 3 if key.colour == GREEN else 1}
        if self.size == 1:
            axes.axhspan(*points[:, 0], **style)
        else:
            axes.fill(*points.T, **style, linewidth=1 if key.mark == "area" else 0.5)
        return key

    def input_map(self, k: int, canvas: Canvas) -> list[Key]:
        """Over the two states that move this input most."""
        weight = np.abs(self.loop.slope[k] * self.covered.reach[: self.model.plant.states])[: self.model.states]
        pair = sorted(np.argsort(-weight, kind="stable")[:2].tolist()) if len(weight) > 2 else self.pairs[0]
        y, rest = self._mesh(pair), self.model.input_origin[k]
        u = self.model.applied(y, self.loop(y))[..., k]
        largest, kind = np.abs(u).max() or 1.0, self.record.kind
        marked = kind == "closed-loop" or (kind == "funnel" and not self.stages)
        colours = {"cmap": "RdBu_r", "vmin": rest - largest, "vmax": rest + largest}
        return self._field(canvas, pair, y, u + rest, title(self.model.input_labels, k), colours, marked)

    def error_map(self, canvas: Canvas) -> list[Key]:
        options, y = problem_of(self.record)[1], self._mesh(self.pairs[0]) * (1 - SET_SLACK)
        frame = Frame.around(self.model.plant, self.covered.F, self.record.set.contraction or 1.0)
        frame.attained += SET_SLACK
        flat = y.reshape(-1, self.size)
        difference = self.loop(flat) - Reference(frame, options.controller)(flat / frame.state_unit) * frame.input_unit
        error = np.linalg.norm(difference, np.inf if options.certificate.norm == "inf" else 1, axis=1)
        colours = {"cmap": "Blues", "vmin": 0}
        return self._field(
            canvas, self.pairs[0], y, error.reshape(y.shape[:2]), "distance to the reference", colours, True
        )

    def rounds(self, canvas: Canvas) -> list[Key]:
        measure = self.history[-1].measure or ("error" if self.record.kind == "error" else "rate")
        rounds = [entry for entry in self.history if entry.measure in ("", measure) and np.isfinite(entry.value)]
        axes = canvas.blank("round (labels: hidden neurons)", _MEASURES.get(measure, self.cost))
        points = np.reshape([(entry.round, entry.value) for entry in rounds], (-1, 2))
        axes.plot(*points.T, "o-", color=BLUE, markerfacecolor="white")
        axes.plot(*points[np.array([entry.passed for entry in rounds], bool)].T, "o", color=BLUE)
        keys = [Key("passes", BLUE, "●")]
        if not all(one.passed for one in rounds):
            keys.append(Key("does not pass", BLUE, "○"))
        if threshold := 1.0 if measure == "cost" else self.history[-1].threshold:
            axes.axhline(threshold, color=GREEN, linestyle="--")
            keys.append(Key("MPC" if measure == "cost" else "allowed", GREEN, "dashed"))
        for size, entry in {"+".join(map(str, entry.hidden)) or "0": entry for entry in reversed(rounds)}.items():
            axes.annotate(
                size, (entry.round, entry.value), (3, 5), textcoords="offset points", color=GREY, size="small"
            )
        axes.margins(0.12)
        axes.set_ylim({"error": 0, "cost": 0.98}.get(measure), max(axes.get_ylim()[1], 1.1 * (measure == "cost")))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        return keys

    def decay(self, canvas: Canvas) -> list[Key]:
        label, sample = clock(self._spec.system)
        axes = canvas.blank(label, "level of the state")
        levels, steps = (self.paths @ self.F.T).max(2), np.arange(len(self.paths)) * self.loop.stride
        top = max(np.log10(levels.max()), 0)
        bottom = int(np.clip(np.floor(np.log10(max(np.median(levels[-1]), 1e-4))), -4, -1))
        axes.plot(steps * sample, np.log10(np.maximum(levels, 1e-300)), color=ORANGE, linewidth=0.8, alpha=0.7)
        keys = [Key("paths", ORANGE)]
        if self.stages:
            bounds = [
                np.where(steps < delay, 1, level * np.maximum(float(rate) ** (steps - delay), float(radius)))
                for (_, delay, rate, radius, _), level in zip(self.stages, self.levels)
            ]
            axes.plot(steps * sample, np.log10(np.clip(np.min(bounds, 0), 1e-300, 1)), "--", color="black")
            settling, keys = self.record.settling, [*keys, Key("proved for each step", "black", "dashed")]
            if settling and settling.level and settling.steps < 3 * steps[-1]:
                axes.plot(settling.steps * sample, np.log10(settling.level), "v", color="black")
                keys.append(Key("proved to have settled", "black", "▼"))
        decades = np.arange(bottom, top + 0.1, 1 + int(top) // 4)
        axes.set_yticks(decades, [f"{10.0**power:g}" for power in decades])
        axes.set_ylim(bottom - 0.1, top + 0.15)
        return keys

    def _along(self, outline: States, count: int, corners: bool) -> States:
        """Evenly spaced points on an outline."""
        if self.size == 1 and not corners:
            return outline
        along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(outline / self.covered.reach, axis=0), axis=1))]
        stops = np.union1d(np.linspace(0, along[-1], count, endpoint=False), along if corners else [])
        return np.column_stack([np.interp(stops, along, column) for column in outline.T])

    def _mesh(self, pair: list[int]) -> np.ndarray:
        """Of shape (rings, spokes, y). It fills the slice of the set through its centre."""
        centre = self.covered.centre
        edge = self._along(self.covered.section(self.covered.rows, pair), _SPOKES, corners=True)
        return centre + (edge - centre) * np.linspace(1, 0, _RINGS if self.size > 1 else 1)[:, None, None]

    def _field(
        self,
        canvas: Canvas,
        pair: list[int],
        y: np.ndarray,
        field: Matrix,
        label: str,
        colours: dict[str, Any],
        marked: bool,
    ) -> list[Key]:
        x, names = (y + self.origin)[..., pair], [title(self.model.labels, k) for k in pair]
        if self.size == 1:
            axes = canvas.blank(names[0], label)
            axes.plot(x[0, :, 0], field[0], color=BLUE)
            return []
        axes = canvas.blank(names[0], names[1], right=0.9)
        image = axes.pcolormesh(x[..., 0], x[..., 1], field, shading="gouraud", **colours)
        axes.plot(*x[0].T, color=GREY, linewidth=0.8)
        box = axes.get_position()
        bar = axes.figure.add_axes((box.x1 + 0.02, box.y0, 0.025, box.height))
        axes.figure.colorbar(image, cax=bar, ticks=MaxNLocator(5, steps=ROUND_STEPS))
        if field.min() < field.max():
            bar.set_ylim(field.min(), field.max())
        return self._marks(axes) if marked and self.size == 2 else []

    def _marks(self, axes: Axes) -> list[Key]:
        keys, bound = [], self.record.error or self.record.closed_loop
        if states := [state for entry in self.history for state in entry.counterexamples]:
            axes.plot(*np.transpose(states), "x", color=GREEN, markersize=4, clip_on=False)
            keys.append(Key("counterexamples", GREEN, "×"))
        if bound and bound.witness:
            axes.plot(*bound.witness, "*", color="black", markersize=11, clip_on=False)
            keys.append(Key("worst state", "black", "★"))
        return keys


class GovernedPlots(Plots):
    held = ", with the set point held"
    middle = ", in the middle of the range"
    level = "The level is 0 at the steady state."

    def __init__(self, loop: SetLoop, spec: Spec, history: Sequence[Round]) -> None:
        super().__init__(loop, spec, history)
        if self.record.kind == "funnel":  # while the summary's cost is that of steps
            self.cost = "cost from all of the set (estimate)"

    def _inner_sets(self, axes: Axes, pair: list[int]) -> list[Key]:
        """They move with the set point."""
        return []
