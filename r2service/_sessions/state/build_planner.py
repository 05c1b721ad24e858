"""The search under tolerances: which designs to run as drawn, and which builds of them."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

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
_USUAL_BUDGET = 15  # designs for each variable that are taken to be left, if there is no budget
_CHEAP_SHARE = 0.15  # of the budget that goes to a cheap level, at most
_CHEAP_BUILDS = 3  # at that level for each run at the truth, at most
_CHEAP_TRIAL = 12  # runs at the truth in a case, after which a cheap level that does not help is given up
_CHEAP_WIDTH = 2  # its builds lie so much farther out than typical ones, to show the neighbourhood


class PlanRequest(NamedTuple):
    """What an ask wants of a plan, and what it may use."""

    runs: int
    room: int | Fraction  # in the budget
    taken: Floats  # the designs of the runs that it has already
    unfinished: dict[int, int]  # by number, the designs from earlier that may be finished: the runs they lack
    ledger: Ledger
    anywhere: Callable[[int], Floats]  # gives new designs that are spread over the space
    rng: np.random.Generator


class BuildPlanner:
    """Plans a step at a time. Each entry of the plan is a row: a case, a level, a design and a draw."""

    def __init__(self, layout: Layout) -> None:
        assert layout.conditions is not None and layout.scatter is not None
        self._layout, self._conditions, self._scatter = layout, layout.conditions, layout.scatter
        self._space, self._each = layout.designs.space, len(layout.conditions.cases)
        self._design = slice(2, 2 + layout.conditions.design_width)
        self._plan: Floats = np.empty((0, self._design.stop + len(layout.scatter.names)))

    def dump(self) -> State:
        return {_PLAN: self._plan}

    def load(self, state: State) -> None:
        self._plan = np.asarray(state[_PLAN])

    def runs(
        self,
        count: int,
        nominal: WorstCases,
        lacking: Bools,
        since: int,
        ledger: Ledger,
        anywhere: Callable[[int], Floats],
        rng: np.random.Generator,
    ) -> Floats:
        """Return runs in the form of `Layout.keys`: `count`, or a few more so that the last design is whole.

        `lacking` is (designs, cases): the runs that would finish a design. One that was begun after the id
        `since` is finished first, and any other only if it is promising.
        """
        conditions, runs, room, planned = self._conditions, nominal.runs, ledger.room, False
        x, inside = self._space.held(nominal.x), np.flatnonzero(~nominal.outside)
        numbers = dict(zip(self._space.keys(x[inside]).tolist(), inside.tolist(), strict=True))
        wanted = {
            design: np.flatnonzero(lacking[design]) for design in np.flatnonzero(lacking.any(axis=1)).tolist()
        }
        begun = (nominal.run_of((runs.ids > since) & ~runs.detail("added")) >= 0).any(axis=1)
        finishing = self._entries(x[begun & lacking.any(axis=1)])
        found = [np.empty((0, 2 * runs.x.shape[1] + 1))]
        while count > 0 and room >= 1 and (len(finishing) or len(self._plan) or not planned):
            if len(finishing):
                entry, finishing = finishing[:1], finishing[1:]
            elif len(self._plan):
                entry, self._plan = self._plan[:1], self._plan[1:]
            else:
                taken, broken = np.vstack(found)[:, : x.shape[1]], nominal.broken(nominal.measured)
                unfinished = {d: len(c) for d, c in wanted.items() if 0 < len(c) <= room and not broken[d]}
                request = PlanRequest(count, room, taken, unfinished, ledger, anywhere, rng)
                self._plan, planned = self._planned(nominal, request), True
                continue
            design, (case, level) = entry[:, self._design], entry[:, :2].T.astype(np.int64)
            number = numbers.get(key := int(self._space.keys(design)[0]))
            if case == _WHOLE:
                cases = conditions.cases if number is None else wanted.pop(number, case[:0])
                if len(cases) > room:
                    continue
                drawn = built = conditions.all_runs(design, cases)
                numbers.setdefault(key, -1)
            elif number is not None:
                drawn = conditions.runs(design, case, level)
                built = self._scatter.built(drawn, entry[:, self._design.stop :])
            else:
                continue
            found.append(np.column_stack([drawn, built, np.zeros(len(drawn))]))
            count, room = count - len(drawn), room - sum(self._layout.costs(drawn))
        return np.vstack(found)

    def _entries(self, designs: Floats, case: int = _WHOLE, draws: Floats | float = 0.0) -> Floats:
        entries = np.empty((len(designs), self._plan.shape[1]))
        entries[:, :2] = case, self._conditions.truth
        entries[:, self._design], entries[:, self._design.stop :] = designs, draws
        return entries

    def _planned(self, nominal: WorstCases, request: PlanRequest) -> Floats:
        """Return entries for as many runs as are asked for, or more."""
        from r2service._sessions.verdicts.as_built import AsBuilt  # its models are slow to import

        verdict, rng = AsBuilt(nominal), request.rng
        usable = ~(nominal.outside | nominal.failed)
        usable[usable] = self._layout.allowed(verdict.x[usable])
        first_designs = max(5, min(len(self._space.levels) + 1, 50))
        if (usable & nominal.complete).any() and not verdict.assessor.lacking_runs:
            plan = self._modelled(verdict, usable, request)
        else:  # the first results come cheapest from designs that are nearly finished
            nearest = sorted((d for d in request.unfinished if usable[d]), key=request.unfinished.__getitem__)
            plan = self._entries(verdict.x[nearest[: max(request.runs, first_designs)]])

        def missing() -> int:
            return request.runs - int(np.where(plan[:, 0] == _WHOLE, self._each, 1).sum())

        if missing() > 0 and request.room >= self._each:
            new = request.anywhere(max(-(-missing() // self._each), first_designs - len(nominal.x)))
            earlier = self._space.keys(np.vstack([request.taken, plan[:, self._design]]))
            plan = np.vstack([plan, self._entries(new[~np.isin(self._space.keys(new), earlier)])])
        # Builds come early, yet after the first designs that they are of.
        early = max(first_designs - len(nominal.x), 0 if usable.any() else 1)
        sound = usable & (nominal.complete & ~verdict.ruled_out)
        designs = np.vstack([verdict.x[sound if sound.any() else usable], plan[:early, self._design]])
        plan = np.vstack([plan[:early], self._first_builds(nominal, designs, plan, rng), plan[early:]])
        # What no new design can use goes to builds: in a small space, or at the end of the budget.
        if missing() > 0 and (request.ledger.budget is not None or verdict.assessor.lacking_runs):
            designs = np.vstack([verdict.x[usable & verdict.scatters], plan[:, self._design]])
            for design in designs[rng.integers(len(designs), size=missing())] if len(designs) else ():
                case = int(rng.choice(self._conditions.cases))
                plan = np.vstack([plan, self._entries(design[None], case, self._scatter.draws(1, rng))])
        return self._with_cheap_builds(plan, verdict, request)

    def _first_builds(
        self, nominal: WorstCases, designs: Floats, plan: Floats, rng: np.random.Generator
    ) -> Floats:
        """Return builds of these designs that vary what no run and no entry does, such as a fixed load."""
        from r2service._reliability.assessment import FEWEST_VALUES

        scatter, runs, found = self._scatter, nominal.runs, [self._plan[:0]]
        for case in self._conditions.cases.tolist() if len(designs) else ():
            own = (nominal.case == case) & (nominal.level == self._conditions.truth)
            if (own & runs.failed & ~nominal.nominal).sum() > len(designs):
                continue  # builds keep failing, so go on with other designs
            x = self._conditions.all_runs(designs, np.array([case]))
            coming = self._conditions.all_runs(plan[:, self._design], np.array([case]))
            values = np.vstack([runs.x[own & ~runs.failed], coming])[:, scatter.columns].T
            counts = np.array([len(np.unique(column)) for column in values])
            lacking = (counts < FEWEST_VALUES) & scatter.scatters(x).any(axis=0)
            suitable = np.flatnonzero(scatter.scatters(x)[:, lacking].any(axis=1))
            for turn in range(FEWEST_VALUES - counts[lacking].min(initial=FEWEST_VALUES)):
                sides = np.array(_FIRST_DRAWS)[(counts + turn + np.arange(len(counts))) % 2]
                sides *= np.where(scatter.normal, 1, 0.5) * rng.uniform(0.7, 1.3, len(sides))
                draw = np.where(lacking, sides, scatter.draws(1, rng))
                found.append(self._entries(designs[[rng.choice(suitable)]], case, draw))
        return np.vstack(found)

    def _with_cheap_builds(self, plan: Floats, verdict: AsBuilt, request: PlanRequest) -> Floats:
        """Follow each entry with builds of its design at a cheap level, for as long as that helps."""
        from r2service._reliability.assessment import helping_level

        conditions, nominal, rng = self._conditions, verdict.nominal, request.rng
        if (level := helping_level(conditions)) is None:
            return plan
        cost, models = float(conditions.costs[level]), verdict.assessor.models
        helped = [case for case, model in models.items() if model.helped or len(model.x) < _CHEAP_TRIAL]
        left = _CHEAP_SHARE * (request.ledger.budget or np.inf) / cost - (nominal.level == level).sum()
        each, found = min(_CHEAP_BUILDS, _CHEAP_SHARE / (1 - _CHEAP_SHARE) / cost), [plan[:0]]
        for entry in plan[:, None]:
            found.append(entry)
            for case in (case for case in helped if entry[0, 0] in (_WHOLE, case)):
                count = int(np.clip(left, 0, each + rng.random()))
                draws = self._scatter.draws(count, rng) * np.where(self._scatter.normal, _CHEAP_WIDTH, 1)
                found.append(
                    self._entries(entry[:, self._design].repeat(count, axis=0), case, draws.clip(-3, 3))
                )
                found[-1][:, 1], left = level, left - count
        return np.vstack(found)

    def _modelled(self, verdict: AsBuilt, usable: Bools, request: PlanRequest) -> Floats:
        from r2service._optimizers.auto.tuning import default_level
        from r2service._reliability.build_models import thinned
        from r2service._reliability.reliable_search import EFFORTS, ReliableStep, Tried

        nominal, space, each = verdict.nominal, self._space, self._each
        count, room, taken, unfinished, ledger, _, rng = request
        earlier = verdict.x[list(unfinished)]
        # A new design takes a run in each case. One from earlier takes fewer, and so is worth more.
        worths = dict.fromkeys(
            np.append(space.keys(verdict.x[~nominal.outside]), space.keys(taken)).tolist(), 0.0
        )
        worths |= {
            key: each / runs
            for key, runs in zip(space.keys(earlier).tolist(), unfinished.values(), strict=True)
        }

        def worth(x: Floats) -> Floats:
            own = [worths.get(key, float(room >= each)) for key in space.keys(x).tolist()]
            return np.asarray(self._layout.allowed(x) * own)

        awaited = (nominal.run_of(~nominal.ended) >= 0).any(axis=1)
        rows = np.flatnonzero(usable & (nominal.complete | awaited))
        rows = rows[thinned(len(rows), _RECALLED)]
        at_best = verdict.with_evidence(rows, np.full(len(rows), (1 + verdict.reliability) / 2))
        begun = np.unique(taken[~np.isin(space.keys(taken), space.keys(verdict.x[rows]))], axis=0)
        tried = Tried(
            x=np.vstack([verdict.x[rows], begun]),
            waiting=np.append(~nominal.complete[rows], np.ones(len(begun), dtype=np.bool_)),
            barred=np.pad(verdict.ruled_out[rows] | (at_best < verdict.reliability), (0, len(begun))),
            unfinished=earlier[thinned(len(earlier), _RECALLED // 3)],
        )
        variables, budget = len(space.levels), ledger.budget and ledger.budget // each
        level = self._layout.spec.options.get("effort") or default_level(budget, len(nominal.x), variables)
        effort = EFFORTS[str(level)]
        usual = _USUAL_BUDGET * variables * each
        progress = float(ledger.used / (ledger.budget or ledger.used + usual))
        true_runs = (nominal.level == self._conditions.truth).sum()
        step = min(int(effort.step_share * true_runs / each), _LARGEST_STEP, -(-room // (2 * each)))
        size = min(max(-(-count // each), step), _LARGEST_PLAN)
        search = ReliableStep(verdict.assessor, space, tried, worth, progress, rng)
        designs, probes = search.plan(size, effort)
        builds = [self._entries(probe.design[None], probe.case, probe.draw) for probe in probes]
        return np.vstack([self._entries(designs), *builds])
