"""`Session.optimize`: the worker loop, with the evaluator that suits the user's executor."""

import logging
import os
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any

from r2service._connection.handle import Handle
from r2service._errors import InvalidArgumentError
from r2service._sessions import checks
from r2service._worker.dask import DaskEvaluator, is_dask
from r2service._worker.evaluator import Evaluator, Halt
from r2service._worker.executors import ProcessPoolEvaluator, Threads
from r2service._worker.functions import Function, FunctionEvaluator, InlineEvaluator, Reporter
from r2service._worker.leases import LeaseKeeper
from r2service._worker.worker import Worker

_log = logging.getLogger("r2service")


def _evaluator(fn: Function, executor: Any, jobs: int | None, reporter: Reporter, halt: Halt) -> Evaluator:
    if executor is None:
        return InlineEvaluator(fn, reporter)
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor()
    if not hasattr(executor, "submit"):
        raise InvalidArgumentError(f"executor: expected a concurrent.futures executor, got {executor!r}")
    if is_dask(executor):
        return DaskEvaluator(fn, executor, jobs, reporter, halt)
    jobs = jobs or getattr(executor, "_max_workers", None) or os.cpu_count() or 1
    kind = ProcessPoolEvaluator if isinstance(executor, ProcessPoolExecutor) else FunctionEvaluator
    return kind(fn, executor, jobs, reporter, halt)


def optimize(
    session: Handle, fn: Function, executor: Executor | None, jobs: int | None, progress: bool
) -> None:
    jobs = None if jobs is None else checks.whole(jobs, "jobs", low=1)
    with ExitStack() as stack:
        if executor is None and jobs and jobs > 1:
            executor = stack.enter_context(Threads(jobs))
        halt = Halt()
        evaluator = _evaluator(fn, executor, jobs, Reporter(session, halt), halt)
        leases = stack.enter_context(LeaseKeeper(session, renewal_process=True))
        worker = Worker(session, leases, evaluator, halt, _log.warning)
        try:
            worker.run(progress)
        finally:
            if worker.undelivered:
                _log.warning("finished but not delivered, and so lost: %d", worker.undelivered)
