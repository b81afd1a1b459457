"""`export --fmu`, judged by FMPy."""

import json
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
import test_listing
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from support import ROOT, compiled

import polyjax
from polyjax._cli.main import main
from polyjax._deliver.fmu.archive import fmu_bytes
from polyjax._deliver.interface import Interface, Signal
from polyjax._errors import InputWarning

any_rule = test_listing.any_rule


@pytest.fixture(scope="module")
def heater(following, tmp_path_factory):
    folder = shutil.copytree(following, tmp_path_factory.mktemp("fmu") / "heater")
    assert main(["export", str(folder), "--fmu"]) == 0
    assert (folder / "certificate.json").read_bytes() == (following / "certificate.json").read_bytes()
    return folder


def unpacked(folder, scratch):
    """FMPy looks for the binary under an x86 name on every processor."""
    (binaries,) = Path(fmpy.extract(folder / "controller.fmu", scratch), "binaries").iterdir()
    binaries.rename(binaries.with_name(fmpy.platform))
    return str(scratch)


class Unit:
    """An initialised FMU, whose variables go by their names."""

    def __init__(self, folder, scratch, kind, start=0.0, **values):
        self.description = fmpy.read_model_description(folder / "controller.fmu")
        self.refs = {variable.name: variable.valueReference for variable in self.description.modelVariables}
        self.log = []
        self.fmu = fmpy.instantiate_fmu(unpacked(folder, scratch / kind), self.description, kind, logger=self.note)
        self.fmu.setupExperiment(startTime=start)
        self.fmu.enterInitializationMode()
        self.set(**values)
        self.fmu.exitInitializationMode()

    def note(self, environment, name, status, category, message):
        self.log.append(message.decode())

    def set(self, **values):
        self.fmu.setReal([self.refs[name] for name in values], list(values.values()))

    def __getitem__(self, name):
        return (self.fmu.getBoolean if name == "covered" else self.fmu.getReal)([self.refs[name]])[0]


def by_exchange(unit, time, **inputs):
    unit.fmu.setTime(time)
    if time > 5:
        unit.fmu.enterEventMode()
    unit.set(**dict.fromkeys(inputs, 13.0))  # a tool may iterate at an event, and only its last values count
    unit.fmu.newDiscreteStates()
    unit.set(**inputs)
    assert unit.fmu.newDiscreteStates()[-2:] == (True, time + 2)
    unit.fmu.enterContinuousTimeMode()
    unit.fmu.setTime(time + 1)
    unit.set(**dict.fromkeys(inputs, 99.0))


def by_half_steps(unit, time, **inputs):
    unit.set(**inputs)
    unit.fmu.doStep(time, 1.0)
    unit.set(**dict.fromkeys(inputs, 99.0))
    unit.fmu.doStep(time + 1, 1.0)


def by_feedthrough(unit, time, **inputs):
    """FMI 2.0 forbids this order of calls, but some tools use it."""
    unit.set(**inputs)
    early = unit["u_heat_2J"]
    unit.fmu.doStep(time, 2.0)
    assert unit["u_heat_2J"] == early


@pytest.mark.parametrize(
    ("kind", "advance"),
    [("ModelExchange", by_exchange), ("CoSimulation", by_half_steps), ("CoSimulation", by_feedthrough)],
)
def test_the_closed_loop_is_that_of_the_c_code(heater, tmp_path, kind, advance):
    unit, x = Unit(heater, tmp_path, kind, start=5.0, x_b_T=14.0), 14.0
    start, update = compiled(heater, tmp_path)
    memory, _ = start([[x]], 3)
    for k, r in enumerate([28.0] * 3 + [12.0] * 5 + [99.0] + [np.nan] * 60):
        advance(unit, 5 + 2.0 * k, x_b_T=x, r_b_T=r)
        assert unit["covered"] and unit["u_heat_2J"] == update(memory, [[x]], [[r]])[0, 0]
        x = 20 + 0.9 * (x - 20) + 0.5 * (unit["u_heat_2J"] - 3)
        assert 10 <= x <= 30
    assert x == pytest.approx(28, abs=1e-3)


