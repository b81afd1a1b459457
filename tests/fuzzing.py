"""Seeded edits of a result's C and ONNX, and what the checker and a real compiler or runtime make of them."""

import copy
import functools
import json
import random
import re
import shutil

import numpy as np
import onnx
import onnxruntime
from onnx import helper, numpy_helper
from support import compiled

from polyjax._deliver.interface import interface_of
from polyjax._verify import Rejected
from polyjax._verify.code.c_files import check_source
from polyjax._verify.code.observer import program_of
from polyjax._verify.code.onnx_file import check_onnx

TOKEN = re.compile(r"#[^\n]*|0x[\w.]+p[+-]\d+f?|memory->\w+|\w+|\+\+|[<>]=|&&|\|\||\S")
PLACE = re.compile(r"(?:memory->)?\b[a-z]\w*\[\d+\]")
SIGNS = "+ - * / < <= > >= && || ! ? : ; , ( ) { } [ ] = == ++ -- //"
NAMES = "0 1 2 32768 0.5 0x0p+0f 0x1p+0f 0x1p-999f 0x1p+0 const int return float double static i386 i j x u r z w sane"
WORDS = [*SIGNS.split(), *NAMES.split(), "\n#define w z\n"]
STATEMENTS = [
    "for (int k = 0; k < 0; ++k) {{ {a} = {word}; }}",
    "for (int k = 0; k < 2; ++k) {{ {line} }}",
    "for (int k = 0; k < 1; ++k) {{ {line} }}",
    "{line} {line}",
    "{a} = {b}; {line}",
    "{line} {a} = {a};",
    "const {real} q = {a}; {line}",
    "{real} q = {a}; {a} = q; {line}",
    "{real} q[99999]; q[0] = {a}; {a} = q[0]; {line}",
    "{real} q = ({a} < 1 ? 1 : 0) / ({b} > 0 ? 1 : 0); {line}",
    "(void){word}; {line}",
]
OPERANDS = ["({a})", "(0 * {b} + {a})", "({a} + 0 * {b})", "- -{a}", "({a} > {b} ? {a} : {b})", "{b}", "({a} - 0)"]
OPERATIONS = "Add Sub Mul Div Max Min Less LessOrEqual Greater And Or Not Neg Relu Where Clip Identity"


def accepts(folder, name, content):
    program = program_of(json.loads((folder / "certificate.json").read_text()))
    try:
        check_source(content, program, lambda: None) if name == "controller.c" else check_onnx(content, program)
    except (Rejected, LookupError, ValueError):
        return False
    return True


def edited_c(text, rng):
    text = re.sub(r"/\*.*?\*/", " ", text, flags=re.S)
    first = text.index("\n{")  # the tables would take most of the edits

    def one(pattern):
        return rng.choice([found for found in re.finditer(pattern, text) if found.start() > first] or [None])

    def near(found):
        return rng.choice(PLACE.findall(text, max(first, found.start() - 400), found.end() + 100) or ["x[0]"])

    match rng.randrange(8):
        case 0:
            found, new = one(TOKEN), rng.choice(["", rng.choice(WORDS), one(TOKEN)[0]])
        case 1:
            found = one(TOKEN)
            new = f"{rng.choice(WORDS)} {found[0]}"
        case 2 | 3:
            found, real = one(r"(?m)^ +[^;{}]+;"), "double" if "const double" in text else "float"
            parts = {"a": near(found), "b": near(found), "word": rng.choice(WORDS), "real": real}
            new = rng.choice([*STATEMENTS, ""]).format(line=found[0], **parts)
        case 4:
            found = one(PLACE)
            new = rng.choice(OPERANDS).format(a=found[0], b=near(found))
        case 5:
            found = one(r"(?m)^(?=( +[^;{}]+;)(\s+[^;{}]+;))")
            return text[: found.start()] + found[2] + found[1] + text[found.end(2) :]
        case 6:  # the same choice for numbers, and the other for a NaN
            found = one(r"(?<== )([^\s;]+) ([<>])=? ([^\s;]+) \? ([^\s;]+) : ([^;]+);") or one("$")
            new = found[0] and f"{found[1]} {'<>'[found[2] == '<']} {found[3]} ? ({found[5]}) : {found[4]};"
        case _:
            name = one(r"(?<=[ (])[a-z]\w?(?=[\[ ])")[0]
            return re.sub(rf"\b{name}\b", rng.choice([*WORDS, "q", "y1"]), text)
    return text[: found.start()] + f" {new} " + text[found.end() :]


