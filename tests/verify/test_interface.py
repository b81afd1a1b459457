"""The checker is small, and needs nothing of polyjax but the trusted mathematics."""

import ast
import sys

import pytest
from support import CASES, ROOT, python


@pytest.mark.parametrize("package", ["_trusted", "_verify"])
def test_the_checker_stands_alone(package):
    allowed = {"numpy", *sys.stdlib_module_names}
    for path in (ROOT / "polyjax" / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                assert {alias.name for alias in node.names} <= allowed
            elif isinstance(node, ast.ImportFrom) and not f"{node.module}.".startswith("polyjax._trusted."):
                depth = len(path.relative_to(ROOT / "polyjax").parts) - 1
                assert 0 < node.level <= depth or (node.level == 0 and node.module.split(".")[0] in allowed)


def test_what_starts_without_jax_and_without_a_solver(sealed):
    assert python(
        f"""
import sys, polyjax
from polyjax._cli.main import main
assert main(["verify", {str(sealed)!r}]) == 0
polyjax.load({str(sealed)!r}, backend="numpy")([1.0, 2.0])
assert not {{"jax", "highspy", "gurobipy", "scipy"}} & set(sys.modules)
assert main(["certify", "{CASES}/medium/problem.toml", "{CASES}/medium/network.npz", "--out", {str(sealed)!r}]) == 0
assert "jax" not in sys.modules
import jax
before = dict(jax.config.values)
[getattr(polyjax, name) for name in polyjax.__all__]
assert before.items() <= jax.config.values.items()
"""
    ).startswith("Verified")
