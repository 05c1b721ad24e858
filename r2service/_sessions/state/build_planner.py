"""The search under tolerances: which designs to run as drawn, and which builds of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._optimizers.base import State
from r2service._sessions.layout import Layout
from r2service._sessions.state.ledger import Ledger
from r2service._sessions.verdicts.worst_case import WorstCases

if TYPE_CHECKING:
    from r2service._sessions.verdicts.as_built import AsBuilt

_PLAN = "builds.plan"
_WHOLE = -1  # in place of a case: the design as drawn, in all its cases
_LARGEST_STEP, _LARGEST_PLAN = 60, 300  # entries that the models choose at once: unasked, and at all
_RECALLED = 600  # designs that a step assesses, at most
_FIRST_DRAWS = (1.5, -1.5)  # of a variable that has never varied, in standard deviations
_USUAL_BUDGET = 25  # designs for each variable, if the session has no budget


class BuildPlanner:
    """Plans a step at a time. Each row of the plan is a design, a case and a draw."""

    def __init__(self, layout: Layout) -> None:
        assert layout.conditions is not None and layout.scatter is not None
        self._layout, self._conditions, self._scatter = layout, layout.conditions, layout.scatter
        self._space, self._width = layout.designs.space, layout.conditions.design_width
        self._plan: Floats = np.empty((0, self._width + 1 + len(layout.scatter.names)))

    def dump(self) -> State:
        return {_PLAN: self._plan}

    def load(self, state: State) -> None:
        self._plan = np.asarray(state[_PLAN])

    def runs(
        self,
        count: int,
        finishing: Floats,
        nominal: WorstCases,
        ledger: Ledger,
        anywhere: Callable[[int], Floats],
        rng: np.random.Generator,
    ) -> Floats:
        """Return the `finishing` runs and then planned ones, in the form of `Layout.keys`.

        There may be more than `count`, so that the last design is whole. `anywhere` gives new designs.
        """
        found = [np.column_stack([finishing, finishing, np.zeros(len(finishing))])]
        count, room = count - len(finishing), ledger.room - len(finishing)
        each, planned = len(self._conditions.cases), False
        tried = self._space.keys(self._space.held(nominal.x[~nominal.outside]))
        while count > 0 and room >= 1:
            if not len(self._plan):
                if planned:
                    break
                taken = np.vstack(found)[:, : self._width]
                self._plan, planned = (
                    self._planned(count, int(room), nominal, taken, ledger, anywhere, rng),
                    True,
                )
                continue
            entry, self._plan = self._plan[0], self._plan[1:]
            design, case, draw = (
                entry[None, : self._width],
                int(entry[self._width]),
                entry[None, self._width + 1 :],
            )
            if case == _WHOLE and (room < each or self._space.keys(design)[0] in tried):
                continue
            x = self._conditions.all_runs(design, None if case == _WHOLE else np.array([case]))
            built = x if case == _WHOLE else self._scatter.built(x, draw)
            found.append(np.column_stack([x, built, np.zeros(len(x))]))
            count, room = count - len(x), room - len(x)
        return np.vstack(found)

    def _entries(self, designs: Floats, case: int = _WHOLE, draws: Floats | float = 0.0) -> Floats:
        entries = np.empty((len(designs), self._plan.shape[1]))
        entries[:, : self._width], entries[:, self._width], entries[:, self._width + 1 :] = (
            designs,
            case,
            draws,
        )
        return entries

    def _planned(
        self,
        count: int,
        room: int,
        nominal: WorstCases,
        taken: Floats,
        ledger: Ledger,
        anywhere: Callable[[int], Floats],
        rng: np.random.Generator,
    ) -> Floats:
        """Return entries for `count` runs or more. `taken` has the designs that this ask has already."""
        from r2service._sessions.verdicts.as_built import AsBuilt  # its models are slow to import

        verdict, each = AsBuilt(nominal), len(self._conditions.cases)
        usable = ~(nominal.outside | nominal.failed)
        usable[usable] = self._layout.allowed(verdict.x[usable])
        first_designs = max(5, min(len(self._space.levels) + 1, 50))
        plan = self._plan[:0]
        if usable.any() and len(nominal.x) >= min(first_designs, 3):
            plan = self._first_builds(verdict, usable, rng)
        started = len(nominal.x) >= first_designs or self._space.size is not None
        if (
            started
            and (usable & nominal.complete).any()
            and not verdict.assessor.lacking_runs
            and not len(plan)
        ):
            plan = self._modelled(count, room, verdict, usable, taken, ledger, rng)

        def missing() -> int:
            return count - int(np.where(plan[:, self._width] == _WHOLE, each, 1).sum())

        if missing() > 0 and room >= each:
            new = anywhere(max(-(-missing() // each), first_designs - len(nominal.x)))
            earlier = self._space.keys(np.vstack([taken, plan[:, : self._width]]))
            plan = np.vstack([plan, self._entries(new[~np.isin(self._space.keys(new), earlier)])])
        # What no new design can use goes to builds: of a small space, or the end of the budget.
        if missing() > 0 and (ledger.budget is not None or verdict.assessor.lacking_runs):
            designs = np.vstack([verdict.x[usable & verdict.scatters], plan[:, : self._width]])
            for design in designs[rng.integers(len(designs), size=missing())] if len(designs) else ():
                case = int(rng.choice(self._conditions.cases))
                plan = np.vstack([plan, self._entries(design[None], case, self._scatter.draws(1, rng))])
        return plan

    def _first_builds(self, verdict: AsBuilt, usable: Bools, rng: np.random.Generator) -> Floats:
        """Return builds that vary what no run has varied, such as a fixed load. Pending runs count."""
        from r2service._reliability.assessment import FEWEST_VALUES

        nominal, scatter, found = verdict.nominal, self._scatter, [self._plan[:0]]
        designs = verdict.x[usable]
        for case in self._conditions.cases.tolist():
            own = (nominal.case == case) & (nominal.level == self._conditions.truth)
            if (own & nominal.runs.failed & ~nominal.nominal).sum() > len(designs):
                continue  # builds keep failing, so go on with other designs
            values = nominal.runs.x[own & ~nominal.runs.failed][:, scatter.columns].T
            counts = np.array([len(np.unique(column)) for column in values])
            scatters = scatter.scatters(self._conditions.all_runs(designs, np.array([case])))
            lacking = (counts < FEWEST_VALUES) & scatters.any(axis=0)
            for turn in range(FEWEST_VALUES - counts[lacking].min(initial=FEWEST_VALUES)):
                sides = np.array(_FIRST_DRAWS)[(counts + turn + np.arange(len(counts))) % 2]
                sides *= np.where(scatter.normal, 1, 0.5) * rng.uniform(0.7, 1.3, len(sides))
                design = rng.choice(np.flatnonzero(scatters[:, lacking].any(axis=1)))
                found.append(
                    self._entries(designs[[design]], case, np.where(lacking, sides, scatter.draws(1, rng)))
                )
        return np.vstack(found)

    def _modelled(
        self,
        count: int,
        room: int,
        verdict: AsBuilt,
        usable: Bools,
        taken: Floats,
        ledger: Ledger,
        rng: np.random.Generator,
    ) -> Floats:
        from r2service._optimizers.auto.tuning import default_level
        from r2service._reliability.build_models import thinned
        from r2service._reliability.reliable_search import EFFORTS, ReliableStep, Tried

        nominal, space, each = verdict.nominal, self._space, len(self._conditions.cases)
        known = np.append(space.keys(verdict.x[~nominal.outside]), space.keys(taken))

        def is_new(x: Floats) -> Bools:
            return np.asarray(self._layout.allowed(x) & ~np.isin(space.keys(x), known) & (room >= each))

        awaited = (nominal.run_of(~nominal.ended) >= 0).any(axis=1)
        rows = np.flatnonzero(usable & (nominal.complete | awaited))
        rows = rows[thinned(len(rows), _RECALLED)]
        doubted = verdict.with_evidence(rows, np.full(len(rows), (1 + verdict.reliability) / 2))
        barred = verdict.ruled_out[rows] | (doubted < verdict.reliability)
        planned = np.unique(taken[~np.isin(space.keys(taken), space.keys(verdict.x[rows]))], axis=0)
        extra = (0, len(planned))
        tried = Tried(
            np.vstack([verdict.x[rows], planned]),
            np.pad(~nominal.complete[rows], extra, constant_values=True),
            np.pad(barred, extra),
        )
        variables, budget = len(space.levels), ledger.budget and ledger.budget // each
        level = self._layout.spec.options.get("effort") or default_level(budget, len(nominal.x), variables)
        effort = EFFORTS[str(level)]
        progress = float(ledger.used / (ledger.budget or _USUAL_BUDGET * variables * each))
        step = min(int(effort.step_share * len(nominal.runs) / each), _LARGEST_STEP, -(-room // (2 * each)))
        size = min(max(-(-count // each), step), _LARGEST_PLAN)
        designs, probes = ReliableStep(verdict.assessor, space, tried, is_new, progress, rng).plan(
            size, effort
        )
        builds = [self._entries(probe.design[None], probe.case, probe.draw) for probe in probes]
        return np.vstack([self._entries(designs), *builds])
