"""The examples in the docs run, and the references are complete."""

import os
import re
import runpy
import subprocess
import sys
import tomllib
from dataclasses import fields
from pathlib import Path

import jax
import pytest
from support import ROOT, plant

import polyjax
from polyjax._problem.problem import spec_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:Save this as `(?P<name>\S+)`(?:(?!```).)*)?```(?P<language>\w+)\n(?P<code>.*?)```", re.DOTALL)
INSTALLING = ("make ", "pip ")  # .ci/run covers these


def test_the_readme_is_a_part_of_the_tutorial():
    """So running the tutorial runs it too."""
    blocks = [BLOCK.findall(page.read_text()) for page in (PAGES[0], ROOT / "docs/tutorial.md")]
    short, long = ([tomllib.loads(code) for _, language, code in each if language == "toml"] for each in blocks)
    del long[0]["export"], long[0]["state"]["units"], long[0]["input"]["units"]
    assert short == long and {language for _, language, _ in blocks[0]} == {"toml", "sh"}
    short, long = (
        {line.split("#")[0].strip() for _, language, code in each if language == "sh" for line in code.splitlines()}
        for each in blocks
    )
    assert {line for line in short if not line.startswith(INSTALLING)} <= long


@pytest.mark.parametrize("page", [page for page in PAGES[1:] if BLOCK.search(page.read_text())], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace = {}
    for name, language, code in BLOCK.findall(page.read_text()):
        if name:
            Path(name).write_text(code)
        elif language == "python":
            with jax.numpy_dtype_promotion("standard" if "optax" in code else "strict"):  # Optax mixes types
                exec(code, namespace)
        else:
            assert language == "sh"
            script = "\n".join(line for line in code.splitlines() if not line.startswith(INSTALLING))
            done = subprocess.run(["bash", "-e", "-c", script], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
        assert (target := page.parent / (name or page.name)).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], name


def test_every_option_is_documented():
    problem, reference = plant("antenna"), (ROOT / "docs/problem-file.md").read_text()
    for table in ("set", "controller", "network", "training", "certificate", "shield", "certifier", "export"):
        assert [
            key.name
            for key in fields(getattr(spec_of(problem).options, table))
            if f"`{table}.{key.name}`" not in reference
        ] == []


def test_the_api_reference_is_made_from_todays_docstrings():
    made = runpy.run_path(str(ROOT / "scripts/api_reference.py"))["page"]()
    assert made == (ROOT / "docs/api.md").read_text(), "run: python scripts/api_reference.py"
    assert [name for name in polyjax.__all__ if f"### {name}\n" not in made or not getattr(polyjax, name).__doc__] == []
