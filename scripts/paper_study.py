"""The paper's study, on five of our two-state plants, with and without input limits.

python scripts/paper_study.py [PICTURE]

The paper prints no plant matrices, so these are not its plants.
"""

import sys
import time
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import polyjax

CONFIGS = Path(__file__).parents[1] / "configs"
PLANTS = ("double_integrator", "antenna", "unstable_pair", "four_vertex", "asymmetric_lpv")
RADIUS = 0.075  # about what the paper reaches on its set with 30 facets


def study(problem: polyjax.Problem, axes: Axes) -> list[str]:
    partition = polyjax.reference_controller(problem).partition()
    bound = polyjax.complexity_bound(len(partition), states=2)
    began = time.perf_counter()
    result = polyjax.synthesize(problem)
    trained = time.perf_counter()
    certificate = polyjax.certify(problem.replace({"set.F": partition.F}), result).certificate
    certified = time.perf_counter()
    for k, region in enumerate(partition.regions):
        around = region.vertices - region.vertices.mean(0)
        corners = region.vertices[np.argsort(np.arctan2(around[:, 1], around[:, 0]))]
        axes.fill(*corners.T, facecolor=colormaps["tab20"](k * 7 % 20), edgecolor="white", linewidth=0.3)
    return [
        str(len(partition.F)),
        str(len(partition)),
        "+".join([str(bound.width)] * bound.depth),
        "+".join(map(str, certificate.hidden)),
        f"{certificate.error.upper:.2g}",
        f"{certificate.zeta:.3g}",
        f"{certificate.zeta_tight:.3g}",
        f"{certificate.radius:.2g}" if certificate.radius else certificate.status,
        f"{trained - began:.1f}",
        f"{certified - trained:.2f}",
    ]


def main(picture: str = "partitions.png") -> None:
    figure = Figure(figsize=(13, 5.2), layout="constrained")
    print(
        "| Plant | Limits | Facets | Regions | Size bound | Size used | ē | ζ | ζ tight | Radius | Run, s "
        "| Certify, s |"
    )
    print("|---" * 12 + "|")
    for name, column in zip(PLANTS, figure.subplots(2, len(PLANTS)).T):
        for limited, axes in zip((False, True), column):
            overrides = {"certificate.radius": RADIUS} | ({} if limited else {"input": None})
            row = study(polyjax.load_problem(CONFIGS / f"{name}.toml", overrides), axes)
            axes.set_title(f"{name}, {'with' if limited else 'no'} input limits", fontsize=9)
            print("| " + " | ".join([name, "yes" if limited else "no", *row]) + " |", flush=True)
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
