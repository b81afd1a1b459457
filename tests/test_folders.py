"""Nothing is lost: interruptions, full disks, failed runs and old folders."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import CLOSED_LOOP, ROOT, case, plant

import polyjax
from polyjax._cli.main import main
from polyjax._verify import FORMAT

FORMAT_1, FORMAT_2, FORMAT_3 = (ROOT / f"tests/data/format_{number}" for number in (1, 2, 3))
SEVERAL_ROUNDS = {"certificate.radius": 0.075, "export.report": False}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture(scope="module")
def results():
    return [polyjax.certify(*case(name, CLOSED_LOOP)[:2]) for name in ("no_bias", "stable_but_different", "spike")]


@pytest.fixture(scope="module")
def uninterrupted():
    return polyjax.synthesize(plant("double_integrator", SEVERAL_ROUNDS)).certificate.weights.to_dict()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_resumes_to_the_same_result(stop, tmp_path, uninterrupted, capsys):
    options = [f"-o{key}={json.dumps(value)}" for key, value in SEVERAL_ROUNDS.items()]
    arguments = ["run", ROOT / "configs/double_integrator.toml", "--out", tmp_path, *options]
    # A test runner in the background may have left Ctrl-C ignored.
    restore = "import signal, runpy; signal.signal(2, signal.default_int_handler); "
    restore += "runpy.run_module('polyjax', run_name='__main__')"
    with subprocess.Popen([sys.executable, "-c", restore, *arguments], stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("round  2"))
        process.send_signal(stop)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == (130 if stop == signal.SIGINT else -9) and not (tmp_path / "certificate.json").exists()
    with pytest.raises(polyjax.InputError, match="another problem"):
        polyjax.synthesize(plant("antenna"), out=tmp_path, resume=True)
    assert main([*map(str, arguments), "--resume", "--json"]) == 0
    resumed = capsys.readouterr()
    assert "round  1" not in resumed.err and json.loads(resumed.out)["weights"] == uninterrupted


def test_a_failed_result_never_replaces_a_certified_one(results, tmp_path):
    before = contents(results[0].save(tmp_path))
    assert results[2].save(tmp_path) == tmp_path / "uncertified" and contents(tmp_path) == before
    assert polyjax.load(tmp_path / "uncertified").certificate.status == "failed"


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failure_at_any_step_leaves_one_whole_result(results, tmp_path, monkeypatch, step):
    honest, outcomes = getattr(os, step), set()
    for survived in range(7):
        calls = iter(range(survived))

        def failing(*arguments, calls=calls):
            if next(calls, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")
            return honest(*arguments)

        results[0].save(tmp_path)
        with monkeypatch.context() as patch:
            patch.setattr(os, step, failing)
            try:
                results[1].save(tmp_path)
            except OSError:
                outcomes.add("interrupted")
        assert polyjax.verify(tmp_path)
        outcomes.add(polyjax.load(tmp_path, backend="numpy").certificate.rate)
    assert outcomes == {"interrupted", results[0].certificate.rate, results[1].certificate.rate}


def test_reading_during_saves(results, tmp_path):
    results[0].save(tmp_path)
    with ThreadPoolExecutor(2) as pool:
        savers = [
            pool.submit(lambda result=result: [result.save(tmp_path) for _ in range(30)]) for result in results[:2]
        ]
        while not all(saver.done() for saver in savers):
            assert polyjax.load(tmp_path, backend="numpy").certificate.status == "certified"
    assert all(saver.result() for saver in savers) and polyjax.verify(tmp_path)


def test_the_users_own_files_are_kept(results, tmp_path):
    (tmp_path / "network.onnx").write_text("mine")
    (tmp_path / "notes.txt").write_text("also mine")
    results[0].save(tmp_path)
    (tmp_path / "controller.c").write_text("edited")
    results[1].save(tmp_path)
    found = contents(tmp_path)
    assert [found[name] for name in ("network.kept1.onnx", "notes.txt", "controller.kept1.c")] == [
        b"mine",
        b"also mine",
        b"edited",
    ]
    assert polyjax.verify(tmp_path)


def test_a_newer_format_is_refused_by_name(results, tmp_path):
    (tmp_path / "certificate.json").write_text(json.dumps({"format": FORMAT + 1}))
    for use in (polyjax.load, polyjax.verify, polyjax.simulate, polyjax.export, results[0].save):
        with pytest.raises(polyjax.InputError, match=f"format {FORMAT + 1}, and .* reads formats up to {FORMAT}"):
            use(tmp_path)


@pytest.mark.parametrize("name", ["result", "five_states"])
def test_result_folders_of_format_1_open(name, tmp_path):
    folder = shutil.copytree(FORMAT_1 / name, tmp_path / name)
    law, expected = polyjax.load(folder, backend="numpy"), json.loads((FORMAT_1 / "expected.json").read_text())[name]
    assert polyjax.verify(folder) and law(expected["x"]).tolist() == pytest.approx(expected["u"], rel=1e-12)
    assert polyjax.export(folder, prefix="renamed").certificate.weights == law.certificate.weights


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "interrupted", tmp_path / "out")
    result = polyjax.synthesize(
        polyjax.load_problem(folder / "problem.toml"), out=folder, resume=True, progress=(new := []).append
    )
    assert result.status == "certified" and new[0]["round"] == 2


@pytest.mark.parametrize("name", ["funnel", "governed"])
def test_result_folders_of_format_2_open(name, tmp_path):
    folder = shutil.copytree(FORMAT_2 / name, tmp_path / name)
    law, expected = polyjax.load(folder, backend="numpy"), json.loads((FORMAT_2 / "expected.json").read_text())[name]
    x = expected["x"]
    u = law.update(law.start(x, [2.0]), x, expected["r"])[0] if "r" in expected else law(x)
    assert polyjax.verify(folder) and u.tolist() == pytest.approx(expected["u"], rel=1e-12)
    assert polyjax.export(folder, prefix="renamed").certificate.weights == law.certificate.weights
    assert polyjax.verify(folder)


def test_a_checkpoint_of_format_2_resumes(tmp_path):
    folder = shutil.copytree(FORMAT_2 / "interrupted", tmp_path / "out")
    result = polyjax.synthesize(
        polyjax.load_problem(folder / "problem.toml"), out=folder, resume=True, progress=(new := []).append
    )
    assert result.status == "certified" and new[0]["round"] == 2 and new[0]["best"]


def test_a_checkpoint_knows_its_parameters_whatever_their_sums_round_to(tmp_path, monkeypatch):
    def problem(upper):
        parameters = [{"A": 0.1, "lower": -0.3, "upper": upper}, {"A": 0.3, "lower": 0, "upper": 0.1}]
        return polyjax.Problem(
            system={"A": 1.1, "B": 1, "parameters": parameters},
            state={"lower": -1, "upper": 1},
            input={"lower": -1, "upper": 1},
            set={"contraction": 0.9},
            certificate={"kind": "closed-loop"},
            export={"report": False},
        )

    def interrupt(entry):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        polyjax.synthesize(problem(0.3), out=tmp_path, progress=interrupt)
    with pytest.raises(polyjax.InputError, match="another problem"):
        polyjax.synthesize(problem(0.2), out=tmp_path, resume=True)
    here, usual = problem(0.3).A, np.tensordot
    monkeypatch.setattr(np, "tensordot", lambda *arguments: usual(*arguments) * (1 + 2**-45))
    assert (here != problem(0.3).A).any()
    assert polyjax.synthesize(problem(0.3), out=tmp_path, resume=True).status == "certified"


@pytest.mark.parametrize(
    ("saved", "calls"),
    [
        pytest.param(listed.with_name(name), calls, id=f"{listed.parent.name}/{name}")
        for listed in sorted(ROOT.glob("tests/data/format_[3-9]/expected.json"))
        for name, calls in json.loads(listed.read_text()).items()
    ],
)
def test_result_folders_of_later_formats_open(saved, calls, tmp_path, no_estimates):
    folder = shutil.copytree(saved, tmp_path / saved.name)

    def inputs():
        law, first = polyjax.load(folder, backend="numpy"), calls["x"][0]
        memory = law.start(first) if len(calls["x"]) > 1 else None
        for x in calls["x"]:
            u, memory = (law(x), None) if memory is None else law.update(memory, x, calls.get("r"))
            yield u

    assert polyjax.verify(folder) and np.array([*inputs()]) == pytest.approx(np.array(calls["u"]), rel=1e-9)
    again = polyjax.export(folder, prefix="renamed")
    assert again.status == "certified" and again.certificate.format == FORMAT and polyjax.verify(folder)
    assert np.array([*inputs()]) == pytest.approx(np.array(calls["u"]), rel=1e-4)


def test_a_shields_checkpoint_resumes(tmp_path):
    folder = shutil.copytree(FORMAT_3 / "interrupted", tmp_path / "out")
    result = polyjax.synthesize(polyjax.load_problem(folder / "problem.toml"), out=folder, resume=True)
    assert result.status == "certified" and result.certificate.hidden == [6] and result.certificate.cost.ratio < 1.01
