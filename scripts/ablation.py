"""What the counterexamples, the Jacobians and the gradient attack each contribute, over five seeds.

python scripts/ablation.py
"""

from pathlib import Path
from statistics import median

import polyjax

CONFIGS = Path(__file__).parents[1] / "configs"
SEEDS, ROUNDS = range(5), 25
TASKS = {"double_integrator": 0.075, "mass_spring_damper": 0.2, "third_order": 0.7}  # the radius asked for
VARIANTS = {  # counterexamples a round, Jacobian weight, attack
    "samples only": (0, 0.0, False),
    "attack": (0, 0.0, True),
    "counterexamples": (256, 0.0, False),
    "counterexamples, Jacobians": (256, 0.01, False),
    "counterexamples, attack": (256, 0.0, True),
    "all three": (256, 0.01, True),
}


def main() -> None:
    print("| Plant, radius | Training | Certified | Neurons | Rounds | Seconds |\n|---|---|---|---|---|---|")
    for name, radius in TASKS.items():
        overrides = {"certificate.radius": radius, "training.rounds": ROUNDS, "certifier.workers": 2}
        problem = polyjax.load_problem(CONFIGS / f"{name}.toml", overrides)
        for label, (count, weight, attack) in VARIANTS.items():
            training = {
                "training.counterexamples": count,
                "training.jacobian_weight": weight,
                "training.attack": attack,
            }
            results = polyjax.sweep(problem, [training | {"training.seed": seed} for seed in SEEDS])
            last = [result.history[-1] for result in results]
            certified = sum(result.status == "certified" for result in results)
            print(
                f"| {name}, {radius} | {label} | {certified} of {len(SEEDS)} "
                f"| {median(sum(entry['hidden']) for entry in last)} | {median(entry['round'] for entry in last)} "
                f"| {median(entry['seconds'] for entry in last):.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
