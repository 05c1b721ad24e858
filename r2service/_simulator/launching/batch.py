"""Attempts as batch jobs, which outlive the `run` that submitted them.

Three steps, in this order, keep a job from being lost or run twice if `run` dies between them: its unique
name is saved in its folder, its candidate's lease is made endless, and it is submitted. A later `run` finds
the name, and asks the scheduler about it. If two jobs are ever submitted for one folder, only the first runs.
"""

import shlex
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from r2service._client import Candidate, PendingCandidate
from r2service._errors import Error
from r2service._simulator.attempt import journal
from r2service._simulator.attempt.folders import Outcome
from r2service._simulator.attempt.monitor import require_space
from r2service._simulator.launching import slurm
from r2service._simulator.launching.jobs import LOG, Job
from r2service._simulator.launching.launcher import Launcher, RunContext
from r2service._simulator.reading.logs import tail
from r2service._worker.evaluator import Slots

_THREADS = 4  # that fill and read folders
_POLL_SHARE = 0.05  # the pause between two polls, as a share of the time since `run` began
_SHORTEST_POLL, _LONGEST_POLL = 1.0, 30.0  # seconds
_LAG_SECONDS = 60.0  # for a file from a node to show on a network file system
_REFUSALS = 3  # so many in a row stop the run, unless a full queue may be the cause


@dataclass
class _WatchedJob:
    job: Job
    # "leased": its candidate's lease can still expire. "ready": it can be submitted now.
    # "submitted": sbatch has been called, though perhaps in vain.
    stage: Literal["leased", "ready", "submitted"]
    fresh: bool = False  # this run made it, so no earlier run can have submitted it
    ended_at: float | None = None  # when it was first seen to have ended with no end record in its folder


class _SlurmQueue:
    """The scheduler, which may be away or refuse, and must not be asked often."""

    def __init__(self, context: RunContext, options: Sequence[str]) -> None:
        self._context, self._options = context, options
        self._began = time.monotonic()
        self._next_poll = 0.0
        self._away = False
        self.refusal: slurm.SchedulerError | None = None  # since the last poll
        self.refusals = 0

    def submit(self, job: Job) -> None:
        try:
            job.number, job.cluster = slurm.submit(job, self._options)
        except slurm.SchedulerError as error:
            self.refusal, self.refusals = error, self.refusals + 1
            return
        self.refusals = 0
        with suppress(OSError):  # the name is enough to find it
            job.save()

    def poll(self, jobs: list[Job]) -> dict[str, slurm.QueueEntry] | None:
        """Return None if it is too soon, or the scheduler does not answer."""
        if not jobs or time.monotonic() < self._next_poll:
            return None
        try:
            listed = slurm.poll(jobs)
        except slurm.SchedulerError as error:
            if not self._away:
                self._context.say(f"{error}. Waiting for the scheduler; its jobs are kept")
            listed, self.refusals = None, 0
        now, self._away = time.monotonic(), listed is None
        self._next_poll = now + min(max(_POLL_SHARE * (now - self._began), _SHORTEST_POLL), _LONGEST_POLL)
        return listed


