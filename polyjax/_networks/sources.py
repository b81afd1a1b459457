"""Any network that a user hands over, as a checked Network. Nothing is ever unpickled."""

import json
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
from polyjax._problem.formats import read_bytes, read_npz


def as_network(source: Any, plant: Model | Ports, remarks: list[str]) -> Network:
    """In deviations from the operating point. What the user should know of the reading goes to `remarks`."""
    ports = plant if isinstance(plant, Ports) else Ports.of(plant)
    n, m = len(ports.state_origin), len(ports.input_origin)
    if isinstance(source, str | os.PathLike):
        network = _read(os.fspath(source), ports, remarks)
    elif isinstance(source, Network):
        network = Network.checked(source.layers)
    elif isinstance(getattr(source, "certificate", None), Mapping):  # a law or a result
        held = getattr(source, "_network", None)  # a JAX law's arrays may have been changed since
        if held:
            network = Network.checked(held.layers)
        elif source.certificate.get("program") and not source.certificate["weights"]:
            network = _of_listing(source.certificate)
        else:
            network = weights.from_named(source.certificate["weights"], n, m, True)[0]
        remarks += [note for note in source.certificate["notes"] if note.startswith(weights.ASSUMED_RELU)]
    elif isinstance(source, Mapping):
        network = _assumed(dict(weights.flattened(source)), ports, remarks, ordered=True)
    elif isinstance(source, list | tuple) and all(
        isinstance(layer, list | tuple) and len(layer) == 2 for layer in source
    ):
        network = Network.checked(source)
        remarks.append(weights.assumption())
    elif callable(source):
        from polyjax._networks.jax_reader import read_function

        network = read_function(source, ports)
    else:
        raise InputError(
            f"network: cannot use a {type(source).__name__}; pass a file, pairs (W, b), named arrays, "
            "or a JAX function or module"
        )
    takes, gives = network.weights[0].shape[1], len(network.weights[-1])
    if (takes, gives) != (n, m):
        augmented = " (the state and the previous input)" if ports.augmented else ""
        raise InputError(f"network: maps {takes} numbers to {gives}; the problem needs {n}{augmented} to {m}")
    return network


def _assumed(arrays: Mapping[str, Any], ports: Ports, remarks: list[str], ordered: bool) -> Network:
    network, order = weights.from_named(arrays, len(ports.state_origin), len(ports.input_origin), ordered)
    remarks.append(weights.assumption(order))
    return network


def _of_listing(certificate: Mapping[str, Any]) -> Network:
    """Kind reach keeps the given layers as the `affine` steps of its listing."""
    if certificate["kind"] != "reach":
        raise InputError(f"network: a result of kind '{certificate['kind']}' holds none")
    return Network.checked([step[1:3] for step in certificate["program"]["update"]["steps"] if step[0] == "affine"])


def _inherited(folder: Path) -> list[str] | None:
    """What a result folder says that it assumed of its weights. None if the folder holds no result."""
    try:
        notes = json.loads(read_bytes(folder / "certificate.json"))["notes"]
        return [note for note in notes if note.startswith(weights.ASSUMED_RELU)]
    except (InputError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None


def _read(name: str, ports: Ports, remarks: list[str]) -> Network:
    path = Path(name, "network.npz") if os.path.isdir(name) else Path(name)
    if os.path.isdir(name) and not path.exists() and path.with_suffix(".onnx").exists():  # the result is a listing
        remarks += _inherited(path.parent) or []
        path = path.with_suffix(".onnx")
    suffix = path.suffix.lower()
    chosen = None if os.path.exists(name) else re.fullmatch(r"(.+?\.onnx):(.+)", name, re.IGNORECASE)
    if chosen or suffix == ".onnx":
        from polyjax._networks.onnx_reader import read_onnx

        file, output = chosen.groups() if chosen else (path, None)
        return read_onnx(Path(file), output, ports, remarks)
    if suffix == ".npz":
        inherited = _inherited(path.parent) if os.path.isdir(name) else None
        remarks += inherited or []
        return _assumed(read_npz(path), ports, remarks if inherited is None else [], ordered=True)
    if suffix == ".safetensors":
        return _assumed(weights.read_safetensors(path), ports, remarks, ordered=False)
    pickled = "; pickles are never loaded" if suffix in (".pt", ".pth", ".pkl", ".pickle", ".ckpt", ".bin") else ""
    raise InputError(f"{path}: expected a .npz, .onnx or .safetensors file{pickled}")
