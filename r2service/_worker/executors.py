"""The threads that `optimize` makes for itself, and its recovery from a broken process pool."""

import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from queue import SimpleQueue
from typing import Any

from r2service._connection.result_types import Candidate
from r2service._worker.evaluator import Halt, Report
from r2service._worker.functions import Function, FunctionEvaluator, Reporter


class Threads(Executor):
    """Daemon threads. A `ThreadPoolExecutor` would make Python wait at exit for results that nobody tells."""

    def __init__(self, count: int) -> None:
        self._count, self._started = count, 0
        self._tasks: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        if self._started < self._count:
            self._started += 1
            threading.Thread(target=self._work, name=f"slot-{self._started}", daemon=True).start()
        self._tasks.put((future, lambda: fn(*args, **kwargs)))
        return future

    def _work(self) -> None:
        for future, call in iter(self._tasks.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(call())
                except BaseException as error:
                    future.set_exception(error)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for _ in range(self._started):
            self._tasks.put(None)


class ProcessPoolEvaluator(FunctionEvaluator):
    """One dead worker breaks a whole `ProcessPoolExecutor`, and with it every evaluation in progress.

    From then on each slot has a pool of its own, made like the user's, so a crash costs only its candidate.
    """

    def __init__(self, fn: Function, executor: Executor, jobs: int, reporter: Reporter, halt: Halt) -> None:
        super().__init__(fn, executor, jobs, reporter, halt)
        self._broken = False
        self._in_use: dict[int, Executor] = {}  # by candidate
        self._idle: list[Executor] = []

    def _submit(self, candidate: Candidate) -> Future[Any]:
        pool = self._executor if not self._broken else self._idle.pop() if self._idle else self._new_pool()
        try:
            future = pool.submit(self._fn, candidate.params)
        except BrokenExecutor:
            self._broken = True
            return self._submit(candidate)
        if self._broken:
            self._in_use[candidate.id] = pool
        return future

    def _new_pool(self) -> Executor:
        model: Any = self._executor
        return ProcessPoolExecutor(1, model._mp_context, model._initializer, model._initargs)

    def _report(self, future: Future[Any], candidate: Candidate) -> Report | None:
        report = super()._report(future, candidate)
        if pool := self._in_use.pop(candidate.id, None):
            self._idle.append(pool)
        return report

    def _lost(self, candidate: Candidate, error: BaseException) -> Report | None:
        if pool := self._in_use.pop(candidate.id, None):
            pool.shutdown()
            return super()._lost(candidate, error)
        self._broken = True
        return Report(candidate.id, "released")  # any of those in the shared pool may have broken it

    def close(self) -> list[Report]:
        reports = super().close()
        for pool in (*self._idle, *self._in_use.values()):
            pool.shutdown(wait=False, cancel_futures=True)
        return reports
