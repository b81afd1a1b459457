"""The design of a scheduled law: what its tuning believes, and plants of sorts that need its care."""

import numpy as np
import pytest
from support import QUIET

import polyjax
from polyjax._deadline import NEVER
from polyjax._law.listing import Listed
from polyjax._law.running import RunningLaw
from polyjax._loop.response import measure_response
from polyjax._problem.problem import spec_of
from polyjax._schedule.assess import Assessor
from polyjax._schedule.candidates import simulated
from polyjax._schedule.curve import Profile, extended, steady
from polyjax._schedule.gains import first_genes
from polyjax._schedule.job import QUICK, THOROUGH, Job
from polyjax._schedule.kernel import simulator
from polyjax._schedule.starts import starts_of
from polyjax._schedule.tubes import _ages, _responses
from polyjax._schedule.tuning import Tuned

# A valve that lags its command and has the same limits fills a tank, which starts empty.
VALVE = {
    "system": {
        "time": "continuous",
        "sampling_time": 0.25,
        "delay": 1,
        "equations": ["k*opening - level - level^2/4", "(command - opening)/0.3"],
        "constants": {"k": {"lower": 1.8, "upper": 2.2, "rate": 0}},
    },
    "state": {"names": ["level", "opening"], "lower": [-0.1, 0], "upper": [1.5, 1]},
    "input": {"names": ["command"], "lower": 0, "upper": 1},
    "sensor": {"C": [1, 0], "noise": 0.002},
    "disturbance": {"E": [1, 0], "lower": -0.04, "upper": 0.04},
    "tracking": {"C": [1, 0], "lower": 0.4, "upper": 1},
    "start": {"points": [[0, 0]]},
    "response": {"settling": 12, "band": 0.01},
}
# Its supply is measured, and may jump.
SWEPT = VALVE | {"system": VALVE["system"] | {"constants": {"k": {"lower": 1.8, "upper": 2.2, "measured": True}}}}
# The second state follows the first a hundred times more slowly than the time that is asked for, and feeds back.
# The third has a set point that is fixed.
HIDDEN = {
    "system": {"A": [[0.7, 0.1, 0], [0.0005, 0.9995, 0], [0, 0, 0.5]], "B": [[0.3, 0], [0, 0], [0, 0.5]]},
    "state": {"lower": -1, "upper": 2},
    "input": {"lower": -1, "upper": 2},
    "tracking": {"C": [[1, 0, 0], [0, 0, 1]], "lower": [0.5, 0.3], "upper": [1, 0.3]},
    "start": {"points": [[0, 0, 0]]},
    "response": {"settling": 20, "band": 0.02},
}


def scheduled(tables):
    return polyjax.Problem(**tables, certificate={"kind": "scheduled"}).replace(QUIET)


def times_of(tables, method, **chosen):
    """In samples: as the tuning estimates it, and as the recorded law takes it."""
    with np.errstate(all="ignore"):
        job = Job(spec_of(scheduled(tables)), method)
        starts = starts_of(job, False)
        assessor = Assessor(job, starts, extended(job, np.zeros((1, 1))), 48, False, 1.0, simulator(job))
        genes = first_genes(job, assessor.layout)
        for name, value in chosen.items():
            genes[assessor.layout.places[name]] = value
        estimate = assessor.examined(genes)
        candidate, _ = next(simulated(assessor, Tuned(genes, estimate, 0.0, 0.0), False, NEVER))
        law = RunningLaw(Listed(candidate.law()[0].listing(), job.origin[job.n :]))
        return estimate.settling[0], measure_response(law, job.true).settling / 0.25


@pytest.mark.parametrize(
    ("tables", "method", "genes"), [(VALVE, QUICK, {}), (SWEPT, THOROUGH, {"skew": 1, "forward": -0.5})]
)
def test_the_tuning_finds_about_the_time_that_the_recorded_law_takes(tables, method, genes):
    estimated, samples = times_of(tables, method, integral=1, **genes)
    assert samples <= estimated <= 1.25 * samples


@pytest.mark.parametrize("profile", [Profile(20, 5, 5), Profile(20, 1, 19), Profile(31, 12, 3)])
def test_a_move_goes_its_way_at_its_speed(profile):
    left, speed, acceleration = profile.at(np.arange(profile.length + 1)).T
    assert (left[0], left[-1]) == pytest.approx((1, 0))
    assert -np.diff(left) == pytest.approx(speed[:-1])
    assert np.cumsum(acceleration) == pytest.approx(speed + acceleration / 2)
    assert ((acceleration > 1e-12).sum(), (acceleration < -1e-12).sum()) == (profile.blend, profile.tail)


def test_steady_states_are_found_from_a_standstill_that_has_no_slopes():
    """A fan: at rest, neither the speed nor the command moves the flow."""
    system = {"time": "continuous", "sampling_time": 0.1, "equations": ["speed^2 - flow*abs(flow)", "u^2 - speed^2"]}
    state = {"names": ["flow", "speed"], "lower": 0, "upper": 3, "operating_point": [0, 0]}
    tables = {"system": system, "state": state, "input": {"names": ["u"], "lower": 0, "upper": 3, "operating_point": 0}}
    with np.errstate(all="ignore"):
        job = Job(spec_of(scheduled(tables | {"tracking": {"C": [1, 0], "lower": 1, "upper": 2}})))
        assert steady(job, np.array([[1.0], [2.0]])) == pytest.approx(np.outer([1, 2], np.ones(3)), 1e-5)


def test_the_limits_that_a_plant_keeps_by_itself_are_known():
    with np.errstate(all="ignore"):
        kept = Job(spec_of(scheduled(VALVE))).kept
    assert kept[:, :2].tolist() == [[True, True], [False, True]]


@pytest.mark.parametrize(("radius", "turn"), [(0.5, 0.0), (0.99, 0.0), (0.99, 0.16)])
def test_a_few_ages_give_the_sum_of_a_response_that_may_swing(radius, turn):
    A = radius * np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    found, _ = _responses(A[None, None], np.eye(1, 2)[None, None], np.eye(2, 1)[None, None], 7)
    ages = np.arange(1024)
    assert _ages(7)[1] @ np.abs(found.ravel()) == pytest.approx(np.abs(radius**ages * np.cos(turn * ages)).sum(), 0.15)


def test_a_slow_hidden_mode_and_a_fixed_set_point_are_proved_in_time():
    certificate = polyjax.synthesize(scheduled(HIDDEN)).certificate.to_dict()
    assert (certificate["status"], certificate["proof"]["rule"]) == ("certified", "leaps")
    assert certificate["response"]["met"] and max(certificate["tracking"]["offset"]) < 0.02
