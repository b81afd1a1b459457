"""Laws as listings: the recorder, each machine against a plain interpreter, and the checker on the files."""

import copy
import ctypes
import pickle
import subprocess

import jax
import jax.numpy as jnp
import numpy as np
import onnxruntime
import pytest
from listings import certificate_of, header_of, interpreted, random_listing, scheduled_listing
from support import edit

import polyjax
from polyjax._api.finish import finished_listing
from polyjax._api.result import Result
from polyjax._certificate.schema import Settling, TrackingEntry
from polyjax._certify.claims.listed import blank_listing, issue_listing
from polyjax._deadline import NEVER
from polyjax._law import calls
from polyjax._law.machines.c_file import c_source
from polyjax._law.machines.onnx import onnx_bytes
from polyjax._law.machines.recorder import record
from polyjax._problem.problem import spec_of
from polyjax._trusted.listing import check_listing
from polyjax._verify import Rejected, seal
from polyjax._verify.code.c_files import check_source
from polyjax._verify.code.listed import ListedProgram
from polyjax._verify.code.onnx_file import check_onnx
from polyjax._verify.promise import Line, Promise
from polyjax._verify.rules import KINDS

STRICT = "-std=c99 -O1 -ffp-contract=off -Wall -Wextra -pedantic -Wconversion -Wdouble-promotion -Wshadow -Werror"


def accepts(program, source=None, graph=None):
    account = ListedProgram(certificate_of(program))
    try:
        check_source(source, account, lambda: None) if source else check_onnx(graph, account)
    except Rejected:
        return False
    return True


def built(program, folder, *flags):
    (folder / "controller.c").write_text(c_source(certificate_of(program))[0])
    (folder / "controller.h").write_text(header_of(program))
    subprocess.run(["cc", *STRICT.split(), *flags, "controller.c", "-o", "law"], check=True, cwd=folder)
    return folder / "law"


def pointers(*arrays):
    return (array.ctypes.data_as(ctypes.c_void_p) for array in arrays)


@pytest.mark.parametrize("seed", range(12))
def test_every_machine_computes_the_listing(seed, tmp_path):
    program = random_listing(seed)
    dtype, sizes, memory = program["dtype"], program["sizes"], dict(program["memory"])
    library = ctypes.CDLL(str(built(program, tmp_path, "-shared", "-fPIC")))
    session = onnxruntime.InferenceSession(onnx_bytes(certificate_of(program)))
    law, rng = calls.law_of(certificate_of(program)), np.random.default_rng(seed)
    for _ in range(5):
        x, u, r = (rng.uniform(-1, 1, sizes[name]).astype(dtype) for name in "xur")
        first = interpreted(program, "start", {"x": x, "u": u})
        after = interpreted(program, "update", {"x": x, "r": r} | first)
        before, following = (np.array([v for name in memory for v in part[name]], dtype) for part in (first, after))
        kept, shared = np.full_like(before, np.nan), np.r_[x, u]  # u is written over x
        if memory:
            assert library.law_start(*pointers(kept, x, u)) == first["covered"] and (kept == before).all()
            library.law_update(*pointers(kept, shared, r, shared))
            started = calls.start(law, np, x, u)
            by_numpy, updated = calls.update(law, np, started, x, r)
            assert started.covered == first["covered"]
            assert np.concatenate(updated[:-1]) == pytest.approx(following, rel=1e-4, abs=1e-5)
        else:
            assert library.law_in_set(*pointers(x)) == first["covered"]
            library.law_step(*pointers(shared, shared))
            by_numpy = calls.step(law, np, x)
        assert (shared[: len(u)] == after["u"]).all() and (kept == following).all()
        assert by_numpy == pytest.approx(after["u"], rel=1e-4, abs=1e-5)
        given = {name: np.array([v, v]) for name, v in (("x", x), ("memory", before), ("r", r)) if len(v)}
        by_onnx = np.hstack(session.run(None, given))[1]
        assert by_onnx == pytest.approx(np.r_[after["u"], following], rel=1e-4, abs=1e-5)


def test_the_checker_accepts_the_files_of_each_listing_and_of_no_other():
    for seed in range(40):
        program = random_listing(seed)
        source, graph = c_source(certificate_of(program))[0], onnx_bytes(certificate_of(program))
        check_source(source, ListedProgram(certificate_of(program)), lambda: None)
        check_onnx(graph, ListedProgram(certificate_of(program)))
        other, steps = copy.deepcopy(program), len(program["update"]["steps"])
        other["update"]["steps"] += [["constant", [0.5]], ["+", program["update"]["results"]["u"], steps]]
        other["update"]["results"]["u"] = steps + 1
        assert not accepts(other, source=source) and not accepts(other, graph=graph)


