"""`r2service run`: the worker loop, with programs as its evaluator."""

from collections.abc import Callable
from dataclasses import dataclass

from r2service._simulator.attempt.folders import Folders
from r2service._simulator.attempt.simulator import Simulator
from r2service._simulator.evaluator import ProgramEvaluator
from r2service._simulator.launching.batch import BatchJobs
from r2service._simulator.launching.launcher import Workshop
from r2service._simulator.launching.local import LocalPrograms
from r2service._simulator.launching.probation import Probation
from r2service._simulator.launching.roster import Roster
from r2service._worker.calls import SessionCalls
from r2service._worker.evaluator import Halt
from r2service._worker.leases import LeaseKeeper
from r2service._worker.worker import Worker


@dataclass(frozen=True)
class Options:
    jobs: int
    keep_completed: bool
    keep_going: bool


def run(
    session: SessionCalls,
    simulator: Simulator,
    folders: Folders,
    options: Options,
    halt: Halt,
    say: Callable[[str], None],
) -> bool:
    """Return whether the session is done."""
    leases, done = LeaseKeeper(session), False
    roster = Roster(folders.root, leases.worker)
    try:
        with leases:
            probation = Probation(enabled=not options.keep_going)
            shop = Workshop(simulator, folders, roster, probation, leases, halt, options.jobs, say)
            scheduler = simulator.settings.scheduler
            launcher = BatchJobs(shop, scheduler.options) if scheduler else LocalPrograms(shop)
            evaluator = ProgramEvaluator(session, shop, launcher, options.keep_completed)
            worker = Worker(session, leases, evaluator, halt, say)
            try:
                done = worker.run()
            finally:
                if worker.undelivered:
                    say(f"finished but not delivered: {worker.undelivered}. The next run will deliver them")
    finally:
        roster.close(done)
    return done
