"""Kind shield with a measured constant: its compiled C around plants written again, with wild wanted inputs."""

import jax
import numpy as np
import pytest
from filters import RUNS, Rig, random_plant
from rules import released
from support import QUIET, ROOT, compiled

import polyjax

SAVED = ROOT / "tests/data/format_6/scheduled_filter"  # of `random_plant(0, [])`


def designed(problem, folder, monkeypatch):
    """One pace and few stages save most of the time."""
    monkeypatch.setattr("polyjax._invariant.scheduled._DECAYS", [0.3])
    monkeypatch.setattr("polyjax._invariant.arrival._MOST_STAGES", 2)
    monkeypatch.setattr("polyjax._api.finish.add_figures", lambda *_: None)
    result = polyjax.synthesize(problem.replace(QUIET | {"certificate.kind": "shield"}), out=folder)
    assert result.status == "certified"
    return result


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    return Rig(random_plant(0, []), SAVED, tmp_path_factory.mktemp("c"), released("format_6/scheduled_filter")[0])


def test_a_plant_that_no_single_law_holds_gets_a_filter(tmp_path, monkeypatch):
    result = designed(polyjax.load_problem(ROOT / "configs/measured_parameter.toml"), tmp_path / "out", monkeypatch)
    assert "whatever input is wanted" in result.summary() and result.certificate.set.volume > 60
    assert "Neither is covered" in " ".join((tmp_path / "out/controller.h").read_text().replace("*", "").split())
    start, update = compiled(tmp_path / "out", tmp_path)
    rng = np.random.default_rng(0)
    x = rng.uniform(-10, 10, (4000, 3)) * [1, 1, 0]
    x = x[start(x, 0 * x[:, :1])[1]]
    memory = start(x, 0 * x[:, :1])[0]
    settling = result.certificate.settling
    for k in range(100 + settling.steps):
        x[:, 2] = rng.choice([-2.1, 2.1, 0.4], len(x)) if k < 100 else x[:, 2]
        u = update(memory, x, wanted=rng.choice([-9, 9], (len(x), 1)))[:, 0]
        x[:, :2] = np.c_[x[:, 2] * x[:, 0] + x[:, 1] + u, 0.3 * x[:, 0] + 0.1 * u]
        assert np.abs(u).max() <= 5 and np.abs(x).max() <= 10
    assert len(x) > 500 and (np.abs(x[:, :2]) <= settling.band).all()


def test_it_combines_with_set_points_and_sensors(tmp_path, monkeypatch):
    plant = random_plant(0, ["tracking", "sensor"])
    result = designed(polyjax.Problem(**plant.tables), tmp_path / "out", monkeypatch)
    assert "not promised to settle behind the filter" in result.summary()
    assert Rig(plant, tmp_path / "out", tmp_path, result.certificate.to_dict()).trial(150).min() > 0.3


def test_the_limits_hold_and_the_loop_arrives_whatever_is_wanted(rig):
    assert (rig.trial(150) > 1.5).all()


def test_a_harmless_input_is_sent_as_it_is_and_one_that_is_no_number_gives_the_safe_one(rig):
    x = rig.readings(rig.plant.origin + rig.rng.uniform(-0.1, 0.1, (RUNS, 2)))
    wanted = rig.rng.uniform(-0.5, 0.5, (RUNS, 1)).astype(np.float32)
    memories = [rig.start(x, 0 * wanted)[0] for _ in range(3)]
    assert (rig.update(memories[0], x, wanted=wanted) == wanted).all() and (memories[0][:, -1] == 1).all()
    safe = rig.update(memories[1], x)
    assert (rig.update(memories[2], x, wanted=wanted * np.nan) == safe).all() and not memories[2][:, -1].any()


def test_the_filter_goes_by_the_constant_which_is_clamped_and_kept(rig):
    x = np.c_[np.tile(rig.plant.origin + np.array([1.0, 0.5]), (5, 1)), [-1, 1, 1, 1, 1]]
    memory = rig.start(x, np.zeros((5, 1)))[0]
    first = rig.update(memory, x, wanted=np.ones((5, 1)))[:, 0]
    x[2:, 2] = 7, np.inf, np.nan
    assert first[0] > first[1] + 0.3
    assert rig.update(memory, x, wanted=np.ones((5, 1)))[:, 0] == pytest.approx(first, abs=1e-4)


def test_an_upset_after_the_arrival_gives_the_wanted_input_its_room_back(rig):
    x = np.array([[*rig.plant.origin, 0.0]])
    memory = rig.start(x, np.zeros((1, 1)))[0]
    for _ in range(200):
        held = rig.update(memory, x, wanted=np.ones((1, 1)))
    x[0, 0] -= 1
    assert held < 0.9 and [rig.update(memory, x, wanted=np.ones((1, 1))) for _ in range(2)][1] == 1


def test_python_has_the_same_filter(rig):
    x = rig.readings(rig.plant.origin + rig.rng.uniform(-1, 1, (RUNS, 2)))
    wanted = rig.rng.uniform(-2, 2, (RUNS, 1))
    u = rig.update(rig.start(x, 0 * wanted)[0], x, wanted=wanted)
    law = polyjax.load(SAVED, backend="numpy")
    found, memory = law.filter(law.start(x), x, wanted)
    assert found == pytest.approx(u, abs=1e-4) and 0 < (memory.share < 1).mean() < 1
    law = polyjax.load(SAVED)
    slopes = jax.jit(jax.grad(lambda w: law.filter(law.start(x), x, w)[0].sum()))(wanted)
    assert np.isfinite(slopes).all() and np.max(slopes) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"input.norm": 1}, "input.norm: cannot be combined with a measured constant in kind 'shield'"),
        ({"output": {"C": [0, 0], "D": 1, "upper": 1}}, "output.D: cannot be combined with a measured constant"),
        ({"network.hidden": [8]}, "network.hidden: cannot be combined with a measured constant"),
        ({"tracking.speed": 1}, "tracking.speed: cannot be combined with a measured constant"),
        ({"shield.converge": True}, "shield.converge: .*; leave shield.converge out"),
        ({"sensor.C": [1, 0]}, "sensor.C: .* needs readings that give the whole state"),
        ({"system.delay": 9}, "at most 9 states, past inputs and set points together, and this problem has 12"),
    ],
)
def test_what_stays_out_is_named(changes, message):
    with pytest.raises(polyjax.InputError, match=message):
        polyjax.synthesize(polyjax.Problem(**random_plant(0, ["tracking", "start"]).tables).replace(changes))


def test_operations_on_a_polytopic_model_are_refused():
    problem = polyjax.Problem(**random_plant(0, []).tables)
    with pytest.raises(polyjax.InputError, match="pass the network's input to its filter"):
        polyjax.certify(problem, [(np.zeros((1, 3)), None)])
    with pytest.raises(polyjax.InputError, match="with a measured constant"):
        polyjax.Certifier(problem)
