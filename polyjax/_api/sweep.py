"""Many runs of one problem, side by side."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from polyjax._api.result import Result
from polyjax._deadline import NEVER
from polyjax._parallel import workers_for
from polyjax._problem.problem import Problem, spec_of


def sweep(problem: Problem, variants: Iterable[Mapping[str, Any]], *, executor: Executor | None = None) -> list[Result]:
    """Run `synthesize` once for each set of overrides, such as `{"training.seed": 3}`, in their order.

    The runs go to `executor`, or else to the Dask cluster or the local processes of `[certifier]`.
    """
    alone = {"certifier.workers": 1, "certifier.scheduler": None}
    problems = [problem.replace({**variant, **alone}) for variant in variants]
    with workers_for(spec_of(problem).options.certifier, executor) as workers:
        return workers.map(_run, problems, NEVER)


def _run(problem: Problem) -> Result:
    from polyjax._api.synthesize import synthesize

    return synthesize(problem)