def test_it_is_valid_and_holds_the_verified_c(heater, tmp_path):
    assert validate_fmu(str(heater / "controller.fmu")) == [] and polyjax.verify(heater)
    with zipfile.ZipFile(heater / "controller.fmu") as archive:
        archive.extractall(tmp_path)
    for name in ("controller.c", "controller.h"):
        assert (tmp_path / "sources" / name).read_bytes() == (heater / name).read_bytes()
    standard = Path(fmpy.__file__).parent / "c-code"  # the real headers, against which a wrong signature fails
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", f"-I{standard}"]
    subprocess.run(["cc", *flags, "-c", "sources/fmu.c", "-o", "fmu.o"], cwd=tmp_path, check=True)


def test_rolling_back_and_wrong_calls(heater, tmp_path):
    unit = Unit(heater, tmp_path, "CoSimulation", x_b_T=500.0)
    assert not unit["covered"]
    saved, answers = unit.fmu.getFMUstate(), []
    for _ in range(2):
        unit.fmu.setFMUstate(saved)
        for k in range(3):
            by_half_steps(unit, 2.0 * k, x_b_T=20.0, r_b_T=21.0)
        answers.append(unit["u_heat_2J"])
    assert answers[0] == answers[1] != 3
    for wrong in (lambda: unit.fmu.doStep(6.0, -1), lambda: unit.set(u_heat_2J=1), lambda: unit.set(sampling_time=1)):
        with pytest.raises(FMICallException):
            wrong()


def test_a_step_over_several_samples_runs_each_and_is_not_covered(heater, tmp_path):
    unit = Unit(heater, tmp_path, "CoSimulation", x_b_T=14.0, r_b_T=28.0)
    start, update = compiled(heater, tmp_path)
    memory, _ = start([[14.0]], 3)
    expected = [update(memory, [[14.0]], [[28.0]])[0, 0] for _ in range(3)]
    unit.fmu.doStep(0.0, 0.02)
    assert unit["covered"] and unit.log == []
    unit.fmu.doStep(0.02, 5.0)
    assert unit["u_heat_2J"] == expected[2] and not unit["covered"]
    unit.fmu.doStep(5.02, 5.0)
    assert len(unit.log) == 1 and "passed over a sampling instant" in unit.log[0]


def test_a_time_event_that_is_missed_by_rounding(heater, tmp_path):
    """Ten steps of 0.2 end just short of 2. A tool that asks gets a step event, and any other a late sample."""
    start, update = compiled(heater, tmp_path)
    memory, _ = start([[20.0]], 3)
    expected = [update(memory, [[x]], [[20.0]])[0, 0] for x in (20.0, 20.5)][1]
    for asks in (True, False):
        unit = Unit(heater, tmp_path / str(asks), "ModelExchange")
        due, time, events = unit.fmu.newDiscreteStates()[-1], 0.0, []
        unit.fmu.enterContinuousTimeMode()
        for step in range(1, 13):
            time += 0.2
            unit.fmu.setTime(time)
            if (asks and unit.fmu.completedIntegratorStep()[0]) or time >= due:
                unit.fmu.enterEventMode()
                unit.fmu.newDiscreteStates()
                unit.set(x_b_T=20.5)
                due = unit.fmu.newDiscreteStates()[-1]
                unit.fmu.enterContinuousTimeMode()
                events.append(step)
        assert events == [10 if asks else 11] and due == 4 and unit["u_heat_2J"] == expected != 3
        assert unit["covered"] == asks and len(unit.log) == (not asks)
    assert not unit.description.modelExchange.completedIntegratorStepNotNeeded


ECHO = {
    "controller.h": b"void echo_step(const float x[], float u[]);\nint echo_in_set(const float x[]);\n",
    "controller.c": b"void echo_step(const float x[], float u[]) { u[0] = x[0]; }\n"
    b"int echo_in_set(const float x[]) { return x[0] < 9; }\n",
}


def echo(folder, latency=None):
    """The FMU of a law that gives its reading back, each half second. It needs an interface, and no model."""
    signals = {"x": [Signal("", "", "x", 0.0)], "u": [Signal("", "", "u", 0.0)], "r": []}
    functions = {"step": ("x",), "in_set": ("x",)}
    interface = Interface("echo", "float", 0.5, signals=signals, functions=functions, memory={}, latency=latency)
    (folder / "controller.fmu").write_bytes(fmu_bytes(interface, ECHO, "An echo."))
    return zipfile.Path(folder / "controller.fmu")


