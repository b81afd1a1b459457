"""The one place that reads and writes the JSON of certificates and histories, and knows their formats.

Each format only adds to the last, so an older certificate is read as it stands, and keeps its number: the exact
checker replays its hints by the rules of that format.
"""

import json
import math
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from polyjax._certificate.schema import Deployed, Record, Round
from polyjax._errors import InputError
from polyjax._model.model import Model, model_of
from polyjax._model.network import Network
from polyjax._model.observed import saved_model
from polyjax._problem.options import Options
from polyjax._problem.problem import overridden
from polyjax._problem.spec import Spec, read_spec
from polyjax._types import Table

_FIELDS = Record.__struct_fields__
_OPTIONAL = set(_FIELDS[_FIELDS.index("funnel") : _FIELDS.index("lipschitz") + 1])


def as_table(record: Record) -> Table:
    """Fit for JSON."""
    shown = {"zeta", "zeta_tight"} if record.norm else set()  # there, null is "no bound"
    if record.status == "failed" and record.kind == "closed-loop":  # and there, "none holds"
        shown.add("smallest_radius")
    content = plain(record)
    kept = ["F", "contraction", "method"] if record.set.F else []
    content["set"] = {key: value for key, value in content["set"].items() if key in kept or value not in (None, [], "")}
    if record.program and record.deployed:
        content["deployed"] = {"dtype": record.deployed.dtype}
    return {key: value for key, value in content.items() if value is not None or key not in _OPTIONAL - shown}


def plain(value: object) -> Any:
    """Lists, dictionaries and Python's numbers. JSON has no infinity: null stands for "no bound"."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, msgspec.Struct):
        names = zip(value.__struct_fields__, msgspec.structs.astuple(value))
        sparse = value.__struct_config__.omit_defaults
        value = {name: entry for name, entry in names if entry is not None or not sparse or name in ("lower", "upper")}
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def certificate_bytes(record: Record) -> bytes:
    """JSON with one line for each top-level key."""
    lines = (f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in as_table(record).items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def read_record(content: Table) -> Record:
    try:
        if content.get("program") and isinstance(deployed := content.get("deployed"), dict):
            listed = msgspec.convert({**content, "deployed": None}, Record)
            return msgspec.structs.replace(listed, deployed=Deployed.of(msgspec.convert(deployed.get("dtype"), str)))
        return msgspec.convert(content, Record)
    except msgspec.ValidationError as error:
        raise InputError(f"its certificate is damaged ({error})") from None


def history_bytes(history: Sequence[Round]) -> bytes:
    return json.dumps(plain(history)).encode()


def read_history(entries: Sequence[Table]) -> list[Round]:
    """A value that was not finite is null."""
    try:
        return msgspec.convert(
            [{**one, "value": math.inf} if one["value"] is None else one for one in entries], list[Round]
        )
    except (msgspec.ValidationError, TypeError, KeyError) as error:
        raise InputError(f"its history is damaged ({error})") from None


def network_of(record: Record) -> Network:
    weights = record.weights
    return Network.checked([(weights.get(f"W{k}"), weights.get(f"b{k}")) for k in range(len(weights) // 2)])


def with_weights(record: Record, network: Network) -> Record:
    """For a law whose weights were changed after its proof. Only a shield's claim is left: it holds for any."""
    weights = {name: array.tolist() for name, array in network.as_arrays().items()}
    if record.shield:
        settling = record.settling and msgspec.structs.replace(record.settling, simulated=None, jump=None)
        return msgspec.structs.replace(
            record, weights=weights, hidden=network.hidden, cost=None, stepped_in=None, settling=settling, files={}
        )
    return Record(
        format=record.format,
        status="unknown",
        reason="the weights were changed after the proof; pass the law to certify",
        hidden=network.hidden,
        weights=weights,
        observer=record.observer,
        **{name: getattr(record, name) for name in ("kind", "tracking", "sampling", "polyjax", "set", "problem")},
    )


def spec_of(record: Record, overrides: Table | None = None) -> Spec:
    """The certificate's problem, with any certified set as its own."""
    own = {"set.F": record.set.F} if record.set.F else {}
    return read_spec(overridden(record.problem, own | dict(overrides or {})))


def model_or_none(record: Record) -> Model | None:
    """A kind whose law is a listing has no polytopic model."""
    return problem_of(record)[0] if record.set.F else None


def problem_of(record: Record, overrides: Table | None = None) -> tuple[Model, Options]:
    """The polytopic model of the certificate's problem."""
    if not record.set.F:
        raise InputError(f"this needs a result with a polytope as its set, and one of kind '{record.kind}' has none")
    spec = spec_of(record, overrides)
    splits = tuple(record.sampling.splits) if record.sampling else None
    if record.observer and spec.sensing:
        return saved_model(spec, splits, plain(record.observer)), spec.options
    return model_of(spec, splits), spec.options
