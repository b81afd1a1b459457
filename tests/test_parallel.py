import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest
from distributed import LocalCluster
from support import CLOSED_LOOP, case, plant

import polyjax
from polyjax._certify import enclose
from polyjax._certify.milp.search import solve_piece
from polyjax._deadline import NEVER
from polyjax._parallel import Workers

MILP = {"certifier.method": "milp", "certifier.solver": "highs"}


class KillsItsFirstWorker:
    def __init__(self, marker):
        self.marker, self.parent = marker, os.getpid()

    def __call__(self, task):
        if os.getpid() != self.parent and not self.marker.exists():
            self.marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return solve_piece(task)


@pytest.fixture
def marker(tmp_path, monkeypatch):
    monkeypatch.setattr(enclose, "solve_piece", KillsItsFirstWorker(tmp_path / "killed"))
    monkeypatch.setenv("PYTHONPATH", os.path.dirname(__file__))
    return tmp_path / "killed"


def error_of(overrides=None, **options):
    problem, layers, _ = case("asymmetric", MILP | (overrides or {}))
    return polyjax.certify(problem, layers, **options).certificate.error.to_dict()


def test_threads_give_the_same_answer():
    with ThreadPoolExecutor(2) as executor:
        assert error_of(executor=executor) == error_of()
        problem, layers, _ = case("three_states")
        assert (
            polyjax.certify(problem, layers, executor=executor).certificate
            == polyjax.certify(problem, layers).certificate
        )


def test_a_killed_local_worker_loses_no_piece(marker):
    assert error_of({"certifier.workers": 2}) == error_of() and marker.exists()


def test_a_broken_executor_of_the_users_loses_no_piece(marker):
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        assert error_of(executor=executor) == error_of() and marker.exists()


def test_workers_take_gpu_memory_as_they_need_it_unless_the_user_says_otherwise(monkeypatch):
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    monkeypatch.setenv(name, "true")
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        assert Workers(executor).map(os.getenv, [name], NEVER) == ["true"]
    monkeypatch.delenv(name)
    assert Workers(processes=2).map(os.getenv, [name] * 2, NEVER) == ["false"] * 2
    with ThreadPoolExecutor(1) as executor:
        assert Workers(executor).map(os.getenv, [name], NEVER) == [None]


def test_a_dask_cluster_with_a_killed_worker(marker):
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    ) as cluster:
        on_cluster = {"certifier.scheduler": cluster.scheduler_address}
        assert error_of(on_cluster) == error_of() and marker.exists()
        variants = [{"training.seed": 1}, {"set.contraction": 0.95}]
        problem = plant("unstable_pair", CLOSED_LOOP)
        remote, local = polyjax.sweep(problem.replace(on_cluster), variants), polyjax.sweep(problem, variants)
    assert [result.certificate for result in remote] == [result.certificate for result in local]
    assert [result.status for result in remote] == ["certified"] * 2
    assert [result.certificate.set.contraction for result in remote] == [0.9, 0.95]
