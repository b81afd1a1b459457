"""The arguments of each command, and the exit statuses."""

import argparse
import json
import os
import sys
import time
from collections.abc import Sequence
from typing import NoReturn

import polyjax
from polyjax._errors import InputError, NoSetError, UndecidedError

DONE, FAILS, BAD_INPUT, UNDECIDED, INTERRUPTED = 0, 1, 2, 3, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="polyjax",
        description="Certified ReLU controllers for uncertain linear plants.",
        epilog="Exit status: 0 certified or done; 1 the condition fails, or no set exists; 2 bad input; 3 undecided.",
    )
    parser.add_argument("--version", action="version", version=f"polyjax {polyjax.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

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

    run = command("run", "compute the set, train, certify and export", "problem")
    run.add_argument("--out", required=True, metavar="DIR", help="the result folder")
    run.add_argument("--init", metavar="NETWORK", help="repair this network instead of starting afresh")
    run.add_argument("--resume", action="store_true", help="continue from the checkpoint in DIR")

    certify = command("certify", "certify a network trained anywhere", "problem")
    certify.add_argument("network", metavar="NETWORK", help="a .npz, .onnx or .safetensors file")
    certify.add_argument("--lipschitz", action="store_true", help="also enclose the Lipschitz constants")
    certify.add_argument("--level", type=float, default=1.0, help="the sublevel set for --lipschitz (default 1)")
    certify.add_argument("--out", metavar="DIR", help="write a result folder")

    command("verify", "check a result in exact arithmetic", "folder")
    command("set", "compute or check the contractive set", "problem")

    export = command("export", "rewrite a result's C and ONNX, and certify what ships", "folder")
    export.add_argument("--dtype", choices=("float32", "float64"), help="the arithmetic of the target")
    export.add_argument("--prefix", help="the prefix of the C symbols")
    export.add_argument("--out", metavar="DIR", help="write to another folder")

    simulate = command("simulate", "run a sampling study, which proves nothing", "folder")
    simulate.add_argument("--runs", type=int, default=10_000, help="closed loops for each controller (default 10000)")
    simulate.add_argument("--steps", type=int, default=200, help="steps of each (default 200)")
    simulate.add_argument(
        "--starts", default="uniform", help="uniform, boundary, or a .csv, .npy or .json file of states"
    )
    simulate.add_argument("--uncertainty", default="random", choices=("fixed", "random", "switching", "worst"))
    simulate.add_argument(
        "--controllers",
        nargs="+",
        default=["network", "reference", "linear"],
        metavar="NAME",
        help="any of network, reference, linear (default all)",
    )
    simulate.add_argument("--dtype", default="float64", choices=("float32", "float64"))
    simulate.add_argument("--seed", type=int, default=0)

    command("example", "list the bundled problems, or print one", None).add_argument("name", nargs="?", metavar="NAME")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    began, arguments = time.time(), sys.argv[1:] if arguments is None else list(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a terminal that lacks λ must not stop a run
            stream.reconfigure(errors="backslashreplace")
    extra = {}
    try:
        options = _parser().parse_args(arguments, argparse.Namespace(began=began))
        from polyjax._cli import commands

        status, content, text = getattr(commands, f"{options.command}_command")(options)
        print(json.dumps(content, allow_nan=False) if options.json else text, flush=True)
        return status
    except KeyboardInterrupt:
        status, label, reason = (
            INTERRUPTED,
            "unknown",
            "interrupted" + "; add --resume to go on" * ("run" in arguments[:1]),
        )
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return INTERRUPTED
    except NoSetError as error:
        status, label, reason, extra = FAILS, "failed", str(error), {"suggested_contraction": error.suggestion}
    except (UndecidedError, MemoryError) as error:
        status, label, reason = UNDECIDED, "unknown", str(error) or "out of memory"
    except (InputError, OSError) as error:
        status, label, reason = BAD_INPUT, "error", str(error)
    print("polyjax: " + " ".join(reason.split()), file=sys.stderr)
    if "--json" in arguments:
        print(json.dumps({"status": label, "rate": None, "radius": None, "reason": reason} | extra))
    return status
