"""The compiled C of the jobs with measured constants, circles or saturation, around plants that are written again here.

    python scripts/driven.py DIR ...    # each is the result of `polyjax run configs/JOB.toml`

For each it prints the time to settle in the cases of [response], at each corner of the constants. Then come runs with
noise, in which loads and set points jump and the constants move as fast as they may. A broken limit raises.
"""

import json
import sys
import tempfile
import tomllib
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from support import compiled  # noqa: E402

PARTS = 8  # Runge-Kutta steps in a sample
STORMY_RUNS = 240


def lane(x: np.ndarray, u: np.ndarray, d: np.ndarray, c: np.ndarray) -> list[np.ndarray]:
    (vy, r, _, heading), (v,) = x, c
    front = 160000 * (u[0] - (vy + 1.1 * r) / v)
    rear = -160000 * (vy - 1.58 * r) / v
    return [(front + rear) / 1573 - v * r, (1.1 * front - 1.58 * rear) / 2873, vy + v * heading, r - d[0]]


def boost(x: np.ndarray, u: np.ndarray, _: np.ndarray, c: np.ndarray) -> list[np.ndarray]:
    (current, voltage), (supply, load), off = x, c, 1 - u[0]
    return [(supply - 0.05 * current - off * voltage) / 100e-6, (off * current - voltage / load) / 220e-6]


def radiator(x: np.ndarray, u: np.ndarray, d: np.ndarray, c: np.ndarray) -> list[np.ndarray]:
    room, water = x
    return [(water - 2 * room + 8) / 28800 + 3.4722e-5 * d[0], (2 * u[0] * (c[0] - water) - water + room) / 900]


def motor_current(x: np.ndarray, u: np.ndarray, _: np.ndarray, c: np.ndarray) -> list[np.ndarray]:
    flux_d, flux_q = 0.00037 * x[0] + 0.066, 0.0012 * x[1]
    return [(u[0] - 0.018 * x[0] + c[0] * flux_q) / 0.00037, (u[1] - 0.018 * x[1] - c[0] * flux_d) / 0.0012]


def cruise(x: np.ndarray, u: np.ndarray, d: np.ndarray, _: np.ndarray) -> list[np.ndarray]:
    return [x[1] - 1.5 * x[2], d[0] - x[2], 2 * (u[0] - x[2])]


def stop_behind(x: np.ndarray, u: np.ndarray, *_: np.ndarray) -> list[np.ndarray]:
    return [-x[1], x[2], 3.3333 * (u[0] - x[2])]


SLOPES: dict[str, Callable[..., list[np.ndarray]]] = {
    slope.__name__: slope for slope in (lane, boost, radiator, motor_current, cruise, stop_behind)
}


def corners(table: dict | None) -> np.ndarray:
    if table is None:
        return np.zeros((1, 0))
    if "points" in table:
        return np.array(table["points"], float)
    sides = np.array([table["lower"], table["upper"]], float).reshape(2, -1)
    return np.array(list(product(*map(np.unique, sides.T))))


