"""SIGKILL at random moments, while many clients work through sessions with small budgets."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import r2service
from benchmarks.faults.journal import Journal
from benchmarks.faults.outcome import Outcome
from benchmarks.faults.rounds import Worker
from benchmarks.faults.scripts import spec
from r2service._storage.process_turns import Purpose, lock_number
from r2service._storage.system_locks import lock_file
from tests.support.servers import Server

_PATIENCE = 120  # seconds without progress, after which the check fails
_PLAN_SECONDS = 10
_RESTART_EVERY = 10  # kills between two crashes of the database
# By algorithm: how often a worker picks it, and a budget. Small ones put many last evaluations under fire.
LANES = {"mombi2": (10, 240), "imoacor": (10, 240), "auto": (1, 40)}


class _Crew:
    """Workers. Each algorithm has one session at a time, and a new one follows until they are told to end."""

    def __init__(self, addresses, lanes, outcome):
        self._addresses, self._lanes = addresses, lanes
        self.journal = Journal(outcome)
        self._lock = threading.Lock()
        self._numbers = dict.fromkeys(lanes, 0)
        self.ending = self.aborted = False
        self.answered = set()  # workers that have finished a round since this was cleared

    def _current(self, rng):
        with self._lock:
            if self.aborted or not self._numbers:
                return None
            lanes = list(self._numbers)
            [lane] = rng.choices(lanes, [self._lanes[lane][0] for lane in lanes])
            return lane, self._numbers[lane]

    def session_of(self, lane):
        return f"{lane}-{self._numbers[lane]}"

    def _finished(self, lane, number):
        with self._lock:
            if self._numbers.get(lane) == number:
                self._numbers[lane] += 1
                if self.ending:
                    del self._numbers[lane]

    def work(self, worker, seed):
        rng = random.Random(f"{seed} {worker}")
        while self._current(rng):
            # A client stays with the replica that answered. New ones keep both replicas busy.
            addresses = rng.sample(self._addresses, len(self._addresses))
            with r2service.connect(addresses, retry_seconds=_PATIENCE) as client:
                self._shift(client, worker, rng, 10 if len(addresses) > 1 else 1000)

    def _shift(self, client, worker, rng, rounds):
        sessions, working = {}, Worker(client, worker, self.journal, rng)
        for _ in range(rounds):
            if not (current := self._current(rng)):
                return
            session = sessions.get(current) or self._open(client, *current)
            sessions[current], done = working.round(session)
            if done:
                self._finished(*current)
            self.answered.add(worker)

    def _open(self, client, lane, number):
        name = f"{lane}-{number}"
        with suppress(r2service.ConflictError):  # it has been updated
            return client.create_session(spec(lane, name, budget=self._lanes[lane][1], seed=number))
        return client.session(name)


def _wait(condition, workers, patience):
    """Say whether the condition came true in time. Raise what a worker has raised."""
    deadline = time.monotonic() + patience
    while True:
        met = condition()
        for worker in workers:
            if worker.done():
                worker.result()
        if met or time.monotonic() > deadline:
            return met
        time.sleep(0.02)


def _planner(folder, servers, crew):
    """Wait a while for a server to plan for the session of `auto`, and return it."""
    deadline = time.monotonic() + _PLAN_SECONDS
    with closing(lock_file(Path(folder, "turns.lock"))) as locks:
        while time.monotonic() < deadline:
            holder = locks.holder(lock_number(Purpose.PLAN, crew.session_of("auto")))
            for server in servers:
                if holder == f"process {server.process.pid}":
                    return server
            time.sleep(0.001)
    return None


def check(
    store, kills, clients, seed=0, postgres=None, lanes=LANES, after_kill=None, patience=_PATIENCE, writers=1
):
    """Kill the store's server; or, given its `postgres` cluster, one of two, and at times the database.

    With several `writers`, so many servers share a folder, and every other kill is of one that is planning.
    """
    outcome, rng = Outcome(), random.Random(seed)
    with ExitStack() as stack:
        threads = stack.enter_context(ThreadPoolExecutor(clients))
        servers = [stack.enter_context(Server(store)) for _ in range(2 if postgres else writers)]
        crew = _Crew([server.address for server in servers], lanes, outcome)
        workers = [threads.submit(crew.work, worker, seed) for worker in range(clients)]
        try:
            for kill in range(kills):
                crew.answered = set()
                working = _wait(lambda: len(crew.answered) >= 0.75 * clients, workers, patience)
                if not outcome.require(working, f"work did not go on after {kill} kills"):
                    break
                time.sleep(rng.uniform(0, 0.2))
                planner = _planner(store, servers, crew) if writers > 1 and not kill % 2 else None
                victim = planner or rng.choice(servers)
                outcome.require(victim.process.poll() is None, "a server ended by itself")
                victim.kill()
                outcome.counts["SIGKILLs"] += 1
                if writers > 1:
                    outcome.counts["of a server that was planning"] += planner is not None
                    r2service.local(store).close()  # it opens at once, beside the others
                if postgres and kill % _RESTART_EVERY == 1:
                    postgres.stop()
                    postgres.start()
                    outcome.counts["database crashes"] += 1
                if after_kill:
                    after_kill()
                victim.start()
            crew.ending = True
            finished = _wait(lambda: all(worker.done() for worker in workers), workers, patience)
            outcome.require(finished, "the sessions did not finish")
        except r2service.Error as error:
            outcome.violations.append(f"a worker got {error!r}")
        finally:
            crew.aborted = True
            threads.shutdown()
    # The servers have been killed once more, so this is what the store alone holds.
    with r2service.local(store) as client:
        sessions = client.sessions()
        for session in sessions:
            crew.journal.audit(session)
        for name in crew.journal.names() - {session.name for session in sessions}:
            outcome.violations.append(f"the session {name} is lost")
    return outcome
