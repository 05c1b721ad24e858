"""Evaluates candidates with a user's function."""

import logging
import pickle
import time
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any

import numpy as np

from r2service._connection import arguments
from r2service._connection.handle import Handle
from r2service._connection.result_types import Candidate
from r2service._errors import Error, InvalidArgumentError
from r2service._sessions import intake
from r2service._spec.validation import shown
from r2service._worker.evaluator import Evaluator, Halt, Report, Slots

Function = Callable[[Any], Any]

_log = logging.getLogger("r2service")

# Before anything has succeeded, these say that the function is wrong, not the design.
_PROGRAMMING_ERRORS = (
    *(NameError, TypeError, KeyError, AttributeError, ImportError, FileNotFoundError),
    *(pickle.PickleError, InvalidArgumentError),
)
_MOST_FAILURES = 20  # in a session with no result, the loop gives up after so many exceptions


class Reporter:
    """Turns the function's return value or exception into a `Report`."""

    def __init__(self, session: Handle, halt: Halt) -> None:
        self._halt = halt
        self._layout = session.layout  # of the spec that the function was written for
        self._works = False  # the function has returned outputs
        self._session_has_results = session.status().completed > 0
        self._exceptions = 0
        # Ctrl-C also reaches programs that the function started, so later failures are not the design's.
        self.interrupted = False

    def returned(self, id_: int, value: object) -> Report:
        try:
            names = self._layout.columns.measured
            [outputs] = [value] if type(value) is dict else arguments.rows_of([value], "fn", names)
            if not isinstance(outputs, Mapping):
                raise InvalidArgumentError(
                    f"fn: expected it to return a dict of outputs by name, got {shown(value)}"
                )
            y, _ = intake.by_name(self._layout, [outputs], [id_], "candidate", complete=True)
        except InvalidArgumentError as refusal:
            return self.raised(id_, refusal)
        self._works = True
        if self.interrupted and not np.isfinite(y[0, self._layout.columns.needed]).all():
            return Report(id_, "released")
        return Report(id_, "completed", dict(outputs))

    def raised(self, id_: int, error: BaseException, retry: bool = False) -> Report:
        self.interrupted |= isinstance(error, KeyboardInterrupt)
        if self.interrupted or (not self._works and isinstance(error, _PROGRAMMING_ERRORS)):
            self._halt.give_up(error)
            return Report(id_, "released")
        reason = f"{type(error).__name__}: {error}"
        self._exceptions += 1
        if self._exceptions == 1:
            _log.warning(
                "candidate %d failed with %r. `history()` has the reason of each failure", id_, reason
            )
        if self._exceptions >= _MOST_FAILURES and not (self._works or self._session_has_results):
            gave_up = Error(f"the first {_MOST_FAILURES} evaluations all failed, the last with {reason}")
            gave_up.__cause__ = error
            self._halt.give_up(gave_up)
        return Report(id_, "lost" if retry else "failed", reason=reason)


class InlineEvaluator(Evaluator):
    """Calls the function at once, in the loop's own thread."""

    def __init__(self, fn: Function, reporter: Reporter) -> None:
        self._fn, self._reporter = fn, reporter
        self._reports: list[Report] = []

    @property
    def busy(self) -> int:
        return len(self._reports)

    def wanted(self, ask_seconds: float) -> int:
        return 0 if self._reports else 1

    def start(self, candidate: Candidate) -> None:
        try:
            value = self._fn(candidate.params)
        except Exception as error:
            self._reports.append(self._reporter.raised(candidate.id, error))
        else:
            self._reports.append(self._reporter.returned(candidate.id, value))

    def collect(self, seconds: float) -> list[Report]:
        if seconds and not self._reports:
            time.sleep(seconds)
        reports, self._reports = self._reports, []
        return reports

    def close(self) -> list[Report]:
        return self.collect(0)


class FunctionEvaluator(Evaluator):
    """For any executor. Subclasses know more about the workers of theirs, and how those die."""

    def __init__(self, fn: Function, executor: Executor, jobs: int, reporter: Reporter, halt: Halt) -> None:
        self._fn, self._executor, self._jobs, self._reporter, self._halt = fn, executor, jobs, reporter, halt
        self._slots = Slots()

    @property
    def busy(self) -> int:
        return len(self._slots)

    def wanted(self, ask_seconds: float) -> int:
        return max(self._jobs - self.busy, 0)

    def start(self, candidate: Candidate) -> None:
        try:
            self._slots.add(self._submit(candidate), candidate)
        except BrokenExecutor as error:
            raise Error(f"the executor is broken: {error}") from error
        except Exception as error:
            self._halt.give_up(error)

    def _submit(self, candidate: Candidate) -> Future[Any]:
        return self._executor.submit(self._fn, candidate.params)

    def collect(self, seconds: float) -> list[Report]:
        reports = (self._report(future, candidate) for future, candidate in self._slots.ended(seconds))
        return [report for report in reports if report]

    def _report(self, future: Future[Any], candidate: Candidate) -> Report | None:
        error = BrokenExecutor("the evaluation was cancelled") if future.cancelled() else future.exception()
        if error is None:
            return self._reporter.returned(candidate.id, future.result())
        if self._lost_worker(error) and not self._reporter.interrupted:
            return self._lost(candidate, error)
        return self._reporter.raised(candidate.id, error)

    def _lost_worker(self, error: BaseException) -> bool:
        """Say whether an error is the executor's, about a dead worker, and not the function's."""
        return isinstance(error, BrokenExecutor)

    def _lost(self, candidate: Candidate, error: BaseException) -> Report | None:
        return self._reporter.raised(candidate.id, error, retry=True)

    def interrupt(self) -> None:
        self._reporter.interrupted = True
        for future in list(self._slots.futures):
            future.cancel()

    def close(self) -> list[Report]:
        self.interrupt()
        return self.collect(0)
