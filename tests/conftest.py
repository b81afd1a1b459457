import jax
import pytest
from support import plant

import polyjax

jax.config.update("jax_numpy_dtype_promotion", "strict")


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
