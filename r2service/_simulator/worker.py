"""The loop of `r2service run`.

Each slot is a thread that takes a candidate, runs the program and puts the outcome on disk. Only the main
thread talks to the session, so a slow ask or a server that is away holds up no slot that has work.
"""

import math
import shutil
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from queue import Empty, Queue

from r2service._client.leases import LeaseKeeper
from r2service._client.link import new_request_id
from r2service._client.progress import ProgressBar
from r2service._client.session import Session
from r2service._client.tables import Candidate
from r2service._errors import Error, NotFoundError, UnavailableError
from r2service._simulator.folders import Folders, Outcome
from r2service._simulator.logs import tail
from r2service._simulator.probation import Probation
from r2service._simulator.processes import Processes
from r2service._simulator.simulator import Simulator
from r2service._simulator.steps import Step

_PAUSE_SECONDS = 0.5
_COURTESY_SECONDS = 3.0  # after a long outage, for others to renew before an ask takes their candidates
_NEGLIGIBLE = 0.005  # of a simulation's time, for a slot to wait for an ask
_FAILURES_SHOWN = 5


class _StoppedError(Exception):
    pass


@dataclass(frozen=True)
class Options:
    workdir: Path
    jobs: int
    keep_completed: bool
    keep_going: bool


class Worker:
    def __init__(
        self, session: Session, simulator: Simulator, options: Options, say: Callable[[str], None]
    ) -> None:
        self._session, self._simulator, self._options, self._say = session, simulator, options, say
        self.folders = Folders(options.workdir, session._ref)
        self._leases = LeaseKeeper(session)
        self._probation = Probation(enabled=not options.keep_going)
        self._slots = ThreadPoolExecutor(options.jobs, "slot")
        # Not a SimpleQueue: in Python 3.10, its `get` can wait for ever once the time-out has passed.
        self._ended: Queue[Future[Outcome | None]] = Queue()
        self._attempts: dict[Future[Outcome | None], int] = {}  # running, or waiting for a slot
        self._deferred: list[Candidate] = []
        self._outbox: list[Outcome] = []
        self._request: tuple[int, str] | None = None  # an ask whose reply has not come
        self._error: Exception | None = None
        self._away_since: float | None = None
        self._next_ask = self._ask_seconds = 0.0
        self._attempt_seconds = math.inf
        self._failures = 0
        self._stopping = self._draining = self._recovered = self._waiting = self._warned = self._done = False

    def stop(self) -> None:
        """End the programs and release their candidates. A signal handler may call it."""
        self._stopping = self._draining = True

    def drain(self) -> None:
        """Start no more programs, and return when those that run have ended. A signal handler may call it."""
        self._draining = True

    def run(self) -> bool:
        """Return whether the session is done."""
        with ExitStack() as stack:
            self._processes = Processes(self.folders.root, self._session._link.worker)
            stack.callback(lambda: self._processes.close(self._done))
            bar = stack.enter_context(ProgressBar(self._session))
            stack.enter_context(self._leases)
            stack.callback(self._wind_up)
            while not self._stopping:
                if self._error is None:
                    self._exchange(bar)
                if not self._attempts and (
                    self._error or (not self._outbox and (self._done or self._draining))
                ):
                    break
                self._collect(_PAUSE_SECONDS)
        if self._error:
            raise self._error
        return self._done

    def _exchange(self, bar: ProgressBar) -> None:
        try:
            if self._away_since is not None:
                self._reconnect(time.monotonic() - self._away_since)
            if not self._recovered:
                self._recover()
            started = time.monotonic()
            self._deliver()
            if not self._draining and started >= self._next_ask:
                self._refill(started)
            bar.update()
            if self._warned and self._request is None:
                self._warned = False
                self._say("the session answers again")
        except UnavailableError as error:
            self._away_since = self._away_since or time.monotonic()
            if not self._warned:
                self._warned = True
                self._say(f"{error}. Waiting; finished results are kept")
        except NotFoundError:
            raise
        except Error as error:
            self._give_up(error)

    def _give_up(self, error: Exception) -> None:
        """The programs that run may have cost hours, so they get to finish, and their outcomes are kept."""
        if self._error is None and self._attempts:
            self._say("stopping after an error, once the programs that are running have ended")
        self._error, self._draining = self._error or error, True

    def _reconnect(self, away_seconds: float) -> None:
        self._session.status()
        self._leases.renew()
        self._away_since = None
        if away_seconds > self._leases.seconds / 2:
            self._next_ask = time.monotonic() + _COURTESY_SECONDS

    def _recover(self) -> None:
        """Deliver what earlier workers finished but could not tell, even if it was given up for lost."""
        untold: list[Candidate] = list(self._session.pending())
        if self._session.status().failed:
            history = self._session.history()
            lost = [
                row for row, reason in enumerate(history.reasons) if (reason or "").startswith("abandoned")
            ]
            untold += [history[row] for row in lost]
        self._outbox = [o for o in map(self.folders.earlier, untold) if o and o.state != "doubtful"]
        found = len(self._outbox)
        self._deliver()
        if found:
            self._say(
                f"delivered {found} finished {'result' if found == 1 else 'results'} from an earlier run"
            )
        self._release_the_dead()
        self._recovered = True

    def _release_the_dead(self) -> None:
        for worker in self._processes.dead_workers():
            pending = self._session.pending()
            ours = self._ours()  # in a container, every worker may have the same name
            self._session.release([c.id for c in pending if c.worker == worker and c.id not in ours])

    def _ours(self) -> set[int]:
        waiting = [*self._deferred, *(outcome.candidate for outcome in self._outbox + self._probation.held)]
        return {*self._attempts.values(), *(candidate.id for candidate in waiting)}

    def _deliver(self) -> None:
        if completed := [outcome for outcome in self._outbox if outcome.state == "completed"]:
            self._session.tell([o.candidate.id for o in completed], [o.outputs for o in completed])
            self._outbox = [outcome for outcome in self._outbox if outcome.state != "completed"]
            for outcome in completed:
                self._leases.drop(outcome.candidate.id)
                if not self._options.keep_completed:
                    shutil.rmtree(outcome.folder, ignore_errors=True)
        while self._outbox:
            outcome = self._outbox[0]
            self._session.fail(outcome.candidate.id, outcome.reason, retry=outcome.state == "killed")
            self._leases.drop(self._outbox.pop(0).candidate.id)

    def _wanted(self) -> int:
        """Ask ahead only if slots would wait noticeably: a later ask knows more results."""
        jobs, share = self._options.jobs, self._ask_seconds / self._attempt_seconds
        ahead = 0
        if jobs > 1 and share > _NEGLIGIBLE and not self._probation.active:
            ahead = min(jobs, 1 + math.ceil(2 * jobs * share))
        return 0 if self._probation.exhausted else max(jobs + ahead - len(self._attempts), 0)

    def _refill(self, started: float) -> None:
        dry = False
        while not self._probation.active and self._deferred:
            self._start(self._deferred.pop(0))
        while not (dry or self._draining or self._outbox) and (self._request or self._wanted()):
            self._request = self._request or (self._wanted(), new_request_id())
            batch = self._leases.ask(*self._request)
            dry, self._request, self._done = len(batch) < self._request[0], None, batch.done
            self._ask_seconds = max(time.monotonic() - started, 0.9 * self._ask_seconds)
            self._take(batch)
            self._deliver()
        while dry and self._deferred and self._wanted():
            self._start(self._deferred.pop(0))
        if dry:
            self._release_the_dead()
        if self._attempts or self._done or self._draining:
            return
        if self._probation.held:
            self._decide()
        elif dry and not self._waiting and (pending := self._session.status().pending):
            self._waiting = True
            self._say(f"nothing to start: waiting for {pending} pending, in case others do not finish them")

    def _take(self, candidates: Iterable[Candidate]) -> None:
        ours = self._ours()  # we are offered our own if their leases ran out
        for candidate in (candidate for candidate in candidates if candidate.id not in ours):
            earlier = self.folders.earlier(candidate)
            if earlier and earlier.state != "doubtful":
                self._outbox.append(earlier)
            elif earlier and self._probation.active:
                # Other designs go first. Else a few that cannot work would stop every run of the session.
                self._deferred.append(candidate)
            else:
                self._start(candidate)

    def _decide(self) -> None:
        """Nothing runs, nothing more will start, and all has failed."""
        if not self._probation.exhausted and self._session.status().completed:
            self._post(self._probation.acquit())  # they are the last few of a session that works
            return
        last = self._probation.held[-1]
        for log in self._simulator.last_logs(last.folder):
            if lines := tail(log, 15):
                for line in (f"The end of {log}:", *(f"  {line}" for line in lines)):
                    self._say(line)
        for hint in self._simulator.hints(last):
            self._say(hint)
        self._say(
            f"The {len(self._probation.held)} last tried used no budget. If the designs are at fault, "
            "run again to try others, or add --keep-going."
        )
        raise Error(f"{self._probation.summary()}. Candidate {last.candidate.id}: {last.reason!r}")

    def _start(self, candidate: Candidate) -> None:
        future = self._slots.submit(self._attempt, candidate)
        self._attempts[future] = candidate.id
        future.add_done_callback(self._ended.put)

    def _attempt(self, candidate: Candidate) -> Outcome | None:
        """This alone runs on a slot's thread."""
        if self._draining:
            return None
        started = time.monotonic()
        folder = self.folders.create(candidate.id)
        try:
            outcome = self._simulator.attempt(candidate, folder, self._run)
        except _StoppedError:
            return None
        if outcome.state == "completed":
            seconds, usual = time.monotonic() - started, self._attempt_seconds
            self._attempt_seconds = seconds if usual == math.inf else 0.9 * usual + 0.1 * seconds
        elif outcome.state == "failed" and self._probation.active:
            outcome = replace(outcome, state="doubtful")
        with suppress(OSError):  # with a full disk, it can still be told
            outcome.save()
        return outcome

    def _run(self, step: Step, folder: Path, seconds: float) -> int | None:
        deadline = time.monotonic() + seconds
        code = self._processes.run(step, folder, lambda: self._stopping or time.monotonic() > deadline)
        if self._stopping:  # a scheduler signals the program too, which may then exit with 0
            raise _StoppedError
        return code

    def _collect(self, seconds: float) -> None:
        with suppress(Empty):
            while True:
                future, seconds = self._ended.get(timeout=seconds), 0
                del self._attempts[future]
                try:
                    outcome = future.result()
                except Exception as error:
                    self._give_up(error)
                    continue
                if outcome:
                    self._post(self._probation.judge(outcome))
                    self._mention(outcome)

    def _post(self, outcomes: list[Outcome]) -> None:
        self._outbox += outcomes
        for outcome in outcomes:
            if outcome.state == "failed":  # it may be on disk as doubtful
                with suppress(OSError):
                    outcome.save()

    def _mention(self, outcome: Outcome) -> None:
        if outcome.state != "completed":
            self._failures += 1
            if self._failures <= _FAILURES_SHOWN:
                self._say(f"candidate {outcome.candidate.id} failed: {outcome.reason} (see {outcome.folder})")
            elif self._failures == _FAILURES_SHOWN + 1:
                self._say("more candidates failed; `r2service status` gives the reasons")

    def _wind_up(self) -> None:
        self.stop()
        self._slots.shutdown()
        self._collect(0)
        with suppress(Error):
            self._deliver()
        for outcome in self._outbox:  # released, it would be simulated again elsewhere
            self._leases.drop(outcome.candidate.id)
        if self._outbox:
            self._say(f"finished but not delivered: {len(self._outbox)}. The same command will deliver them")
