"""The loop behind `Session.optimize`."""

import logging
import pickle
import time
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import closing, suppress
from functools import partial
from typing import Any, TypeVar

from r2service._client.executors import Runner, lost_worker
from r2service._client.leases import LeaseKeeper
from r2service._client.link import new_request_id
from r2service._client.progress import ProgressBar
from r2service._client.session import Session
from r2service._errors import Error, InvalidArgumentError, UnavailableError
from r2service._spec.validation import shown

_T = TypeVar("_T")
_log = logging.getLogger("r2service")

# Before anything has succeeded, these say that the function is wrong, not the design.
_MISTAKES = (
    *(NameError, TypeError, KeyError, AttributeError, ImportError, FileNotFoundError),
    *(pickle.PickleError, InvalidArgumentError),
)
_HOPELESS = 20  # exceptions, in a session with no result, after which the loop gives up


def _patiently(call: Callable[[], _T]) -> _T:
    """Outwait an outage of any length: the alternative is to lose results that took hours."""
    warned = False
    while True:
        try:
            return call()
        except UnavailableError as error:
            if not warned:
                _log.warning("%s. Waiting; finished results are kept", error)
            warned = True
            time.sleep(1)


class _Loop:
    def __init__(
        self, session: Session, fn: Callable[[Any], Any], runner: Runner, leases: LeaseKeeper
    ) -> None:
        self._session, self._fn, self._runner, self._leases = session, fn, runner, leases
        self._running: dict[Future[Any], int] = {}
        self._works = False  # the function has returned outputs
        self._proven = session.status().completed > 0
        self._exceptions = 0

    def run(self, bar: ProgressBar) -> None:
        try:
            while self._step():
                bar.update()
        finally:
            for future in list(self._running):
                if not future.cancel() and future.done() and future.exception() is None:
                    with suppress(Error):  # the error that ended the loop is the one to show
                        self._tell(self._running[future], future.result())

    def _step(self) -> bool:
        pause = 1.0
        if free := self._runner.jobs - len(self._running):
            batch = _patiently(partial(self._leases.ask, free, new_request_id()))
            if batch.done and not self._running:
                return False
            pause = batch.retry_after or pause
            for candidate in batch:
                if candidate.id not in self._running.values():  # our own, whose lease ran out in an outage
                    self._running[self._runner.submit(self._fn, candidate.params)] = candidate.id
        if not self._running:
            time.sleep(pause)
        for future in sorted(wait(self._running, pause, FIRST_COMPLETED).done, key=self._running.__getitem__):
            self._settle(future, self._running[future])
            self._leases.drop(self._running.pop(future))
        return True

    def _tell(self, id_: int, outputs: object) -> None:
        if not isinstance(outputs, Mapping):
            raise InvalidArgumentError(
                f"fn: expected it to return a dict of outputs by name, got {shown(outputs)}"
            )
        self._session.tell(id_, outputs)

    def _settle(self, future: Future[Any], id_: int) -> None:
        error = BrokenExecutor("the evaluation was cancelled") if future.cancelled() else future.exception()
        crashed = error is not None and lost_worker(error)
        to_blame = self._runner.finished(future, crashed)
        if error is None:
            try:
                _patiently(partial(self._tell, id_, future.result()))
            except InvalidArgumentError as refusal:
                error = refusal
            else:
                self._works = True
                return
        if crashed and not to_blame:
            _patiently(partial(self._session.release, id_))
            return
        if isinstance(error, KeyboardInterrupt) or (not self._works and isinstance(error, _MISTAKES)):
            raise error
        reason = f"{type(error).__name__}: {error}"
        _patiently(partial(self._session.fail, id_, reason, retry=crashed))
        self._exceptions += 1
        if self._exceptions == 1:
            _log.warning(
                "candidate %d failed with %r. `history()` has the reason of each failure", id_, reason
            )
        if self._exceptions >= _HOPELESS and not (self._works or self._proven):
            raise Error(f"the first {_HOPELESS} evaluations all failed, the last with {reason}") from error


def optimize(
    session: Session, fn: Callable[[Any], Any], executor: Executor | None, jobs: int | None, progress: bool
) -> None:
    with (
        closing(Runner(executor, jobs)) as runner,
        LeaseKeeper(session) as leases,
        ProgressBar(session, progress) as bar,
    ):
        _Loop(session, fn, runner, leases).run(bar)
