"""The estimate of a law's cost, and what it was taken on."""

from collections.abc import Iterator

import numpy as np

from polyjax._model.round_limits import POLYGONS, has_circles
from polyjax._simulate.ratio import HOPELESS
from polyjax._types import Table
from polyjax._verify.figures import counted
from polyjax._verify.promise import Line
from polyjax._verify.statement import is_uncertain

_NOTICED = 0.005  # a ratio that differs by less is not given again


def cost_lines(certificate: Table) -> Iterator[Line]:
    """For a certified result. The figure of the mean linear model is given only where the true loop has none."""
    problem, cost = certificate["problem"], certificate.get("cost")
    if not cost:
        if "cost" in problem and "program" not in certificate:
            yield Line("Cost", "No estimate: there was no time left for it, or no least cost to compare with.")
        return
    if cost.get("corner_ratio") is not None:
        yield Line("Cost", _true_ratio(problem, cost), "cost")
    elif "program" in certificate and cost["law"] is not None:
        yield Line("Cost", f"The worst simulated run costs {cost['law']:.4g}. It was not compared with MPC.", "cost")
    if "program" not in certificate and (cost.get("corner_ratio") is None or cost["ratio"] is None):
        yield Line("Cost", _ratio(certificate), "cost")


def _true_ratio(problem: Table, cost: Table) -> str:
    system = problem["system"]
    plant = "equations" if "equations" in system else "plant as written"
    corner = ", at its worst corner" if is_uncertain(system) else ""
    if cost.get("corner"):
        corner += f" ({cost['corner']})"
    knows = "plans on their linearisation" if "equations" in system else "knows the plant and its state"
    text = f"Simulated on the {plant}{corner}{_calm(problem)}: up to {cost['corner_ratio']:.3f} times the cost of MPC, "
    text += f"which {knows}."
    if load := cost.get("load_ratio"):
        ratio = f"{load:.3f}" if load < 10 else f"{float(f'{load:.3g}'):,.0f}"
        text += f" A step of the loads costs up to {ratio} times what it costs that MPC, which sees it a sample later."
    return text


def _calm(problem: Table) -> str:
    """What the problem has, and a cost leaves out."""
    noisy = "noise" in problem or np.any(problem.get("sensor", {}).get("noise", 0))
    left_out = [name for name, present in (("noise", noisy), ("loads", "disturbance" in problem)) if present]
    return f", without {' or '.join(left_out)}" if left_out else ""


def _ratio(certificate: Table) -> str:
    cost = certificate["cost"]
    if cost["ratio"] is None:
        return f"Some simulated runs cost more than {HOPELESS} times the least possible."
    runs = _runs(certificate["problem"], cost)
    runs += _plant(certificate)
    if has_circles(certificate["problem"]):
        runs += f", {POLYGONS}"
    text = f"{cost['ratio']:.3f} times the least possible, which is MPC's: an estimate from {runs}."
    if (cost.get("worst") or 0) > cost["ratio"] + _NOTICED:
        text += f" The worst case among them costs {cost['worst']:.3f}."
    return text


def _runs(problem: Table, cost: Table) -> str:
    count = cost["starts"]
    if cost["over"] == "start":
        return f"{counted(count, 'start')} in [start]"
    if cost["over"] == "steps":
        start = " and from [start]" if "start" in problem else ""
        return f"{count} steps of the set point, by 1, 10 and 100 % of its range{start}"
    what = "jumps of the set point across its range" if "tracking" in problem else "uniform starts in the set"
    return f"{count} {what}"


def _plant(certificate: Table) -> str:
    system = certificate["problem"]["system"]
    if certificate["cost"].get("on") == "written":
        return _calm(certificate["problem"])
    if "equations" in system:
        return ", on the mean linear model and not the equations"
    mean = ", on the mean plant" if is_uncertain(system) else ""
    return f"{mean}, for the nominal system, which has no noise, loads or error" if "observer" in certificate else mean
