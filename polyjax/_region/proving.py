"""From a network to its region, and from that to a certificate."""

from functools import cached_property

import numpy as np
from msgspec import structs

from polyjax._certificate.schema import Record, SetEntry, Settling
from polyjax._certify.claims.listed import blank_listing, issue_listing
from polyjax._deadline import Deadline
from polyjax._errors import OutOfTime
from polyjax._model.network import Network
from polyjax._progress import stage
from polyjax._region.arena import Arena
from polyjax._region.core import find_core
from polyjax._region.cover import Cover
from polyjax._region.law import listing
from polyjax._region.table import rectangles
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.region.grid import NEVER, Blocks, Grid
from polyjax._trusted.region.membership import membership
from polyjax._trusted.region.runs import Runs
from polyjax._types import Table

_DEPTH = {1: 14, 2: 10, 3: 7}  # halvings of the limits, by the number of states
_ENOUGH = 0.992  # of what arrives in simulation
_SHARE = 0.45  # of the time that is left. The check takes nearly as long as the search
_RECTANGLES = 400
_SIMULATED = 4096
_PARTS = (1, 2, 4, 8, 16)
_BLUR = 1 / 1024  # of the limits: how wide a sample may make a typical point
_NO_CORE = (
    "no box around the operating point, up to half of the limits, was shown to lead back into itself under this network"
)


class RegionSearch:
    """One network's region. `cover` is None if it has no core."""

    def __init__(self, arena: Arena, network: Network, dtype: str, deadline: Deadline) -> None:
        deadline = deadline.share(_SHARE)
        self.arena = arena
        self.network = network.rounded(dtype)
        self.grid = Grid(arena.frame[0], arena.frame[1], _DEPTH[len(arena.origin)])
        self.cover = None
        self._no_core = _NO_CORE
        self._program = listing(arena, self.network, dtype)
        with np.errstate(all="ignore"), stage("proving the core"):
            self._runs = self._accurate_runs()
            try:
                self._core = find_core(arena, self.network, self._runs, self.grid, deadline)
            except OutOfTime as error:
                self._core = None
                self._no_core = str(error)
        if self._core is None:
            return
        with np.errstate(all="ignore"), stage("covering the limits with boxes"):
            self.cover = Cover(self._runs, self.grid, self._core.target, arena.stride, deadline)
            x = arena.uniform(_SIMULATED, np.random.default_rng(0))
            arriving = arena.arrivals(self.network, x, np.array(self._core.stages[0].box)).mean()
            self.cover.grow(_ENOUGH * arriving)
            if not self.covers_start:
                self.cover.grow(1.0)

    @property
    def share(self) -> float:
        """Of the frame, that is proved."""
        return self.cover.share if self.cover else 0.0

    @property
    def covers_start(self) -> bool:
        """True without [start], if there is a region at all."""
        if self.cover is None or self.arena.start is None:
            return self.cover is not None
        cells, inside = self.grid.around(Bounds(*self.arena.start[:, None]))
        return bool(inside[0] and self.cover.arrival[next(cells.slices())].max() < NEVER)

    @cached_property
    def blank(self) -> Record:
        weights = {name: array.tolist() for name, array in self.network.as_arrays().items()}
        return blank_listing(self.arena.spec, hidden=self.network.hidden, weights=weights, program=self._program)

    def certificate(self, deadline: Deadline) -> Record:
        if self.cover is None or self._core is None:
            return self.blank.withdrawn(self._no_core)
        arena, grid, stages = self.arena, self.grid, self._core.stages
        if not self.covers_start:
            return self.blank.withdrawn(self._uncovered())
        wanted = [Bounds(arena.origin, arena.origin)]
        if arena.start is not None:
            wanted.insert(0, Bounds(*(arena.start + arena.plant.noise)))
        with stage("choosing the table of starts"):
            most = arena.spec.options.set.rectangles or _RECTANGLES
            dtype = self._program["dtype"]
            table = rectangles(grid, self.cover.arrival < NEVER, arena.plant.noise, wanted, most, dtype)
        if not len(table.lower):
            return self.blank.withdrawn("the proved states are too few for any reading to show one, given the noise")
        proof = {
            "parts": self._runs.parts,
            "grid": {**_box(*grid.frame), "depth": grid.depth},
            "target": {side: cells[0].tolist() for side, cells in self._core.target._asdict().items()},
            "core": [one.as_table() for one in stages],
            "cubes": self.cover.as_table(),
            "start": [_box(*sides) for sides in zip(*table)],
        }
        band = np.max([one.distance for one in stages], 0)
        record = structs.replace(
            self.blank,
            program={**self._program, "start": membership(table)},
            proof=proof,
            set=SetEntry(volume=grid.volume(table) * (1 - 1e-9)),
            settling=Settling(self._latest(table), band.tolist(), final_distance=stages[-1].distance.tolist()),
        )
        return issue_listing(record, deadline)

    def _latest(self, table: Bounds) -> int:
        assert self.cover
        boxes = [self._runs.behind(table)]
        if self.arena.start is not None:
            boxes.append(Bounds(*self.arena.start[:, None]))
        return max(int(self.cover.arrival[cells].max()) for box in boxes for cells in self.grid.around(box)[0].slices())

    def _uncovered(self) -> str:
        assert self.cover and self.arena.start is not None
        start = Bounds(*self.arena.start[:, None])
        cells, _ = self.grid.around(start)
        missed = self.cover.arrival[next(cells.slices())] == NEVER
        text = f"only {min(np.floor(1000 * np.mean(~missed)), 999) / 10:g} % of the box around [start] was proved"
        if 0 < missed.mean() < 1:
            places = cells.first + np.argwhere(missed)
            rest = self.grid.edges(Blocks(places.min(0), places.max(0) + 1)).meet(start)
            names = map(self.arena.spec.state.labels.name, range(missed.ndim))
            ranges = (f"{name} from {a:.4g} to {b:.4g}" for name, a, b in zip(names, rest.lower[0], rest.upper[0]))
            text += f", and the rest has {' and '.join(ranges)}"
        return f"{text}; of all states within the limits, {np.floor(100 * self.share):g} % were proved"

    def _accurate_runs(self) -> Runs:
        """With as many parts to a sample as a hold needs."""
        arena = self.arena
        problem = arena.spec.model_tables()
        if arena.spec.system.discretization != "zoh":
            return Runs(problem, self._program, 1)
        x = arena.uniform(256, np.random.default_rng(0))
        best = None
        for parts in _PARTS:
            runs = Runs(problem, self._program, parts)
            image = runs.start(Bounds(x, x)).step().following
            blur = np.median(np.nan_to_num((image.upper - image.lower) / (2 * arena.half), nan=np.inf).max(1))
            if best and blur > 0.7 * best[0]:  # the rest comes from the uncertainty
                break
            best = blur, runs
            if blur < _BLUR:
                break
        assert best
        return best[1]


def _box(lower: np.ndarray, upper: np.ndarray) -> Table:
    return {"lower": lower.tolist(), "upper": upper.tolist()}
