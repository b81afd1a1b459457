import gc
import hashlib
import json
import os
import pickle
import shutil
import tempfile
from dataclasses import astuple, is_dataclass
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings
from support import CLOSED_LOOP, HEXAGON, QUIET, ROOT, case, plant, scalar_problem, stable_pair

import polyjax
from polyjax._deadline import Deadline
from polyjax._sets.largest.find import find_set
from polyjax._sets.largest.linear import linear_set

jax.config.update("jax_numpy_dtype_promotion", "strict")
settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_configure(config):
    """The tests compile far more than they compute, so they compile quickly and share the code, leaving none behind."""
    if not hasattr(config, "workerinput"):
        # XLA aborts on a flag that it does not know.
        flags = [os.environ.get("XLA_FLAGS", ""), "--xla_backend_optimization_level=1"]
        if jax.__version__.startswith("0.10."):
            flags += ["--xla_cpu_use_fusion_emitters=false", "--xla_cpu_parallel_codegen_split_count=1"]
        os.environ["XLA_FLAGS"] = " ".join(flags)
        # glibc would hand each large temporary array back to the system, and fault it in again.
        os.environ |= {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}
        os.environ["POLYJAX_CACHE"] = tempfile.mkdtemp()
        config.add_cleanup(lambda: shutil.rmtree(os.environ["POLYJAX_CACHE"], ignore_errors=True))
    jax.config.update("jax_compilation_cache_dir", os.environ["POLYJAX_CACHE"] + "/tests")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache")  # half written


def pytest_collection_finish():
    """What has been imported stays, so the garbage collector need not walk through it again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def shared_sets(request):
    """The search for a plant's set runs once for all workers. Tests that patch code or limit the time search anew."""

    def remembered(search):
        def answer(*arguments, **named):
            (deadline,) = (one for one in arguments if isinstance(one, Deadline))
            if "monkeypatch" in request.fixturenames or deadline.remaining < 60:
                return search(*arguments, **named)
            given = [search.__name__, named, *(one for one in arguments if one is not deadline)]
            text = json.dumps(given, default=lambda one: astuple(one) if is_dataclass(one) else one.tolist())
            key = hashlib.sha256(text.encode()).hexdigest()
            if not (path := Path(os.environ["POLYJAX_CACHE"], key)).exists():
                own = path.with_suffix(f".{os.getpid()}")
                own.write_bytes(pickle.dumps(search(*arguments, **named)))
                own.replace(path)
            return pickle.loads(path.read_bytes())

        return answer

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("polyjax._sets.choice.find_set", remembered(find_set))
        patch.setattr("polyjax._sets.largest.find.linear_set", remembered(linear_set))
        yield


@pytest.fixture
def unoptimised():
    """For tests that call their compiled code only a few times. Training would take twice as long."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def plain_settling(monkeypatch):
    """For tests of other claims, on plants where the search for a sharper time to settle takes seconds."""
    for search in ("_by_tube", "_by_links"):
        monkeypatch.setattr(f"polyjax._certify.claims.settling.{search}", lambda record, model, goal, plain, _: plain)


@pytest.fixture
def no_estimates(monkeypatch):
    """For tests of a proof, on loops so slow that the summary's sampled figures take seconds."""
    for estimate in ("_simulate.ratio.cost_entry", "_api.finish.stepping_in", "_api.finish.add_figures"):
        monkeypatch.setattr(f"polyjax.{estimate}", lambda *_: None)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """The folder of a whole run of kind error. Tests that change it work on a copy."""
    folder = tmp_path_factory.mktemp("trained")
    assert polyjax.synthesize(plant("double_integrator", {"export.report": True}), out=folder).status == "certified"
    return folder


@pytest.fixture(scope="session")
def following(tmp_path_factory):
    """The folder of a heater that follows set points, whose names are hostile to HTML and to matplotlib."""
    problem = polyjax.Problem(
        system={"A": 0.9, "B": 0.5, "sampling_time": 2.0},
        state={"lower": 10, "upper": 30, "operating_point": 20, "names": ["<b>室 $T_{$"], "units": ["°C"]},
        input={"lower": 0, "upper": 6, "operating_point": 3, "names": ["heat\x1b[2J"], "units": ["$^$"]},
        tracking={"C": [[1]], "lower": 12, "upper": 28},
        certifier={"workers": 1},
    )
    folder = tmp_path_factory.mktemp("following")
    assert polyjax.synthesize(problem, out=folder).status == "certified"
    return folder


