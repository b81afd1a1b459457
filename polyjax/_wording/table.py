"""A sampling study as a table."""

from polyjax._types import Table
from polyjax._verify.figures import counted
from polyjax._wording.observed import response_table

_ROWS = {
    "runs": "runs",
    "runs that broke a state limit": "state_violations",
    "runs that broke an input limit": "input_violations",
    "runs that broke a rate limit": "rate_violations",
    "runs that broke an output limit": "output_violations",
    "runs that left the set": "set_exits",
    "starts outside the set": "starts_outside",
    "  of those, broke a limit": "outside_violations",
    "runs that did not settle": "unsettled",
    "settling steps, median": "settling_steps.median",
    "settling steps, worst": "settling_steps.max",
    "quadratic cost, mean": "cost.mean",
    "cost over MPC's, on its runs": "cost_over_mpc",
    "steps at which MPC had no plan": "infeasible_steps",
    "steps where the filter acted, %": "stepped_in",
    "error at the starts, median": "error.median",
    "error at the starts, 99 %": "error.q99",
    "error at the starts, worst": "error.max",
    "observed rate": "observed_rate",
}


def study_table(study: Table) -> str:
    columns = study["controllers"]
    hidden = {f"{name}_violations" for name in ("rate", "output") if name not in study["limits"]}
    hidden |= set() if study["starts_outside"] else {"starts_outside", "outside_violations"}
    hidden |= set() if "mpc" in columns else {"runs"}
    set_points = f"; set points: {study['set_points']} a run" if study["set_points"] else ""
    lines = [
        f"{study['runs']} runs of {study['steps']} steps; starts: {study['starts']}; "
        f"uncertainty: {study['uncertainty']}{set_points}",
        " " * 32 + "".join(f"{name:>12}" for name in columns),
    ]
    for label, path in _ROWS.items():
        key, _, inner = path.partition(".")
        cells = [column[key][inner] if inner else column.get(key) for column in columns.values()]
        if key == "stepped_in":
            cells = [cell and round(100 * cell, 2) for cell in cells]
        if key == "settling_steps":
            cells = ["unsettled" if cell is None else round(cell) for cell in cells]
        if key not in hidden and any(cell is not None or key in ("cost", "observed_rate") for cell in cells):
            lines.append(f"{label:<32}" + "".join(f"{_cell(cell):>12}" for cell in cells))
    if any(column["unsettled"] for column in columns.values()):
        lines.append("An unsettled run is one that had not settled by the last of --steps.")
    if (proved := study["proved_steps"]) is not None:
        since = "; the summary says from when that counts" if study["set_points"] else ""
        lines.append(f"The certified law is proved to settle within {counted(proved, 'step')}{since}.")
    return "\n".join([*lines, *response_table(study), "Sampling proves nothing."])


def _cell(value: float | str | None) -> str:
    return "-" if value is None else str(value) if isinstance(value, int | str) else format(value, ".5g")
