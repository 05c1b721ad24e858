"""What earlier runs have left: untold results, candidates, batch jobs, and results of another model."""

import shlex
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import starmap
from pathlib import Path

import numpy as np

from r2service._client import Candidate, Handle, PendingCandidate, Table, table_rows
from r2service._errors import Error, InvalidArgumentError
from r2service._simulator.attempt import dakota, journal
from r2service._simulator.attempt.folders import Outcome
from r2service._simulator.attempt.placeholders import fixed_value
from r2service._simulator.launching.jobs import Job
from r2service._simulator.launching.launcher import RunContext
from r2service._simulator.reading.numbers import NoResultError
from r2service._worker.leases import never_expires

_NAMES_SHOWN = 10


class Recovery:
    def __init__(self, session: Handle, context: RunContext) -> None:
        self._session, self._context = session, context

    def earlier(self, candidate: Candidate) -> Outcome | None:
        """Return how the attempts so far have ended, with what an update has changed since.

        That is any new output, and the times of each curve. If a curve cannot be read anew, there is none.
        """
        outcome, layout = self._context.folders.earlier(candidate), self._session.layout
        if not outcome or outcome.state != "completed":
            return outcome
        curves = layout.arrays.curves if layout.revision > 1 else {}
        kept = {name: value for name, value in outcome.outputs.items() if name not in curves}
        if not kept.keys() >= set(layout.arrays.grouped(layout.columns.measured)):
            with suppress(NoResultError):
                outputs = self._context.simulator.reread(outcome.folder, candidate.params) | kept
                return self._context.breaker.save(replace(outcome, outputs=outputs))
        return outcome if kept == outcome.outputs else None

    def _conclusive(self, candidates: Iterable[Candidate]) -> list[Outcome]:
        return [o for o in map(self.earlier, candidates) if o and o.state != "doubtful"]

    def untold(self) -> list[Outcome]:
        """Return what earlier workers finished but could not tell, even if it was given up for lost."""
        pending, updated = self._session.pending(), self._session.layout.revision > 1
        found = self._conclusive(pending)
        if updated or self._session.status().failed:
            history = self._session.history()
            lost = (
                (history.status == "failed")
                & np.isnan(table_rows(history).standing()).all(axis=1)
                & ~history.added
            )
            late = self._conclusive(history[row] for row in np.flatnonzero(lost).tolist())
            found += [outcome for outcome in late if outcome.state == "completed"]
            if updated:
                self._tell_dropped({*history.ids.tolist(), *(candidate.id for candidate in pending)})
        return found

    def _tell_dropped(self, known: set[int]) -> None:
        """An update may have dropped a candidate whose result was on disk. That still counts, as added."""
        for outcome in self._conclusive(starmap(Candidate, self._context.folders.designs(but=known).items())):
            if outcome.state == "completed":
                with suppress(InvalidArgumentError):  # a store from a backup has never heard of it
                    self._session.tell([outcome.candidate.id], [outcome.outputs], note=[str(outcome.folder)])

    def release_for_dead_workers(self, but: Collection[int] = ()) -> None:
        for worker in self._context.worker_file.dead_workers():
            theirs = (c for c in self._session.pending() if c.worker == worker and not never_expires(c))
            self._session.release([candidate.id for candidate in theirs if candidate.id not in but])

    def orphans(self) -> list[PendingCandidate]:
        """Return the candidates that were handed over to a batch job by a worker that has gone."""
        handed_over = [c for c in self._session.pending() if never_expires(c) and not c.released]
        alive = (
            self._context.worker_file.live_workers() | {self._context.leases.worker} if handed_over else set()
        )
        jobs = ((candidate, Job.latest(self._context.folders, candidate)) for candidate in handed_over)
        return [candidate for candidate, job in jobs if job and job.worker not in alive]

    def check_model(self) -> None:
        """Stop the run if results that count came from other templates, files or commands."""
        context, status = self._context, self._session.status()
        if context.simulator.settings.dakota and not (status.done or context.options.same_model):
            self._check_dakota_order()
        changes = context.inputs.changes([root := context.folders.root])
        if len(changes) >= status.completed and not any(changes.values()):
            return
        history = self._session.history()
        # A result's note is its folder, which may be under another --workdir.
        elsewhere = {
            parent for note in history.notes if note and (parent := Path(note).parent).name == root.name
        }
        changes = context.inputs.changes({root, *elsewhere})
        ids = self._of_present_model(history, {id_ for id_, names in changes.items() if names})
        if not ids:
            return
        if context.options.same_model:
            context.inputs.add(ids)
            return
        names = list(dict.fromkeys(name for id_ in ids for name in changes[id_]))
        listed = ", ".join(names[:_NAMES_SHOWN]) + (" and more" if len(names) > _NAMES_SHOWN else "")
        what = f"{listed} changed after {len(ids):,} of the results were computed"
        if status.done:
            context.say(f"warning: {what}")
            return
        withdraw = [
            "r2service",
            "withdraw",
            self._session.name,
            *map(str, ids),
            "--reason",
            "the model changed",
        ]
        context.say("To go on, do one of these:")
        context.say(f"- If those results are wrong: `{shlex.join([*withdraw, *context.options.target])}`")
        context.say(
            "- If they are of an earlier model, add a fixed variable that tells the two apart, such as "
            "`model = { low = 2, high = 2, was = 1 }`, and apply it with `r2service update`"
        )
        context.say("- If the change cannot affect any output, run once with --same-model")
        context.halt.give_up(Error(f"{what}, and the front would mix two models"))

    def _check_dakota_order(self) -> None:
        """An update can reorder the functions, and a driver that goes by position would not notice."""
        context, functions = self._context, dakota.function_order(self._session.layout)
        folders = context.folders.newest_first() if self._session.layout.revision > 1 else []
        latest = next((folder for folder in folders if journal.read(folder).finished), None)
        if latest and (
            change := dakota.changed_order(latest, context.simulator.inputs.results or "", functions)
        ):
            advice = "Make it label its values or follow that order, and then run once with --same-model"
            context.halt.give_up(Error(f"{change}. {advice}"))

    def _of_present_model(self, history: Table, ids: set[int]) -> list[int]:
        """Return those of these ids that have a completed result which no fixed variable sets apart."""
        values = {name: fixed_value(v) for name, v in self._session.layout.spec.variables.items()}
        fixed = {name: value for name, value in values.items() if value is not None}
        runs = table_rows(history)[(history.status == "completed") & np.isin(history.ids, list(ids))]
        nominal = zip(runs.ids.tolist(), replace(runs, x=runs.nominal()).params(), strict=True)
        return sorted(id_ for id_, params in nominal if fixed.items() <= params.items())
