"""The C of kind `scheduled` beside a plain controller and nonlinear MPC. It prints two tables of docs/benchmarks.md.

    pip install casadi    # polyjax does not depend on it
    python scripts/scheduled.py [JOB ...] --results build/scheduled

A job's result is the folder of its name in there, which is designed if it is missing.
"""

import argparse
import copy
import ctypes
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cortex import Board
from scheduled_mpc import HORIZONS, Cost, Mpc, limits_of
from scheduled_plain import tuned

import polyjax
from polyjax._loop.plant import TruePlant
from polyjax._loop.response import Response, band_of, measure_response
from polyjax._loop.rollout import Law, Scenario, rollout
from polyjax._problem.files import example_paths
from polyjax._problem.problem import spec_of

JOBS = list(HORIZONS)
LENGTH = 2  # of the common run, in times that were asked for
BROKEN = 1 + 1e-6  # of a limit: beyond the rounding of float32
OPTIONS = {"certificate.kind": "scheduled", "export.report": False}
WRAPPER = """#include "controller.h"
int memory_bytes(void) { return sizeof(controller_memory); }
int both(controller_memory *memory, const float *x, const float *r, float *u) {
    int covered = controller_start(memory, x, u);
    controller_update(memory, x, r, u);
    return covered;
}
"""


class Compiled:
    """A result's controller.c as a law for a batch of runs. `flash` is the bytes of its two calls on a Cortex-M4F."""

    def __init__(self, folder: Path, scratch: Path) -> None:
        (scratch / "wrapper.c").write_text(WRAPPER)
        sources: list[str | Path] = ["-I", folder, folder / "controller.c", scratch / "wrapper.c"]
        built = scratch / f"{folder.name}.so"
        subprocess.run(["cc", "-std=c99", "-O2", "-shared", "-fPIC", *sources, "-o", built], check=True)
        self._library = ctypes.CDLL(str(built))
        self.flash = Board("M4F", "both", sources, scratch).size

    def start(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        memory = np.zeros((len(x), self._library.memory_bytes()), np.uint8)
        for rows in zip(memory, _floats(x), _floats(u)):
            if not self._library.controller_start(*(row.ctypes for row in rows)):
                raise RuntimeError(f"controller_start refuses the reading {rows[1]}")
        return memory

    def update(self, memory: np.ndarray, x: np.ndarray, r: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        u = np.zeros((len(x), 1), np.float32)
        for rows in zip(memory, _floats(x), _floats(u if r is None else r), u):
            self._library.controller_update(*(row.ctypes for row in rows))
        return u, memory


def _floats(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32)


class Run(NamedTuple):
    time: float
    cost: float
    within_limits: bool


class Trial:
    """The common run: from a corner of the start to the end of the set points that is farthest from it."""

    def __init__(self, plant: TruePlant) -> None:
        assert plant.spec.response
        starts = plant.start_corners(64)
        self.rows = plant.watched[0]
        if plant.spec.tracking:
            distances = np.abs(starts @ self.rows.T - plant.set_points.T)
            corner, end = np.unravel_index(distances.argmax(), distances.shape)
            start = starts[corner]
            set_point = plant.set_points[end]
            rest = plant.steady(set_point[None], plant.least_load[None], plant.middle)[0]
        else:
            start = starts[0]
            set_point = None
            rest = np.r_[plant.state_origin, plant.input_origin]
        self.scenario = Scenario(start[None], round(LENGTH * plant.spec.response.settling / plant.period), set_point)
        self.band = band_of(plant)

        # Bryson's weights: 1 at the nearer limit; without limits, at the start, unless that is at rest.
        n = len(start)
        reach = np.abs(limits_of(plant) - rest).min(0)
        by_start = np.isinf(reach[:n]) & ~np.isclose(start, rest[:n])
        reach[:n] = np.where(by_start, np.abs(start - rest[:n]), reach[:n])
        self.cost = Cost(rest[:n], rest[n:], reach[:n] ** -2, reach[n:] ** -2)
        # A watched signal costs 1 more at the edge of its band. Each of these jobs watches states.
        self.hurried = self.cost._replace(Q=self.cost.Q + self.band**-2 @ self.rows**2)

    def run(self, law: Law, plant: TruePlant) -> Run:
        samples = rollout(law, plant, self.scenario)
        x = samples.x[:, 0] - self.cost.x
        u = samples.u[:, 0] - self.cost.u
        steps = np.flatnonzero(~(np.abs(x @ self.rows.T) <= self.band).all(1))[-1] + 1
        time = steps * plant.period if steps < len(x) else np.inf
        cost = (x**2 @ self.cost.Q + u**2 @ self.cost.R).sum()
        return Run(time, cost, bool((plant.limits.use(samples) <= BROKEN).all()))


def shown(value: float, of: Run | Response) -> str:
    return f"{value:.3g}" if of.within_limits else f"{value:.3g}, breaks a limit"


def is_certified(problem: polyjax.Problem, folder: Path) -> bool:
    """Whether the folder has a law of kind scheduled, after designing one if it has no result."""
    if not (folder / "certificate.json").exists():
        try:
            polyjax.synthesize(problem, out=folder)
        except polyjax.PolyjaxError as error:
            print(f"{folder.name}: {error}", file=sys.stderr)
            return False
    certificate = json.loads((folder / "certificate.json").read_text())
    return (certificate["kind"], certificate["status"]) == ("scheduled", "certified")


def rows_of(job: str, results: Path, scratch: Path) -> tuple[list[str], list[str]]:
    problem = polyjax.load_problem(example_paths()[job], OPTIONS)
    plant = TruePlant(spec_of(problem))
    trial = Trial(plant)
    exposed = copy.copy(plant)  # its laws read the whole state
    exposed.sensor = None
    best, quick = (trial.run(Mpc(job, plant, cost), exposed) for cost in (trial.cost, trial.hurried))
    plain, response, settings = tuned(job, plant)
    rival = trial.run(plain, plant)
    plain_cells = [shown(response.settling, response), ", ".join(f"{value:g}" for value in settings)]
    times = [shown(run.time, run) for run in (rival, best, quick)]
    costs = [f"{run.cost / best.cost:.2f}" for run in (rival, quick)]
    asked = f"{response.asked:g}"
    if not is_certified(problem, results / job):
        return [job, asked, "no law", "no", "", *plain_cells], [job, "no law", *times, "", *costs]
    ours = Compiled(results / job, scratch)
    response = measure_response(ours, plant)
    run = trial.run(ours, plant)
    our_cells = [shown(response.settling, response), "yes" if response.met else "no", f"{ours.flash:,}"]
    common = [job, shown(run.time, run), *times, f"{run.cost / best.cost:.2f}", *costs]
    return [job, asked, *our_cells, *plain_cells], common


def table(head: str, rows: Iterable[list[str]]) -> str:
    lines = [f"| {head} |", "|---" * (head.count("|") + 1) + "|"]
    return "\n".join(lines + [f"| {' | '.join(row)} |" for row in rows])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("jobs", nargs="*", metavar="JOB", default=JOBS, help=", ".join(JOBS))
    parser.add_argument("--results", type=Path, default=Path("build/scheduled"), metavar="DIR")
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(JOBS):
        parser.error(f"no such job: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        slowest, common = zip(*(rows_of(job, arguments.results, Path(scratch)) for job in arguments.jobs))
    print(table("Job | Asked | Our C | Met | Flash, bytes | Plain | Its settings", slowest), end="\n\n")
    print(table("Job | Time: our C | plain | MPC | quick MPC | Cost: our C | plain | quick MPC", common))


if __name__ == "__main__":
    main()
