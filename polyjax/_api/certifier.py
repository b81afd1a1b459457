"""The parts of a run, for a training loop of the user's own."""

from concurrent.futures import Executor
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from polyjax._api.driver import polytopic_spec
from polyjax._api.finish import finished
from polyjax._api.polytopic import as_shipped, if_rounded
from polyjax._api.region import RegionExaminer
from polyjax._api.result import Result
from polyjax._certificate.codec import problem_of, read_record
from polyjax._certify.claims.threshold import check_request
from polyjax._deadline import Deadline
from polyjax._design.advice import after_given
from polyjax._design.box import about_equations, boxes
from polyjax._design.examine import Examiner, Findings
from polyjax._errors import InputError
from polyjax._model.model import model_of
from polyjax._networks.ports import Ports
from polyjax._networks.sources import as_network
from polyjax._parallel import workers_for
from polyjax._problem import values
from polyjax._problem.problem import Problem, spec_of
from polyjax._problem.requests import refuse_request
from polyjax._region.examine import RegionFindings
from polyjax._simulate.covered import Covered
from polyjax._simulate.examine_shield import ShieldExaminer
from polyjax._simulate.subjects import saved_subject
from polyjax._types import AnyArray

if TYPE_CHECKING:
    from polyjax._api.controller import Controller

_MAX_COUNT = 10**8


class Certifier:
    """Finds the problem's set once, and then examines and certifies any number of networks on it.

    States and inputs are absolute, as a JAX function takes and gives them. The set is `F @ (x - origin) <= 1`.
    Each call has `certifier.time_limit` to itself.

    >>> import polyjax
    >>> problem = polyjax.load_problem("configs/unstable_pair.toml", {"certificate.kind": "closed-loop"})
    >>> found = polyjax.Certifier(problem).examine(lambda x: -0.1 * x[0], count=100)
    >>> found.passed, found.counterexamples.shape
    (False, (100, 2))
    """

    def __init__(self, problem: Problem, *, executor: Executor | None = None) -> None:
        self._region = None
        if (spec := spec_of(problem)).options.certificate.kind == "region":
            self._options, self._region = spec.options, RegionExaminer(spec)
            self.F, self.origin = np.zeros((0, len(spec.state.origin))), spec.state.origin.copy()
            return
        self._spec = spec = polytopic_spec(problem, "certify")
        check_request(spec.options)
        self._options, self._executor = spec.options, executor
        deadline = self._deadline()
        with about_equations(spec), workers_for(spec.options.certifier, executor) as workers:
            self._model = model_of(next(boxes(spec, deadline, law_given=True)))
            kind = ShieldExaminer if spec.options.certificate.kind == "shield" else Examiner
            self._examiner = kind(self._model, self._options, workers, deadline)
        self.F, self.origin = np.array(self._examiner.record.set.F), self._model.origin.copy()

    def examine(self, network: Any, *, count: int = 256) -> Findings | RegionFindings:
        """Search the whole set for states at which the network, in any form that `certify` takes, breaks the claim.

        Gives `passed`, `value`, `threshold` and up to `count` `counterexamples`, the worst first. There are none
        exactly if it passed. The search is in floating point: only `certify` proves.

        Behind a shield every network passes, and the counterexamples are sampled states where the shield steps in.
        With kind "region", `boxes` are those that were not proved, and the counterexamples are their middles.
        """
        count, deadline = values.integer("count", count, 1, _MAX_COUNT), self._deadline()
        if self._region:
            return self._region.examine(network, count, deadline)
        shipped = as_shipped(as_network(network, self._model, []), self._options)
        with workers_for(self._options.certifier, self._executor) as workers:
            return self._examiner.examine(shipped, count, workers, deadline)

    def certify(self, network: Any) -> Result:
        """As `polyjax.certify`, on this set."""
        remarks, deadline = list[str](), self._deadline()
        if self._region:
            return Result(self._region.certify(network, deadline))
        given = as_network(network, self._model, remarks)
        with workers_for(self._options.certifier, self._executor) as workers:
            issued = self._examiner.certify(as_shipped(given, self._options), workers, deadline)
            remarks += after_given(issued.record, self._model, self._options, deadline)
            return Result(finished(issued, self._model, remarks, deadline, unrounded=if_rounded(given, issued.record)))

    def reference(self, x: Float[AnyArray, "*batch n"]) -> Float[AnyArray, "*batch m"]:
        """The reference controller Φ on this set, under `jit`, `vmap` and `grad`."""
        self._require_polytope("reference")
        return _moved(self._controller(self._deviation(x)), self._ports.input_origin)

    def rate(self, x: Float[AnyArray, "*batch n"], u: Float[AnyArray, "*batch m"]) -> Float[AnyArray, "*batch"]:
        """Ψ(x+) / max(Ψ(x), radius), under `jit`, `vmap` and `grad`: below 1 where the input `u` makes progress.

        `u` is first brought within its limits, as the law does. x+ is the worst over the vertex models and the
        disturbances.
        """
        import jax.numpy as jnp

        self._require_polytope("rate")
        z, frame, u = self._deviation(x), self._examiner.frame, jnp.asarray(u)
        if u.shape != (shape := (*z.shape[:-1], self._model.inputs)):
            raise InputError(f"u: expected the shape {shape}, got {u.shape}")
        w = self._ports.limiter(jnp, _moved(u.astype(z.dtype), -self._ports.input_origin))
        FA, FB, push = frame.rows
        rows = np.column_stack([FA / frame.state_unit, FB / frame.input_unit, push]).T.astype(z.dtype)
        reached = (jnp.concatenate([z, w, jnp.ones_like(z[..., :1])], -1) @ rows).max(-1)
        least = max(self._examiner.radius, float(jnp.finfo(z.dtype).eps))
        return reached / jnp.maximum((z @ frame.user_F.T.astype(z.dtype)).max(-1), least)

    @cached_property
    def _controller(self) -> "Controller":
        import jax

        from polyjax._api.controller import Controller

        with jax.ensure_compile_time_eval():  # the first call may be under `jit`
            return Controller(self._examiner.reference(self._deadline()))

    @cached_property
    def _ports(self) -> Ports:
        return Ports.of(self._model)

    def _require_polytope(self, what: str) -> None:
        if self._region:
            raise InputError(f"{what}: needs an invariant polytope, and kind 'region' has none")
        refuse_request(self._spec, self._options.certificate.kind, what)

    def _deviation(self, x: Any) -> AnyArray:
        from polyjax._controllers.layer import as_states

        return _moved(as_states(x, len(self._model.origin)), -self._model.origin)

    def _deadline(self) -> Deadline:
        return Deadline.after(self._options.certifier.time_limit)


