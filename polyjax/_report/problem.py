"""What the result is about, as tables: the plant as it was given, its limits, and the weights of the cost."""

from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

import numpy as np

from polyjax._problem.spec import Spec
from polyjax._report.html import Page, table
from polyjax._simulate.weights import StageCost
from polyjax._wording.numbers import span

_MOST_MODELS = 4  # of more, only the range of each entry is shown


def problem_section(page: Page) -> Iterator[str]:
    subject, spec = page.subject, page.subject.spec
    problem = subject.record.problem
    system = problem["system"]
    x = [spec.state.labels.name(k) for k in range(len(spec.state.origin))]
    u = [spec.input.labels.name(k) for k in range(len(spec.input.origin))]
    taps = [f"{u[k]}, {delay} samples ago" if delay else u[k] for k, delay in spec.taps]
    pushes = problem.get("disturbance", {})
    d = [f"disturbance {k + 1}" for k in range(len(pushes.get("lower", ())))]
    left = "dx/dt" if system.get("time") == "continuous" else "next x"
    form = "f(x, u)" if "equations" in system else "A x + B u"
    form += " + E d" if d else ""
    if "equations" not in system and (spec.state.origin.any() or spec.input.origin.any()):
        form += ", in deviations from the operating point"
    yield f'<h2>The plant and the weights</h2><p>{left} = {form}.</p><div class="parts">'
    if "equations" in system:
        yield _part("f", [("", left), *zip(x, system["equations"])])
        if constants := spec.system.constants:
            yield _part("Constants", [("", "value"), *((one.name, _described(one)) for one in constants)])
        for name, points in system.get("tables", {}).items():
            yield _matrix(f"The table {name}", np.c_[points["x"], points["y"]], [""] * len(points["x"]), ["x", "y"])
    else:
        yield from _models("A", system["A"], x, x)
        yield from _models("B", system["B"], x, taps)
        for k, one in enumerate(spec.system.parameters):
            title = f"{one.name or f'Parameter {k + 1}'} ({_described(one)}) times this adds to [A B]"
            yield _matrix(title, one.effect, x, x + taps)
    if d:
        yield from _models("E", pushes["E"], x, d)
    for name, what in (("sensor", "reading"), ("output", "output"), ("tracking", "tracked output")):
        if "C" in (given := problem.get(name, {})):
            rows = given.get("names") or [f"{what} {k + 1}" for k in range(len(given["C"]))]
            yield _matrix(f"C of [{name}]", given["C"], rows, x)
            yield _matrix("D of [output]", given["D"], rows, u) if np.any(given.get("D", 0)) else ""
    yield _part("Limits", [("", "range"), *_ranges(problem, spec, d)])
    if spec.cost or subject.record.funnel:
        given = [key for key, W in problem.get("cost", {}).items() if isinstance(W, list)]
        yield from _weights(subject.cost, given, x, u)
    yield "</div>"


def _described(one: Any) -> str:
    """A constant or a parameter."""
    parts = [f"{one.lower:g}" if one.lower == one.upper else f"{one.lower:g} to {one.upper:g}"]
    if one.measured:
        parts.append("measured")
    if one.rate is not None:
        parts.append(f"at a rate of at most {one.rate:g}" if one.rate else "never changing")
    return ", ".join(parts)


def _ranges(problem: Any, spec: Spec, d: Sequence[str]) -> Iterator[tuple[str, str]]:
    states = [spec.state.labels.title(k) for k in range(len(spec.state.origin))]
    inputs = [spec.input.labels.title(k) for k in range(len(spec.input.origin))]
    output = problem.get("output", {})
    outputs = output.get("names") or [f"output {k + 1}" for k in range(len(output.get("C", ())))]
    titles = {"state": states, "input": inputs, "output": outputs, "disturbance": d}
    for name, names in (titles | {"noise": [f"noise in {title}" for title in states]}).items():
        if "lower" in (given := problem.get(name, {})):
            yield from zip(names, map(span, np.array([given["lower"], given["upper"]], float).T))
        elif bounds := given.get("g") or given.get("c"):
            yield f"the {name}", f"a polytope with {len(bounds)} sides"
        if "norm" in given:
            yield f"norm of the {name}", f"at most {given['norm']:g}"
    rates = np.array(problem["input"].get("rate", ()), float)
    yield from ((f"change of {title} in a step", span(np.r_[-rate, rate])) for title, rate in zip(inputs, rates))


def _weights(cost: StageCost, given: Sequence[str], x: Sequence[str], u: Sequence[str]) -> Iterator[str]:
    parts = [("Q", "Q, the weight of the state", cost.Q, x), ("R", "R, the weight of the input", cost.R, u)]
    if "change" in given:
        parts.append(("change", "The weight of the input's change", cost.change, u))
    for key, what, matrix, names in parts:
        what += "" if key in given else " (by default)"
        if np.array_equal(matrix, np.diag(np.diag(matrix))):
            yield _matrix(what, np.diag(matrix)[:, None], names, ["diagonal"])
        else:
            yield _matrix(what, matrix, names, names)


def _models(name: str, stack: Any, rows: Sequence[str], columns: Sequence[str]) -> Iterator[str]:
    stack = np.array(stack)
    if (stack == stack[0]).all():
        yield _matrix(name, stack[0], rows, columns)
    elif len(stack) <= _MOST_MODELS:
        yield from (_matrix(f"{name} of model {k + 1}", matrix, rows, columns) for k, matrix in enumerate(stack))
    else:
        yield _matrix(f"{name}: the least of {len(stack)} models", stack.min(0), rows, columns)
        yield _matrix(f"{name}: the most", stack.max(0), rows, columns)


def _matrix(title: str, matrix: Any, rows: Sequence[str], columns: Sequence[str]) -> str:
    body = [(name, *(f"{value + 0:.6g}" for value in row)) for name, row in zip(rows, matrix)]
    return _part(title, [("", *columns), *body])


def _part(title: str, rows: Sequence[Sequence[str]]) -> str:
    return f"<section><h3>{escape(title)}</h3>{table(rows)}</section>"
