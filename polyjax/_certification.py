"""Certifying a network trained anywhere, and exporting a result again."""

import json
import os
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from polyjax._certify.certificate import issue
from polyjax._certify.certifier import Certifier
from polyjax._certify.threshold import check_request
from polyjax._deadline import NEVER, Deadline
from polyjax._errors import InputError
from polyjax._exchange.folder import free_name
from polyjax._exchange.imports import as_network
from polyjax._exchange.record import problem_of
from polyjax._exchange.weights import npz_bytes
from polyjax._network import Network
from polyjax._parallel import workers_for
from polyjax._problem import values
from polyjax._problem.problem import Problem
from polyjax._result import Result, open_folder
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
    checked = shipped(as_network(network, problem), problem._export.dtype)
    with workers_for(problem._certifier, executor) as workers:
        certifier = Certifier(problem, frame_of(problem, deadline), workers, deadline)
        return Result(*issue(certifier, checked, lipschitz_level=level if lipschitz else None))


def shipped(network: Network, dtype: str) -> Network:
    """The weights as the target type holds them."""
    if dtype != "float32":
        return network
    try:
        return Network.checked(network.rounded(dtype).layers)
    except InputError:
        raise InputError("export.dtype: the weights are too large for float32") from None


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
    network, deadline = shipped(law._network, problem._export.dtype), Deadline.after(problem._certifier.time_limit)
    level = earlier.get("lipschitz", {}).get("level")
    with workers_for(problem._certifier) as workers:
        certifier = Certifier(problem, frame_of(problem, deadline), workers, deadline)
        content, hints = issue(certifier, network, lipschitz_level=level, sharpen="smallest_radius" in earlier)
    content["set"]["method"] = earlier["set"]["method"]
    history = Path(folder) / "history.json"
    result = Result(content, hints, json.loads(history.read_bytes()) if history.exists() else ())
    if result.status == "certified":
        if not content["deployed"]:
            raise InputError(f"export.dtype: nothing was written: {content['not_exported']['controller.c']}")
        target, kept = Path(out or folder), {}
        if not law._network.fits("float32") and network.fits("float32"):
            kept[free_name(target, "network.npz")] = npz_bytes(law._network.as_arrays())
        result._save(target, NEVER, **kept)
    return result
