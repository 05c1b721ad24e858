"""`auto`'s `RunChooser`: plans a step of runs at a time, and hands them out as they are asked for."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from r2service._arrays import Floats
from r2service._optimizers.auto.runs import run_tuning as tuning
from r2service._optimizers.auto.runs.policy import RunPolicy
from r2service._optimizers.auto.runs.run_batch import RunBatch
from r2service._optimizers.auto.runs.run_history import RunHistory
from r2service._optimizers.auto.tuning import Level, default_level
from r2service._optimizers.base import Domain, State
from r2service._optimizers.conditions import Choice, Conditions, Runs


class AutoRunChooser:
    """With `all_cases`, a design that has one run at the truth gets them all, unless one fails."""

    def __init__(self, domain: Domain, conditions: Conditions, effort: Level | None, all_cases: bool) -> None:
        self._domain, self._conditions, self._level, self._all_cases = domain, conditions, effort, all_cases
        self._hyperparameters: Floats = np.empty(0)
        self._plan: Floats = np.empty((0, domain.variables + 2))  # each run's point, case and level
        self._begun: Floats = np.empty((0, domain.variables))  # the designs being verified

    def choose(
        self, n: int, runs: Runs, room: float, propose: Callable[[int], Floats], rng: np.random.Generator
    ) -> Choice:
        history = RunHistory(self._domain, self._conditions, runs)
        batch = self._planned(history, room)
        if len(batch) < n:
            step = RunPolicy(
                history, room, self._all_cases, self._effort(history, room), self._hyperparameters, rng
            )
            step.plan(n, step.batch.designs(self._begun), propose)
            batch, self._hyperparameters = step.batch, step.hyperparameters
            if len(batch):  # or else the budget has ended, and more of it goes to these designs first
                self._begun = batch.points(list(batch.reserved))
        self._plan = batch.beyond(n)
        return batch.choice(n)

    def _effort(self, history: RunHistory, room: float) -> tuning.RunEffort:
        designs = (room + history.spent.sum()) / len(history.cases)
        budget = int(designs) if np.isfinite(designs) else None
        return tuning.EFFORTS[
            self._level or default_level(budget, len(history.runs.x), self._domain.variables)
        ]

    def _planned(self, history: RunHistory, room: float) -> RunBatch:
        """Return the runs of the last step that are still worth making."""
        batch = RunBatch(history, room)
        dropped = history.lost if self._all_cases else history.ruled_out
        conditions = self._plan[:, -2:].astype(np.int64).tolist()
        for design, (case, level) in zip(batch.designs(self._plan[:, :-2]), conditions, strict=True):
            probe = level < history.truth and history.has(design, case, history.truth)
            if probe or batch.is_new(design) or not dropped[design]:
                batch.add(design, case, level)
        return batch

    def dump(self) -> State:
        return {"hyperparameters": self._hyperparameters, "plan": self._plan, "begun": self._begun}

    def load(self, state: State) -> None:
        """A plan that does not fit the conditions is from an earlier spec, and is dropped."""
        self._hyperparameters = np.asarray(state["hyperparameters"])
        plan, begun = np.asarray(state["plan"]), np.asarray(state["begun"])
        sizes = len(self._conditions.cases), len(self._conditions.costs)
        if plan.shape[1] == self._plan.shape[1] and (plan[:, -2:] < sizes).all():
            self._plan, self._begun = plan, begun