def test_any_changed_constant_is_rejected():
    program = scheduled_listing(24)
    source, graph = c_source(certificate_of(program))[0], onnx_bytes(certificate_of(program))
    changed = 0
    for k, (kind, *_) in enumerate(program["update"]["steps"]):
        if kind in ("constant", "affine"):
            other = copy.deepcopy(program)
            numbers = other["update"]["steps"][k][1]
            row = numbers[-1] if kind == "affine" else numbers
            row[-1] = float(np.nextafter(np.float32(row[-1]), np.float32(np.inf)))
            assert not accepts(other, source=source) and not accepts(other, graph=graph)
            changed += 1
    assert changed >= 8


def test_large_tables_become_loops(tmp_path):
    program = scheduled_listing(80)
    assert accepts(program, source=c_source(certificate_of(program))[0])
    sizes = subprocess.run(["size", built(program, tmp_path, "-Os", "-c")], capture_output=True, text=True, check=True)
    assert 4 * 1450 < int(sizes.stdout.split()[6]) < 10_000


def test_tables_beyond_an_avr_must_refuse_it():
    program = scheduled_listing(1000)
    source = c_source(certificate_of(program))[0]
    first = source.index("#ifdef __AVR__")
    assert accepts(program, source=source)
    assert not accepts(program, source=source[:first] + source[source.index("#endif", first) + 6 :])


def test_the_memory_is_a_pytree_that_scans_and_pickles():
    program = scheduled_listing(5)
    law, x = calls.law_of(certificate_of(program)), np.float32([[0.1, 0.2, 0.3], [3, 0, 0]])
    memory = pickle.loads(pickle.dumps(calls.start(law, np, x, None)))
    assert memory._fields == ("estimate", "covered") and memory.covered.tolist() == [True, False]
    inputs = jax.lax.scan(lambda kept, _: calls.update(law, jnp, kept, jnp.asarray(x), 0.5)[::-1], memory, length=2)[1]
    first = interpreted(program, "update", {"x": x[0], "r": [0.5], "estimate": np.zeros(8)})
    second = interpreted(program, "update", {"x": x[0], "r": [0.5], "estimate": first["estimate"]})
    assert np.asarray(inputs[:, 0]) == pytest.approx(np.array([first["u"], second["u"]]), abs=1e-5)


def test_the_recorder_rounds_shares_and_prunes():
    def update(m, given):
        x = given["x"]
        m.mark("kept", x - 1)
        x / 3
        return {"u": m.clip("u", x * 0.1 + x * 0.1, -np.inf, np.array([np.inf, 2]))}

    program = record("float32", {"x": 2, "u": 2}, [], lambda m, given: {"covered": given["x"][-1] < 1}, update)
    kinds = [step[0] for step in program["update"]["steps"]]
    assert (kinds.count("*"), kinds.count("/"), kinds.count("max"), kinds.count("min")) == (1, 0, 0, 1)
    assert ["constant", [float(np.float32(0.1))]] in program["update"]["steps"]
    assert kinds[program["update"]["marks"]["kept"]] == "-"
    assert interpreted(program, "update", {"x": [50, 50]})["u"].tolist() == [10, 2]


@pytest.mark.parametrize(
    "step",
    [
        ["given", "u"],
        ["constant", [0.1]],
        ["constant", [float("inf")]],
        ["constant", [True]],
        ["constant", []],
        ["part", 0, 1, 1],
        ["part", 0, -1, 2],
        ["part", 0, 0, 4],
        ["join"],
        ["join", 0, 2],
        ["+", 0, 1],
        ["+", 0, 3],
        ["+", 0, -1],
        ["+", 0],
        ["&&", 0, 0],
        ["?", 2, 2, 2],
        ["affine", [[1, 1]], None, 0],
        ["affine", [[1, 1, 1]], [1, 1], 0],
        ["affine", [], None, 0],
        ["times", 0, 1],
        ["sqrt", 0],
    ],
)
def test_a_step_that_is_not_well_formed_is_rejected(step):
    steps = [["given", "x"], ["constant", [1.0, 2.0]], ["<", 0, 0]]
    start = {"steps": [["given", "x"], ["part", 0, 0, 1], ["<", 1, 1]], "results": {"covered": 2}, "marks": {}}
    program = {"dtype": "float32", "sizes": {"x": 3, "u": 2, "r": 0}, "memory": [], "start": start}
    check_listing(program | {"update": {"steps": steps, "results": {"u": 1}, "marks": {}}})
    with pytest.raises(Rejected, match="step 3 of the program's update"):
        check_listing(program | {"update": {"steps": [*steps, step], "results": {"u": 1}, "marks": {}}})


