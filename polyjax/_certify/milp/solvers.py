"""One small adapter for each MILP solver. Anything but a proven, finite optimum is a doubt."""

import contextlib
import importlib.metadata
import importlib.util
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from polyjax._errors import InputError, import_extra
from polyjax._tolerances import MILP_FEASIBLE, MILP_GAP
from polyjax._types import Flags, Matrix, Vector

_PACKAGES = {"highs": "highspy", "gurobi": "gurobipy"}
_POLL = 0.05  # seconds. Gurobi leaves signals set up so that they do not end a wait.


class Program(NamedTuple):
    """Maximise `objective @ z` subject to `A z <= b` within a box. It is feasible by construction."""

    objective: Vector
    A: Matrix
    b: Vector
    lower: Vector
    upper: Vector
    binary: Flags


class Answer(NamedTuple):
    """`bound` is the solver's dual bound, never its incumbent. It counts only if `status` is "optimal"."""

    solver: str
    status: str
    bound: float = np.inf
    point: Vector | None = None


def version(solver: str) -> str:
    return importlib.metadata.version(_PACKAGES[solver])


def require(solver: str) -> None:
    """Fail early if the solver asked for cannot be used."""
    if solver == "gurobi" and importlib.util.find_spec("gurobipy") is None:
        import_extra("gurobipy", "gurobi")
    if version("highs") == "1.14.0":
        raise InputError("HiGHS 1.14.0 is reported to call wrong answers optimal; install another highspy")


def solve(program: Program, solver: str, seconds: float) -> Answer:
    """`auto` is Gurobi where it is installed and its licence takes the model, and HiGHS otherwise."""
    if solver == "gurobi" or (solver == "auto" and importlib.util.find_spec("gurobipy")):
        try:
            return _gurobi(program, seconds)
        except InputError:
            if solver == "gurobi":
                raise
    return _highs(program, seconds)


@cache
def _solver_thread() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "polyjax-solver")


def _interruptible(run: Callable[[], Any], stop: Callable[[], None]) -> Any:
    """On the main thread, HiGHS would put off Ctrl-C until it is done, and Gurobi would keep it to itself."""
    if threading.current_thread() is not threading.main_thread():
        return run()
    future = _solver_thread().submit(run)
    try:
        while not wait([future], _POLL).done:
            pass
    finally:
        while not future.done():  # the model must outlive its solve
            with contextlib.suppress(KeyboardInterrupt):
                stop()
                wait([future], _POLL)
    return future.result()


def _highs(program: Program, seconds: float) -> Answer:
    import highspy

    solver, model = highspy.Highs(), highspy.HighsLp()
    options = {
        "output_flag": False,
        "time_limit": float(min(seconds, 1e9)),
        "mip_rel_gap": MILP_GAP,
        "mip_abs_gap": MILP_FEASIBLE,
        "mip_feasibility_tolerance": MILP_FEASIBLE,
        "primal_feasibility_tolerance": MILP_FEASIBLE,
        "dual_feasibility_tolerance": MILP_FEASIBLE,
        "small_matrix_value": 1e-12,
        "mip_heuristic_run_rins": False,  # these sub-MILPs cost more than our small models
        "mip_heuristic_run_rens": False,
        "mip_heuristic_run_feasibility_jump": False,
        "mip_heuristic_run_root_reduced_cost": False,
    }
    for name, value in options.items():
        solver.setOptionValue(name, value)
    rows, columns = np.nonzero(program.A)
    model.num_row_, model.num_col_ = program.A.shape
    model.sense_, model.col_cost_ = highspy.ObjSense.kMaximize, program.objective
    model.col_lower_, model.col_upper_ = program.lower, program.upper
    model.row_lower_, model.row_upper_ = np.full(len(program.b), -np.inf), program.b
    matrix = model.a_matrix_
    matrix.format_, matrix.start_ = highspy.MatrixFormat.kRowwise, np.searchsorted(rows, np.arange(len(program.b) + 1))
    matrix.index_, matrix.value_ = columns, program.A[rows, columns]
    model.integrality_ = [highspy.HighsVarType(int(binary)) for binary in program.binary]
    stopped, error = threading.Event(), highspy.HighsStatus.kError
    solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(stopped.is_set()))
    if solver.passModel(model) == error or _interruptible(solver.run, stopped.set) == error:
        return Answer("highs", "error")
    if (status := solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        return Answer("highs", solver.modelStatusToString(status).lower())
    return Answer("highs", "optimal", solver.getInfo().mip_dual_bound, np.array(solver.getSolution().col_value))


@cache
def _gurobi_environment() -> Any:
    return import_extra("gurobipy", "gurobi").Env(params={"OutputFlag": 0})


def _gurobi(program: Program, seconds: float) -> Answer:
    gurobipy = import_extra("gurobipy", "gurobi")
    try:
        with gurobipy.Model(env=_gurobi_environment()) as model:
            options = {
                "TimeLimit": min(seconds, 1e9),
                "MIPGap": MILP_GAP,
                "MIPGapAbs": MILP_FEASIBLE,
                "FeasibilityTol": MILP_FEASIBLE,
                "IntFeasTol": MILP_FEASIBLE,
                "OptimalityTol": MILP_FEASIBLE,
                "Threads": 1,
            }
            for name, value in options.items():
                model.setParam(name, value)
            kinds = np.where(program.binary, "B", "C")
            z = model.addMVar(len(kinds), program.lower, program.upper, program.objective, kinds)
            model.addMConstr(np.where(np.abs(program.A) < 1e-13, 0.0, program.A), z, "<", program.b)
            model.ModelSense = gurobipy.GRB.MAXIMIZE
            _interruptible(model.optimize, model.terminate)
            if model.Status != gurobipy.GRB.OPTIMAL:
                return Answer("gurobi", {3: "infeasible", 9: "time limit reached"}.get(model.Status, f"{model.Status}"))
            return Answer("gurobi", "optimal", model.ObjBound, np.array(z.X))
    except gurobipy.GurobiError as error:
        cause = str(error)
        if error.errno == gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
            cause = (
                f"the model has {len(program.lower)} variables and {len(program.b)} rows, and the licence that "
                "comes with pip stops at 2,000 of either"
            )
        raise InputError(f"certifier.solver: Gurobi refused: {cause}; use 'auto' or 'highs'") from None
