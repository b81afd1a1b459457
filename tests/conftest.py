import os
import shutil
import tempfile

import jax
import pytest
from hypothesis import HealthCheck, settings
from support import plant

import polyjax

jax.config.update("jax_numpy_dtype_promotion", "strict")
settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_configure(config):
    """The tests compile far more than they compute, so they compile quickly and share the code, leaving none behind."""
    if not hasattr(config, "workerinput"):
        # XLA aborts on a flag that it does not know.
        older_emitters = " --xla_cpu_use_fusion_emitters=false" * jax.__version__.startswith("0.10.")
        os.environ["XLA_FLAGS"] = (
            f"{os.environ.get('XLA_FLAGS', '')} --xla_backend_optimization_level=1{older_emitters}"
        )
        os.environ["POLYJAX_CACHE"] = tempfile.mkdtemp()
        config.add_cleanup(lambda: shutil.rmtree(os.environ["POLYJAX_CACHE"], ignore_errors=True))
    jax.config.update("jax_compilation_cache_dir", os.environ["POLYJAX_CACHE"] + "/tests")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache")  # half written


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