@pytest.mark.parametrize("name", ["x", "covered", "float", "a[2]; int b", "Upper"])
def test_the_memory_has_names_that_c_can_take(name):
    with pytest.raises(Rejected, match="cannot have a part named"):
        check_listing(scheduled_listing(2) | {"memory": [[name, 8]]})


def heater(rule):
    """A result whose listing is not proved by anything but the rule that is given."""
    problem = polyjax.Problem(
        system={"equations": ["a * T + q"], "constants": {"a": {"lower": 0.4, "upper": 0.6, "measured": True}}},
        state={"lower": -5, "upper": 5, "names": ["T"]},
        input={"lower": -2, "upper": 2, "names": ["q"]},
        tracking={"C": [[1]], "lower": -1, "upper": 1},
        start={"lower": -1, "upper": 1},
        export={"report": False},
    )

    def update(m, given):
        return {"u": m.clip("u", given["r"] - given["x"][0] * given["x"][1], -2, 2), "asked": given["r"]}

    def start(m, given):
        return {"asked": 0, "covered": m.bounded(given["x"][0], 1)}

    program = record("float32", {"x": 2, "u": 1, "r": 1}, [("asked", 1)], start, update)
    entries = {
        "program": program,
        "proof": {},
        "tracking": TrackingEntry(offset=[0.01]),
        "settling": Settling(1, [0.04]),
    }
    KINDS["scheduled"] = (rule,)
    return Result(finished_listing(issue_listing(blank_listing(spec_of(problem), **entries), NEVER), NEVER))


@pytest.fixture
def any_rule(monkeypatch):
    """Neither the rules nor the words of a real kind are used, since those read its proof."""
    monkeypatch.setitem(KINDS, "scheduled", ())
    monkeypatch.setattr(Promise, "verdict", lambda _: "It settles.")
    monkeypatch.setattr(Promise, "lines", lambda _: [Line("Settling", "{settling.steps:time}")])


def test_a_listing_is_saved_loaded_verified_and_exported(any_rule, tmp_path):
    result = heater(lambda case: None)
    folder = result.save(tmp_path / "first")
    assert result.status == "certified" and result.certificate.deployed == {"dtype": "float32"}
    assert polyjax.verify(folder) and not (folder / "network.npz").exists()
    assert "x[1]: a" in (folder / "controller.h").read_text()
    for law in (result.law, polyjax.load(folder), polyjax.load(folder, backend="numpy")):
        x = np.float32([0.5, 0.5])
        u, memory = law.update(law.start(x), x, 1.0)
        assert (float(u[0]), float(memory.asked[0]), bool(memory.covered)) == (0.75, 1, True)
    assert polyjax.export(folder, prefix="oven", out=tmp_path / "second").status == "certified"
    assert polyjax.verify(tmp_path / "second") and "oven_update" in (tmp_path / "second/controller.c").read_text()
    with pytest.raises(polyjax.InputError, match="export.dtype"):
        polyjax.export(folder, dtype="float64")


@pytest.mark.parametrize(
    "change",
    [
        lambda c: c["program"]["update"]["steps"].append(["constant", [1.0]]),
        lambda c: c["problem"]["state"].update(upper=[4.0]),
        lambda c: c["deployed"].update(dtype="float64"),
        lambda c: c.update(kind="funnel"),
        lambda c: c.update(format=3),
        lambda c: c.update(rate=0.5),
    ],
)
def test_the_code_is_tied_to_the_listing_and_the_problem(any_rule, tmp_path, change):
    assert not edit(heater(lambda case: None).save(tmp_path), change)


def test_a_listing_that_a_rule_rejects_has_no_code(any_rule, tmp_path):
    def rule(case):
        raise Rejected("the state leaves")

    result = heater(rule)
    assert result.status == "unknown" and "the state leaves" in result.summary()
    assert [path.name for path in result.save(tmp_path).iterdir()] == ["certificate.json"]


def test_code_that_the_checker_rejects_is_never_certified(any_rule, monkeypatch):
    monkeypatch.setattr("polyjax._law.machines.c_listing.rolled", lambda statements, _: statements[1:])
    result = heater(lambda case: None)
    assert result.status == "unknown" and "controller.c is not the certified law" in result.certificate.reason


def test_the_seal_holds_the_order_of_the_measured_constants():
    def sealed(*names):
        constants = {name: {"lower": 0, "upper": 1, "measured": True} for name in names}
        return seal({"problem": {"system": {"constants": constants}}, "program": {}})

    assert sealed("a", "b") != sealed("b", "a")