class BatchJobs(Launcher):
    def __init__(self, context: RunContext, options: Sequence[str]) -> None:
        super().__init__(context)
        self._queue = _SlurmQueue(context, options)
        self._threads = ThreadPoolExecutor(_THREADS, "folders")
        self._slots = Slots()  # folders that are being filled or read
        self._watches: dict[int, _WatchedJob] = {}
        self._said: set[str] = set()  # what is said only once

    @property
    def busy(self) -> int:
        return len(self._slots) + len(self._watches)

    def wanted(self, ask_seconds: float) -> int:
        return max(self._context.options.jobs - self.busy, 0)

    def start(self, candidate: Candidate) -> None:
        job = Job.latest(self._context.folders, candidate)
        if job and not job.closed:  # somebody has released a candidate whose job may be running
            self._watch(job, "leased")
        elif candidate.id not in {c.id for c in self._slots.futures.values()}:
            self._slots.add(self._threads.submit(self._prepare, candidate), candidate)

    def _prepare(self, candidate: Candidate) -> Job | Outcome:
        context, simulator = self._context, self._context.simulator
        folder = context.new_folder(candidate)
        if steps := simulator.prepare(candidate, folder):
            worker, seconds = context.leases.worker, simulator.settings.timeout_seconds
            return Job.create(candidate, folder, worker, steps, seconds, slurm.default_clusters())
        return context.breaker.save(simulator.conclude(candidate, folder, None))

    def adopt(self, orphans: Sequence[PendingCandidate]) -> None:
        jobs = [job for candidate in orphans if (job := Job.latest(self._context.folders, candidate))]
        for job in jobs:
            self._watch(job, "submitted")
        if jobs:
            self._context.say(
                f"attached to {len(jobs)} batch {'job' if len(jobs) == 1 else 'jobs'} of an earlier run"
            )

    def _watch(self, job: Job, stage: Literal["leased", "submitted"]) -> None:
        job.worker = self._context.leases.worker
        with suppress(OSError):  # a second watcher does no harm
            job.save()
        self._watches[job.candidate.id] = _WatchedJob(job, stage)

    def _at(self, stage: str) -> list[_WatchedJob]:
        return [watch for watch in self._watches.values() if watch.stage == stage]

    def tend(self) -> None:
        if leased := self._at("leased"):
            lost = self._context.leases.hand_over([watch.job.candidate.id for watch in leased])
            for watch in leased:
                watch.stage = "ready" if watch.fresh else "submitted"
            for id_ in lost:  # its new holder finds the job in the folder
                del self._watches[id_]
        for watch in self._at("ready"):
            if self._queue.refusal or self._context.halt.draining or self._context.time_is_up:
                break
            watch.stage = "submitted"
            self._queue.submit(watch.job)

    def collect(self, seconds: float) -> list[Outcome]:
        outcomes = []
        for future, candidate in self._slots.ended(seconds):
            result = self._result(future)
            if isinstance(result, Job):
                self._watches[candidate.id] = _WatchedJob(result, "leased", fresh=True)
            elif result:
                outcomes.append(result)
        if not self._context.halt.stopping:
            self._poll()
        if self._context.halt.draining:
            self._give_back()
        return outcomes

    def _give_back(self) -> None:
        """Release the candidates whose jobs will not be submitted now."""
        for watch in self._at("leased") + self._at("ready"):
            del self._watches[watch.job.candidate.id]
            if watch.fresh or watch.stage == "ready":
                self._close(watch.job)
            self._context.leases.held.add(watch.job.candidate.id)

    def _poll(self) -> None:
        watches = self._at("submitted")
        if (listed := self._queue.poll([watch.job for watch in watches])) is None:
            return
        for watch in watches:
            self._follow(watch, listed.get(watch.job.name))
        if self._context.time_is_up:
            waiting = [job for watch in self._at("submitted") if not (job := watch.job).started]
            with suppress(slurm.SchedulerError):  # the next poll tries again
                slurm.cancel_waiting(waiting)
        refusal, self._queue.refusal = self._queue.refusal, None
        if not refusal:
            return
        if self._at("submitted") or refusal.is_full_queue(
            any(job.state == "active" for job in listed.values())
        ):
            self._queue.refusals = 0
            self._say_once("refusal", f"{refusal}. It will be tried again")
        elif self._queue.refusals >= _REFUSALS:
            self._context.halt.give_up(Error(f"the scheduler does not take the job: {refusal}"))

    def _say_once(self, topic: str, message: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            self._context.say(message)

    def _follow(self, watch: _WatchedJob, listed: slurm.QueueEntry | None) -> None:
        job = watch.job
        if listed and not job.number:
            job.number = listed.number
            with suppress(OSError):
                job.save()
        if listed and listed.state == "active":
            watch.ended_at = None
            if listed.obstacle:
                self._say_once(
                    listed.obstacle,
                    f"job {job.number} cannot start for now: {listed.obstacle}. If that will not pass, stop "
                    "this run, cancel its jobs, and change simulator.scheduler.options",
                )
            return
        if not (job.number or job.started):
            watch.stage, job.closed = "ready", False
            return
        state = slurm.logged_end(job) or (listed.state if listed else "ended" if job.started else "cancelled")
        if state == "ended" and not (job.finished or job.closed):
            watch.ended_at = watch.ended_at or time.monotonic()
            if time.monotonic() < watch.ended_at + _LAG_SECONDS:
                return
        del self._watches[job.candidate.id]
        if self._context.time_is_up and state == "cancelled" and not job.started:
            self._close(job)
            self._context.leases.held.add(job.candidate.id)  # so it is released, and not counted as lost
            return
        word = listed.word if listed else "gone"
        self._slots.add(self._threads.submit(self._conclude, job, state, word), job.candidate)

    def _conclude(self, job: Job, state: slurm.JobState, word: str) -> Outcome:
        candidate, folder, name = job.candidate, job.folder, f"job {job.number or job.name}"
        # When SLURM kills a program for its memory, the script around it may still run to its end.
        if state == "out of memory" or (state == "out of time" and not job.finished):
            journal.record(folder, codes=[None], finished=False)  # so that `--reread` leaves it alone
            limit = "time" if state == "out of time" else "memory"
            outcome = Outcome(candidate, folder, "failed", reason=f"the batch job exceeded its {limit} limit")
        elif job.finished:
            outcome = self._context.simulator.conclude(candidate, folder, job.failure())
        elif state == "crashed":
            require_space(folder)  # a job on a full disk cannot even write why it stopped
            reason = ": ".join(["the batch job did not run to its end", *tail(folder / LOG, 1)])
            outcome = Outcome(candidate, folder, "killed", reason=reason)
        else:
            outcome = Outcome(
                candidate, folder, "cancelled", reason=f"{name} ended without a result ({word})"
            )
        outcome = self._context.breaker.save(outcome)
        self._close(job)
        return outcome

    def _close(self, job: Job) -> None:
        job.closed = True
        with suppress(OSError):
            job.save()

    def close(self) -> list[Outcome]:
        self._threads.shutdown()
        outcomes = self.collect(0)
        left = [watch.job for watch in self._watches.values() if watch.job.number]
        if cancel := "; ".join(map(shlex.join, slurm.cancel_commands(left))):
            self._context.say(
                f"batch jobs left to run: {len(left)}. The same command collects them; `{cancel}` ends them"
            )
        return outcomes
