"""What a caller of the shipped law passes and gets. The header, the FMU and the Arduino sketch take it from here."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from polyjax._law.calls import functions_of, law_of
from polyjax._problem.signals import Labels
from polyjax._problem.spec import Spec, read_spec
from polyjax._problem.system import SECONDS
from polyjax._types import Matrix, Table, Vector


class Signal(NamedTuple):
    """One entry of an array. The texts are the user's, and must be escaped. `name` is empty if none was given."""

    name: str
    unit: str
    title: str
    resting: float


class Interface(NamedTuple):
    """`signals` has the arrays x, u and r. `functions` gives, for each C function, the arrays that it reads.

    `memory` has the length of each field of the struct, in order. `sampling_time` is in seconds. So is `latency`, or in
    samples if there is no sampling time.
    """

    prefix: str
    real: str
    sampling_time: float | None
    signals: dict[str, list[Signal]]
    functions: dict[str, tuple[str, ...]]
    memory: dict[str, int]
    latency: float | None

    @property
    def has_memory(self) -> bool:
        return "start" in self.functions

    def call(self, function: str, places: Mapping[str, str]) -> str:
        """The C that calls it, given what to pass for `memory` and for each array."""
        written = [] if function in ("start", "in_set") else ["u"]
        passed = [places[name] for name in (*["memory"] * self.has_memory, *self.functions[function], *written)]
        return f"{self.prefix}_{function}({', '.join(passed)})"


def interface_of(certificate: Table) -> Interface:
    """For a certificate with a deployed claim."""
    problem = certificate["problem"]
    law = law_of(certificate)
    spec = read_spec(problem)
    signals = {
        "x": _measurements(spec) + _measured_constants(spec),
        "u": _signals(spec.input.labels, law.resting),
        "r": _outputs(spec, spec.tracking.C, spec.tracking.labels, "set point of ")
        if law.sizes["r"] and spec.tracking
        else [],
    }
    assert all(len(entries) == law.sizes[name] for name, entries in signals.items())
    return Interface(
        prefix=problem["export"]["prefix"],
        real="float" if law.dtype == "float32" else "double",
        sampling_time=_in_seconds(problem["system"], "sampling_time"),
        signals=signals,
        functions=functions_of(law),
        memory=law.memory,
        latency=_in_seconds(problem["system"], "latency"),
    )


def _in_seconds(system: Table, key: str) -> float | None:
    if key not in system or "time_unit" not in system:
        return system.get(key)
    return float(f"{system[key] * SECONDS[system['time_unit']]:.15g}")  # 0.02 min is 1.2 s, and no digit more


def _signals(labels: Labels, resting: Vector) -> list[Signal]:
    return [
        Signal(name.removeprefix("set point of "), labels.unit(k), labels.title(k), value)
        for k, (name, value) in enumerate(zip(labels.names or [""] * len(resting), resting.tolist()))
    ]


def _outputs(spec: Spec, C: Matrix, labels: Labels, prefix: str = "") -> list[Signal]:
    """Rows that pick single states take their names and units, unless they have their own."""
    states, picked = spec.state.labels, np.abs(C).argmax(1).tolist()
    if not labels.as_table() and np.array_equal(C, np.eye(C.shape[1])[picked]):
        named = states.names and len(set(picked)) == len(picked)
        names = tuple(prefix + states.name(k) for k in picked) if named else ()
        labels = Labels(labels.kind, names, tuple(states.units[k] for k in picked) if states.units else ())
    return _signals(labels, C @ spec.state.origin)


def _measurements(spec: Spec) -> list[Signal]:
    """The readings or the state, and then the loads that are measured."""
    state, inputs, sensing = spec.state, spec.input, spec.sensing
    if spec.enforce == "augment":
        parts = [("", state.labels, k) for k in range(len(state.origin))]
        parts += [("previous ", inputs.labels, k) for k in range(len(inputs.origin))]
        names, units = zip(*((prefix + labels.name(k), labels.unit(k)) for prefix, labels, k in parts))
        return _signals(Labels("state", names, units), np.r_[state.origin, inputs.origin])
    if sensing and sensing.sensor:
        signals = _outputs(spec, sensing.sensor.C, sensing.sensor.labels)
    else:
        signals = _signals(state.labels, state.origin)
    loads = [k + 1 for k, measured in enumerate(sensing.measured if sensing else ()) if measured]
    named = any(signal.name for signal in signals)
    return signals + [Signal(f"load {k}" if named else "", "", f"entry {k} of the disturbance", 0.0) for k in loads]


def _measured_constants(spec: Spec) -> list[Signal]:
    """Each rests in the middle of its range."""
    ranges = [(constant.name, constant) for constant in spec.system.constants]
    ranges += [(one.name or f"parameter {k}", one) for k, one in enumerate(spec.system.parameters, 1)]  # type: ignore[misc]
    return [Signal(name, "", name, (one.lower + one.upper) / 2) for name, one in ranges if one.measured]


def plain(text: str) -> str:
    """ASCII on one line. Other letters are spelt as code points, so that a unit such as µm keeps its meaning."""
    return re.sub(r"[^ -~]|\\", lambda found: f"<U+{ord(found[0]):04X}>", text)


def for_comment(text: str) -> str:
    """It cannot close a C comment, continue it or hold a trigraph."""
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", plain(text))
