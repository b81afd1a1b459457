"""From every start that the code accepts, the loop keeps its limits, and comes to stay near the operating point.

The *core* is a list of boxes. Each leads into the next, and the last into itself. The cells of the first have the time
zero. Each *cube* of the grid has a time too, and after its steps it is in cells whose times are less by that many. So
a run from a cell with a time is in the core by then. The code accepts only readings of such cells.
"""

import numpy as np

from polyjax._trusted.follow.bounds import SLACK, Array, Bounds
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.tables import Table
from polyjax._trusted.region.grid import NEVER, Blocks, Grid, pieces
from polyjax._trusted.region.membership import membership
from polyjax._trusted.region.runs import BATCH, Runs

from .case import Case

_MOST_STEPS = 100_000  # of one box
_MOST_PIECES = 2**13


def region(case: Case) -> None:
    certificate, proof = case.certificate, case.certificate["proof"]
    if set(proof) != {"parts", "grid", "target", "core", "cubes", "start"} or "tracking" in certificate:
        raise Rejected("the proof has other entries than kind region knows")
    _check_network(certificate)
    runs = Runs(certificate["problem"], certificate["program"], proof["parts"])
    frame = _boxes([proof["grid"]], runs)
    grid = Grid(frame.lower[0], frame.upper[0], proof["grid"]["depth"])
    with np.errstate(all="ignore"):
        target = _check_core(case, runs, grid)
        table = _cubes(proof["cubes"], grid)
        cubes = grid.cubes(table["level"], table["place"])
        steps, times = table["steps"], table["time"]
        arrival = grid.arrival(target, table)
        _check_starts(certificate, runs, grid, arrival)
        for first in range(0, len(steps), BATCH):
            batch = slice(first, first + BATCH)
            ends, _ = _followed(case, runs, grid.bounds(cubes.part(batch)), steps[batch], "a cube")
            if (_latest(grid, arrival, ends) > times[batch] - steps[batch]).any():
                raise Rejected("a cube is not shown to lead into cells that arrive sooner")


def _check_network(certificate: Table) -> None:
    """The proof is about the listing. The weights, which a user may take elsewhere, must be the listing's."""
    layers = [step for step in certificate["program"]["update"]["steps"] if step[0] == "affine"]
    weights = {f"{name}{k}": step[place] for k, step in enumerate(layers) for place, name in ((1, "W"), (2, "b"))}
    if certificate["weights"] != weights or certificate["hidden"] != [len(step[1]) for step in layers[:-1]]:
        raise Rejected("the weights are not those of the program")


def _check_core(case: Case, runs: Runs, grid: Grid) -> Blocks:
    """Gives the cells that lie in its first box."""
    proof, settling = case.certificate["proof"], case.certificate["settling"]
    boxes = _boxes(proof["core"], runs)
    distances = []
    for k, stage in enumerate(proof["core"]):
        (count,) = _counts([stage["pieces"]], 1, int(_MOST_PIECES ** (1 / runs.plant.states))).tolist()
        starts = pieces(Bounds(boxes.lower[k], boxes.upper[k]), count)
        steps = _counts([stage["steps"]] * len(starts.lower), 1, _MOST_STEPS)
        ends, passed = _followed(case, runs, starts, steps, "the core")
        following = min(k + 1, len(proof["core"]) - 1)
        if not ends.within(Bounds(boxes.lower[following], boxes.upper[following])).all():
            raise Rejected(f"box {k + 1} of the core is not shown to lead into box {following + 1}")
        distances.append(passed.around(runs.plant.state_origin).max(0) * (1 + SLACK))
    claimed = np.array([settling["band"], settling["final_distance"]], float)
    if claimed.shape != (2, runs.plant.states) or not (claimed >= [np.max(distances, 0), distances[-1]]).all():
        raise Rejected("the core is not shown to stay within settling.band and settling.final_distance")
    target = Blocks(
        *(_counts(proof["target"][side], 0, grid.count).reshape(1, len(grid.shape)) for side in Blocks._fields)
    )
    if not grid.bounds(target).within(Bounds(boxes.lower[0], boxes.upper[0])).all():
        raise Rejected("the target's cells do not lie in the core")
    return target


def _check_starts(certificate: Table, runs: Runs, grid: Grid, arrival: Array) -> None:
    rectangles = _boxes(certificate["proof"]["start"], runs)
    if certificate["program"]["start"] != membership(rectangles):
        raise Rejected("the code's test of a start is not that of the proof's rectangles")
    latest = _latest(grid, arrival, runs.behind(rectangles)).max()
    if latest == NEVER:
        raise Rejected("the code accepts a start that is not proved")
    if start := certificate["problem"].get("start"):
        corners = np.array(start["points"] if "points" in start else [start["lower"], start["upper"]], float)
        latest = max(latest, *_latest(grid, arrival, Bounds(corners.min(0)[None], corners.max(0)[None])))
        if latest == NEVER:
            raise Rejected("not all of [start] is proved")
    if not _counts([certificate["settling"]["steps"]], 0, NEVER)[0] >= latest:
        raise Rejected("a start may arrive later than settling.steps")
    if not 0 <= certificate["set"]["volume"] <= grid.volume(rectangles):
        raise Rejected("the code is not shown to accept as much as set.volume")


def _followed(case: Case, runs: Runs, starts: Bounds, steps: Array, what: str) -> tuple[Bounds, Bounds]:
    """Where each box is after its steps, and all that it passes until the last box is done."""
    ends = passed = starts
    run = runs.start(starts)
    for k in range(steps.max()):
        case.tick()
        step = run.step()
        broken = ~step.limits.kept & (k < steps)[:, None]
        if broken.any():
            raise Rejected(f"{what} is not shown to keep the limits of {step.limits.names[broken.any(0).argmax()]}")
        ends = Bounds(*(np.where((k < steps)[:, None], *sides) for sides in zip(step.following, ends)))
        passed = passed.hull(step.following)
    return ends, passed


def _latest(grid: Grid, arrival: Array, boxes: Bounds) -> Array:
    """For each box, the latest time of the cells that hold it."""
    blocks, inside = grid.around(boxes)
    return np.where(inside, [arrival[cells].max() for cells in blocks.slices()], NEVER)


def _cubes(table: Table, grid: Grid) -> dict[str, Array]:
    ranges = {"level": (0, grid.depth), "place": (0, NEVER), "steps": (1, _MOST_STEPS), "time": (1, NEVER - 1)}
    columns = {name: _counts(table[name], *ends) for name, ends in ranges.items()}
    if len({len(column) for column in columns.values()}) > 1:
        raise Rejected("the columns of the cubes differ in length")
    return columns


def _counts(values: list[int], least: int, most: int) -> Array:
    if not all(type(value) is int and least <= value <= most for value in values):
        raise Rejected("a count of the proof is malformed")
    return np.array(values, np.int64)


def _boxes(tables: list[Table], runs: Runs) -> Bounds:
    sides = np.array([[table["lower"], table["upper"]] for table in tables], float)
    if sides.shape[1:] != (2, runs.plant.states) or not np.isfinite(sides).all() or (sides[:, 0] > sides[:, 1]).any():
        raise Rejected("a box of the proof is malformed")
    return Bounds(sides[:, 0], sides[:, 1])
