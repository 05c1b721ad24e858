"""What earlier runs have left behind: results that were never told, candidates, and batch jobs."""

from dataclasses import replace

import numpy as np

from r2service._client.calls import SessionCalls
from r2service._client.leases import never_expires
from r2service._client.tables import Candidate, PendingCandidate
from r2service._simulator.folders import Outcome
from r2service._simulator.jobs import Job
from r2service._simulator.launcher import Workshop
from r2service._simulator.numbers import NoResultError


class Recovery:
    def __init__(self, session: SessionCalls, shop: Workshop) -> None:
        self._session, self._shop = session, shop

    def earlier(self, candidate: Candidate) -> Outcome | None:
        """Return how the attempts so far have ended, if that still holds under the present spec."""
        outcome = self._shop.folders.earlier(candidate)
        needed = set(self._session._layout.needed)
        if outcome and outcome.state == "completed" and not needed <= outcome.outputs.keys():
            try:
                return replace(outcome, outputs=self._shop.simulator.reread(outcome.folder) | outcome.outputs)
            except NoResultError:
                return None
        return outcome

    def untold(self) -> list[Outcome]:
        """Return what earlier workers finished but could not tell, even if it was given up for lost."""
        found = [o for o in map(self.earlier, self._session.pending()) if o and o.state != "doubtful"]
        if self._session.status().failed:
            history = self._session.history()
            lost = (history.status == "failed") & np.isnan(history._y).all(axis=1) & ~history.added
            late = (self.earlier(history[row]) for row in np.flatnonzero(lost).tolist())
            found += [outcome for outcome in late if outcome and outcome.state == "completed"]
        return found

    def release_the_dead(self) -> None:
        for worker in self._shop.roster.dead_workers():
            theirs = (c for c in self._session.pending() if c.worker == worker and not never_expires(c))
            self._session.release([candidate.id for candidate in theirs])

    def orphans(self) -> list[PendingCandidate]:
        """Return the candidates that were handed over to a batch job by a worker that has gone."""
        handed_over = [c for c in self._session.pending() if never_expires(c) and not c.released]
        alive = self._shop.roster.live_workers() | {self._shop.leases.worker} if handed_over else set()
        jobs = ((candidate, Job.latest(self._shop.folders, candidate)) for candidate in handed_over)
        return [candidate for candidate, job in jobs if job and job.worker not in alive]