class Loop:
    """A batch of runs. Each array has a row for each."""

    def __init__(self, folder: Path, scratch: Path) -> None:
        problem = json.loads((folder / "certificate.json").read_text())["problem"]
        self.name = problem["name"]
        self.job = job = tomllib.loads((ROOT / f"configs/{self.name}.toml").read_text())
        self.period = job["system"]["sampling_time"]
        self.resting = problem["input"].get("operating_point", [0.0] * len(job["input"]["names"]))
        self._start, self._update = compiled(folder, scratch)
        ranges = [value for value in job["system"].get("constants", {}).values() if not np.isscalar(value)]
        tables = [one if isinstance(one, dict) else {"lower": one[0], "upper": one[1]} for one in ranges]
        self.measured = np.array([one.get("measured", False) for one in tables], bool)
        self.drift = np.array([one.get("rate", np.inf) * self.period for one in tables])
        self.constants = corners({side: [one[side] for one in tables] for side in ("lower", "upper")})
        self.starts, self.goals, self.loads = (corners(job.get(key)) for key in ("start", "tracking", "disturbance"))
        self.steps = round(job["response"]["settling"] / self.period)

    def begin(self, x: np.ndarray, d: np.ndarray, c: np.ndarray) -> None:
        self.x = x
        self.sent = [np.tile(self.resting, (len(x), 1))] * (1 + self.job["system"].get("delay", 0))
        self.memory, covered = self._start(self._readings(d, c, 0.0), self.sent[0])
        assert covered.all()

    def _readings(self, d: np.ndarray, c: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
        sensor = self.job.get("sensor")
        read = self.x @ np.array([sensor["C"]]).T + sensor["noise"] * noise if sensor else self.x
        loads = d if self.job.get("disturbance", {}).get("measured") else d[:, :0]
        return np.hstack([read, loads, c[:, self.measured]])

    def step(self, r: np.ndarray, d: np.ndarray, c: np.ndarray, noise: np.ndarray | float = 0.0) -> np.ndarray:
        """Gives the errors before it, in bands."""
        job, x = self.job, self.x
        u = self._update(self.memory, self._readings(d, c, noise), r if r.size else None)
        for values, table in ((x, job["state"]), (u, job["input"])):
            assert ((values >= table.get("lower", -np.inf)) & (values <= table.get("upper", np.inf))).all()
            assert np.linalg.norm(values, axis=1).max() <= table.get("norm", np.inf)
        assert np.abs(u - self.sent[0]).max() <= job["input"].get("rate", np.inf)
        self.sent = [u, *self.sent[:-1]]

        def slope(x: np.ndarray) -> np.ndarray:
            return np.transpose(SLOPES[self.name](x.T, self.sent[-1].T, d.T, c.T)) * self.period / PARTS

        for _ in range(PARTS):
            first = slope(self.x)
            second = slope(self.x + first / 2)
            third = slope(self.x + second / 2)
            self.x = self.x + (first + 2 * second + 2 * third + slope(self.x + third)) / 6
        if "tracking" in job:
            return (x @ np.atleast_2d(job["tracking"]["C"]).T - r) / job["response"]["band"]
        return (x - job["state"].get("operating_point", 0)) / job["response"]["band"]

    def settling(self, r: np.ndarray, d: np.ndarray, c: np.ndarray) -> float:
        outside = [np.abs(self.step(r, d, c)).max() > 1 for _ in range(3 * self.steps)]
        return np.inf if outside[-1] else self.period * (1 + np.flatnonzero(outside).max(initial=-1))

    def times(self) -> dict[str, float]:
        """The last corner of a box is opposite the first."""
        x, goal, load, c = map(
            np.array, zip(*product(self.starts, range(len(self.goals)), range(len(self.loads)), self.constants))
        )
        calm = 0 * self.loads[load]
        self.begin(x, calm, c)
        times = {"start": self.settling(self.goals[goal], calm, c)}
        if len(self.goals) > 1:
            times["step"] = self.settling(self.goals[::-1][goal], calm, c)
        if self.goals.size and self.loads.size:
            self.settling(self.goals[goal], self.loads[load], c)
            times["load"] = self.settling(self.goals[goal], self.loads[::-1][load], c)
        return times

    def storm(self) -> None:
        rng = np.random.default_rng(0)
        restless = np.resize([1, 0.1, 10 / self.steps, 2 / self.steps], (1, STORMY_RUNS)).T
        ends = self.goals, self.loads, self.constants
        r, d, c = (rng.choice(own, STORMY_RUNS) for own in ends)
        aim = c
        self.begin(rng.choice(self.starts, STORMY_RUNS), d, c)
        for _ in range(8 * self.steps):
            self.step(r, d, c, rng.choice([-1, 1], (STORMY_RUNS, 1)))
            r, d, aim = (
                np.where(rng.random(restless.shape) < restless, rng.choice(own, STORMY_RUNS), now)
                for own, now in zip(ends, (r, d, aim))
            )
            c = c + np.clip(aim - c, -self.drift, self.drift)


if __name__ == "__main__":
    for folder in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            loop = Loop(Path(folder), Path(scratch))
            times = ", ".join(f"{case} {time:.4g}" for case, time in loop.times().items())
            loop.storm()
        print(f"{loop.name}: {times}; asked {loop.job['response']['settling']:g}. Every limit was kept.")
