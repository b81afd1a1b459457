"""The state of a run between rounds, and its file."""

import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from polyjax._certificate.codec import plain, read_history
from polyjax._certificate.schema import Round
from polyjax._deliver.folder import digest, write_atomically
from polyjax._errors import InputError
from polyjax._model.network import Network
from polyjax._networks.weights import npz_bytes
from polyjax._problem.files import read_npz
from polyjax._problem.limits import box_table
from polyjax._problem.spec import Spec
from polyjax._train.state import TrainerState
from polyjax._trusted.reading import parse_json
from polyjax._types import Matrix

NAME, _FORMAT = "checkpoint.npz", 2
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
    history: list[Round] = field(default_factory=list)
    contraction: float | None = None  # format 1 has none: it is the problem's


def identities(spec: Spec) -> dict[int, str]:
    """By format: a digest of what must not change between a run and its continuation. Budgets and exports may."""
    tables, options = spec.model_tables(), spec.options.as_tables()
    fixed = [options[table].get(key) for table, keys in _FIXED_OPTIONS.items() for key in keys]
    A, B, E = (part.tolist() for part in spec.system.corners())
    box = box_table(spec.system.disturbance_lower, spec.system.disturbance_upper)
    # Format 1 knew a plant by its discrete vertex models.
    first = [{"A": A, "B": B}, tables["state"], tables["input"], {"E": E, **box} if spec.system.E.size else None]
    if spec.system.parameters and not spec.system.discretization:
        # The corners are sums, which processors round differently.
        effects = [[effect.tolist(), lower, upper] for effect, lower, upper in spec.system.parameters]
        written = {"A": spec.system.A.tolist(), "B": spec.system.B.tolist(), "parameters": effects}
        tables = {**tables, "system": {**tables["system"], **written}}
    parts = {1: first + fixed, 2: [{**tables, "name": None}, fixed]}
    return {number: digest(json.dumps(part, sort_keys=True).encode()) for number, part in parts.items()}


def save_checkpoint(folder: Path, identity: dict[int, str], checkpoint: Checkpoint) -> None:
    trainer = checkpoint.trainer
    meta = {
        "format": _FORMAT,
        "problem": identity[_FORMAT],
        "method": checkpoint.method,
        "contraction": checkpoint.contraction,
        "history": plain(checkpoint.history),
    }
    meta |= {name: getattr(trainer, name) for name in _COUNTERS}
    arrays = {"meta": np.array(json.dumps(meta)), "F": checkpoint.F, "counterexamples": trainer.counterexamples}
    for owner, network in (("current", trainer.network), ("best", checkpoint.best)):
        arrays |= {f"{owner}.{name}": array for name, array in (network.as_arrays() if network else {}).items()}
    write_atomically(folder / NAME, npz_bytes(arrays))


def load_checkpoint(folder: Path) -> tuple[int, str, Checkpoint] | None:
    """The format, the identity of its problem, and the state."""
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
        meta = parse_json(str(arrays["meta"]))
        if meta["format"] not in range(1, _FORMAT + 1):
            raise InputError(
                f"{path}: has checkpoint format {meta['format']!r}, and this polyjax reads formats up to {_FORMAT}"
            )
        trainer = TrainerState(arrays["counterexamples"], network("current"), *(meta[name] for name in _COUNTERS))
        state = Checkpoint(
            arrays["F"],
            meta["method"],
            trainer,
            network("best"),
            read_history(meta["history"]),
            meta.get("contraction"),
        )
        return meta["format"], meta["problem"], state
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: is damaged ({error!r}); run without --resume to start again") from None
