"""Evaluates candidates on a Dask cluster, whose workers come, go and die.

When a worker dies, Dask runs its tasks again, and counts the death against every one of them. So it would
let a deadly design kill many workers, and blame the designs beside it. Here a task declines to run twice,
and this side decides: a candidate gets three attempts, the last with a worker to itself.
"""

import time
import uuid
from collections import Counter
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from importlib import import_module
from typing import Any

from r2service import _limits
from r2service._connection.result_types import Candidate
from r2service._worker.evaluator import Halt, Report
from r2service._worker.functions import Function, FunctionEvaluator, Reporter

_COUNT_SECONDS = 0.5  # between two looks at the cluster's workers


def is_dask(executor: object) -> bool:
    return hasattr(getattr(executor, "_client", None), "nthreads")


def _once(fn: Function, mark: str) -> Function:
    # It is pickled by value, and names nothing of ours, so the workers need no r2service.
    def attempt(params: Any) -> Any:
        started = import_module("distributed").Event(mark)
        if started.is_set():
            raise BrokenExecutor("its Dask worker died")
        started.set()
        return fn(params)

    attempt.__name__ = getattr(fn, "__name__", "evaluate")  # for Dask's dashboard
    return attempt


class DaskEvaluator(FunctionEvaluator):
    def __init__(self, fn: Function, executor: Any, jobs: int | None, reporter: Reporter, halt: Halt) -> None:
        super().__init__(fn, executor, jobs or 0, reporter, halt)  # 0: as many as the cluster has threads
        self._cluster, self._distributed = executor._client, import_module("distributed")
        # Choosing workers would override the user's own `workers` or `resources`.
        self._may_place = not executor._kwargs.keys() & {"workers", "resources"}
        self._threads: dict[str, int] = {}  # by worker
        self._counted = -_COUNT_SECONDS
        self._marks: dict[int, str] = {}  # by candidate: the Dask event that its task sets on starting
        self._losses: Counter[int] = Counter()
        self._last_tries: list[Candidate] = []  # have one attempt left; only the first may be running
        self._reserved: str | None = None  # the worker for last attempts

    @property
    def busy(self) -> int:
        return len({candidate.id for candidate in (*self._slots.futures.values(), *self._last_tries)})

    def _count_workers(self) -> None:
        if time.monotonic() >= self._counted + _COUNT_SECONDS:
            with suppress(OSError):  # a scheduler that stays away cancels the tasks
                self._threads = self._cluster.nthreads()
            self._counted = time.monotonic()
        if not (self._last_tries and self._may_place and len(self._threads) > 1):
            self._reserved = None
        elif self._reserved not in self._threads and not self._last_try_running():
            tasks = self._cluster.processing()
            self._reserved = min(self._threads, key=lambda worker: len(tasks.get(worker, ())))

    def wanted(self, ask_seconds: float) -> int:
        self._count_workers()
        if self._last_tries and not self._reserved:
            return 0
        threads = sum(count for worker, count in self._threads.items() if worker != self._reserved)
        # With no worker yet, a task that waits makes an adaptive cluster start one.
        return max((self._jobs or max(threads, 1)) - len(self._slots) + self._last_try_running(), 0)

    def _last_try_running(self) -> bool:
        return bool(self._last_tries) and self._last_tries[0].id in self._marks

    def _submit(self, candidate: Candidate) -> Future[Any]:
        place: dict[str, Any] = {}
        if self._reserved:
            last = candidate in self._last_tries
            workers = [worker for worker in self._threads if (worker == self._reserved) == last]
            place = {"workers": workers, "allow_other_workers": True}  # or it would wait for a dead one
        mark = f"r2service-{uuid.uuid4().hex}"
        task = _once(self._fn, mark)
        future = self._executor.submit(task, candidate.params, pure=False, retries=0, **place)  # type: ignore[call-arg]
        self._marks[candidate.id] = mark
        return future

    def tend(self, exhausted: bool) -> None:
        if self._last_tries and not self._last_try_running():
            self._count_workers()
            other_tasks = self._cluster.processing().get(self._reserved) if self._reserved else self._slots
            if not other_tasks:
                self.start(self._last_tries[0])

    def collect(self, seconds: float) -> list[Report]:
        if self._halt.draining:
            self._last_tries = [candidate for candidate in self._last_tries if candidate.id in self._marks]
        return super().collect(seconds)

    def _report(self, future: Future[Any], candidate: Candidate) -> Report | None:
        with suppress(Exception):  # with the scheduler gone, so is the mark
            self._distributed.Event(self._marks.pop(candidate.id), self._cluster).clear()
        if candidate in self._last_tries:
            self._last_tries.remove(candidate)
        return super()._report(future, candidate)

    def _lost_worker(self, error: BaseException) -> bool:
        return isinstance(error, BrokenExecutor | self._distributed.KilledWorker)

    def _lost(self, candidate: Candidate, error: BaseException) -> Report | None:
        self._losses[candidate.id] += 1
        self._counted = -_COUNT_SECONDS
        if self._losses[candidate.id] >= _limits.ATTEMPTS:
            return self._reporter.raised(candidate.id, error)
        if self._halt.draining:
            return Report(candidate.id, "released")
        if self._losses[candidate.id] == _limits.ATTEMPTS - 1:
            self._last_tries.append(candidate)
        else:
            self.start(candidate)
        return None
