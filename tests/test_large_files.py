"""Files that are large, deep, or not what their name says."""

import gzip
import json
import shutil
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from support import ROOT

import polyjax
from polyjax._deliver.checkpoint import load_checkpoint
from polyjax._trusted import reading
from polyjax._verify import check_folder

OCTAVE = "# Created by Octave 8.4.0\n# name: A\n# type: scalar\n0.5\n\n\n# name: B\n# type: scalar\n1\n"


def load(folder, text, name="p.toml"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return polyjax.load_problem(folder / name)


@pytest.mark.parametrize("form", ["packed.mat", "plain.mat", "four.mat", "plant.npz"])
def test_an_unused_variable_costs_nothing(tmp_path, form):
    variables = {"log": np.zeros((1000, 1000)), "A": 0.5, "B": 1.0}
    if form.endswith(".npz"):
        np.savez_compressed(tmp_path / form, objects=np.array([{}]), **variables)
    else:
        variables["K"] = scipy.sparse.identity(50000, format="csc")
        scipy.io.savemat(tmp_path / form, variables, format="54"[form == "four.mat"], do_compression="ck" in form)
    tracemalloc.start()
    try:
        problem = load(tmp_path, f"[system]\nfile = '{form}'")
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()
    assert (problem.A.item(), problem.B.item()) == (0.5, 1)


def test_a_variable_that_is_too_large_or_deep_is_refused(tmp_path, monkeypatch):
    huge = scipy.sparse.identity(50000, format="csc")
    scipy.io.savemat(tmp_path / "p.mat", {"sys": {"A": 0.5, "B": 1.0, "K": huge}, "log": np.zeros((100, 100))})
    assert load(tmp_path, "[system]\nfile = 'p.mat:sys'").A.item() == 0.5
    with pytest.raises(polyjax.InputError, match="sys.K is 50000 x 50000, which is too large"):
        load(tmp_path, "[system]\nA = 'p.mat:sys.K'")
    cell = struct.pack("<9I4s", 6, 8, 1, 0, 5, 8, 1, 1, 1 << 16 | 1, b"A")  # its flags, its shape and its name
    levels = [struct.pack("<2I", 14, 48 * k) + cell * bool(k) for k in range(50000, -1, -1)]
    (tmp_path / "deep.mat").write_bytes((tmp_path / "p.mat").read_bytes()[:128] + b"".join(levels))
    with pytest.raises(polyjax.InputError, match="deep.mat:A is nested more than 64 levels"):
        load(tmp_path, "[system]\nA = 'deep.mat'")
    np.savez_compressed(tmp_path / "p.npz", log=np.zeros((100, 100)))
    for module in ("polyjax._problem.mat_file", "polyjax._trusted.reading"):
        monkeypatch.setattr(f"{module}.MAX_BYTES", 10000)
    for name in ("p.mat", "p.npz"):
        with pytest.raises(polyjax.InputError, match="(larger|more) than 0 MiB"):
            load(tmp_path, f"[system]\nA = '{name}:log'")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        *(
            ("p.json", '{"system":{"A":' + '{"a":' * k + "1" + "}" * (k + 2), "more than 64 levels")
            for k in (600, 10**5)
        ),
        *(("p.toml", "[system]\nA = " + "[" * k + "]" * k, "more than 64 levels") for k in (100, 10**5)),
        ("p.toml", "[system]\nA" + ".a" * 10**5 + " = 1", "more than 64 levels"),
        ("p.toml", "[system" + '. "a"' * 10**5 + "]", "more than 64 levels"),
        ("p.toml", "system = {A" + ".a" * 10**5 + " = 1}", "more than 64 levels"),
        ("p.json", "{" + "".join(f'"k{k}":1,' for k in range(60000)) + '"k1":1}', "'k1' is given twice"),
        ("p.toml", "[system]\nA = 1\nA = 2", "overwrite.*A = 2"),
        ("p.toml", "[system]\nA = '[" + "1" * 10**5 + "x]'", "is not a number"),
    ],
    ids=lambda _: "",
)
def test_deep_nesting_and_repeated_keys_are_refused(tmp_path, name, text, message):
    with pytest.raises(polyjax.InputError, match=message):
        load(tmp_path, text, name)


def test_dots_in_texts_and_comments_are_not_nesting(tmp_path):
    dots = "a" + ".a" * 100
    assert load(tmp_path, f"# it's {dots}\nname = '{dots}'\n[system]\nA = 1\nB = 1").name == dots


def test_a_table_that_holds_itself_is_refused():
    system = {"B": 1}
    system["A"] = [system, system]
    with pytest.raises(polyjax.InputError, match="system: it is nested more than"):
        polyjax.Problem(system=system)


@pytest.mark.parametrize("name", ["plant.mat", "plant.txt"])
def test_a_file_of_octave_is_refused_with_the_cure(tmp_path, name):
    (tmp_path / name).write_text(OCTAVE)
    with pytest.raises(polyjax.InputError, match=r"Octave's own format; save it with save\('-v7'"):
        load(tmp_path, f"[system]\nA = 1\nB = '{name}'")


@pytest.mark.parametrize(
    ("name", "page"), [("угол", "cp1251"), ("prędkość", "cp1250"), ("角度", "gbk"), ("角", "sjis")]
)
def test_another_code_page_gives_a_warning(tmp_path, name, page):
    text = f"# {name}\n[system]\nA = 1\nB = 1\n[state]\n"
    load(tmp_path, text.encode(page))
    with pytest.warns(UserWarning, match="is a guess, by Windows-1252; save the file as UTF-8"):
        load(tmp_path, f"{text}names = ['{name}']".encode(page))


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "tests/data/format_2/funnel", tmp_path / "result")


@pytest.mark.parametrize(
    ("entry", "message"),
    [('"rate": 0.1', "'rate' is given twice"), ('"notes2": ' + "[" * 600 + "]" * 600, "more than 64 levels")],
    ids=["repeated", "deep"],
)
def test_a_certificate_means_one_thing(folder, entry, message):
    path = folder / "certificate.json"
    path.write_text(path.read_text().replace("{", "{" + entry + ",", 1))
    verdict = check_folder(folder)
    assert not verdict and message in verdict.message
    with pytest.raises(polyjax.InputError, match=message):
        polyjax.load(folder, backend="numpy")


def test_weights_that_are_given_twice_are_refused(folder):
    with zipfile.ZipFile(folder / "network.npz", "a") as archive:
        archive.writestr("W0", archive.read("b0.npy"))
    with pytest.raises(polyjax.InputError, match="'W0' is given twice"):
        polyjax.load(folder, backend="numpy")


def test_hints_are_unpacked_only_up_to_the_limit(tmp_path, monkeypatch):
    (tmp_path / "hints.json.gz").write_bytes(gzip.compress(b" " * 3000))
    monkeypatch.setattr(reading, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="hints.json.gz holds more than"):
        reading.file_bytes(tmp_path / "hints.json.gz", packed=True)


@pytest.mark.parametrize(
    "meta", ["[" * 10**5, json.dumps({"format": 2})[:-1] + ', "format": 1}'], ids=["deep", "twice"]
)
def test_a_damaged_checkpoint_is_refused(tmp_path, meta):
    np.savez(tmp_path / "checkpoint.npz", meta=np.array(meta))
    with pytest.raises(polyjax.InputError, match="is damaged .*(64 levels|given twice).*without --resume"):
        load_checkpoint(tmp_path)
