"""Time responses of the true loop: its moves, and a step of the load."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from polyjax._report.canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, TEAL, Canvas, Key, clock
from polyjax._report.channels import Channel, channels
from polyjax._report.following import following_section
from polyjax._report.html import Page, panel, pictures
from polyjax._report.moves import Move, Moves, Path
from polyjax._simulate.subject import Subject
from polyjax._types import Matrix
from polyjax._verify.figures import printable
from polyjax._wording.numbers import span

_COLOURS = (BLUE, ORANGE, PURPLE, TEAL)
_NOISY = "#b5b5b5"
_LONGEST_UNIT = 16  # letters along an axis; the title has the unit too
_FAR = 4.0  # a limit this many times as far out as the response would flatten it
_SPIKE = 0.03  # of the time axis: a signal that makes half of its moves sooner than this looks like a spike
_SHOWN = 10  # times that long is then stretched,
_ROOM = 0.4  # to this share of the width
_STILL = 1e-3  # of its size: a signal that moves less does not count
_TICK_GAP = 0.09  # of the width


def response_sections(page: Page) -> Iterator[str]:
    subject, spec = page.subject, page.subject.spec
    if not (subject.model or subject.record.program):
        return
    moves = Moves(subject)
    every = list(channels(subject.plant))
    start = "[start]" if spec.start is not None else "rest" if spec.tracking else "near the edge of the set"
    text = f"From {start}, and then across the set points" if spec.tracking else f"From {start}"
    text += ", one colour a start" if moves.starts > 1 else ""
    text += f", on the plant as it was written{_corners(subject, moves)}."
    yield _Pictures(subject, moves, moves.travel, moves.mpc_paths).drawn(page.canvas, "Responses", text, every)
    yield from following_section(page, moves.travel)
    if moves.upset:
        text = "From rest, the load steps to the far end of its range."
        if len(moves.upset.begins) > 1:
            text = "From rest, the load steps to one end of its range, and at the grey line to the other."
        shown = [one for one in every if one.held or one.set_point is not None or not spec.tracking]
        yield _Pictures(subject, moves, moves.upset, []).drawn(page.canvas, "A step of the load", text, shown)


def _corners(subject: Subject, moves: Moves) -> str:
    count = len(subject.plant.corners.models)
    if count == 1:
        return ""
    return (
        f", at its {count} corners"
        if count == len(moves.corners)
        else f", at {len(moves.corners)} of its {count} corners"
    )


class _Pictures:
    """Of one move. Colours tell the starts apart, or if there is only one, the corners."""

    def __init__(self, subject: Subject, moves: Moves, move: Move, mpc: Sequence[Path]) -> None:
        self._subject = subject
        self._moves = moves
        self._move = move
        self._mpc = mpc
        self._label, self._sample = clock(subject.spec.system)
        self._times = move.runs[0].path.times

    def drawn(self, canvas: Canvas, heading: str, text: str, shown: Sequence[Channel]) -> str:
        zoom = self._stretched(shown)
        if len(zoom):
            text += " Time is stretched in the shaded parts, to show what is fast."
        panels = [panel(canvas, channel.title, partial(self._plot, channel, zoom)) for channel in shown]
        return pictures(heading, text, panels, self._keys())

    def _keys(self) -> list[Key]:
        moves, move, plant = self._moves, self._move, self._subject.plant
        colour = BLUE if moves.starts == 1 else GREY
        keys = [Key("the law", colour)]
        if moves.starts == 1 and len(moves.corners) > 1:
            keys = [Key(plant.corner_name(k), own) for k, own in zip(moves.corners, _COLOURS)]
        elif len(moves.corners) > 1:
            keys = [Key(f"the law at {plant.corner_name(moves.corners[0])}; thin at the other corners", colour)]
        if move.noisy:
            keys.append(Key("with noise", _NOISY))
        if move.estimate:
            keys.append(Key("estimate", GREY, "dashed"))
        if self._mpc:
            keys += [Key("MPC" if len(moves.corners) == 1 else "MPC on the mean plant", colour, "wide")]
        if plant.spec.tracking:
            keys.append(Key("set point", "black", "dotted"))
        if move.applied is not None:
            keys.append(Key("as the reference governor passes it on", GREEN))
        return [*keys, Key("limit", RED, "dotted")]

    def _stretched(self, shown: Sequence[Channel]) -> Matrix:
        """The spans of samples that get more room: from the beginning of each phase, for what the fastest signal needs.

        There are none if every signal is slow enough to be seen.
        """
        times, begins = self._times, self._move.begins
        length = np.diff(np.r_[begins, times[-1]])
        fastest = np.inf
        for channel in shown:
            first = np.array([channel.along(run.path)[times < length[0]] for run in self._move.runs])
            moved = np.cumsum(np.abs(np.diff(first, axis=1)).sum(0))
            if len(moved) and moved[-1] > _STILL * np.ptp(first) + 1e-12 * np.abs(first).max():
                fastest = min(fastest, times[1 + np.searchsorted(moved, moved[-1] / 2)])
        if not 0 < fastest < _SPIKE * times[-1]:
            return np.zeros((0, 2))
        width = float(f"{max(_SHOWN * fastest, 10) * self._sample:.0e}") / self._sample
        return np.c_[begins, begins + width] if width < length.min() / 3 else np.zeros((0, 2))

    def _plot(self, channel: Channel, zoom: Matrix, canvas: Canvas) -> list[Key]:
        move, unit = self._move, printable(channel.unit) if len(channel.unit) <= _LONGEST_UNIT else ""
        axes = canvas.blank(self._label, unit, height=2.3)
        place = _time_axis(axes, zoom, self._times[-1], self._sample)
        shown = []

        def draw(path: Path, **style: Any) -> None:
            shown.append(channel.along(path))
            axes.plot(place(path.times), shown[-1], drawstyle="steps-post" if channel.held else "default", **style)

        if (k := channel.set_point) is not None:
            for values, colour, dashes in ((move.applied, GREEN, "-"), (move.asked, "black", ":")):
                if values is not None:
                    axes.step(place(self._times), values[:, k], dashes, color=colour, linewidth=1, where="post")
        if move.noisy:
            draw(move.noisy, color=_NOISY, linewidth=0.6)
        for path, start, corner in reversed(move.runs):
            thin = corner > 0 and self._moves.starts > 1
            colour = _COLOURS[start if self._moves.starts > 1 else corner]
            draw(path, color=colour, linewidth=0.5 if thin else 1.1, alpha=0.6 if thin else 1.0)
        for path, colour in zip(self._mpc, _COLOURS):
            draw(path, color=colour, linewidth=4.0, alpha=0.25)
        if move.estimate and not channel.held:
            draw(move.estimate, color=GREY, linewidth=1, linestyle="--")
        if move is self._moves.upset:
            for begin in move.begins[1:]:
                axes.axvline(place(begin), color=GREY, linewidth=0.8)
        values = np.concatenate(shown)
        values = values[np.isfinite(values)]
        limits = channel.limits[np.isfinite(channel.limits)]
        near = np.abs(limits - (values.max() + values.min()) / 2) <= _FAR * (np.ptp(values) / 2 or np.inf)
        for limit in limits[near]:
            axes.axhline(limit, color=RED, linestyle=":", linewidth=1.2)
        axes.margins(0.01, 0.07)
        return [] if near.all() else [Key(f"limits beyond the picture: {span(channel.limits)}", RED, "")]


def _time_axis(axes: Axes, zoom: Matrix, end: float, sample: float) -> Callable[[Any], Any]:
    """From samples to places. The stretched spans take a fixed share of the width."""
    if not len(zoom):
        return lambda times: times * sample
    knots = np.r_[zoom.ravel(), end]
    lengths = np.diff(knots).reshape(-1, 2)
    places = np.r_[0, np.cumsum(lengths / lengths.sum(0) * [_ROOM, 1 - _ROOM])]
    for left, right in places[:-1].reshape(-1, 2):
        axes.axvspan(left, right, color=GREY, alpha=0.1, linewidth=0)
    ticks = (
        knots
        if len(zoom) > 1
        else np.r_[0, knots[1] / 2, np.array(MaxNLocator(3).tick_values(0, end * sample)) / sample]
    )
    ticks, spots = np.union1d(ticks, knots[:2]), [-1.0]
    labels = []
    for tick, spot in zip(ticks, np.interp(ticks, knots, places)):
        if tick <= end and spot > spots[-1] + _TICK_GAP:
            spots.append(spot)
            labels.append(f"{float(f'{tick * sample:.3g}'):g}")
    axes.set_xticks(spots[1:], labels)
    return lambda times: np.interp(times, knots, places)
