"""The state of a run between rounds, and its file."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from polyjax._deliver.folder import digest, write_atomically
from polyjax._errors import InputError
from polyjax._model.network import Network
from polyjax._networks.weights import npz_bytes
from polyjax._problem.files import read_npz
from polyjax._problem.problem import Problem
from polyjax._train.state import TrainerState
from polyjax._types import Matrix

NAME, _FORMAT = "checkpoint.npz", 1
_COUNTERS = ("stalled", "shapes_tried", "rounds_at_size", "restarts")
# Listed by name, so that an option added later does not change the identity of an old checkpoint.
_FIXED_OPTIONS = {
    "set": ("contraction", "F"),
    "controller": ("kind", "H", "P", "weights_sum", "vertices", "vertex_inputs"),
    "network": ("hidden",),
    "training": ("seed",),
    "certificate": ("kind", "norm", "rate", "radius"),
}


@dataclass
class Checkpoint:
    """`best` is in the user's units. `history` has an entry for each round so far."""

    F: Matrix
    method: str
    trainer: TrainerState
    best: Network | None = None
    history: list[dict[str, Any]] = field(default_factory=list)


def _identity(problem: Problem) -> str:
    """What must not change between a run and its continuation. Budgets and exports may."""
    tables = problem.to_dict()
    parts = [tables.get(name) for name in ("system", "state", "input", "disturbance")]
    parts += [tables[table].get(key) for table, keys in _FIXED_OPTIONS.items() for key in keys]
    return digest(json.dumps(parts, sort_keys=True).encode())


def save_checkpoint(folder: Path, problem: Problem, checkpoint: Checkpoint) -> None:
    trainer = checkpoint.trainer
    meta = {
        "format": _FORMAT,
        "problem": _identity(problem),
        "method": checkpoint.method,
        "history": checkpoint.history,
    }
    meta |= {name: getattr(trainer, name) for name in _COUNTERS}
    arrays = {"meta": np.array(json.dumps(meta)), "F": checkpoint.F, "counterexamples": trainer.counterexamples}
    for owner, network in (("current", trainer.network), ("best", checkpoint.best)):
        arrays |= {f"{owner}.{name}": array for name, array in (network.as_arrays() if network else {}).items()}
    write_atomically(folder / NAME, npz_bytes(arrays))


def load_checkpoint(folder: Path, problem: Problem) -> Checkpoint | None:
    if not (path := folder / NAME).exists():
        return None
    arrays = read_npz(path)

    def network(owner: str) -> Network | None:
        depth = sum(name.startswith(f"{owner}.W") for name in arrays)
        return (
            Network.checked([(arrays[f"{owner}.W{k}"], arrays[f"{owner}.b{k}"]) for k in range(depth)])
            if depth
            else None
        )

    try:
        meta = json.loads(str(arrays["meta"]))
        if meta["format"] != _FORMAT:
            raise InputError(
                f"{path}: has checkpoint format {meta['format']!r}, and this polyjax reads format {_FORMAT}"
            )
        if meta["problem"] != _identity(problem):
            raise InputError(f"{path}: belongs to another problem or seed; run without --resume to start again")
        trainer = TrainerState(arrays["counterexamples"], network("current"), *(meta[name] for name in _COUNTERS))
        return Checkpoint(arrays["F"], meta["method"], trainer, network("best"), meta["history"])
    except (KeyError, TypeError, json.JSONDecodeError) as error:
        raise InputError(f"{path}: is damaged ({error!r}); run without --resume to start again") from None
