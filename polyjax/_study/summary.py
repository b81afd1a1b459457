"""Certificates and studies in plain words."""

from collections.abc import Mapping
from decimal import ROUND_CEILING, Context
from typing import Any

from polyjax._certificate.codec import as_table
from polyjax._certificate.schema import Record
from polyjax._model.model import Model


def _up(value: float | None, digits: int = 6) -> str:
    """A bound for reading: rounded up, so that the printed claim holds too."""
    if value is None:
        return "unbounded"
    return f"{float(Context(digits, ROUND_CEILING).create_decimal(repr(value))):.{digits}g}"


def _claim(rate: float, radius: float) -> str:
    goal = f"{_up(radius, 4)} times the set" if radius else "the origin"
    return f"converges to {goal} at rate {_up(rate, 6 if rate < 0.99999 else 15)}"


def _between(entry: Mapping[str, Any]) -> str:
    lower, upper = entry["lower"], entry["upper"]
    if lower is None or upper is None:
        return "unknown" if lower is None else f"at least {lower:.6g}"
    return f"{upper:.6g}" if upper - lower <= 1e-5 * abs(upper) + 1e-8 else f"between {lower:.6g} and {upper:.6g}"


def _vector(values: list[float]) -> str:
    return "[" + ", ".join(f"{value:.6g}" for value in values) + "]"


def summary(record: Record, model: Model) -> list[str]:
    """The verdict, then one sentence for each figure."""
    content = as_table(record)
    if content["status"] == "certified":
        lines = [
            "Certified. From every state in the set, and for every plant in the uncertainty, the closed loop keeps "
            f"its state and input limits and {_claim(content['rate'], content['radius'])}."
            + " The origin is exponentially stable."
            * (content["radius"] == 0)
        ]
    else:
        verdict = "Not certified" if content["status"] == "failed" else "Not certified, and undecided"
        lines = [f"{verdict}: {content['reason']}."]
    hidden = content["hidden"]
    size = (
        f"has {'+'.join(map(str, hidden))} hidden neurons"
        if hidden
        else "has no hidden neurons: it is one linear layer"
    )
    lines.append(f"The network {size}. The set has {len(content['set']['F'])} facets.")
    if error := content.get("error"):
        zeta, paper = (
            f"{value:.6g}" if value is not None else "unbounded" for value in (content["zeta_tight"], content["zeta"])
        )
        lines.append(
            f"The worst error against the reference controller is {_between(error)}, at the state "
            f"{_vector(error['witness'])}. The threshold is {zeta} (the paper's is {paper})."
        )
    if (loop := content.get("closed_loop")) and (content["status"] != "certified" or content["kind"] == "closed-loop"):
        lines.append(
            f"The best rate at radius {loop['radius']:.4g} is {_between(loop)}: vertex model {loop['vertex']} "
            f"takes the state {_vector(loop['witness'])} to {_vector(loop['successor'])}."
        )
    lines += [f"Checked directly, the closed loop {_claim(**claim)}." for claim in content["sharper"]]
    if (linear := content.get("linear_gain")) and linear["rate"] is not None:
        enough = linear["rate"] <= content["problem"]["certificate"]["rate"]
        verdict = "so a linear law is enough here" if enough else "which is not enough"
        if loop and loop["radius"] == 0 and "disturbance" in content["problem"]:
            verdict = "without the disturbance"
        lines.append(f"The best linear gain that never saturates has rate {linear['rate']:.6g} on this set, {verdict}.")
    if constants := content.get("lipschitz"):
        listed = ", ".join(f"{of} {_between(constants[of])}" for of in ("network", "controller", "error"))
        lines.append(f"Lipschitz constants on {constants['level']:g} times the set: {listed}.")
    if deployed := content["deployed"]:
        lines.append(
            f"The C code in {deployed['dtype']}, with its rounding, {_claim(deployed['rate'], deployed['radius'])}."
        )
    lines += [f"There is no {name}: {reason}." for name, reason in content["not_exported"].items()]
    return lines + content["notes"]


def study_table(study: Mapping[str, Any]) -> str:
    def cell(value: float | None) -> str:
        return f"{'-' if value is None else format(value, '.5g'):>12}"

    rows = {
        "runs that broke a state limit": ("state_violations",),
        "runs that broke an input limit": ("input_violations",),
        "runs that left the set": ("set_exits",),
        "runs that did not settle": ("unsettled",),
        "settling steps, median": ("settling_steps", "median"),
        "settling steps, worst": ("settling_steps", "max"),
        "quadratic cost, mean": ("cost", "mean"),
        "error at the starts, median": ("error", "median"),
        "error at the starts, 99 %": ("error", "q99"),
        "error at the starts, worst": ("error", "max"),
        "observed rate": ("observed_rate",),
    }
    columns = study["controllers"]
    lines = [
        f"{study['runs']} runs of {study['steps']} steps; "
        f"starts: {study['starts']}; uncertainty: {study['uncertainty']}",
        " " * 32 + "".join(f"{name:>12}" for name in columns),
    ]
    for label, (key, *inner) in rows.items():
        lines.append(
            f"{label:<32}"
            + "".join(cell(column[key][inner[0]] if inner else column[key]) for column in columns.values())
        )
    claim = (
        "none"
        if study["certified_rate"] is None
        else f"{_up(study['certified_rate'])} at radius {_up(study['radius'], 4)}"
    )
    return "\n".join([*lines, f"Certified rate of the network: {claim}. Sampling proves nothing."])
