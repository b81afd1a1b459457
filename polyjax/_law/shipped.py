"""The numbers of one law, in one floating-point type."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from polyjax._errors import InputError
from polyjax._law.operations import Faces
from polyjax._model.network import Network
from polyjax._trusted.formats import Format, format_of
from polyjax._trusted.numbers import Rejected, exact
from polyjax._trusted.observer.tables import ObserverConstants, nominal_certificate, observer_constants
from polyjax._trusted.polytopic.constants import FAR, Constants, Rows, SetTest, bare_loop, constants, nearest, set_test
from polyjax._trusted.polytopic.joint_limits import JointLimits, joint_limits
from polyjax._trusted.polytopic.shield import barrier_tables
from polyjax._types import Table

_GUESSED_REACH = 1e3  # times where the nearest facet cuts each axis; for a result that makes no claim about code


class Shield(NamedTuple):
    """The certificate's entry, and for each barrier its tables."""

    safe: Network
    models: np.ndarray
    room: dict[str, np.ndarray]
    ceiling: Table | None
    tables: dict[str, dict[str, Rows]]


@dataclass(frozen=True, eq=False)
class Shipped:
    """Those that the proof needs rounded one way come from the checker."""

    dtype: str
    format: Format
    network: Network
    fixed: Constants
    far: float  # a state beyond this counts as broken
    faces: Faces
    shrink: float  # what a projection's result is multiplied by
    test: Callable[[], SetTest]
    shield: Shield | None = None
    joint: JointLimits | None = None
    observer: ObserverConstants | None = None  # with one, all else is about the nominal system

    @staticmethod
    def of(certificate: Table, dtype: str | None = None) -> "Shipped":
        """By default, in the type that the certificate's claim about code is for."""
        try:
            law = _read(nominal_certificate(certificate), dtype := dtype or certificate["deployed"]["dtype"])
            law = replace(law, joint=joint_limits(certificate, dtype))
            return replace(law, observer=observer_constants(certificate, dtype)) if "observer" in certificate else law
        except (ArithmeticError, LookupError, Rejected, TypeError, ValueError) as error:
            raise InputError(f"the certificate is damaged ({type(error).__name__}: {error})") from None

    @property
    def sizes(self) -> dict[str, int]:
        """The lengths of the arrays that callers pass."""
        fixed, count = self.fixed, len(self.fixed.set_points.origin) if self.fixed.set_points else 0
        given = self.observer or fixed
        return {"x": len(given.origin), "r": count} | dict.fromkeys(("u", "wanted"), len(fixed.resting))

    @property
    def filters(self) -> bool:
        return self.shield is not None

    @property
    def resting(self) -> np.ndarray:
        """The input at the operating point."""
        return (self.observer or self.fixed).resting

    @property
    def memory(self) -> dict[str, int]:
        """What the law keeps from step to step, in the order of C's struct and ONNX's tensor, with the lengths."""
        sizes = self.sizes
        kept = 0 if self.fixed.previous_origin is None else sizes["u"]
        parts = {"previous": kept, "applied": sizes["r"], "asked": sizes["r"]}
        parts |= {"ceiling": int(bool(self.shield.ceiling)), "share": 1} if self.shield else {}
        parts |= self.observer.memory if self.observer else {}
        return {name: size for name, size in parts.items() if size}

    def centred(self) -> "Shipped":
        """The same law from deviations to deviations, for the runs that the proof covers."""
        fixed, goals = self.fixed, self.fixed.set_points
        moved = fixed._replace(
            origin=0 * fixed.origin,
            previous_origin=None if fixed.previous_origin is None else 0 * fixed.previous_origin,
            resting=0 * fixed.resting,
            lower=fixed.lower - fixed.resting,
            upper=fixed.upper - fixed.resting,
            set_points=goals and goals._replace(origin=0 * goals.origin),
        )
        return replace(self, fixed=moved, joint=None)


def _network(weights: Table) -> Network:
    layers = range(len(weights) // 2)
    return Network(*(tuple(np.array(weights[f"{name}{k}"], float) for k in layers) for name in "Wb"))


def _read(certificate: Table, dtype: str) -> Shipped:
    network, F, deployed = _network(certificate["weights"]), np.array(certificate["set"]["F"]), certificate["deployed"]
    m, size = len(network.biases[-1]), network.weights[0].shape[1]
    loop = bare_loop(certificate, {"W0": np.zeros((m, size)), "b0": np.zeros(m)})  # the weights need not be exact here
    largest, proved = np.abs(F).max(0), deployed["dtype"] if deployed else dtype
    reach = deployed["reach"] if deployed else _GUESSED_REACH / np.where(largest > 0, largest, 1)
    law = Shipped(
        dtype=dtype,
        format=format_of(certificate),
        network=network,
        fixed=constants(loop, dtype, certificate.get("tracking")),
        far=min(FAR[dtype], FAR[proved]),
        faces=[(nearest(conditions, dtype), nearest(image, dtype)) for conditions, image in loop.faces],
        shrink=deployed["shrink"] if deployed and proved == dtype else 1.0,
        test=cache(lambda: set_test(loop, exact(F), exact(reach), dtype)),
    )
    if entry := certificate.get("shield"):
        room = {name: np.array(row, float) for name, row in entry["room"].items()}
        models, tables = np.array(entry["models"], float), barrier_tables(loop, certificate, law.test(), dtype)
        return replace(law, shield=Shield(_network(entry["weights"]), models, room, entry.get("ceiling"), tables))
    if law.memory:
        law.test()  # a damaged set shows now, not in the middle of a run
    return law