@pytest.fixture(scope="session")
def combined(tmp_path_factory):
    """The folder of a continuous, uncertain, disturbed plant with every feature of a problem file at once."""
    problem = polyjax.Problem(
        system={"A": [[[-0.5]], [[-0.52]]], "B": [[[1.0]], [[1.03]]], "time": "continuous", "sampling_time": 0.4},
        disturbance={"E": [[1.0]], "lower": -0.01, "upper": 0.02},
        state={"lower": 290.1, "upper": 310.3, "operating_point": 300.1, "names": ["*/ #error ??/"], "units": ["°K"]},
        input={"lower": 13.1, "upper": 26.7, "operating_point": 20.3, "rate": 0.7},
        output={"C": [[0.1]], "D": [[1.0]], "lower": 43.5, "upper": 56.5},
        noise={"lower": -0.02, "upper": 0.03},
        tracking={"C": [[1]], "lower": 294.3, "upper": 305.7},
        start={"lower": 297, "upper": 303},
        cost={"change": 0.1},
        export={"report": False, "prefix": "oven"},
        certifier={"workers": 1},
    )
    folder = tmp_path_factory.mktemp("combined")
    assert polyjax.synthesize(problem, out=folder).status == "certified"
    return folder


@pytest.fixture(scope="session")
def projecting(tmp_path_factory):
    """The folder of a law that projects its two inputs onto a hexagon."""
    layers = [([[-0.25, 0.0625], [0, -0.25]], None)]
    return polyjax.certify(stable_pair(input=HEXAGON), layers).save(tmp_path_factory.mktemp("projecting"))


@pytest.fixture(scope="session")
def guarding(tmp_path_factory):
    """The folder of a shield on an unstable plant with one state, whose network wants to leave."""
    problem = scalar_problem(1.25).replace({"certificate.kind": "shield", "set.contraction": None})
    layers = [([[1.0], [-2.0]], [0.5, 0.25]), ([[1.0, -1.0]], None)]
    return polyjax.certify(problem, layers).save(tmp_path_factory.mktemp("guarding"))


@pytest.fixture(scope="session")
def observing(tmp_path_factory):
    """The folder of a delayed lag with a sensor, which follows set points under a measured and a hidden load."""
    problem = polyjax.Problem(
        system={"A": 0.75, "B": 0.5, "delay": 2},
        state={"lower": -2, "upper": 7},
        input={"lower": -2, "upper": 5},
        sensor={"C": [[2]], "noise": [0.01], "names": ["level"]},
        disturbance={"E": [[0.25, 0.25]], "lower": -0.2, "upper": 0.2, "measured": [True, False]},
        tracking={"C": [[1]], "lower": 0, "upper": 5},
        start={"lower": -0.1, "upper": 0.1},
    )
    return polyjax.synthesize(problem.replace(QUIET)).save(tmp_path_factory.mktemp("observing"))


@pytest.fixture
def sealed(tmp_path):
    """The folder of a given network, for a test to change."""
    return polyjax.certify(*case("no_bias", CLOSED_LOOP)[:2]).save(tmp_path)


@pytest.fixture
def editable(request, tmp_path):
    """A copy of the folder that the parameter names: a fixture, or a released result in tests/data."""
    released = "/" in request.param
    source = ROOT / "tests/data" / request.param if released else request.getfixturevalue(request.param)
    return shutil.copytree(source, tmp_path / "copy")


@pytest.fixture(scope="session")
def sensing(tmp_path_factory):
    """The folder of an oven behind a slow probe, with a delay, a rate limit, a hidden load and a measured one."""
    problem = polyjax.Problem(
        system={"A": [[0.8, 0], [0.5, 0.5]], "B": [[0.4], [0]], "delay": 2},
        state={"lower": 15, "upper": 25, "operating_point": 20, "names": ["heat", "probe"]},
        input={"lower": -1, "upper": 3, "operating_point": 1, "rate": 0.8},
        sensor={"C": [0, 1], "noise": 0.01},
        disturbance={"E": [[0.4, 0.4], [0, 0]], "lower": [-0.2, -0.05], "upper": [0.1, 0], "measured": [False, True]},
        tracking={"C": [0, 1], "lower": 18, "upper": 22},
        start={"lower": 19.7, "upper": 20.3},
        certifier={"workers": 1},
    )
    folder = tmp_path_factory.mktemp("sensing")
    assert polyjax.synthesize(problem, out=folder).status == "certified"
    return folder
