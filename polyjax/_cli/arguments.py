"""The arguments of each command."""

import argparse
from typing import Any, NoReturn

import polyjax
from polyjax._errors import InputError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


class _Version(argparse.Action):
    """Looks the version up only when asked, which saves every other command that time."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        print(f"polyjax {polyjax.__version__}")
        parser.exit()


def parser() -> argparse.ArgumentParser:
    root = _Parser(
        prog="polyjax",
        description="Small controllers as C, with a proof that the closed loop keeps its limits.",
        epilog="Exit status: 0 certified or done; 1 the claim is false, no invariant set exists, or verify rejects; "
        "2 bad input; 3 undecided.",
    )
    root.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, subject: str | None) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if subject == "problem":
            sub.add_argument("problem", metavar="PROBLEM", help="a problem file")
            sub.add_argument(
                "-o",
                dest="overrides",
                action="append",
                default=[],
                metavar="KEY=VALUE",
                help="override a key of the problem file; repeatable",
            )
        elif subject:
            sub.add_argument("folder", metavar="DIR", help="a result folder")
        sub.add_argument("--json", action="store_true", help="print the result as one JSON object")
        return sub

    run = command("run", "design a controller, prove the closed loop, and export it", "problem")
    run.add_argument("--out", required=True, metavar="DIR", help="the result folder")
    run.add_argument("--init", metavar="NETWORK", help="repair this network instead of starting afresh")
    run.add_argument("--resume", action="store_true", help="continue from the checkpoint in DIR")

    certify = command("certify", "certify a network trained anywhere, alone or behind a safety filter", "problem")
    certify.add_argument("network", metavar="NETWORK", help="a .npz, .safetensors or .onnx[:OUTPUT] file")
    certify.add_argument("--lipschitz", action="store_true", help="also enclose the Lipschitz constants")
    certify.add_argument("--level", type=float, default=1.0, help="the sublevel set for --lipschitz (default 1)")
    certify.add_argument("--out", metavar="DIR", help="write a result folder")

    command("verify", "prove a result again from its files, and check its C", "folder")
    command("set", "compute or check a contractive invariant set", "problem")

    export = command("export", "rewrite a result's C and ONNX, and certify what ships", "folder")
    export.add_argument("--dtype", choices=("float32", "float64"), help="the arithmetic of the target")
    export.add_argument("--prefix", help="the prefix of the C symbols")
    export.add_argument("--out", metavar="DIR", help="write to another folder")
    export.add_argument("--fmu", action="store_true", help="also write controller.fmu, for Simulink or Modelica")
    export.add_argument("--arduino", action="store_true", help="also write an Arduino library, with an example sketch")

    simulate = command("simulate", "run a Monte Carlo study of the closed loop, which proves nothing", "folder")
    simulate.add_argument(
        "--runs", type=int, help="closed loops for each controller (default 10000, or fewer long ones)"
    )
    simulate.add_argument(
        "--steps", type=int, help="steps of each (default 200, or as many as the law needs to settle)"
    )
    simulate.add_argument(
        "--starts", default="uniform", help="uniform, boundary, or a .csv, .txt, .npy or .json file of states"
    )
    simulate.add_argument("--uncertainty", default="random", choices=("fixed", "random", "switching", "worst"))
    simulate.add_argument(
        "--controllers",
        nargs="+",
        metavar="NAME",
        help="any of network, reference, linear, mpc (default: those of the first three that exist)",
    )
    simulate.add_argument("--mpc-runs", type=int, metavar="RUNS", help="how many of the runs MPC makes (default 200)")
    simulate.add_argument(
        "--set-points", help="with [tracking]: how many random ones a run gets (default 2), or a list such as [0.2, 1]"
    )
    simulate.add_argument("--dtype", default="float64", choices=("float32", "float64"))
    simulate.add_argument("--seed", type=int, default=0)

    command("example", "list the bundled problems, or print one", None).add_argument("name", nargs="?", metavar="NAME")
    return root
