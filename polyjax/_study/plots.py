"""The report's figures. Above two states they show the slice where the other states are zero."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from polyjax._certificate.codec import as_table, network_of, plain, problem_of
from polyjax._certificate.schema import Record, Round
from polyjax._controllers.reference import Reference
from polyjax._geometry.polytope import on_boundary, polar
from polyjax._model.model import Model
from polyjax._model.network import Limiter
from polyjax._sets.frame import Frame
from polyjax._tolerances import SET_SLACK
from polyjax._types import Inputs, States

_BLUE, _ORANGE, _GREEN, _GREY = "#1f66a8", "#d9622b", "#2a8c5a", "#666666"
_TRAJECTORIES, _RINGS, _SPOKES = 16, 24, 360


def _figure() -> tuple[Figure, Axes]:
    figure = Figure(figsize=(5.4, 4.0))
    axes = figure.subplots()
    axes.locator_params(nbins=5)
    return figure, axes


def _legend(axes: Axes) -> None:
    """Above the picture, where it hides nothing."""
    axes.legend(fontsize="small", loc="lower left", bbox_to_anchor=(-0.03, 1), ncols=3, frameon=False, columnspacing=1)


class Plots:
    def __init__(self, record: Record, model: Model, history: Sequence[Round]) -> None:
        self.content = content = as_table(record)
        self.history, self.options = plain(history), problem_of(record)[1]
        self.frame = frame = Frame.around(model.plant, np.array(content["set"]["F"]), content["set"]["contraction"])
        frame.attained += SET_SLACK
        self.n, self.unit = frame.plant.states, frame.state_unit
        self._network = network_of(record).scaled(frame.state_unit, frame.input_unit)
        self._limiter = Limiter.of(model).scaled(frame.input_unit)
        claims = [content, *content["sharper"]] if content["status"] == "certified" else []
        self.claims = [(claim["rate"], claim["radius"]) for claim in claims]

    def law(self, x: States) -> Inputs:
        return self._limiter(np, self._network(np, x))

    @cached_property
    def outline(self) -> States:
        """The corners of the slice, in order and closed."""
        corners = polar(self.frame.F[:, :2])[0]
        if self.n > 1:
            corners = corners[np.argsort(np.arctan2(corners[:, 1], corners[:, 0]))]
            corners = np.vstack([corners, corners[:1]])
        return np.pad(corners, ((0, 0), (0, self.n - corners.shape[1])))

    @cached_property
    def mesh(self) -> np.ndarray:
        """States of shape (rings, spokes, n) that fill the slice."""
        along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(self.outline, axis=0), axis=1))]
        stops = np.union1d(np.linspace(0, along[-1], _SPOKES), along)
        edge = np.column_stack([np.interp(stops, along, column) for column in self.outline.T])
        return edge * (np.linspace(0, 1, _RINGS)[:, None, None] if self.n > 1 else np.ones((1, 1, 1)))

    @cached_property
    def trajectories(self) -> np.ndarray:
        """From the boundary, against the greedy worst plant and disturbance; of shape (steps, runs, n)."""
        frame, plant = self.frame, self.frame.plant
        edge = self.mesh[-1]
        x = (
            edge[np.linspace(0, len(edge) - 1, _TRAJECTORIES, endpoint=False).astype(int)]
            if self.n > 1
            else self.outline
        )
        if self.n > 2:
            x = np.vstack([x[::2], on_boundary(frame.F, frame.shape, _TRAJECTORIES // 2, np.random.default_rng(0))])
        path, steps = [x], int(np.clip(5 / (1 - frame.contraction), 30, 400))
        while len(path) <= steps and np.abs(x).max() < 1e3:
            u = self.law(x)
            model, facet = np.divmod(frame.next_level(x, u)[1], len(frame.F))
            pushes = np.einsum("bn,bnq->bq", frame.F[facet], plant.E[model]) > 0
            argument = np.hstack([x, u, np.where(pushes, plant.disturbance_upper, plant.disturbance_lower)])
            path.append(
                x := np.einsum("bnk,bk->bn", np.concatenate([plant.A, plant.B, plant.E], axis=2)[model], argument)
            )
        return np.array(path)

    def set_and_trajectories(self) -> Figure:
        figure, axes = _figure()
        paths, outline, radius = self.trajectories * self.unit, self.outline * self.unit, self.content["radius"]
        if self.n == 1:
            axes.axhspan(*outline[:, 0], color=_BLUE, alpha=0.12, label="set")
            if radius:
                axes.axhspan(*outline[:, 0] * radius, color=_GREEN, alpha=0.3, label="final set")
            axes.plot(paths[..., 0], color=_ORANGE)
            axes.set(xlabel="step", ylabel="state 1")
        else:
            axes.fill(*outline.T[:2], facecolor=_BLUE + "20", edgecolor=_BLUE, label="set")
            if radius:
                axes.fill(
                    *outline.T[:2] * radius, facecolor=_GREEN + "40", edgecolor=_GREEN, zorder=3, label="final set"
                )
            elif radius == 0:
                axes.plot(0, 0, "o", color=_GREEN, zorder=5, label="final set: the origin")
            axes.plot(paths[..., 0], paths[..., 1], color=_ORANGE, linewidth=0.8, alpha=0.8)
            axes.plot(*paths[0].T[:2], ".", color=_ORANGE, label="starts")
            axes.set(xlabel="state 1", ylabel="state 2")
        _legend(axes)
        return figure

    def input_map(self, k: int) -> Figure:
        figure, axes = _figure()
        u = (self.law(self.mesh) * self.frame.input_unit)[..., k]
        largest = np.abs(u).max() or 1.0
        self._field(axes, u, f"input {k + 1}", cmap="RdBu_r", vmin=-largest, vmax=largest)
        return figure

    def error_map(self) -> Figure:
        figure, axes = _figure()
        x = self.mesh.reshape(-1, self.n) * (1 - SET_SLACK)
        difference = (self.law(x) - Reference(self.frame, self.options.controller)(x)) * self.frame.input_unit
        error = np.linalg.norm(difference, np.inf if self.options.certificate.norm == "inf" else 1, axis=1)
        self._field(axes, error.reshape(self.mesh.shape[:2]), "distance to the reference", cmap="Blues", vmin=0)
        witness = (self.content.get("error") or self.content.get("closed_loop") or {}).get("witness")
        marks = {"counterexamples": [state for entry in self.history for state in entry["counterexamples"]]}
        for (label, states), style in zip((marks | {"witness": [witness] if witness else []}).items(), ("x", "*")):
            if states:
                points = np.pad(states, ((0, 0), (0, 1))).T[:2]
                axes.plot(
                    *points,
                    style,
                    color=_ORANGE if style == "x" else "black",
                    markersize=4 if style == "x" else 11,
                    label=label,
                    clip_on=False,
                )
                _legend(axes)
        return figure

    def rounds(self) -> Figure:
        figure, axes = _figure()
        numbers, is_error = [entry["round"] for entry in self.history], self.content["kind"] == "error"
        axes.plot(
            numbers,
            [entry["value"] for entry in self.history],
            "o-",
            color=_BLUE,
            label="worst error" if is_error else "best rate",
        )
        if threshold := self.history[0]["threshold"]:
            axes.axhline(threshold, color=_GREEN, linestyle="--", label="allowed")
        sizes = {"+".join(map(str, entry["hidden"])) or "0": entry for entry in reversed(self.history)}
        for size, entry in sizes.items():
            axes.annotate(
                size,
                (entry["round"], entry["value"]),
                (3, 5),
                textcoords="offset points",
                color=_GREY,
                fontsize="small",
            )
        axes.margins(0.12)
        axes.set(xlabel="round (labels: hidden neurons)", ylim=(0, None) if is_error else None)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        _legend(axes)
        return figure

    def decay(self) -> Figure:
        figure, axes = _figure()
        levels = np.maximum((self.trajectories @ self.frame.F.T).max(2), 1e-300)
        axes.semilogy(levels, color=_ORANGE, linewidth=0.8, alpha=0.7)[0].set_label("trajectories")
        steps, floor = np.arange(len(levels)), max(levels.min(), 1e-4)
        for k, (rate, radius) in enumerate(self.claims):
            label = ("certified envelope", "checked directly", None)[min(k, 2)]
            axes.plot(
                np.maximum(rate**steps, rate * radius), color=_GREEN if k else "black", linestyle="--", label=label
            )
        axes.set(xlabel="step", ylabel="level Ψ of the state", ylim=(floor / 2, 1.5 * max(levels.max(), 1.0)))
        _legend(axes)
        return figure

    def _field(self, axes: Axes, field: np.ndarray, label: str, **colours: Any) -> None:
        x = self.mesh * self.unit
        if self.n == 1:
            axes.plot(x[0, :, 0], field[0], color=_BLUE)
            axes.set(xlabel="state 1", ylabel=label)
            return
        image = axes.pcolormesh(x[..., 0], x[..., 1], field, shading="gouraud", **colours)
        axes.plot(*(self.outline * self.unit).T[:2], color=_GREY, linewidth=0.8)
        axes.use_sticky_edges = False
        axes.figure.colorbar(image, ax=axes, label=label, fraction=0.08, pad=0.04)
        axes.set(xlabel="state 1", ylabel="state 2")
