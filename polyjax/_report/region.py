"""The region of kind region: the time to arrive, proved or else simulated, and the law."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from polyjax._certificate.codec import network_of
from polyjax._loop.rollout import Scenario, rollout
from polyjax._region.arena import Arena
from polyjax._report.canvas import GREEN, ORANGE, RED, Canvas, Key, clock, title
from polyjax._report.html import Page, panel, pictures
from polyjax._simulate.subject import Subject
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.region.grid import COLUMNS, NEVER, Blocks, Grid
from polyjax._types import States

_MESH = 200  # points along each axis of the law's picture
_SIMULATED = 48  # starts along each axis
_PATHS = 8
_BAR = 0.95  # inches, for a colour bar


def region_section(page: Page) -> Iterator[str]:
    subject, canvas = page.subject, page.canvas
    plots = (ProvedPlots if subject.record.status == "certified" else Plots)(subject)
    n = len(plots.origin)
    text = plots.text
    if n > 2:
        text += " Each picture is a slice through the operating point."
    pairs = list(combinations(range(n), min(n, 2)))
    panels = [panel(canvas, plots.title, partial(plots.arrival, pair)) for pair in pairs]
    for k in range(len(subject.spec.input.origin)):
        heading = f"The law: {subject.spec.input.labels.title(k)}"
        panels.append(panel(canvas, heading, partial(plots.input_map, k, pairs[0])))
    yield pictures(plots.heading, text, panels)


class Plots:
    """Without a proof, simulated runs show where the network fails."""

    heading = "Where the law works in simulation"
    text = (
        "Nothing here is proved. From the coloured states, runs keep the limits and come near the operating point, at "
        "up to four corners of the plant and the loads. The time is that of the slowest."
    )
    title = "The simulated time to arrive"

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._arena = Arena(subject.spec)
        self._network = network_of(subject.record)
        self._frame = self._arena.frame
        self._label, self._period = clock(subject.spec.system)
        self.origin = subject.spec.state.origin

    def arrival(self, pair: tuple[int, ...], canvas: Canvas) -> list[Key]:
        x = self._mesh(pair, _SIMULATED if len(pair) > 1 else _MESH)
        steps = self._arena.arrival_steps(self._network, x.reshape(-1, len(self.origin)), self._arena.goal)
        times = np.where(np.isfinite(steps), self._period * steps, np.nan).reshape(x.shape[:-1])
        top = np.nanmax(times, initial=self._period)
        axes = self._field(canvas, pair, times, self._label, cmap="viridis_r", vmin=0, vmax=top)
        return self._start(axes, pair)

    def _start(self, axes: Axes, pair: tuple[int, ...]) -> list[Key]:
        start = self._subject.spec.start
        return [] if start is None else [_outline(axes, pair, start, Key("[start]", GREEN, "dashed"))]

    def input_map(self, k: int, pair: tuple[int, ...], canvas: Canvas) -> list[Key]:
        spec = self._subject.spec
        u = self._arena.law(self._network, self._mesh(pair, _MESH))[..., k]
        rest = spec.input.origin[k]
        largest = np.abs(u - rest).max() or 1.0
        self._field(
            canvas, pair, u, title(spec.input.labels, k), cmap="RdBu_r", vmin=rest - largest, vmax=rest + largest
        )
        return []

    def _mesh(self, pair: tuple[int, ...], size: int) -> States:
        """The middles of equal cells, on the slice through the operating point."""
        x = np.tile(self.origin, (*[size] * len(pair), 1))
        lines = (np.linspace(self._frame[0, axis], self._frame[1, axis], 2 * size + 1)[1::2] for axis in pair)
        x[..., pair] = np.stack(np.meshgrid(*lines, indexing="ij"), -1)
        return x

    def _field(self, canvas: Canvas, pair: tuple[int, ...], values: np.ndarray, label: str, **colours: Any) -> Axes:
        """Values on equal cells over the frame: a curve for one state, and else a map."""
        labels = self._subject.spec.state.labels
        lower, upper = self._frame
        edges = [np.linspace(lower[k], upper[k], size + 1) for k, size in zip(pair, values.shape)]
        if len(pair) == 1:
            axes = canvas.blank(title(labels, 0), label)
            axes.plot((edges[0][1:] + edges[0][:-1]) / 2, values)
            axes.set(xlim=edges[0][[0, -1]])
            return axes
        axes = canvas.blank(title(labels, pair[0]), title(labels, pair[1]), right=_BAR)
        mesh = axes.pcolormesh(*edges, values.T, **colours)
        axes.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
        place = axes.get_position()
        figure: Any = axes.figure
        figure.colorbar(mesh, figure.add_axes((place.x1 + 0.02, place.y0, 0.03, place.height)), label=label)
        return axes


class ProvedPlots(Plots):
    heading = "The region of attraction"
    text = "The code accepts the coloured states as starts. The time is a proved bound on reaching the core."
    title = "The time to arrive"

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        proof = subject.record.proof
        assert proof
        frame = proof["grid"]
        self._grid = grid = Grid(np.array(frame["lower"]), np.array(frame["upper"]), frame["depth"])
        cubes = {name: np.array(proof["cubes"][name], int) for name in COLUMNS}
        arrival = grid.arrival(Blocks(*(np.array([proof["target"][side]]) for side in Blocks._fields)), cubes)
        self._accepted = np.zeros(grid.shape, bool)
        table = Bounds(*np.array([[box["lower"], box["upper"]] for box in proof["start"]]).swapaxes(0, 1))
        for cells in grid.around(table)[0].slices():
            self._accepted[cells] = True
        self._frame = np.array(grid.frame)
        self._times = np.where(self._accepted & (arrival < NEVER), self._period * arrival, np.nan)

    def arrival(self, pair: tuple[int, ...], canvas: Canvas) -> list[Key]:
        rest = self._grid.around(Bounds(self.origin[None], self.origin[None]))[0].first[0]
        times = self._times[tuple(slice(None) if k in pair else cell for k, cell in enumerate(rest))]
        axes = self._field(canvas, pair, times, self._label, cmap="viridis_r", vmin=0)
        if len(pair) < 2:
            return self._start(axes, pair)
        proof = self._subject.record.proof or {}
        keys = [_outline(axes, pair, [proof["core"][0]["lower"], proof["core"][0]["upper"]], Key("the core", RED))]
        keys += self._start(axes, pair)
        if len(self.origin) == 2:
            paths = self._paths()
            axes.plot(paths[..., 0], paths[..., 1], color=ORANGE, linewidth=0.9)
            axes.plot(*paths[0].T, "o", color=ORANGE, markersize=3)
            keys.append(Key("simulated runs", ORANGE))
        return keys

    def _paths(self) -> np.ndarray:
        """Of shape (steps, runs, states)."""
        subject = self._subject
        assert subject.record.settling
        starts = subject.coverage.drawn(_PATHS, np.random.default_rng(0), False).x
        scenario = Scenario(starts, subject.record.settling.steps + 1)
        return rollout(subject.law(), subject.plant, scenario).x


def _outline(axes: Axes, pair: tuple[int, ...], points: Any, key: Key) -> Key:
    """The box around these points."""
    if len(pair) == 1:
        axes.axvspan(np.min(points), np.max(points), fill=False, color=key.colour, ls=key.mark, lw=1.2)
        return key
    (left, bottom), (right, top) = np.min(points, 0)[list(pair)], np.max(points, 0)[list(pair)]
    axes.plot(
        [left, right, right, left, left], [bottom, bottom, top, top, bottom], color=key.colour, ls=key.mark, lw=1.2
    )
    return key
