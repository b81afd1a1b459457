"""Running independent tasks here, in local processes, or on any `concurrent.futures` executor."""

import contextlib
import os
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from polyjax._deadline import Deadline
from polyjax._errors import InputError, OutOfTime, PolyjaxError, import_extra
from polyjax._problem.options import CertifierOptions
from polyjax._progress import advance

Task = TypeVar("Task")
Answer = TypeVar("Answer")
_WORTH_A_POOL = 4.0  # seconds of work left; starting the processes takes about one
_ATTEMPTS = 3
_POLL = 0.1  # seconds; a wait without end can miss Ctrl-C


class Workers:
    """Tasks must be pure: one whose worker dies is run again, in the end in this process."""

    def __init__(self, executor: Executor | None = None, processes: int | None = 1) -> None:
        """With neither an executor nor a count, local processes start once the work left pays for them."""
        self._executor, self._eager = executor, processes is not None
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._processes = processes or min(cores, 8)

    def map(self, function: Callable[[Task], Answer], tasks: Sequence[Task], deadline: Deadline) -> list[Answer]:
        answers: list[Answer] = []
        began = time.monotonic()
        while self._executor is None and len(answers) < len(tasks):
            left = len(tasks) - len(answers)
            pays = bool(answers) and (time.monotonic() - began) / len(answers) * left > _WORTH_A_POOL
            if self._processes > 1 and left > 1 and (self._eager or pays):
                break
            answers.append(function(tasks[len(answers)]))
            advance()
        return answers + self._distribute(function, tasks[len(answers) :], deadline)

    def _distribute(
        self, function: Callable[[Task], Answer], tasks: Sequence[Task], deadline: Deadline
    ) -> list[Answer]:
        answers: dict[int, Answer] = {}
        for _ in range(_ATTEMPTS if tasks else 0):
            futures: dict[int, Future[Answer]] = {}
            executor = None
            try:
                with contextlib.suppress(RuntimeError, OSError):  # a broken executor refuses new work
                    executor = self._executor or self._pool()
                    with contextlib.nullcontext() if self._executor else _interrupts_held():
                        for k in sorted(set(range(len(tasks))) - set(answers)):
                            futures[k] = executor.submit(_work, os.getpid(), function, tasks[k])
                for k, future in futures.items():
                    try:
                        answers[k] = _awaited(future, deadline)
                        advance()
                    except PolyjaxError:
                        raise
                    except (Exception, CancelledError):  # if the fault is the task's own, it recurs below
                        if not deadline.remaining:
                            raise OutOfTime("certifier.time_limit was reached") from None
            except KeyboardInterrupt:
                if executor is not None and self._executor is None:  # our own; one of the user's is theirs to stop
                    futures.clear()
                    executor.shutdown(kill_workers=True)  # type: ignore[call-arg]
                raise
            finally:
                for future in futures.values():
                    future.cancel()
            if len(answers) == len(tasks):
                break
        return [answers[k] if k in answers else function(task) for k, task in enumerate(tasks)]

    def _pool(self) -> Executor:
        # loky starts fresh interpreters, so nothing is forked, and does not run the user's script again.
        from loky import get_reusable_executor

        single = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        # A terminal sends Ctrl-C to the workers too. They leave it to this process, which ends them.
        deaf = signal.SIGINT, signal.SIG_IGN
        return get_reusable_executor(self._processes, timeout=20, env=single, initializer=signal.signal, initargs=deaf)


def _work(caller: int, function: Callable[[Task], Answer], task: Task) -> Answer:
    """Left to itself, JAX takes three quarters of a GPU's memory in each process. The user's own setting stays."""
    if os.getpid() != caller:
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    return function(task)


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process that starts meanwhile inherits this, and so hears no Ctrl-C while it is still importing."""
    with contextlib.ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            from multiprocessing import resource_tracker

            resource_tracker.ensure_running()  # its first start, which loky asks for, lifts the block
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _awaited(future: Future[Answer], deadline: Deadline) -> Answer:
    """A task has a second beyond the deadline to hand in what it has."""
    while deadline.remaining and not future.done():
        with contextlib.suppress(TimeoutError):
            future.exception(_POLL)
    return future.result(1)


@contextlib.contextmanager
def workers_for(options: CertifierOptions, executor: Executor | None = None) -> Iterator[Workers]:
    """The workers that the options ask for. BLAS gets one thread: more only slow our small matrices."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(threadpool_limits(1, "blas"))
        if executor is None and options.scheduler:
            executor = stack.enter_context(_dask_client(options.scheduler)).get_executor(pure=False)
        yield Workers(executor, options.workers)


def _dask_client(address: str) -> Any:
    try:
        return import_extra("distributed", "dask").Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"certifier.scheduler: cannot reach {address}: {error}") from None
