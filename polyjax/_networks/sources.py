"""Any network that a user hands over, as a checked Network. Nothing is ever unpickled."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from polyjax._errors import InputError
from polyjax._model.model import Model
from polyjax._model.network import Network
from polyjax._networks import weights
from polyjax._networks.ports import Ports
from polyjax._problem.formats import read_npz


def as_network(source: Any, model: Model, remarks: list[str]) -> Network:
    """In deviations from the operating point. What the user should know of the reading goes to `remarks`."""
    n, m = len(model.origin), model.inputs
    if isinstance(source, str | os.PathLike):
        network = _read(os.fspath(source), model, remarks)
    elif isinstance(source, Network):
        network = Network.checked(source.layers)
    elif isinstance(getattr(source, "certificate", None), Mapping):  # a law or a result
        held = getattr(source, "_network", None)  # a JAX law's arrays may have been changed since
        network = (
            Network.checked(held.layers) if held else weights.from_named(source.certificate["weights"], n, m, True)
        )
    elif isinstance(source, Mapping):
        network = weights.from_named(dict(weights.flattened(source)), n, m, ordered=True)
    elif isinstance(source, list | tuple) and all(
        isinstance(layer, list | tuple) and len(layer) == 2 for layer in source
    ):
        network = Network.checked(source)
    elif any(kind.__module__.startswith(("equinox", "flax")) for kind in type(source).__mro__):
        from polyjax._networks.modules import from_module

        network = from_module(source, Ports.of(model))
    else:
        raise InputError(
            f"network: cannot use a {type(source).__name__}; pass a file, pairs (W, b), named arrays, "
            "or an Equinox or Flax NNX module"
        )
    takes, gives = network.weights[0].shape[1], len(network.weights[-1])
    if (takes, gives) != (n, m):
        augmented = " (the state and the previous input)" * (model.plant.states > model.states)
        raise InputError(f"network: maps {takes} numbers to {gives}; the problem needs {n}{augmented} to {m}")
    return network


def _read(name: str, model: Model, remarks: list[str]) -> Network:
    n, m = len(model.origin), model.inputs
    path = Path(name, "network.npz") if os.path.isdir(name) else Path(name)
    suffix = path.suffix.lower()
    chosen = None if os.path.exists(name) else re.fullmatch(r"(.+?\.onnx):(.+)", name, re.IGNORECASE)
    if chosen or suffix == ".onnx":
        from polyjax._networks.onnx_reader import read_onnx

        file, output = chosen.groups() if chosen else (path, None)
        return read_onnx(Path(file), output, Ports.of(model), remarks)
    if suffix == ".npz":
        return weights.from_named(read_npz(path), n, m, ordered=True)
    if suffix == ".safetensors":
        return weights.from_named(weights.read_safetensors(path), n, m, ordered=False)
    pickled = "; pickles are never loaded" * (suffix in (".pt", ".pth", ".pkl", ".pickle", ".ckpt", ".bin"))
    raise InputError(f"{path}: expected a .npz, .onnx or .safetensors file{pickled}")
