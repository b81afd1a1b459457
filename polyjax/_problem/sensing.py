"""The keys that ask for an observer: [sensor], `system.delay`, `disturbance.measured` and `tracking.offset_free`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import values
from polyjax._problem.signals import Labels, read_labels
from polyjax._types import Matrix, Table, Vector


@dataclass(frozen=True, eq=False)
class Sensor:
    """The law reads `C x` to within `noise`. `gain` is the L of `x̂+ = A x̂ + B u + L (y − C x̂)`."""

    C: Matrix
    noise: Vector
    gain: Matrix | None
    labels: Labels

    def as_table(self) -> Table:
        gain = {} if self.gain is None else {"gain": self.gain.tolist()}
        return {"C": self.C.tolist(), "noise": self.noise.tolist(), **gain, **self.labels.as_table()}


@dataclass(frozen=True, eq=False)
class Sensing:
    """Without a `sensor`, the whole state is measured. `measured` has a flag for each entry of the disturbance.

    `delay` is the longest dead time, in samples.
    """

    sensor: Sensor | None
    measured: tuple[bool, ...]
    offset_free: bool
    delay: int

    @property
    def key(self) -> str:
        """The first key that asks for the observer."""
        asking = {
            "sensor": self.sensor,
            "system.delay": self.delay,
            "tracking.offset_free": self.offset_free,
            "disturbance.measured": any(self.measured),
        }
        return next(key for key, asks in asking.items() if asks)

    def added_to(self, tables: Table) -> Table:
        """The problem's other tables, with these keys."""
        added = {"sensor": self.sensor.as_table()} if self.sensor else {}
        if self.delay and "delay" not in tables["system"]:
            added["system"] = {**tables["system"], "delay": self.delay}
        if any(self.measured):
            added["disturbance"] = {**tables["disturbance"], "measured": list(self.measured)}
        if "tracking" in tables:
            added["tracking"] = {**tables["tracking"], "offset_free": self.offset_free}
        return {**tables, **added}


def read_sensing(tables: Table, states: int, loads: int, delay: int) -> Sensing | None:
    """None if no key asks for an observer."""

    def given(table: str, key: str) -> Any:
        return tables[table].get(key) if isinstance(tables.get(table), Mapping) else None

    sensor = _read_sensor(tables.get("sensor"), states)
    if sensor and tables.get("noise"):
        raise InputError("noise: cannot be combined with [sensor]; give the readings' noise as sensor.noise")
    measured = given("disturbance", "measured")
    flags = (False,) * loads if measured is None else _flags("disturbance.measured", measured, loads)
    offset_free = given("tracking", "offset_free")
    if offset_free is None:
        offset_free = bool(sensor and tables.get("tracking"))
    sensing = Sensing(sensor, flags, _flags("tracking.offset_free", offset_free)[0], delay)
    return sensing if sensor or sensing.delay or sensing.offset_free or any(sensing.measured) else None


def _read_sensor(table: Any, n: int) -> Sensor | None:
    if not (entries := values.table("sensor", table, ("C", "noise", "gain", "names", "units"))):
        return None
    C = values.matrix("sensor.C", values.required("sensor.C", entries), None, n)
    if not C.any(1).all():
        raise InputError(f"sensor.C: row {C.any(1).argmin() + 1} is zero, so it reads nothing")
    if len(C) > 2 * n + 8:
        raise InputError(f"sensor.C: {len(C)} readings of {n} states; the limit is {2 * n + 8}")
    noise = values.vector("sensor.noise", entries.get("noise", 0.0), len(C), "row of sensor.C")
    if (noise < 0).any():
        raise InputError("sensor.noise: is the most that each reading is off by, and cannot be negative")
    gain = values.matrix("sensor.gain", entries["gain"], n, len(C)) if "gain" in entries else None
    return Sensor(C, noise, gain, read_labels("sensor", entries, len(C), "reading"))


def _flags(key: str, value: Any, count: int = 1) -> tuple[bool, ...]:
    """One flag serves for all."""
    flags = list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value] * count
    if len(flags) != count or not all(isinstance(flag, bool | np.bool_) for flag in flags):
        each = f" for each of the {count} entries" if count != 1 else ""
        raise InputError(f"{key}: expected true or false{each}, got {value!r:.60}")
    return tuple(map(bool, flags))
