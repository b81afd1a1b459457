"""Tiny ReLU controllers for uncertain linear plants, with exact proofs of safety and convergence.

These names are the whole public API. Each is imported when first used, so that certifying, verifying
and loading for NumPy start without JAX.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from polyjax._certification import certify, export
    from polyjax._controllers.complexity import complexity_bound
    from polyjax._controllers.layer import Controller, reference_controller
    from polyjax._errors import InputError, NoSetError, PolyjaxError, UndecidedError
    from polyjax._exchange.jax_law import Law
    from polyjax._exchange.record import Certificate
    from polyjax._problem.files import load_problem
    from polyjax._problem.problem import Problem
    from polyjax._result import Result, load, verify
    from polyjax._sets.check import contractive_set
    from polyjax._study.simulate import simulate
    from polyjax._sweep import sweep
    from polyjax._synthesis import synthesize

_HOMES = {
    "_certification": ("certify", "export"),
    "_controllers.complexity": ("complexity_bound",),
    "_controllers.layer": ("Controller", "reference_controller"),
    "_errors": ("InputError", "NoSetError", "PolyjaxError", "UndecidedError"),
    "_exchange.jax_law": ("Law",),
    "_exchange.record": ("Certificate",),
    "_problem.files": ("load_problem",),
    "_problem.problem": ("Problem",),
    "_result": ("Result", "load", "verify"),
    "_sets.check": ("contractive_set",),
    "_study.simulate": ("simulate",),
    "_sweep": ("sweep",),
    "_synthesis": ("synthesize",),
}
__all__ = [
    "Certificate", "Controller", "InputError", "Law", "NoSetError", "PolyjaxError", "Problem", "Result",
    "UndecidedError", "certify", "complexity_bound", "contractive_set", "export", "load", "load_problem",
    "reference_controller", "simulate", "sweep", "synthesize", "verify",
]  # fmt: skip


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version("polyjax")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(_import_module(f"polyjax.{module}"), name)
    raise AttributeError(f"module 'polyjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
