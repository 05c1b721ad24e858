"""What earlier runs have left behind: results that were never told, candidates, and batch jobs."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import starmap

import numpy as np

from r2service._client.tables import Candidate, PendingCandidate
from r2service._errors import InvalidArgumentError
from r2service._simulator.attempt.folders import Outcome
from r2service._simulator.launching.jobs import Job
from r2service._simulator.launching.launcher import Workshop
from r2service._simulator.reading.numbers import NoResultError
from r2service._worker.calls import SessionCalls
from r2service._worker.leases import never_expires


class Recovery:
    def __init__(self, session: SessionCalls, shop: Workshop) -> None:
        self._session, self._shop = session, shop

    def earlier(self, candidate: Candidate) -> Outcome | None:
        """Return how the attempts so far have ended, with any output that an update has added since."""
        outcome = self._shop.folders.earlier(candidate)
        measured = self._session._layout.columns.measured
        if outcome and outcome.state == "completed" and not outcome.outputs.keys() >= set(measured):
            with suppress(NoResultError):
                return replace(outcome, outputs=self._shop.simulator.reread(outcome.folder) | outcome.outputs)
        return outcome

    def _conclusive(self, candidates: Iterable[Candidate]) -> list[Outcome]:
        return [o for o in map(self.earlier, candidates) if o and o.state != "doubtful"]

    def untold(self) -> list[Outcome]:
        """Return what earlier workers finished but could not tell, even if it was given up for lost."""
        pending, updated = self._session.pending(), self._session._layout.revision > 1
        found = self._conclusive(pending)
        if updated or self._session.status().failed:
            history = self._session.history()
            lost = (history.status == "failed") & np.isnan(history._y).all(axis=1) & ~history.added
            late = self._conclusive(history[row] for row in np.flatnonzero(lost).tolist())
            found += [outcome for outcome in late if outcome.state == "completed"]
            if updated:
                self._tell_dropped({*history.ids.tolist(), *(candidate.id for candidate in pending)})
        return found

    def _tell_dropped(self, known: set[int]) -> None:
        """An update may have dropped a candidate whose result was on disk. That still counts, as added."""
        for outcome in self._conclusive(starmap(Candidate, self._shop.folders.designs(but=known).items())):
            if outcome.state == "completed":
                with suppress(InvalidArgumentError):  # a store from a backup has never heard of it
                    self._session.tell([outcome.candidate.id], [outcome.outputs], note=[str(outcome.folder)])

    def release_the_dead(self, but: Collection[int] = ()) -> None:
        for worker in self._shop.roster.dead_workers():
            theirs = (c for c in self._session.pending() if c.worker == worker and not never_expires(c))
            self._session.release([candidate.id for candidate in theirs if candidate.id not in but])

    def orphans(self) -> list[PendingCandidate]:
        """Return the candidates that were handed over to a batch job by a worker that has gone."""
        handed_over = [c for c in self._session.pending() if never_expires(c) and not c.released]
        alive = self._shop.roster.live_workers() | {self._shop.leases.worker} if handed_over else set()
        jobs = ((candidate, Job.latest(self._shop.folders, candidate)) for candidate in handed_over)
        return [candidate for candidate, job in jobs if job and job.worker not in alive]
