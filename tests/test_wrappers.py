"""No FMU and no Arduino library lies beside other C."""

import os
import shutil

import pytest
from support import scalar_problem

import polyjax
from polyjax._deliver import wrappers
from polyjax._verify import Rejected
from polyjax._verify.code.wrappers import CODE, check_wrappers

WRAPPERS = ("controller.fmu", "controller_arduino")


class Killed(BaseException):
    pass


@pytest.fixture(scope="module")
def laws():
    problem = scalar_problem(1.25).replace({"certificate.kind": "closed-loop"})
    return [polyjax.certify(problem, [([[gain]], None)]) for gain in (-1.0, -0.75)]


@pytest.fixture(autouse=True)
def no_binary(monkeypatch):
    monkeypatch.setattr("polyjax._deliver.fmu.archive._compiler", lambda: ["cc"])
    monkeypatch.setattr("polyjax._deliver.fmu.archive._binary", lambda *_: {})


def visible(folder):
    return sorted(path.name for path in folder.glob("controller*") if path.name not in CODE)


@pytest.mark.parametrize("renamings", range(3))
def test_after_an_interrupted_export_the_next_run_leaves_no_wrapper(laws, tmp_path, monkeypatch, renamings):
    laws[0].save(tmp_path)
    replace, left = os.replace, iter(range(renamings))

    def dying(*paths):
        if next(left, None) is None:
            raise Killed
        replace(*paths)

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(os, "replace", dying)
        patch.setattr(shutil, "rmtree", lambda *_, **__: None)  # a killed process does not tidy up
        polyjax.export(tmp_path, fmu=True, arduino=True)
    assert polyjax.verify(tmp_path) and len(visible(tmp_path)) == max(renamings - 1, 0)
    laws[1].save(tmp_path)
    assert polyjax.verify(tmp_path) and visible(tmp_path) == []


def test_a_run_that_ends_during_an_export(laws, tmp_path, monkeypatch):
    laws[0].save(tmp_path)
    pack = wrappers.fmu_bytes
    monkeypatch.setattr(wrappers, "fmu_bytes", lambda *arguments: laws[1].save(tmp_path) and pack(*arguments))
    with pytest.raises(polyjax.InputError, match="another result during the export"):
        polyjax.export(tmp_path, fmu=True, arduino=True)
    assert polyjax.verify(tmp_path) and visible(tmp_path) == []


@pytest.mark.parametrize("name", WRAPPERS)
def test_verify_notices_a_stale_wrapper_and_export_sets_it_aside(laws, tmp_path, name):
    old, new = laws[0].save(tmp_path / "old"), laws[1].save(tmp_path / "new")
    polyjax.export(old, fmu=True, arduino=True)
    (old / name).rename(new / name)
    verdict = polyjax.verify(new)
    assert not verdict and verdict.message.startswith(f"{name} does not hold the certified")
    polyjax.export(new, fmu=True, arduino=True)
    assert polyjax.verify(new) and len(visible(new)) == 3 and set(WRAPPERS) < set(visible(new))


def test_what_counts_as_a_wrapper(tmp_path):
    code = dict.fromkeys(CODE, b"one\ntwo\n")
    (tmp_path / "notes_arduino").mkdir()
    (tmp_path / "motor_arduino/src").mkdir(parents=True)
    for name in CODE:
        (tmp_path / "motor_arduino/src" / name).write_bytes(b"one\r\ntwo\r\n")
    check_wrappers(tmp_path, code)
    for other in ({}, code | {"controller.h": b"three"}):
        with pytest.raises(Rejected, match="motor_arduino"):
            check_wrappers(tmp_path, other)
    (tmp_path / "controller.fmu").write_bytes(b"no archive")
    with pytest.raises(Rejected, match="controller.fmu"):
        check_wrappers(tmp_path, code)
