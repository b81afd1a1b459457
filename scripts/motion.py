"""Design for set points that move, and set each proved following error beside the worst that simulation finds.

python scripts/motion.py [FILE ...]
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from itertools import islice
from pathlib import Path

import numpy as np

import polyjax
from polyjax._law.running import RunningLaw
from polyjax._loop.plant import TruePlant
from polyjax._loop.rollout import Samples, Scenario, State
from polyjax._problem.problem import spec_of
from polyjax._types import Matrix, Table, Vector

JOBS = [Path(__file__).parents[1] / f"configs/{name}.toml" for name in ("axis", "arm", "gravity_arm", "oven")]
RUNS, SAMPLES = 256, 2000


def worst_error(problem: polyjax.Problem, certificate: Table) -> Vector:
    """After a rest, the set point accelerates as hard as it may. Its direction, noise and loads flip at random."""
    plant, rng, wait = TruePlant(spec_of(problem)), np.random.default_rng(0), certificate["settling"]["steps"]
    lower, upper = plant.set_points
    speed = np.minimum(np.array(certificate["problem"]["tracking"].get("speed", np.inf)) * plant.period, upper - lower)
    most = np.array(certificate["problem"]["tracking"].get("acceleration", np.inf)) * plant.period**2
    most = np.maximum(np.minimum(most, 2 * speed), 1e-300)
    r, w = rng.uniform(lower, upper, (RUNS, len(lower))), np.zeros((RUNS, len(lower)))

    def flipping(ends: Matrix) -> Callable[..., Matrix]:
        chances, high = 10 ** rng.uniform(-2.5, -0.3, (RUNS, 1)), rng.random((RUNS, ends.shape[1])) < 0.5

        def value(*_: object) -> Matrix:
            high[:] ^= rng.random(high.shape) < chances
            return np.where(high, ends[1], ends[0])

        return value

    def stoppable(way: Matrix) -> Matrix:
        count = np.floor((np.sqrt(1 + 8 * np.maximum(way, 0) / most) + 1) / 2)
        return np.minimum(way / count + most * (count - 1) / 2, speed)

    push = flipping(np.array([-most, most]))

    def set_point(step: int, _: State) -> Matrix:
        if step >= wait:
            w[:] = np.clip(w + push(), -stoppable(r - lower), stoppable(upper - r))
            r[:] += w
        return r.copy()

    starts, corners = plant.start_corners(RUNS), rng.integers(len(plant.corners.models), size=RUNS)
    signals = set_point, flipping(plant.loads), flipping(plant.noise), plant.at_corners(corners)
    scenario = Scenario(starts[rng.integers(len(starts), size=RUNS)], None, *signals)
    samples = islice(Samples(RunningLaw.of(certificate), plant, scenario), wait, wait + SAMPLES)
    return np.max([np.abs(one.x @ plant.watched[0].T - one.set_point).max(0) for one in samples], 0)


def row(path: Path) -> list[str]:
    problem = polyjax.load_problem(path, {"certifier.workers": 1, "export.report": False})
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        certificate = polyjax.synthesize(problem, out=folder).certificate.to_dict()
        ran = time.process_time()
        if not (polyjax.verify(folder) and certificate["tracking"].get("error")):
            return [path.stem, "no following error is proved"]
        times = [f"{ran - began:.0f}", f"{time.process_time() - ran:.1f}"]
    response, period = certificate["response"], certificate["problem"]["system"].get("sampling_time", 1)
    figures = [certificate["tracking"]["error"], worst_error(problem, certificate), response["following_error"]]
    figures += [[response["settling"] or np.inf], [certificate["settling"]["steps"] * period]]
    return [path.stem, *(", ".join(f"{value:.3g}" for value in own) for own in figures), str(response["met"]), *times]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, default=JOBS)
    head = "Job, Proved error, Worst simulated, On a trapezoid, Settles in, Proved time, Met, Run (s), Verify (s)"
    print(f"| {' | '.join(head.split(', '))} |\n" + "|---" * 9 + "|")
    for path in parser.parse_args().files:
        print(f"| {' | '.join(row(path))} |", flush=True)


if __name__ == "__main__":
    main()
