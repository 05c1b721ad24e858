"""Attempts as batch jobs, which outlive the `run` that submitted them.

The order is what keeps a job from being lost or run twice. Its unique name goes to disk; then its candidate
stops expiring; then it is submitted. Whoever finds the name later asks the scheduler about it. And of two
jobs that ever come to one folder, only the first runs.
"""

import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from r2service._client.tables import Candidate, PendingCandidate
from r2service._errors import Error
from r2service._simulator.attempt import journal
from r2service._simulator.attempt.folders import Outcome
from r2service._simulator.launching import slurm
from r2service._simulator.launching.jobs import LOG, Job
from r2service._simulator.launching.launcher import Launcher, Workshop
from r2service._simulator.reading.logs import tail
from r2service._worker.evaluator import Slots

_THREADS = 4  # that fill and read folders
_POLL_SHARE, _SHORTEST_POLL, _LONGEST_POLL = 0.05, 1.0, 30.0  # of the time so far; seconds
_LAG_SECONDS = 60.0  # for a file from a node to show on a network file system
_REFUSALS = 3  # in a row, from a scheduler that answers and has none of our jobs
_NUMBERS_SHOWN = 20


@dataclass
class _Watch:
    job: Job
    # "leased": its candidate still expires. "ready": it can be submitted. "out": it may have been.
    stage: Literal["leased", "ready", "out"]
    fresh: bool = False  # made by this run, so that the scheduler cannot have it
    missed_since: float | None = None


class _Queue:
    """The scheduler, which may be away or refuse, and must not be asked often."""

    def __init__(self, shop: Workshop, options: Sequence[str]) -> None:
        self._shop, self._options = shop, options
        self._began = time.monotonic()
        self._next_poll = 0.0
        self._away = False
        self.refusal: str | None = None  # since the last poll
        self.refusals = 0

    def submit(self, job: Job) -> None:
        try:
            job.number = slurm.submit(job, self._options)
        except slurm.SchedulerError as error:
            self.refusal, self.refusals = str(error), self.refusals + 1
            return
        self.refusals = 0
        with suppress(OSError):  # the name is enough to find it
            job.save()

    def poll(self, jobs: list[Job]) -> dict[str, slurm.Listed] | None:
        """Return None if it is too soon, or the scheduler does not answer."""
        if not jobs or time.monotonic() < self._next_poll:
            return None
        try:
            listed = slurm.poll(jobs)
        except slurm.SchedulerError as error:
            if not self._away:
                self._shop.say(f"{error}. Waiting for the scheduler; its jobs are kept")
            listed, self.refusals = None, 0
        now, self._away = time.monotonic(), listed is None
        self._next_poll = now + min(max(_POLL_SHARE * (now - self._began), _SHORTEST_POLL), _LONGEST_POLL)
        return listed


