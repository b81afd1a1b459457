"""The region of kind region: the proved time to arrive, and the law."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from polyjax._loop.rollout import Scenario, rollout
from polyjax._report.canvas import GREEN, ORANGE, RED, Canvas, Key, clock, title
from polyjax._report.html import Page, panel, pictures
from polyjax._simulate.subject import Subject
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.region.grid import COLUMNS, NEVER, Blocks, Grid
from polyjax._types import States

_MESH = 200  # points along each axis of the law's picture
_PATHS = 8
_BAR = 0.95  # inches, for a colour bar


def region_section(page: Page) -> Iterator[str]:
    if page.subject.record.status != "certified":
        return
    plots, canvas = Plots(page.subject), page.canvas
    n = len(plots.origin)
    text = "The code accepts the coloured states as starts. The time is a proved bound on reaching the core."
    if n > 2:
        text += " Each picture is a slice through the operating point."
    pairs = list(combinations(range(n), min(n, 2)))
    panels = [panel(canvas, "The time to arrive", partial(plots.arrival, pair)) for pair in pairs]
    labels = page.subject.spec.input.labels
    for k in range(len(page.subject.spec.input.origin)):
        panels.append(panel(canvas, f"The law: {labels.title(k)}", partial(plots.input_map, k, pairs[0])))
    yield pictures("The region of attraction", text, panels)


class Plots:
    def __init__(self, subject: Subject) -> None:
        proof = subject.record.proof
        assert proof
        self._subject = subject
        self.origin = subject.spec.state.origin
        frame = proof["grid"]
        self._grid = grid = Grid(np.array(frame["lower"]), np.array(frame["upper"]), frame["depth"])
        cubes = {name: np.array(proof["cubes"][name], int) for name in COLUMNS}
        arrival = grid.arrival(Blocks(*(np.array([proof["target"][side]]) for side in Blocks._fields)), cubes)
        self._accepted = np.zeros(grid.shape, bool)
        table = Bounds(*np.array([[box["lower"], box["upper"]] for box in proof["start"]]).swapaxes(0, 1))
        for cells in grid.around(table)[0].slices():
            self._accepted[cells] = True
        self._label, period = clock(subject.spec.system)
        self._times = np.where(self._accepted & (arrival < NEVER), period * arrival, np.nan)

    def arrival(self, pair: tuple[int, ...], canvas: Canvas) -> list[Key]:
        rest = self._grid.around(Bounds(self.origin[None], self.origin[None]))[0].first[0]
        times = self._times[tuple(slice(None) if k in pair else cell for k, cell in enumerate(rest))]
        axes = self._field(canvas, pair, times, self._label, cmap="viridis_r", vmin=0)
        if len(pair) < 2:
            return []
        proof, start = self._subject.record.proof or {}, self._subject.spec.start
        keys = [_outline(axes, pair, [proof["core"][0]["lower"], proof["core"][0]["upper"]], Key("the core", RED))]
        if start is not None:
            keys.append(_outline(axes, pair, start, Key("[start]", GREEN, "dashed")))
        if len(self.origin) == 2:
            paths = self._paths()
            axes.plot(paths[..., 0], paths[..., 1], color=ORANGE, linewidth=0.9)
            axes.plot(*paths[0].T, "o", color=ORANGE, markersize=3)
            keys.append(Key("simulated runs", ORANGE))
        return keys

    def input_map(self, k: int, pair: tuple[int, ...], canvas: Canvas) -> list[Key]:
        spec, frame = self._subject.spec, self._grid.frame
        x = np.tile(self.origin, (*[_MESH] * len(pair), 1))
        lines = (np.linspace(frame.lower[axis], frame.upper[axis], _MESH) for axis in pair)
        x[..., pair] = np.stack(np.meshgrid(*lines, indexing="ij"), -1)
        u = self._inputs(x)[..., k]
        rest = spec.input.origin[k]
        largest = np.abs(u - rest).max() or 1.0
        self._field(
            canvas, pair, u, title(spec.input.labels, k), cmap="RdBu_r", vmin=rest - largest, vmax=rest + largest
        )
        return []

    def _inputs(self, x: States) -> np.ndarray:
        law = self._subject.law()
        return law.update(law.start(x, None), x, None)[0]

    def _paths(self) -> np.ndarray:
        """Of shape (steps, runs, states)."""
        subject = self._subject
        assert subject.record.settling
        starts = subject.coverage.drawn(_PATHS, np.random.default_rng(0), False).x
        scenario = Scenario(starts, subject.record.settling.steps + 1)
        return rollout(subject.law(), subject.plant, scenario).x

    def _field(self, canvas: Canvas, pair: tuple[int, ...], values: np.ndarray, label: str, **colours: Any) -> Axes:
        """Values on equal cells over the frame: a curve for one state, and else a map."""
        labels = self._subject.spec.state.labels
        lower, upper = self._grid.frame
        edges = [np.linspace(lower[k], upper[k], size + 1) for k, size in zip(pair, values.shape)]
        if len(pair) == 1:
            axes = canvas.blank(title(labels, 0), label)
            axes.plot((edges[0][1:] + edges[0][:-1]) / 2, values)
            return axes
        axes = canvas.blank(title(labels, pair[0]), title(labels, pair[1]), right=_BAR)
        mesh = axes.pcolormesh(*edges, values.T, **colours)
        axes.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
        place = axes.get_position()
        figure: Any = axes.figure
        figure.colorbar(mesh, figure.add_axes((place.x1 + 0.02, place.y0, 0.03, place.height)), label=label)
        return axes


def _outline(axes: Axes, pair: tuple[int, ...], points: Any, key: Key) -> Key:
    """The box around these points."""
    (left, bottom), (right, top) = np.min(points, 0)[list(pair)], np.max(points, 0)[list(pair)]
    axes.plot(
        [left, right, right, left, left], [bottom, bottom, top, top, bottom], color=key.colour, ls=key.mark, lw=1.2
    )
    return key
