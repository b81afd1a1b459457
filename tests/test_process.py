"""The command as a process: Ctrl-C, pipes, terminals, the disk and the cache of compiled code."""

import os
import pty
import signal
import subprocess
import sys
import time

import pytest
from support import ROOT

from polyjax._deliver.folder import write_atomically, write_result

FOLDER = ROOT / "tests/data/format_1/result"
WITH_COMMAND = """
import sys
from polyjax._cli import commands, main
from polyjax._cli.outcome import Outcome
{}
commands.example_command = command
sys.exit(main.main())
"""
# A market split problem, which neither solver finishes in hours.
SOLVING = """
from functools import partial
import numpy as np
from polyjax._certify.milp.solvers import Program, solve
from polyjax._deadline import Deadline
from polyjax._parallel import Workers

def command(options):
    solver, processes = options.name.split()
    A = np.random.default_rng(0).integers(0, 100, (7, 60)).astype(float)
    b, ones = A.sum(1) // 2, np.ones(60)
    hard, workers = Program(ones, np.r_[A, -A], np.r_[b, -b], 0 * ones, ones, ones > 0), Workers(None, int(processes))
    for seconds in (0.01, 600):
        workers.map(partial(solve, solver=solver, seconds=seconds), [hard] * 2, Deadline.after(600))
        print("ready", file=sys.stderr, flush=True)
"""
DEAF = """
import contextlib, time

def command(options):
    while True:
        with contextlib.suppress(KeyboardInterrupt):
            print("ready", file=sys.stderr, flush=True)
            time.sleep(600)
"""
COMPILING = """
def command(options):
    import jax
    events = []
    jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
    value = float(jax.jit(lambda x: x * x + 1)(3.0))
    return Outcome(0, {}, f"{value} {any('cache_hits' in event for event in events)}")
"""


def started(source, *arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    return subprocess.Popen(
        [sys.executable, "-c", WITH_COMMAND.format(source), "example", *arguments], **pipes | options
    )


@pytest.mark.parametrize(
    ("source", "name", "send"),
    [(SOLVING, "highs 1", os.kill), (SOLVING, "gurobi 1", os.kill), (SOLVING, "highs 2", os.kill)]
    + [(SOLVING, "gurobi 2", os.killpg), (DEAF, "deaf", os.kill)],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_ctrl_c_ends_with_130_and_no_output(source, name, send):
    if source is SOLVING:  # these must end by themselves, as they do in the library
        source += "\nfrom polyjax._cli import process\nprocess._GRACE = 600"
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    with started(source, name, "--json") as child:
        try:
            assert child.stderr.readline() == "ready\n"
            time.sleep(0.3)
            send(child.pid, signal.SIGINT)
            out, err = child.communicate(timeout=60)  # a worker that lived on would hold the pipes open
        finally:
            signal.signal(signal.SIGINT, usual)
            if child.poll() is None:
                os.killpg(child.pid, signal.SIGKILL)
    assert (child.returncode, out, err.replace("ready\n", "")) == (130, "", "polyjax: interrupted\n")


@pytest.mark.parametrize(("arguments", "status"), [(["verify", FOLDER], 0), (["verify", "absent", "--json"], 2)])
def test_a_closed_pipe_leaves_the_status_as_it_is(arguments, status):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([sys.executable, "-m", "polyjax", *arguments], stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == status


def test_progress_is_live_on_a_terminal_and_plain_elsewhere():
    arguments, (screen, terminal) = [sys.executable, "-m", "polyjax", "verify", FOLDER], pty.openpty()
    live = subprocess.run(arguments, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"})
    shown = os.read(screen, 2**16)
    os.close(screen), os.close(terminal)
    plain = subprocess.run(arguments, capture_output=True)
    assert b"checking the proof" in shown and b"\x1b[" in shown
    assert b"checking the proof" in plain.stderr and b"\x1b" not in plain.stderr
    assert live.stdout == plain.stdout and plain.stdout.startswith(b"Verified")


def test_compiled_code_is_kept_and_a_damaged_cache_heals(tmp_path):
    def run(**settings):
        inherited = {key: value for key, value in os.environ.items() if "CACHE" not in key}
        with started(COMPILING, env=inherited | {"XDG_CACHE_HOME": str(tmp_path), **settings}) as child:
            return child.communicate()

    assert run() == ("10.0 False\n", "")
    assert (entries := list(tmp_path.glob("polyjax/*/*-cache")))
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    assert [run(), run()] == [("10.0 False\n", ""), ("10.0 True\n", "")]


@pytest.mark.parametrize("place", ["off", "file/below", "public"])
def test_no_cache_where_it_is_unwanted_unwritable_or_public(place, tmp_path):
    (tmp_path / "file").touch()
    source = "import os\ncommand = lambda _: Outcome(0, {}, str(os.environ.get('JAX_COMPILATION_CACHE_DIR')))"
    settings = {key: value for key, value in os.environ.items() if "CACHE" not in key} | {"POLYJAX_CACHE": place}
    if place == "public":
        with started(source, env=settings, cwd=tmp_path) as child:
            os.chmod(child.communicate()[0].strip(), 0o777)
    with started(source, env=settings, cwd=tmp_path) as child:
        assert child.communicate() == ("None\n", "")


def test_the_folder_is_synced_after_each_rename_that_matters(tmp_path, monkeypatch):
    events, replace, fsync = [], os.replace, os.fsync
    monkeypatch.setattr(os, "replace", lambda old, new: (replace(old, new), events.append(new.name)))
    monkeypatch.setattr(os, "fsync", lambda file: (fsync(file), events.append(os.fstat(file).st_ino)))
    write_result(tmp_path, {"network.npz": b"weights", "certificate.json": b"{}"}, True)
    write_atomically(tmp_path / "checkpoint.npz", b"state")
    following = [events[k + 1] for k, event in enumerate(events) if isinstance(event, str)]
    assert following == [tmp_path.stat().st_ino] * 4