class BatchJobs(Launcher):
    def __init__(self, shop: Workshop, options: Sequence[str]) -> None:
        super().__init__(shop)
        self._queue = _Queue(shop, options)
        self._threads = ThreadPoolExecutor(_THREADS, "folders")
        self._slots = Slots()  # folders that are being filled or read
        self._watches: dict[int, _Watch] = {}
        self._warned = False

    @property
    def busy(self) -> int:
        return len(self._slots) + len(self._watches)

    def wanted(self, ask_seconds: float) -> int:
        return max(self._shop.jobs - self.busy, 0)

    def start(self, candidate: Candidate) -> None:
        job = Job.latest(self._shop.folders, candidate)
        if job and not job.closed:  # somebody has released a candidate whose job may be running
            self._watch(job, "leased")
        elif candidate.id not in {c.id for c in self._slots.futures.values()}:
            self._slots.add(self._threads.submit(self._prepare, candidate), candidate)

    def _prepare(self, candidate: Candidate) -> Job | Outcome:
        shop, simulator = self._shop, self._shop.simulator
        folder = shop.folders.create(candidate.id)
        if steps := simulator.prepare(candidate, folder):
            return Job.create(
                candidate, folder, shop.leases.worker, steps, simulator.settings.timeout_seconds
            )
        return shop.probation.keep(simulator.conclude(candidate, folder, None))

    def adopt(self, orphans: Sequence[PendingCandidate]) -> None:
        jobs = [job for candidate in orphans if (job := Job.latest(self._shop.folders, candidate))]
        for job in jobs:
            self._watch(job, "out")
        if jobs:
            self._shop.say(
                f"attached to {len(jobs)} batch {'job' if len(jobs) == 1 else 'jobs'} of an earlier run"
            )

    def _watch(self, job: Job, stage: Literal["leased", "out"]) -> None:
        job.worker = self._shop.leases.worker
        with suppress(OSError):  # a second watcher does no harm
            job.save()
        self._watches[job.candidate.id] = _Watch(job, stage)

    def _at(self, stage: str) -> list[_Watch]:
        return [watch for watch in self._watches.values() if watch.stage == stage]

    def tend(self) -> None:
        if leased := self._at("leased"):
            lost = self._shop.leases.hand_over([watch.job.candidate.id for watch in leased])
            for watch in leased:
                watch.stage = "ready" if watch.fresh else "out"
            for id_ in lost:  # its new holder finds the job in the folder
                del self._watches[id_]
        for watch in self._at("ready"):
            if self._queue.refusal or self._shop.halt.draining:
                break
            watch.stage = "out"
            self._queue.submit(watch.job)

    def collect(self, seconds: float) -> list[Outcome]:
        outcomes = []
        for future, candidate in self._slots.ended(seconds):
            result = self._result(future)
            if isinstance(result, Job):
                self._watches[candidate.id] = _Watch(result, "leased", fresh=True)
            elif result:
                outcomes.append(result)
        if not self._shop.halt.stopping:
            self._poll()
        if self._shop.halt.draining:
            self._withhold()
        return outcomes

    def _withhold(self) -> None:
        """Give back the candidates whose jobs will not be submitted now."""
        for watch in self._at("leased") + self._at("ready"):
            del self._watches[watch.job.candidate.id]
            if watch.fresh or watch.stage == "ready":
                self._close(watch.job)
            self._shop.leases.held.add(watch.job.candidate.id)

    def _poll(self) -> None:
        watches = self._at("out")
        if (listed := self._queue.poll([watch.job for watch in watches])) is None:
            return
        for watch in watches:
            self._follow(watch, listed.get(watch.job.name))
        refusal, self._queue.refusal = self._queue.refusal, None
        if refusal and self._at("out") and not self._warned:  # as at a limit on the number of a user's jobs
            self._warned = True
            self._shop.say(f"{refusal}. It will be tried again")
        elif refusal and not self._at("out") and self._queue.refusals >= _REFUSALS:
            self._shop.halt.give_up(Error(f"the scheduler does not take the job: {refusal}"))

    def _follow(self, watch: _Watch, listed: slurm.Listed | None) -> None:
        job = watch.job
        if listed and not job.number:
            job.number = listed.number
            with suppress(OSError):
                job.save()
        if listed and listed.state == "active":
            watch.missed_since = None
            return
        if not (job.number or job.started):
            watch.stage, job.closed = "ready", False
            return
        state = slurm.last_words(job) or (listed.state if listed else "ended" if job.started else "cancelled")
        if state == "ended" and not (job.finished or job.closed):
            watch.missed_since = watch.missed_since or time.monotonic()
            if time.monotonic() < watch.missed_since + _LAG_SECONDS:
                return
        del self._watches[job.candidate.id]
        word = listed.word if listed else "gone"
        self._slots.add(self._threads.submit(self._conclude, job, state, word), job.candidate)

    def _conclude(self, job: Job, state: slurm.State, word: str) -> Outcome:
        candidate, folder, name = job.candidate, job.folder, f"job {job.number or job.name}"
        # Out of memory, a script may have gone on to its end without the program that was killed.
        if state == "out of memory" or (state == "out of time" and not job.finished):
            journal.record(folder, codes=[None], finished=False)  # so that `--reread` leaves it alone
            limit = "time" if state == "out of time" else "memory"
            outcome = Outcome(candidate, folder, "failed", reason=f"the batch job exceeded its {limit} limit")
        elif job.finished:
            outcome = self._shop.simulator.conclude(candidate, folder, job.failure())
        elif state == "crashed":
            reason = ": ".join(["the batch job did not run to its end", *tail(folder / LOG, 1)])
            outcome = Outcome(candidate, folder, "killed", reason=reason)
        else:
            outcome = Outcome(
                candidate, folder, "cancelled", reason=f"{name} ended without a result ({word})"
            )
        outcome = self._shop.probation.keep(outcome)
        self._close(job)
        return outcome

    def _close(self, job: Job) -> None:
        job.closed = True
        with suppress(OSError):
            job.save()

    def close(self) -> list[Outcome]:
        self._threads.shutdown()
        outcomes = self.collect(0)
        if left := [watch.job.number for watch in self._watches.values() if watch.job.number]:
            cancel = f"scancel {' '.join(left)}" if len(left) <= _NUMBERS_SHOWN else "scancel"
            self._shop.say(
                f"batch jobs left to run: {len(left)}. The same command collects them; `{cancel}` ends them"
            )
        return outcomes
