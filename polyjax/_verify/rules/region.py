"""From every start that the code accepts, the loop keeps its limits, and comes to stay near the operating point.

The *core* is a list of boxes. Each leads into the next, and the last into itself. The cells of the first have the time
zero. A *cube* of the grid with steps has a time too, and after them it is in cells whose times are less by that many.
So a run from a cell with a time is in the core by then. The code accepts only readings of such cells.
"""

from itertools import pairwise

import numpy as np

from polyjax._trusted.follow.bounds import SLACK, Array, Bounds
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.tables import Table
from polyjax._trusted.region.grid import COLUMNS, NEVER, Blocks, Grid, pieces
from polyjax._trusted.region.membership import membership
from polyjax._trusted.region.runs import Run, Runs

from .case import Case

_MOST_STEPS = 100_000  # of one box
_MOST_PIECES = 2**13  # in one batch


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
        arrival = grid.arrival(target, table)
        _check_starts(certificate, runs, grid, arrival)
        ends = np.cumsum([0, *proof["cubes"]["batches"]])
        for first, end in pairwise(ends):
            _check_batch(case, runs, grid, arrival, {name: column[first:end] for name, column in table.items()})


def _check_batch(case: Case, runs: Runs, grid: Grid, arrival: Array, cubes: dict[str, Array]) -> None:
    """A set depends a little on the others in its batch. So each cube `stays` as long as it did in the search."""
    run = runs.start(grid.bounds(grid.cubes(cubes["level"], cubes["place"])))
    stays, steps, times = cubes["stays"], cubes["steps"], cubes["time"]
    for k in range(1, steps.max() + 1):
        following = _checked_step(case, run, k <= steps, "a cube")
        if (due := np.equal(steps, k)).any():
            latest = _latest(grid, arrival, Bounds(following.lower[due], following.upper[due]))
            if (latest > times[due] - k).any():
                raise Rejected("a cube is not shown to lead into cells that arrive sooner")
        run.keep(staying := k < stays)
        stays, steps, times = stays[staying], steps[staying], times[staying]


def _checked_step(case: Case, run: Run, claimed: Array, what: str) -> Bounds:
    case.tick()
    limits, following = run.step()
    broken = ~limits.kept & claimed[:, None]
    if broken.any():
        raise Rejected(f"{what} is not shown to keep the limits of {limits.names[broken.any(0).argmax()]}")
    return following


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
        run = runs.start(starts)
        ends = passed = starts
        for _ in range(_counts([stage["steps"]], 1, _MOST_STEPS)[0]):
            ends = _checked_step(case, run, np.ones(len(starts.lower), bool), "the core")
            passed = passed.hull(ends)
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


def _latest(grid: Grid, arrival: Array, boxes: Bounds) -> Array:
    """For each box, the latest time of the cells that hold it."""
    blocks, inside = grid.around(boxes)
    return np.where(inside, [arrival[cells].max() for cells in blocks.slices()], NEVER)


def _cubes(table: Table, grid: Grid) -> dict[str, Array]:
    most = (grid.depth, NEVER, _MOST_STEPS, _MOST_STEPS, NEVER - 1)
    columns = {name: _counts(table[name], 0, end) for name, end in zip(COLUMNS, most, strict=True)}
    if {len(column) for column in columns.values()} != {_counts(table["batches"], 1, _MOST_PIECES).sum()}:
        raise Rejected("the columns of the cubes differ in length, from each other or from the batches")
    if (columns["stays"] < columns["steps"]).any():
        raise Rejected("a cube leaves its batch before its last step")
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
