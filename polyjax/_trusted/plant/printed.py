"""Transfer functions as they were read, in words."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .transfer import KEY


def transfer_functions(system: Mapping[str, Any]) -> list[str]:
    """A line for each entry of each model that is not zero, such as `2 / (10 s + 1)`. Other plants have none."""
    models = system.get(KEY, [])
    variable = "s" if "time" in system else "z"
    lines = []
    for k, model in enumerate(models):
        shape = len(model["numerator"]), len(model["numerator"][0])
        delays = np.broadcast_to(system.get("delay", 0), shape)
        for i, j in np.ndindex(shape):
            top = model["numerator"][i][j]
            if not any(top):
                continue
            line = f"{_polynomial(top, variable)} / {_polynomial(model['denominator'][i][j], variable)}"
            if delays[i, j]:
                line += f", {delays[i, j]} {'sample' if delays[i, j] == 1 else 'samples'} late"
            where = [f"model {k + 1}"] if len(models) > 1 else []
            if shape != (1, 1):
                where.append(f"input {j + 1} to output {i + 1}")
            lines.append(f"{', '.join(where)}: {line}" if where else line)
    return lines


def _polynomial(coefficients: Sequence[float], variable: str) -> str:
    terms = []
    for power, coefficient in reversed(list(enumerate(reversed(coefficients)))):
        if coefficient:
            factors = [] if power and abs(coefficient) == 1 else [f"{abs(coefficient):.10g}"]
            if power:
                factors.append(variable if power == 1 else f"{variable}^{power}")
            terms.append(("- " if coefficient < 0 else "+ ") + " ".join(factors))
    text = " ".join(terms).removeprefix("+ ")
    if text.startswith("- "):
        text = "-" + text[2:]
    return f"({text})" if " " in text else text
