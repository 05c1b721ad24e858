"""The one loop behind `Session.optimize` and `r2service run`.

An `Evaluator` runs candidates, an `Outbox` holds reports until they are told, and a `LeaseKeeper` renews.
Only this loop asks and tells, so a slow ask or a server that is away holds up no slot that has work.
"""

import time
from collections.abc import Callable
from contextlib import suppress

from r2service._connection.handle import Handle
from r2service._errors import Error, NotFoundError, StoreError, UnavailableError
from r2service._worker.evaluator import Evaluator, Halt
from r2service._worker.leases import LeaseKeeper
from r2service._worker.outbox import Outbox
from r2service._worker.progress import ProgressBar

_PAUSE_SECONDS = 0.5
_GRACE_SECONDS = 3.0  # after a long outage, lets other workers renew before an ask takes their candidates


class _Outage:
    """Waits without limit for an unavailable server, because giving up would lose finished results."""

    def __init__(self, session: Handle, leases: LeaseKeeper, say: Callable[[str], None]) -> None:
        self._session, self._leases, self._say = session, leases, say
        self._since: float | None = None
        self._warned = False
        self.next_ask = 0.0

    def begin(self, error: UnavailableError, since: float) -> None:
        self._since = self._since or since
        if not self._warned:
            self._warned = True
            self._say(f"{error}. Waiting; finished results are kept")

    def reconnect(self) -> None:
        if self._since is not None:
            with suppress(StoreError):  # a refusal also shows that the server is back
                self._session.status()
            self._leases.renew()
            if time.monotonic() - self._since > self._leases.seconds / 2:
                self.next_ask = time.monotonic() + _GRACE_SECONDS
            self._since = None

    def end(self) -> None:
        if self._warned:
            self._warned = False
            self._say("the session answers again")


class Worker:
    def __init__(
        self,
        session: Handle,
        leases: LeaseKeeper,
        evaluator: Evaluator,
        halt: Halt,
        say: Callable[[str], None],
    ) -> None:
        self._session, self._evaluator, self._halt, self._say = session, evaluator, halt, say
        self._outbox = Outbox(session, leases, evaluator.recorded)
        self._outage = _Outage(session, leases, say)
        self._recovered = self._done = self._interrupted = False
        self._refused = False  # the session has just declined what the outbox holds

    @property
    def undelivered(self) -> int:
        return len(self._outbox)

    def run(self, progress: bool = True) -> bool:
        """Return whether the session is done."""
        with ProgressBar(self._session, progress) as bar:
            try:
                self._work(bar)
            except KeyboardInterrupt as interrupt:  # a second one leaves at once
                self._halt.give_up(interrupt)
                self._interrupted = True
                self._evaluator.interrupt()
                self._work(bar)
            finally:
                self._halt.stop()
                self._outbox.put(self._evaluator.close())
                self._outbox.close()
        if self._halt.error:
            raise self._halt.error
        return self._done

    def _work(self, bar: ProgressBar) -> None:
        evaluator, halt, explained = self._evaluator, self._halt, False
        while not halt.stopping:
            pause = self._contact_session(bar)
            if not evaluator.busy:
                if (self._done or halt.draining) and (not self._outbox or self._interrupted or self._refused):
                    return
            elif halt.error and not explained:
                explained = True
                self._explain(halt.error)
            self._outbox.put(evaluator.collect(pause))

    def _explain(self, error: BaseException) -> None:
        cause = "interrupted" if isinstance(error, KeyboardInterrupt) else f"{type(error).__name__}: {error}"
        self._say(
            f"{cause}. Stopping once the evaluations that are running ({self._evaluator.busy}) have been "
            "recorded; Ctrl-C stops at once"
        )

    def _contact_session(self, bar: ProgressBar) -> float:
        """Do all that needs the session, and return how long that can now wait."""
        started, pause, self._refused = time.monotonic(), _PAUSE_SECONDS, False
        try:
            self._outage.reconnect()
            if not self._recovered:
                self._evaluator.recover()
                self._outbox.put(self._evaluator.collect(0))
                self._recovered = True
            if self._halt.draining or time.monotonic() < self._outage.next_ask:
                self._outbox.deliver()
            else:
                pause = self._refill()
                self._outage.end()
            bar.update()
        except UnavailableError as error:
            self._outage.begin(error, started)
        except NotFoundError:  # the session was deleted, so no result has a use
            raise
        except Error as error:
            self._refused = self._halt.draining
            self._halt.give_up(error)
        return pause

    def _refill(self) -> float:
        evaluator, outbox = self._evaluator, self._outbox
        offer = outbox.exchange(evaluator.wanted(outbox.ask_seconds))
        if offer is None:
            evaluator.tend(False)
            return _PAUSE_SECONDS
        self._done = offer.done
        for candidate in offer.candidates:
            evaluator.start(candidate)
        evaluator.tend(offer.exhausted and not offer.done)
        if offer.exhausted:
            return min(offer.retry_after or _PAUSE_SECONDS, _PAUSE_SECONDS)
        return 0.0 if evaluator.wanted(outbox.ask_seconds) else _PAUSE_SECONDS
