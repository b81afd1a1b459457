"""What a certificate assumes, and which of its entries the checker does not vouch for."""

from collections.abc import Iterator
from typing import Any

from polyjax._trusted.plant.tables import Table

from .figures import those

VERTICES_ONLY = "Each vertex model was discretised"  # how format 1 begins its note on a continuous plant
_CLAIM = ("rate", "radius")
_FINAL = ("level", "final_level", "final_distance", "core_level")
_LIMITS = ("lower", "upper")


def is_uncertain(system: Table) -> bool:
    if "equations" in system:
        return any(isinstance(value, list | dict) for value in system.get("constants", {}).values())
    return len(system["B"]) > 1 or "parameters" in system


def assumptions(problem: Table, between_samples: bool = False) -> list[str]:
    """What the claim takes for granted about the real plant. The checker states these itself, whatever `notes` says."""
    system = problem["system"]
    uncertain = "the constants" if "equations" in system else "the parameters"
    held = those({"The input": True, uncertain: is_uncertain(system), "the disturbance": "disturbance" in problem})
    found = []
    if system.get("discretization") == "euler":
        found.append("The claim is about the forward Euler model, and not about the continuous plant itself.")
    if "discretization" in system:
        only = "" if between_samples else ", and the limits are kept at the sampling instants only"
        found.append(f"{held} {'are' if ' and ' in held else 'is'} held constant within each sample{only}.")
    return found


def unchecked(certificate: Table) -> list[str]:
    """The paths of the entries that could be edited without the checker noticing. None is part of a claim."""
    checked = _checked_of_listing(certificate) if "program" in certificate else _checked_of_polytope(certificate)
    return sorted(set(_outside(certificate, checked, "")))


def _checked_of_listing(certificate: Table) -> Table:
    names = ["names"] if "equations" in certificate["problem"]["system"] else []
    signal = (*_LIMITS, *names, "norm", "operating_point")
    return _keys(
        *("format", "status", "kind", "hidden", "weights", "files", "unchecked", "program", "proof"),
        **({"set": _keys("volume")} if certificate["kind"] == "region" else {}),
        deployed=_keys("dtype"),
        settling=_keys("steps", "band", "final_distance"),
        tracking=_keys("offset", "error"),
        problem=_keys(
            *("system", "disturbance", "noise", "start", "reach"),
            state=_keys(*signal, "G", "g"),
            input=_keys(*signal, "D", "c", "rate"),
            output=_keys(*_LIMITS, "C", "D"),
            sensor=_keys("C", "noise"),
            tracking=_keys(*_LIMITS, "C", "speed", "acceleration"),
        ),
    )


def _checked_of_polytope(certificate: Table) -> Table:
    funnel = certificate.get("funnel")
    problem = certificate["problem"]
    names = ["names"] if "equations" in problem["system"] else []
    final = () if "tracking" in problem else _FINAL
    on_code = _keys(*_CLAIM, "reach", rests_on=_keys(*_CLAIM))
    links = _keys("F", wait=_keys(*_CLAIM, "steps"))
    checked = _keys(
        *("format", "status", *_CLAIM, "hidden", "weights", "shield", "files", "unchecked"),
        *(["kind"] if funnel else []),
        *(["sampling"] if "discretization" in problem["system"] else []),
        sharper=_keys(*_CLAIM),
        set=_keys("F"),
        settling=_keys("steps", "band", "legs", *final, links=links),
        deployed=on_code | _keys("dtype", "input_error", "shrink") | ({"core": on_code} if funnel else {}),
        funnel=_keys("steps", core=_keys(*_CLAIM, "F"), links=links),
        problem=_keys(
            *("disturbance", "noise", "start"),
            system=_keys(*problem["system"].keys() - {"box"}),  # the box that counts is the embedding's
            state=_keys(*_LIMITS, *names, "G", "g", "norm", "operating_point"),
            input=_keys(*_LIMITS, *names, "D", "c", "norm", "operating_point", "enforce", "rate"),
            output=_keys(*_LIMITS, "C", "D"),
            tracking=_keys(*_LIMITS, "C"),
        ),
    )
    if "tracking" in problem:
        checked["tracking"] = _keys("start", "offset")
    if "observer" in certificate:
        tables = checked["problem"] or {}
        checked["problem"] = {**tables, "sensor": _keys("C", "noise"), "tracking": _keys(*_LIMITS, "C", "offset_free")}
        own = "dtype", "expected", "gain", "update", "first", "assumed", "directions", "horizon", "first_box"
        keys = {**tables, "system": _keys("A", "B", "sampling_time")}
        checked["observer"] = _keys(*own, "derivatives", "multipliers", "linear_steps", "offset", "final", nominal=keys)
    return checked


def _keys(*whole: str, **parts: Table) -> dict[str, Table | None]:
    return dict.fromkeys(whole) | parts


def _outside(entry: Any, checked: Table | None, path: str) -> Iterator[str]:
    if checked is None or entry is None:
        return
    for table in entry if isinstance(entry, list) else [entry]:
        for key, value in table.items():
            if key in checked:
                yield from _outside(value, checked[key], f"{path}{key}.")
            elif value is not None:
                yield path + key