def _moved(array: AnyArray, by: np.ndarray) -> AnyArray:
    return array + by.astype(array.dtype).reshape(*[1] * (array.ndim - 1), -1)


def sample_set(source: Any, count: int, *, seed: int = 0, boundary: bool = False) -> Float[np.ndarray, "count n"]:
    """Absolute states, uniform in the set of a `Certifier`, a `Result` or a law, or moved out to its `boundary`.

    They are what the network takes: the state, then any previous input, then any set point.

    >>> import polyjax
    >>> certifier = polyjax.Certifier(polyjax.load_problem("configs/unstable_pair.toml"))
    >>> x = polyjax.sample_set(certifier, 1000)
    >>> x.shape, bool((x @ certifier.F.T).max() <= 1)
    ((1000, 2), True)
    """
    count, rng = (
        values.integer("count", count, 1, _MAX_COUNT),
        np.random.default_rng(values.integer("seed", seed, 0, 2**63)),
    )
    if isinstance(source, Certifier):
        source._require_polytope("sample_set")  # noqa: SLF001
        record, model = source._examiner.record, source._model  # noqa: SLF001
    elif hasattr(getattr(source, "certificate", None), "to_dict"):
        record = read_record(source.certificate.to_dict())
        if record.kind == "region" and record.proof and not boundary:
            return saved_subject(record).coverage.drawn(count, rng, False).x
        model = problem_of(record)[0]
    else:
        raise InputError(f"source: expected a Certifier, a Result or a law, got a {type(source).__name__}")
    covered = Covered(record, model)
    y = covered.uniform(count, rng)
    return (covered.on_edge(y) if boundary else y) + model.origin