@pytest.mark.parametrize(
    ("latency", "quiet", "words"), [(None, 0.05, "u acts at once"), (0.002, 0.002, "a lag of up to 0.002 s")]
)
def test_co_simulation_says_what_covers_its_lag(tmp_path, latency, quiet, words):
    echo(tmp_path, latency)
    unit = Unit(tmp_path, tmp_path, "CoSimulation")
    default = float(unit.description.defaultExperiment.stepSize)
    assert default <= min(quiet, 0.005) and 0.5 / default == pytest.approx(round(0.5 / default))
    for k, step in enumerate([default, quiet, 1.1 * quiet, 0.5]):
        unit.set(x1=k + 1.0)
        unit.fmu.doStep(0.5 * k, step)
        assert unit["u1"] == k + 1 and len(unit.log) == (k >= 2)
        unit.fmu.doStep(0.5 * k + step, 0.5 - step)
    assert unit["covered"] and words in unit.log[0] and words in unit.description.description


def test_the_sources_carry_the_prefix_that_a_static_link_needs(tmp_path):
    echo(tmp_path)
    sources = Path(fmpy.extract(tmp_path / "controller.fmu", tmp_path / "all"), "sources")
    (sources / "fmi2Functions.h").write_text(  # the standard's way to name a function; FMPy's copy leaves it out
        "#define paste(a, b) a##b\n#define glue(a, b) paste(a, b)\n"
        "#ifdef FMI2_FUNCTION_PREFIX\n#define fmi2DoStep glue(FMI2_FUNCTION_PREFIX, fmi2DoStep)\n#endif\n"
    )
    for flags, name in (([], "echo_fmi2DoStep"), (["-DFMI2_OVERRIDE_FUNCTION_PREFIX"], "fmi2DoStep")):
        assert f" {name}(" in subprocess.check_output(["cc", "-E", *flags, "fmu.c"], cwd=sources, text=True)


@pytest.mark.parametrize(
    ("macros", "path"),
    [
        ("__linux__ __x86_64__", "linux64/echo.so"),
        ("__linux__ __aarch64__", "aarch64-linux/echo.so"),
        ("__linux__ __arm__", "aarch32-linux/echo.so"),
        ("__APPLE__ __aarch64__", "aarch64-darwin/echo.dylib"),
        ("_WIN32 __i386__", "win32/echo.dll"),
    ],
)
def test_the_binary_is_filed_under_what_the_compiler_builds_for(tmp_path, monkeypatch, macros, path):
    compiler = (
        f"import sys; open(sys.argv[-1], 'w');print(*(f'#define {{name}} 1' for name in {macros.split()}), sep=chr(10))"
    )
    monkeypatch.setenv("CC", shlex.join([sys.executable, "-S", "-c", compiler]))
    assert (echo(tmp_path) / "binaries" / path).is_file()


@pytest.mark.parametrize("editable", ["projecting"], indirect=True)
def test_a_law_without_memory_or_sampling_time_under_fmpys_own_solver(editable, tmp_path):
    polyjax.export(editable, prefix="motor", fmu=True)
    path, law = str(editable / "controller.fmu"), polyjax.load(editable, backend="numpy")
    inputs = np.array([(0, 0, 1), (2, 20, 1)], [(name, float) for name in ("time", "x1", "x2")])
    settings = {"stop_time": 1.9, "output_interval": 0.1, "start_values": {"sampling_time": 0.25}, "input": inputs}
    settings |= {"fmi_type": "ModelExchange", "solver": "Euler", "step_size": 0.01}
    found = fmpy.simulate_fmu(unpacked(editable, tmp_path / "all"), **settings)
    found = found[np.abs(found["time"] / 0.25 - np.round(found["time"] / 0.25)) > 0.01]
    sampled = np.column_stack([2.5 * np.floor(found["time"] / 0.25), np.ones(len(found))])
    np.testing.assert_allclose(np.column_stack([found["u1"], found["u2"]]), law(sampled), atol=1e-5)
    assert validate_fmu(path) == [] and found["covered"][0] and not found["covered"][-1]


