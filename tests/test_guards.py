"""controller.c does not build where the proof would not hold."""

import json
import re
import shutil
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest

from polyjax._law.machines.c_file import c_source

pytest.importorskip("ziglang")
CLANG = [sys.executable, "-m", "ziglang", "clang", "-target", "thumbv7em-none-eabihf", "-w"]


def refusal(compiler, folder, scratch, *flags):
    command = [*compiler, *flags, "-c", folder / "controller.c", "-o", scratch / "law.o"]
    done = subprocess.run(command, capture_output=True, text=True)
    return done.stderr if done.returncode else ""


@pytest.mark.parametrize(
    "flag", ["-fno-honor-nans", "-fno-honor-infinities", "-funsafe-math-optimizations", "-freciprocal-math"]
)
def test_clang_refuses_flags_for_which_it_has_no_macro(following, tmp_path, flag):
    assert "The proof needs IEEE 754 arithmetic" in refusal(CLANG, following, tmp_path, "-Os", flag)
    assert refusal(CLANG, following, tmp_path, "-Os", flag, "-fno-fast-math") == ""


@pytest.mark.skipif(not shutil.which("avr-gcc"), reason="needs gcc-avr")
@pytest.mark.parametrize(("width", "builds"), [(68, True), (74, False)])
def test_tables_beyond_60_kb_do_not_build_for_an_avr(projecting, tmp_path, width, builds):
    """No one table is too large for the compiler. The weights are put in afterwards, since their proof is slow."""
    certificate, rng = json.loads((projecting / "certificate.json").read_text()), np.random.default_rng(0)
    for k, (columns, rows) in enumerate(pairwise([2, width, width, width, width, 2])):
        certificate["weights"][f"W{k}"] = (rng.integers(1, 99, (rows, columns)) / 2**12).tolist()
        certificate["weights"][f"b{k}"] = [1.0] * rows
    source = c_source(certificate)[0]
    (tmp_path / "controller.c").write_text(source)
    tables = [4 * int(size) for size in re.findall(r"\[(\d+)\] = \{\n", source)]
    assert max(tables) < 2**15 and (2**15 < sum(tables) < 60_000 if builds else sum(tables) > 2**16)
    said = refusal(["avr-gcc", "-mmcu=atmega2560", "-std=gnu11", f"-I{projecting}"], tmp_path, tmp_path)
    assert said == "" if builds else "first 64 kB" in said
