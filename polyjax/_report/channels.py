"""The signals that get a picture of their own: states, inputs and outputs, each with its limits."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polyjax._loop.plant import TruePlant
from polyjax._problem.signals import Labels, Signal
from polyjax._report.moves import Path
from polyjax._types import Matrix, Vector


class Channel(NamedTuple):
    """One row on a path's signals, or the norm of several. `set_point` is the one that it follows."""

    title: str
    unit: str
    rows: Matrix
    limits: Vector
    held: bool = False
    set_point: int | None = None

    def along(self, path: Path) -> Vector:
        values = path.signals @ self.rows.T
        return values[:, 0] if len(self.rows) == 1 else np.linalg.norm(values, axis=1)


def channels(plant: TruePlant) -> Iterator[Channel]:
    spec, n, m = plant.spec, len(plant.state_origin), len(plant.input_origin)
    x, u, change, acting = np.split(np.eye(n + 3 * m), [n, n + m, n + 2 * m])
    states = list(_of_signal(spec.state, x, held=False))
    if spec.tracking:
        C, labels = plant.watched
        for k, channel in enumerate(_each(labels, C @ x, np.outer([-np.inf, np.inf], np.ones(len(C))), held=False)):
            same = [j for j, state in enumerate(states) if np.array_equal(state.rows, channel.rows)]
            if same:
                states[same[0]] = states[same[0]]._replace(set_point=k)
            else:
                yield channel._replace(set_point=k)
    yield from states
    yield from _of_signal(spec.input, u, held=True)
    if spec.rate is not None:
        changes = _each(spec.input.labels, change, np.array([-spec.rate, spec.rate]), held=True)
        yield from (channel._replace(title=f"change of {channel.title}") for channel in changes)
    if (output := spec.output) and not spec.system.transfer_functions:  # whose outputs are states too
        yield from _each(output.labels, output.C @ x + output.D @ acting, np.array([output.lower, output.upper]), False)


def _of_signal(signal: Signal, rows: Matrix, held: bool) -> Iterator[Channel]:
    limits = np.array(signal.limits.around(signal.origin).axis_crossings()) + signal.origin
    if signal.norm and len(rows) == 1:
        limits = np.clip(limits, -signal.norm, signal.norm)
    yield from _each(signal.labels, rows, limits, held)
    if signal.norm and len(rows) > 1:
        yield Channel(f"norm of the {signal.labels.kind}", "", rows, np.array([-np.inf, signal.norm]), held)


def _each(labels: Labels, rows: Matrix, limits: Matrix, held: bool) -> Iterator[Channel]:
    return (Channel(labels.title(k), labels.unit(k), row[None], limits[:, k], held) for k, row in enumerate(rows))