@pytest.mark.parametrize("editable", ["guarding"], indirect=True)
def test_a_shield_filters_the_tools_own_controller(editable, tmp_path):
    polyjax.export(editable, fmu=True)
    unit, (start, update), x = Unit(editable, tmp_path, "CoSimulation", x1=0.5), compiled(editable, tmp_path), 0.5
    unit.fmu.setBoolean([unit.refs["filter"]], [True])
    memory, applied = start([[x]], 0)[0], []
    for k, wanted in enumerate([0.25] * 30 + [np.nan]):
        unit.set(x1=x, wanted1=wanted)
        unit.fmu.doStep(k, 1.0)
        applied.append(unit["u1"])
        assert applied[-1] == update(memory, np.array([[x]]), wanted=[[wanted]])[0, 0]
        x = 1.25 * x + applied[-1]
    assert applied[0] == 0.25 and abs(x) < 4 and validate_fmu(str(editable / "controller.fmu")) == []


@pytest.mark.parametrize("editable", ["observing"], indirect=True)
def test_readings_and_measured_loads_are_its_inputs(editable, tmp_path):
    polyjax.export(editable, fmu=True)
    unit, x, sent = Unit(editable, tmp_path, "CoSimulation"), 0.0, [0.0, 0.0]
    for k in range(150):
        unit.set(x_level=2 * x, x_load_1=0.2, r1=4.0)
        unit.fmu.doStep(k, 1.0)
        sent.append(unit["u1"])
        x = 0.75 * x + 0.5 * sent[-3] + 0.25 * (0.2 + 0.1)
        assert unit["covered"] and -2 <= x <= 7
    assert x == pytest.approx(4, abs=1e-3)


def test_a_listing_with_a_measured_constant(any_rule, tmp_path):
    """Its law is u = r - a T."""
    folder = test_listing.heater(lambda case: None).save(tmp_path / "out")
    polyjax.export(folder, fmu=True, arduino=True)
    unit = Unit(folder, tmp_path, "CoSimulation", x_T=0.5, r_T=1.0)
    assert unit["covered"] and unit["u_q"] == 0.75
    unit.set(x_T=2.0, x_a=0.4375)
    unit.fmu.doStep(0.0, 0.01)
    assert unit["u_q"] == 0.125 and validate_fmu(str(folder / "controller.fmu")) == [] and polyjax.verify(folder)
    assert "x[1] = 0.5; /* a */" in (folder / "controller_arduino/examples/Loop/Loop.ino").read_text()


def test_no_wrapper_outlives_its_code_and_no_edit_is_lost(sealed):
    polyjax.export(sealed, dtype="float32", fmu=True)
    polyjax.export(sealed, arduino=True)
    assert (sealed / "controller.fmu").exists()
    (sealed / "controller_arduino/examples/Loop/Loop.ino").write_text("mine")
    polyjax.export(sealed, prefix="other")
    assert [path.name for path in sealed.glob("controller*") if path.suffix not in (".c", ".h")] == [
        "controller_arduino.kept1"
    ]
    assert (sealed / "controller_arduino.kept1/examples/Loop/Loop.ino").read_text() == "mine"


@pytest.mark.parametrize("editable", ["following"], indirect=True)
def test_edited_c_is_not_wrapped(editable):
    honest = (editable / "controller.c").read_bytes()
    (editable / "controller.c").write_bytes(honest.replace(b"u[0] =", b"u[0] = 2 *"))
    polyjax.export(editable, arduino=True)
    assert (editable / "controller_arduino/src/controller.c").read_bytes() == honest and polyjax.verify(editable)


def test_without_a_compiler(tmp_path, monkeypatch, capsys):
    released = ROOT / "tests/data/format_2/governed"
    monkeypatch.setenv("CC", str(tmp_path / "missing"))
    assert main(["export", str(released), "--fmu", "--out", str(tmp_path), "--json"]) == 2
    assert "could not build the FMU" in json.loads(capsys.readouterr().out)["reason"]
    monkeypatch.setattr("polyjax._deliver.fmu.archive._compiler", list)
    with pytest.warns(InputWarning, match="only sources"):
        polyjax.export(tmp_path, fmu=True)
    assert validate_fmu(str(tmp_path / "controller.fmu")) == []
