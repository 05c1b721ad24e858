"""Where `optimize` runs the user's function."""

import os
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

from r2service._errors import Error, InvalidArgumentError
from r2service._sessions import checks


def lost_worker(error: BaseException) -> bool:
    """Say whether an error is the executor's, about a dead worker, and not the function's."""
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"  # Dask's


def _dask_client(executor: Executor | None) -> Any:
    client = getattr(executor, "_client", None)
    return client if hasattr(client, "nthreads") else None


def _workers(executor: Executor | None) -> int:
    if executor is None:
        return 1
    if dask := _dask_client(executor):
        return max(int(sum(dask.nthreads().values())), 1)
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


class Runner:
    """Submits to the user's executor, to threads, or, for one job, to nobody: it calls the function itself.

    One dead worker breaks a whole `ProcessPoolExecutor`, and with it every evaluation in progress. From then
    on each slot has a pool of its own, made like the user's, so that a crash costs only its own candidate.
    """

    def __init__(self, executor: Executor | None, jobs: int | None) -> None:
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor()  # type: ignore[union-attr]
        if executor is not None and not hasattr(executor, "submit"):
            raise InvalidArgumentError(f"executor: expected a concurrent.futures executor, got {executor!r}")
        self.jobs = _workers(executor) if jobs is None else checks.whole(jobs, "jobs", low=1)
        self._own: list[Executor] = (
            [ThreadPoolExecutor(self.jobs)] if executor is None and self.jobs > 1 else []
        )
        self._executor = self._own[0] if self._own else executor
        # Dask would answer a second attempt with the first one's error.
        self._keywords = {"pure": False} if _dask_client(executor) else {}
        self._isolated = False
        self._slots: dict[Future[Any], Executor] = {}
        self._idle: list[Executor] = []

    def submit(self, fn: Callable[..., Any], params: object) -> Future[Any]:
        if self._executor is None:
            future: Future[Any] = Future()
            try:
                future.set_result(fn(params))
            except Exception as error:
                future.set_exception(error)
            return future
        pool = self._executor if not self._isolated else self._idle.pop() if self._idle else self._new_pool()
        try:
            future = pool.submit(fn, params, **self._keywords)
        except BrokenExecutor as error:
            if not isinstance(pool, ProcessPoolExecutor):
                raise Error(f"the executor is broken: {error}") from error
            self._isolated = True
            return self.submit(fn, params)
        if self._isolated:
            self._slots[future] = pool
        return future

    def _new_pool(self) -> Executor:
        model: Any = self._executor
        self._own.append(ProcessPoolExecutor(1, model._mp_context, model._initializer, model._initargs))
        return self._own[-1]

    def finished(self, future: Future[Any], crashed: bool) -> bool:
        """Free a future's slot. If its worker died, return whether that may have been its own doing."""
        pool = self._slots.pop(future, None)
        if pool is None:
            return not isinstance(self._executor, ProcessPoolExecutor)
        if crashed:
            pool.shutdown()
            self._own.remove(pool)
        else:
            self._idle.append(pool)
        return True

    def close(self) -> None:
        for executor in self._own:
            executor.shutdown(wait=False, cancel_futures=True)
