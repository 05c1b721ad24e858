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
from r2service._worker.functions import Function, FunctionEvaluator, Judge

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
    def __init__(self, fn: Function, executor: Any, jobs: int | None, judge: Judge, halt: Halt) -> None:
        super().__init__(fn, executor, jobs or 0, judge, halt)  # 0: as many as the cluster has threads
        self._client, self._distributed = executor._client, import_module("distributed")
        # Restrictions of ours would replace the user's own.
        self._may_place = not executor._kwargs.keys() & {"workers", "resources"}
        self._threads: dict[str, int] = {}  # by worker
        self._counted = -_COUNT_SECONDS
        self._marks: dict[int, str] = {}
        self._losses: Counter[int] = Counter()
        self._suspects: list[Candidate] = []  # before their last attempt, or the first of them in it
        self._reserved: str | None = None  # the worker for last attempts

    @property
    def busy(self) -> int:
        return len({candidate.id for candidate in (*self._slots.futures.values(), *self._suspects)})

    def _count_workers(self) -> None:
        if time.monotonic() >= self._counted + _COUNT_SECONDS:
            with suppress(OSError):  # a scheduler that stays away cancels the tasks
                self._threads = self._client.nthreads()
            self._counted = time.monotonic()
        if not (self._suspects and self._may_place and len(self._threads) > 1):
            self._reserved = None
        elif self._reserved not in self._threads and not self._on_trial():
            tasks = self._client.processing()
            self._reserved = min(self._threads, key=lambda worker: len(tasks.get(worker, ())))

    def wanted(self, ask_seconds: float) -> int:
        self._count_workers()
        if self._suspects and not self._reserved:
            return 0
        threads = sum(count for worker, count in self._threads.items() if worker != self._reserved)
        # With no worker yet, a task that waits makes an adaptive cluster start one.
        return max((self._jobs or max(threads, 1)) - len(self._slots) + self._on_trial(), 0)

    def _on_trial(self) -> bool:
        return bool(self._suspects) and self._suspects[0].id in self._marks

    def _submit(self, candidate: Candidate) -> Future[Any]:
        place: dict[str, Any] = {}
        if self._reserved:
            last = candidate in self._suspects
            workers = [worker for worker in self._threads if (worker == self._reserved) == last]
            place = {"workers": workers, "allow_other_workers": True}  # or it would wait for a dead one
        mark = f"r2service-{uuid.uuid4().hex}"
        task = _once(self._fn, mark)
        future = self._executor.submit(task, candidate.params, pure=False, retries=0, **place)  # type: ignore[call-arg]
        self._marks[candidate.id] = mark
        return future

    def tend(self, dry: bool) -> None:
        if self._suspects and not self._on_trial():
            self._count_workers()
            company = self._client.processing().get(self._reserved) if self._reserved else self._slots
            if not company:
                self.start(self._suspects[0])

    def collect(self, seconds: float) -> list[Report]:
        if self._halt.draining:
            self._suspects = [suspect for suspect in self._suspects if suspect.id in self._marks]
        return super().collect(seconds)

    def _report(self, future: Future[Any], candidate: Candidate) -> Report | None:
        with suppress(Exception):  # with the scheduler gone, so is the mark
            self._distributed.Event(self._marks.pop(candidate.id), self._client).clear()
        if candidate in self._suspects:
            self._suspects.remove(candidate)
        return super()._report(future, candidate)

    def _lost_worker(self, error: BaseException) -> bool:
        return isinstance(error, BrokenExecutor | self._distributed.KilledWorker)

    def _lost(self, candidate: Candidate, error: BaseException) -> Report | None:
        self._losses[candidate.id] += 1
        self._counted = -_COUNT_SECONDS
        if self._losses[candidate.id] >= _limits.ATTEMPTS:
            return self._judge.raised(candidate.id, error)
        if self._halt.draining:
            return Report(candidate.id, "released")
        if self._losses[candidate.id] == _limits.ATTEMPTS - 1:
            self._suspects.append(candidate)
        else:
            self.start(candidate)
        return None
