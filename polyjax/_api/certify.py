"""Certifying a network trained anywhere, and exporting a result again."""

import json
import os
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from polyjax._api.result import Result, open_folder
from polyjax._certificate.view import problem_of
from polyjax._certify.claims.issue import issue
from polyjax._certify.claims.threshold import check_request
from polyjax._certify.enclose import Certifier
from polyjax._deadline import Deadline
from polyjax._errors import InputError
from polyjax._model.network import Network
from polyjax._networks.sources import as_network
from polyjax._parallel import workers_for
from polyjax._problem import values
from polyjax._problem.problem import Problem
from polyjax._sets.check import frame_of


def certify(
    problem: Problem, network: Any, *, lipschitz: bool = False, level: float = 1.0, executor: Executor | None = None
) -> Result:
    """Certify a network: a file, pairs `(W, b)`, named arrays, a law, or an Equinox or Flax NNX module.

    With `lipschitz`, the certificate also encloses the Lipschitz constants on the set times `level`.
    The pieces of the work run on `executor`, if one is given.

    >>> import polyjax
    >>> problem = polyjax.load_problem("configs/unstable_pair.toml", {"certificate.kind": "closed-loop"})
    >>> polyjax.certify(problem, [([[0.0, 0.0]], [0.0])]).status
    'failed'
    """
    deadline = Deadline.after(problem._certifier.time_limit)
    if not 0 < values.number("level", level) <= 1:
        raise InputError(f"level: must be above 0 and at most 1, got {level}")
    check_request(problem)
    return _certified(problem, as_network(network, problem), deadline, executor, level if lipschitz else None)


def _certified(
    problem: Problem,
    network: Network,
    deadline: Deadline,
    executor: Executor | None,
    level: float | None,
    sharpen: bool = False,
) -> Result:
    """Certify the weights as the target type holds them."""
    rounds = problem._export.dtype == "float32" and not network.fits("float32")
    shipped = network.rounded("float32") if rounds else network
    if not all(np.isfinite(array).all() for array in shipped.as_arrays().values()):
        raise InputError("export.dtype: the weights are too large for float32")
    with workers_for(problem._certifier, executor) as workers:
        certifier = Certifier(problem, frame_of(problem, deadline), workers, deadline)
        result = Result(*issue(certifier, shipped, lipschitz_level=level, sharpen=sharpen))
    result._unrounded = network if rounds else None
    return result


def export(
    folder: str | os.PathLike[str],
    *,
    dtype: str | None = None,
    prefix: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Result:
    """Rewrite a result's C and ONNX, in place or in `out`, after certifying what will ship.

    If the type cannot hold the weights, they are rounded, and the originals are kept beside them. Nothing
    is written unless the returned result is certified.
    """
    law = open_folder(folder)
    earlier = law.certificate.to_dict()
    if earlier["status"] != "certified":
        raise InputError(f"{folder}: its status is '{earlier['status']}'; only a certified law is exported")
    changes = {f"export.{key}": value for key, value in (("dtype", dtype), ("prefix", prefix)) if value is not None}
    problem = problem_of(earlier).replace(changes | {"certifier.scheduler": None})
    deadline, level = Deadline.after(problem._certifier.time_limit), earlier.get("lipschitz", {}).get("level")
    result = _certified(problem, law._network, deadline, None, level, sharpen="smallest_radius" in earlier)
    result._content["set"]["method"] = earlier["set"]["method"]
    if (history := Path(folder) / "history.json").exists():
        result.history = json.loads(history.read_bytes())
    if result.status == "certified":
        if not result.certificate.deployed:
            raise InputError(f"export.dtype: nothing was written: {result.certificate.not_exported['controller.c']}")
        result.save(out or folder)
    return result
