"""What the law is: its gains, or its size."""

from collections.abc import Callable, Iterator

import numpy as np

from polyjax._certificate.schema import Record
from polyjax._model.model import Model
from polyjax._trusted.listing import rule_of
from polyjax._types import Matrix, Table
from polyjax._verify.figures import counted, those
from polyjax._verify.promise import Line


def listing_lines(certificate: Table) -> Iterator[Line]:
    if certificate.get("program") and certificate["kind"] in ("scheduled", "shield"):
        program = certificate["program"]
        words = _pid if "pid" in program["update"]["marks"] else _SCHEDULED[rule_of(certificate)]
        yield words(dict(program["memory"]))
        if volume := certificate["set"].get("volume"):
            states = len(certificate["proof"]["start"][0]["lower"]) - certificate["program"]["sizes"]["u"]
            size = {1: "a length", 2: "an area"}.get(states, "a volume")
            resting = (
                ", with the input before them at rest," if "queue" in dict(certificate["program"]["memory"]) else ""
            )
            yield Line("Starts", f"The starts that it accepts{resting} have {size} of {volume:.3g}.", "set.volume")
    if certificate.get("program") and certificate["kind"] == "region":
        yield _of_region(certificate)
    if certificate["kind"] == "reach":
        layers = [len(step[1]) for step in certificate["program"]["update"]["steps"] if step[0] == "affine"][:-1]
        hidden = _neurons(layers) if layers else "no hidden layer"
        yield Line("Law", f"The network that was given, with {hidden}.")


def _neurons(widths: list[int]) -> str:
    return "1 hidden neuron" if widths == [1] else f"{'+'.join(map(str, widths))} hidden neurons"


def _of_region(certificate: Table) -> Line:
    law = f"A ReLU network with {_neurons(certificate['hidden'])}" if certificate["hidden"] else "A plain gain"
    rectangles = len((certificate.get("proof") or {}).get("start", ()))
    test = f" A table of {counted(rectangles, 'rectangle')} tests the start." if rectangles else ""
    return Line("Law", f"{law}, clipped to the input limits.{test}")


def _scheduled(memory: Table) -> Line:
    """The parts of its memory tell which stages the law has."""
    stages = {"a feed-forward": True, "linear feedback": True}
    stages |= {"a Kalman filter": "estimate" in memory, "integral action": "integral" in memory}
    variables = {"the set point": "source" in memory, "the measured constants": "constants" in memory}
    return Line(
        "Law",
        f"Gain scheduling, with no network: {those(stages)}. The feed-forward and the gains may vary "
        f"with {those(variables | {'the time since the start': True})}.",
    )


def _pid(memory: Table) -> Line:
    law = "A PID controller" if "estimate" in memory else "State feedback with integral action"
    ramp = " Its set point is ramped, and fed forward." if "source" in memory else ""
    return Line("Law", f"{law}, with fixed gains and anti-windup, and no network.{ramp}")


def _clipped(memory: Table) -> Line:
    integral = " and integral action with anti-windup" if "integral" in memory else ""
    varying = " The gain may vary with the measured constants." if "constants" in memory else ""
    return Line("Law", f"Clipped linear feedback{integral}, with no network.{varying}")


def _motion(memory: Table) -> Line:
    unused = " It does not use the measured constants." if "constants" in memory else ""
    return Line(
        "Law",
        "A reference generator that limits the set point's speed and acceleration, a feed-forward of both, and linear "
        f"feedback with a state estimate and integral action. It has no network.{unused}",
    )


# By the rule of the proof.
_SCHEDULED: dict[str | None, Callable[[Table], Line]] = {
    None: _scheduled,
    "leaps": _scheduled,
    "filter": _clipped,
    "invariant": _clipped,
    "motion": _motion,
}


def law_line(record: Record, model: Model, steered: str) -> Line:
    subject = "The wanted input comes from a" if record.shield else "A"
    steers = f" for {steered}" if steered else ""
    if record.hidden:
        return Line("Law", f"{subject} network with {_neurons(record.hidden)}{steers}.")
    K = np.array(record.weights["W0"])
    constant = np.array(record.weights["b0"])
    names = [model.labels.name(k) for k in range(K.shape[1])]
    result = "the change of u" if model.signals.gives_change else "u"
    text = f"{result} = K {'x' if len(names) == model.states else 'z'}"
    if constant.any():
        text += " + constant"
        names.append("constant")
    if model.enforce in ("clip", "project"):
        text += ", kept within the input limits"
    if model.origin.any() or model.input_origin.any():
        text += ", in deviations from the operating point"
    table = gain_table(model, names, np.column_stack([K, constant]))
    return Line("Law", f"{subject} plain gain{steers}, {text}. The entries of K:", table=table)


def gain_table(model: Model, names: list[str], gain: Matrix) -> list[tuple[str, ...]]:
    """A row for each name, and a column for each input."""
    head = ("", *map(model.input_labels.name, range(len(gain))))
    return [head, *((name, *(f"{entry + 0: .6g}" for entry in row)) for name, row in zip(names, gain.T))]
