"""The commands, the summary and the header for a kind that has no polytopic model."""

import numpy as np
import pytest

import polyjax
from polyjax._api import kinds
from polyjax._api.finish import finished_listing
from polyjax._certificate.schema import Settling, TrackingEntry
from polyjax._certify.claims.listed import blank_listing, issue_listing
from polyjax._cli.main import main
from polyjax._law.machines.recorder import record
from polyjax._verify import Rejected
from polyjax._verify.rules import KINDS

PROBLEM = """
system = { equations = ["μ * T + q"], constants = { "μ" = { lower = 0.4, upper = 0.6, measured = true, rate = 0.01 } } }
state = { lower = -5, upper = 5, names = ["T"] }
input = { lower = -2, upper = 2, names = ["q"] }
tracking = { C = [[1]], lower = -1, upper = 1 }
start = { lower = -1, upper = 1 }
export = { report = false }
"""


def design(spec, request, deadline):
    """A deadbeat law, with figures that only the patched rules would accept."""

    def update(m, given):
        return {"u": m.clip("u", given["r"] - given["x"][0] * given["x"][1], -2, 2), "asked": given["r"]}

    def start(m, given):
        return {"asked": 0, "covered": m.bounded(given["x"][0], 1)}

    blank = blank_listing(
        spec,
        program=record("float32", {"x": 2, "u": 1, "r": 1}, [("asked", 1)], start, update),
        proof={"start": [{"lower": [-1, -2], "upper": [1, 2]}], "move": 1, "dwell": 1, "spread": [0.02]},
        tracking=TrackingEntry(offset=[0.01]),
        settling=Settling(2, [0.04]),
    )
    return finished_listing(issue_listing(blank, deadline), deadline)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setitem(KINDS, "scheduled", ())
    monkeypatch.setitem(kinds.SYNTHESIZE, "scheduled", design)
    (tmp_path / "heater.toml").write_text(PROBLEM, encoding="utf-8")
    return ["run", str(tmp_path / "heater.toml"), "--out", str(tmp_path / "out")]


def test_each_command_has_the_same_verdict(run, capsys, tmp_path):
    verdicts = []
    for arguments in (run, ["verify", run[-1]], ["export", run[-1], "--prefix", "oven"], ["verify", run[-1]]):
        assert main(arguments) == 0
        printed = capsys.readouterr().out
        verdicts.append(printed.split("\n")[0].partition(". ")[2])
        assert "μ changes by at most 0.01 per step" in printed and "exact" not in printed and "differ" not in printed
    assert len(set(verdicts)) == 1 and "to within 0.02 in T" in verdicts[0]
    header = " ".join((tmp_path / "out/controller.h").read_text().replace("\n *", "").split())
    assert "to within 0.02 in r[0]" in header and "float asked[1];" in header and "at most 0.01 per step" in header


def test_a_rejected_design_is_undecided_and_promises_nothing(run, capsys, monkeypatch):
    def refuse(case):
        raise Rejected("the state leaves")

    monkeypatch.setitem(KINDS, "scheduled", (refuse,))
    assert main(run) == 3
    printed = capsys.readouterr().out
    assert printed.startswith("Not certified, and undecided") and "the state leaves" in printed
    assert not any(label in printed for label in ("Settling", "Starts", "All this holds"))
    assert main(["verify", run[-1]]) == 1


def test_a_listing_is_simulated_and_reported(run, tmp_path):
    assert main([*run, "-o", "export.report=true"]) == 0
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "Not drawn" not in page and "μ = 0.6" in page and "The loop at rest" in page
    study = polyjax.simulate(tmp_path / "out", runs=8, steps=12, trajectories=8)
    figures = study["controllers"]["network"]
    assert not figures["unsettled"] and not figures["starts_outside"] and figures["offset"][0] < 1e-12
    assert np.abs(np.diff(figures["trajectories"]["readings"][..., 1])).max() == pytest.approx(0.01)
