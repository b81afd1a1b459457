import json
import tomllib

import pytest
from support import CASES, ROOT, command

from polyjax._cli import commands
from polyjax._cli.arguments import parser
from polyjax._cli.main import main

PLANT = str(ROOT / "configs/unstable_pair.toml")


def certify(name, *more):
    return ["certify", str(CASES / name / "problem.toml"), str(CASES / name / "network.npz"), *more]


def test_a_users_first_commands(tmp_path):
    (tmp_path / "p.toml").write_text(command("example", "unstable_pair").stdout)
    run = command(
        "run",
        "p.toml",
        "--out",
        "out",
        "--json",
        "-o",
        "certificate.kind=closed-loop",
        "-o",
        "network.hidden=[4,3]",
        cwd=tmp_path,
    )
    assert run.returncode == 0 and "round  1  rate" in run.stderr
    certificate = json.loads(run.stdout)
    assert certificate == json.loads((tmp_path / "out/certificate.json").read_text()) and certificate["hidden"] == [
        4,
        3,
    ]
    assert set(certificate["files"]) == {"network.npz", "network.onnx", "controller.c", "controller.h"}
    assert command("verify", tmp_path / "out").returncode == 0


def test_gurobi_keeps_standard_output_clean():
    done = command(*certify("asymmetric", "--json", "-ocertifier.solver=gurobi", "-ocertifier.method=milp"))
    assert json.loads(done.stdout)["solver"]["name"] == "gurobi"


@pytest.mark.parametrize(
    ("arguments", "status", "label"),
    [
        (certify("medium", "--lipschitz"), 0, "certified"),
        (certify("medium", "-o", "certificate.radius=.1"), 1, "failed"),
        (certify("stable_but_different"), 1, "failed"),
        (certify("stable_but_different", "-o", "certificate.kind=closed-loop"), 0, "certified"),
        (certify("medium", "-o", "certifier.time_limit=1e-6"), 3, "unknown"),
        (["set", PLANT, "-o", "set.contraction=0.1"], 1, "failed"),
        (["set", PLANT, "-o", "set.contration=0.1"], 2, "error"),
        (["set", PLANT, "-o", "set.contraction"], 2, "error"),
        (["certify", PLANT, "absent.npz"], 2, "error"),
        (["run", PLANT, "--out", PLANT], 2, "error"),
        (["verify", "absent"], 2, "error"),
        (["example", "antena"], 2, "error"),
        (["simulate"], 2, "error"),
    ],
)
def test_exit_statuses(arguments, status, label, capsys):
    assert main([*arguments, "--json"]) == status
    printed = capsys.readouterr()
    assert json.loads(printed.out)["status"] == label and (status != 2 or printed.err.count("\n") == 1)


def test_a_run_without_time_is_undecided(tmp_path, capsys):
    assert main(["run", PLANT, "--out", str(tmp_path), "-o", "certifier.time_limit=1e-6"]) == 3
    assert "certifier.time_limit" in capsys.readouterr().out and (tmp_path / "network.npz").exists()


def test_set_prints_what_a_problem_file_takes(capsys):
    assert main(["set", PLANT]) == 0
    table = tomllib.loads(capsys.readouterr().out)["set"]
    assert main(["set", PLANT, "--json", "-o", f"set.F={table['F']}"]) == 0
    assert json.loads(capsys.readouterr().out).items() >= table.items()


def test_simulate_export_and_example(trained, tmp_path, capsys):
    (tmp_path / "starts.csv").write_text("# x1, x2\n1, 2\n-3, 0.5\n")
    assert main(["simulate", str(trained), "--runs", "2", "--starts", str(tmp_path / "starts.csv")]) == 0
    assert main(["export", str(trained), "--prefix", "pitch", "--out", str(tmp_path)]) == 0
    assert main(["example"]) == 0
    printed = capsys.readouterr().out
    assert (
        "starts: given" in printed
        and "two_mass_spring" in printed
        and "pitch_step" in (tmp_path / "controller.h").read_text()
    )


@pytest.mark.parametrize("gain", ["[1 -2]", "[1; -2]", "[1., -2.]", "[[1.], [-2.]]", "[1, -2]", "B.csv"])
def test_a_matrix_as_an_override(gain, tmp_path):
    (tmp_path / "B.csv").write_text("1\n-2")
    (tmp_path / "p.toml").write_text((ROOT / "configs/unstable_pair.toml").read_text())
    options = parser().parse_args(["set", str(tmp_path / "p.toml"), "-o", f"system.B={gain}"])
    assert commands.read_problem(options).B[0].tolist() == [[1], [-2]]
