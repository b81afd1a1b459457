"""A loop closed in OpenModelica, around the FMU that it imports."""

import csv
import shutil
import subprocess

import numpy as np
import pytest
from support import compiled

import polyjax

pytestmark = pytest.mark.skipif(not shutil.which("omc"), reason="needs OpenModelica")

# The compiler comes without Modelica's standard library, of which an imported FMU needs only these connectors.
# The plant is the heater's, in continuous time: over a sample of 2 s, A is 0.9 and B is 0.5.
MODELS = """
package Modelica package Blocks package Interfaces
  connector RealInput = input Real;
  connector RealOutput = output Real;
  connector BooleanOutput = output Boolean;
end Interfaces; end Blocks; end Modelica;

model Loop
  controller_me_FMU law;
  Real T(start = 14, fixed = true);
equation
  der(T) = log(0.9) / 2 * (T - 20 - 5 * (law.u_heat_2J - 3));
  law.x_b_T = T;
  law.r_b_T = if time < 21 then 28 else 12;
end Loop;
"""
SCRIPT = """
loadFile(importFMU("copy/controller.fmu"));
loadFile("models.mo");
setCompiler("cc"); // conda-forge names the compiler of the machine that built it
setCXXCompiler("cc");
setCFlags(getCFlags() + " -O0");
simulate(Loop, stopTime = 60, numberOfIntervals = 60, tolerance = 1e-9, outputFormat = "csv");
getErrorString();
"""


@pytest.mark.parametrize("editable", ["following"], indirect=True)
def test_the_closed_loop_is_that_of_the_c_code(editable, tmp_path):
    polyjax.export(editable, fmu=True)
    (tmp_path / "models.mo").write_text(MODELS)
    (tmp_path / "run.mos").write_text(SCRIPT)
    said = subprocess.run(["omc", "run.mos"], cwd=tmp_path, capture_output=True, text=True).stdout
    assert "The simulation finished successfully" in said, said
    with (tmp_path / "Loop_res.csv").open() as file:
        rows = {float(row["time"]): row for row in csv.DictReader(file)}
    start, update = compiled(editable, tmp_path)
    x = 14.0
    memory, _ = start([[x]], 3)
    for k in range(30):
        u = float(update(memory, [[x]], [[28 if k <= 10 else 12]])[0, 0])
        halfway = rows[2 * k + 1]
        found = [float(halfway[name]) for name in ("T", "law.u_heat_2J", "law.covered")]
        rest = 20 + 5 * (u - 3)
        np.testing.assert_allclose(found, [rest + 0.9**0.5 * (x - rest), u, 1], atol=1e-3)
        x = rest + 0.9 * (x - rest)
    assert x < 13