def edited_onnx(honest, rng):
    model = copy.deepcopy(honest)
    graph, dtype = model.graph, helper.tensor_dtype_to_np_dtype(model.graph.input[0].type.tensor_type.elem_type)
    at = rng.randrange(len(graph.node))
    node, earlier = graph.node[at], [port.name for port in graph.input] + [n.output[0] for n in graph.node[:at]]
    k, new = rng.randrange(len(node.input)), None

    def added(operation, *operands):
        nonlocal at
        names = list(operands)
        for place, value in enumerate(operands):
            if not isinstance(value, str):
                names[place] = f"new{len(graph.initializer)}"
                graph.initializer.append(numpy_helper.from_array(np.array(value, dtype), names[place]))
        graph.node.insert(at, helper.make_node(operation, names, [f"added{at}"]))
        at += 1
        return f"added{at - 1}"

    old, number = node.input[k], rng.choice([0.0, 1.0, -np.inf, np.inf, np.nan, [0.0], [0.0, 0.0], [[0.0]]])
    match rng.randrange(10):
        case 8 | 9 if node.op_type in ("Max", "Min", "Relu"):  # the same for numbers, and perhaps not for a NaN
            a, b = rng.sample([*node.input, 0.0][:2], 2)
            added("Where", added("Less" if node.op_type == "Min" else "Greater", a, b), a, b)
            graph.node[at - 1].output[0] = graph.node[at].output[0]
            del graph.node[at]
        case 8 | 9 if node.op_type == "Clip":
            node.input[:], node.op_type = [added("Max", *node.input[1::-1]), node.input[2]], "Min"
        case 0:
            node.op_type = rng.choice(OPERATIONS.split())
        case 1:
            node.input[k] = rng.choice(earlier + [tensor.name for tensor in graph.initializer])
        case 2:
            node.input[:] = rng.sample(list(node.input), len(node.input))
        case 3:
            added(rng.choice(OPERATIONS.split()), rng.choice(earlier), rng.choice(earlier))
        case 4:
            new = added(rng.choice(["Add", "Sub", "Mul", "Max", "Min"]), old, number)
        case 5:
            new = added("Where", added("Less", *rng.sample([number, old], 2)), old, number)
        case 6:
            new = added("Clip", old, -np.inf, np.inf)
        case _:
            new = added("Add", old, added("Mul", 0.0, rng.choice(earlier)))
    if new:
        graph.node[at].input[k] = new
    return model


def hostile(rng, centre, count=200):
    """Near the operating point at every scale, and some entries broken."""
    values = centre + rng.normal(size=(count, len(centre))) * 10.0 ** rng.integers(-3, 3, (count, 1))
    broken = rng.choice([np.nan, np.inf, -np.inf, 1e30, -3e38], values.shape)
    return np.where(rng.random(values.shape) < 0.15, broken, values)


@functools.cache
def inputs(folder):
    """For a start and three steps."""
    certificate, rng = json.loads((folder / "certificate.json").read_text()), np.random.default_rng(0)
    signals = interface_of(certificate).signals
    resting = {name: [signal.resting for signal in entries] for name, entries in signals.items()}
    return [{name: hostile(rng, centre) for name, centre in resting.items()} for _ in range(4)]


def c_answers(folder, scratch, text):
    scratch.mkdir()
    for name in ("certificate.json", "controller.h"):
        shutil.copy(folder / name, scratch)
    (scratch / "controller.c").write_text(text)
    law, (first, *rest) = compiled(scratch, scratch, "-O0", "-Wno-error", "-pedantic-errors"), inputs(folder)
    if callable(law):
        return np.column_stack(law(first["x"]))
    memory, covered = law[0](first["x"], first["u"])
    answers = [law[1](memory, step["x"], step["r"]) for step in rest]
    if "_filter(" in text:
        answers += [law[1](memory, step["x"], step["r"], wanted=step["u"]) for step in rest]
    return np.column_stack([covered, *answers, memory])


def onnx_answers(folder, model):
    onnx.checker.check_model(model, full_check=True)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session, answers = onnxruntime.InferenceSession(model.SerializeToString(), options), []
    ports = {port.name: port.shape[1] for port in session.get_inputs()}
    dtype = helper.tensor_dtype_to_np_dtype(model.graph.input[0].type.tensor_type.elem_type)
    memory = np.full((len(inputs(folder)[0]["x"]), ports.get("memory", 0)), 0.5)
    for step in inputs(folder):
        given = step | {"memory": memory, "wanted": step["u"]}
        found = np.hstack(session.run(None, {name: given[name].astype(dtype) for name in ports}))
        memory = found[:, step["u"].shape[1] :]
        answers.append(found if "memory" in ports else found[(np.abs(step["x"]) < 1e9).all(1)])
    return np.vstack(answers)


def fuzz_c(folder, scratch, seed, count):
    """Whatever is accepted must compile, and give the very numbers of the honest file. Returns what was accepted."""
    honest, rng = (folder / "controller.c").read_text(), random.Random(seed)
    expected, edits = c_answers(folder, scratch / "honest", honest), [edited_c(honest, rng) for _ in range(count)]
    accepted = [text for text in dict.fromkeys(edits) if accepts(folder, "controller.c", text)]
    for k, text in enumerate(accepted):
        np.testing.assert_array_equal(c_answers(folder, scratch / f"edit{k}", text), expected, text)
    return accepted


def fuzz_onnx(folder, seed, count):
    honest, rng = onnx.load(folder / "network.onnx"), random.Random(seed)
    expected, edits = onnx_answers(folder, honest), [edited_onnx(honest, rng) for _ in range(count)]
    accepted = [m for m in edits if m != honest and accepts(folder, "network.onnx", m.SerializeToString())]
    for model in accepted:
        np.testing.assert_array_equal(onnx_answers(folder, model), expected, onnx.printer.to_text(model))
    return accepted
