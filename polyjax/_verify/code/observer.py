"""What the observer's code must compute around the law for the nominal system, as terms."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce

import numpy as np

from polyjax._trusted.observer.tables import nominal_certificate, observer_constants
from polyjax._trusted.plant.tables import Table
from polyjax._trusted.polytopic.constants import FAR
from polyjax._trusted.polytopic.joint_limits import joint_limits
from polyjax._trusted.polytopic.law import Layer

from .account import Account, Values
from .listed import ListedProgram
from .program import Program
from .terms import Value


def program_of(certificate: Table) -> Account:
    if "program" in certificate:
        return ListedProgram(certificate)
    return ObservedProgram(certificate) if certificate.get("observer") else Program(certificate)


class ObservedProgram(Program):
    """All that the memory holds is finite, so only a reading can be a NaN."""

    def __init__(self, certificate: Table) -> None:
        super().__init__(nominal_certificate(certificate))
        self.certificate, self.own = certificate, observer_constants(certificate, self.dtype)
        self.memory |= self.own.memory
        counts = {"x": len(self.own.origin), **self.own.memory}
        self.given |= {name: self.terms.given(name, count) for name, count in counts.items()}
        self._far = FAR[self.dtype]
        self._outer_joint = joint_limits(certificate, self.dtype)
        self.joint = None

    def step(self, layers: Sequence[Layer], wanted: list[Value] | None = None) -> Values:
        terms, own, given = self.terms, self.own, self.given
        (expected, gain, update), count, queue = own.compensator, len(own.sight), given.get("queue", [])
        sight = self.sums(own.sight, given["nominal"])
        seen = map(terms.minus, self._readings(), given["awaited"] if own.delay else sight)
        innovation = list(map(terms.minus, [*seen, *given["x"][count:]], self.sums(expected, given["estimate"])))
        innovation = [terms.where(self._sane([value]), value, 0.0) for value in innovation]
        terms.idle.update(innovation)  # a gain may leave one out
        correction = self.sums(gain, given["estimate"] + queue + innovation)
        with self._copy(given["nominal"]):
            after = super().step(layers, wanted and list(map(terms.minus, wanted, correction)))
        planned = after["u"]
        u = list(map(terms.plus, planned, correction))
        if own.rate is not None:
            change = map(terms.clip, map(terms.minus, u, given["sent"]), (-own.rate).tolist(), own.rate.tolist())
            u = list(map(terms.plus, given["sent"], change))
        u = self._within_limits(u)
        if self._outer_joint:
            u = self.scaled_back(self._outer_joint, u, given.get("sent", []))
        added = self._near(list(map(terms.minus, u, planned)))
        acting = queue[: len(u)] if own.delay else added
        written = {
            "nominal": self._near(
                self.sums(own.step, given["nominal"] + list(map(terms.minus, planned, self._resting)))
            ),
            "estimate": self._near(self.sums(update, given["estimate"] + acting + innovation)),
            "queue": (queue + added)[len(u) :],
            "awaited": (given.get("awaited", []) + sight)[count:],
            "sent": u,
        }
        return after | {name: written[name] for name in own.memory} | {"u": u}

    def start(self) -> Values:
        terms, own, readings = self.terms, self.own, self._readings()
        written: Values = {name: [0.0] * count for name, count in own.memory.items()}
        tests = [self._sane(readings)]
        readings = [terms.where(tests[0], value, 0.0) for value in readings]
        terms.idle.update(readings)
        for value, lower, upper in zip(readings, *own.first_readings.tolist()):
            if np.isfinite([lower, upper]).all():
                tests += [terms.term("<=", lower, value), terms.term("<=", value, upper)]
        nominal = self._near(self._affine(own.first, readings))
        if own.first_box is not None:
            for value, lower, upper in zip(nominal, *own.first_box.tolist()):
                tests += [terms.term("<=", lower, value), terms.term("<=", value, upper)]
            coasted = self._affine(own.coast, nominal)
            written["awaited"], nominal = coasted[: -len(nominal)], self._near(coasted[-len(nominal) :])
        if own.rate is not None:
            known = [terms.where(self._sane([u]), u, resting) for u, resting in zip(self.given["u"], self._resting)]
            written["sent"] = self._within_limits(known)
        with self._copy(nominal):
            after = super().start()
        both: Callable[[Value, Value], Value] = partial(terms.term, "&&")
        return after | written | {"nominal": nominal, "return": [reduce(both, tests + after["return"])]}

    @contextmanager
    def _copy(self, nominal: list[Value]) -> Iterator[None]:
        """Meanwhile the law is given the nominal state."""
        given, certificate = self.given, self.certificate
        self.given = given | {"x": list(map(self.terms.plus, nominal, self.fixed.origin.tolist()))}
        self.certificate = nominal_certificate(certificate)
        yield
        self.given, self.certificate = given, certificate

    def _readings(self) -> list[Value]:
        return list(map(self.terms.minus, self.given["x"][: len(self.own.sight)], self.own.origin.tolist()))

    def _affine(self, table: np.ndarray, values: list[Value]) -> list[Value]:
        return self.sums(table[:, :-1], values, table[:, -1])

    def _near(self, values: list[Value]) -> list[Value]:
        return [self.terms.clip(value, -self._far, self._far) for value in values]

    def _within_limits(self, u: list[Value]) -> list[Value]:
        return list(map(self.terms.clip, u, self.own.lower.tolist(), self.own.upper.tolist()))
