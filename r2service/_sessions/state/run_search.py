"""The search of a session with cases or fidelities: which design to run next, and under which conditions.

It keeps no table of its own. Each proposal starts from all the runs, so no correction can put it out of step.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import partial

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._optimizers.base import Results, State
from r2service._optimizers.blas import one_thread
from r2service._optimizers.conditions import Runs
from r2service._optimizers.registry import run_chooser
from r2service._sessions.codec import RowCodec
from r2service._sessions.dominance import nondominated
from r2service._sessions.rows import Rows
from r2service._sessions.state.build_planner import BuildPlanner
from r2service._sessions.state.domain import (
    conditions_for,
    context_of,
    domain_for,
    fits_over_cases,
    optimizer_for,
)
from r2service._sessions.state.known import KnownDesigns, StoredKeys
from r2service._sessions.state.ledger import Ledger
from r2service._sessions.state.search import Search
from r2service._sessions.verdicts.worst_case import WorstCases
from r2service._storage.records import Block, Changes, Reader

_PREFIX = "runs."  # of the run chooser's keys in the stored state


def search_for(codec: RowCodec, ledger: Ledger) -> Search:
    ledger.conditions = codec.layout.conditions is not None
    return RunSearch(codec, ledger) if ledger.conditions else Search(codec, ledger)


class RunSearch(Search):
    """The optimizer is told each design's verdict. If it can choose runs, it does; otherwise all are made."""

    def _start(self) -> None:
        layout = self.codec.layout
        self._optimizer = optimizer_for(layout)
        spec, domain = layout.spec, domain_for(layout, of_runs=True)
        self._build_planner, self._chooser = BuildPlanner(layout) if layout.scatter else None, None
        if not (self._build_planner or fits_over_cases(layout)):
            self._chooser = run_chooser(spec.algorithm, spec.options, domain, conditions_for(layout))

    def _state(self) -> State:
        chooser = self._chooser.dump() if self._chooser else {}
        builds = self._build_planner.dump() if self._build_planner else {}
        return self._optimizer.dump() | builds | {_PREFIX + name: value for name, value in chooser.items()}

    def _restore(self, state: State) -> None:
        self._optimizer.load(state)
        if self._build_planner:
            self._build_planner.load(state)
        if self._chooser:
            self._chooser.load({name: state[_PREFIX + name] for name in self._chooser.dump()})

    def _load_waiting(self, reader: Reader) -> None:
        """No result waits: verdicts are worked out for each proposal."""

    def receive(self, block: Block) -> None:
        self._ledger.exhausted = False  # a result may make another run worth its cost

    def save(self, changes: Changes) -> None:
        conditions = self.codec.layout.conditions
        assert conditions is not None
        self._ledger.exhausted |= self._ledger.room < min(conditions.costs)  # the rest pays for no run
        super().save(changes)

    def is_slow(self, count: int) -> bool:
        return True

    def take_over(self, fork: Search, reader: Reader, whole: bool) -> None:
        assert isinstance(fork, RunSearch)
        self._chooser, self._build_planner = fork._chooser, fork._build_planner
        super().take_over(fork, reader, whole and self._ledger.budget == fork._ledger.budget)

    def propose_runs(self, count: int, runs: Rows, known: KnownDesigns) -> Floats:
        """Return up to `count` runs within the budget. `runs` has the results and the pending candidates."""
        ledger, verdicts = self._ledger, WorstCases(runs)
        proposals, self._saved = ledger.proposals, False
        with one_thread:
            if self._build_planner:  # it has models of its own
                (lacking, viable), since = self._open(verdicts), self.codec.last_earlier_id
                anywhere = partial(self._new_designs, verdicts=verdicts)
                lacking &= viable[:, None]
                x = self._build_planner.runs(count, verdicts, lacking, since, ledger, anywhere, self._rng)
            else:
                self._learn_verdicts(verdicts, count)
                x = self._chosen(count, verdicts) if self._chooser else self._all_cases(count, verdicts)
            new = self.accept(x, count, known)
            if len(x) and not len(new):  # rounding can turn a chosen run into a known one
                new = self.accept(self._all_cases(count, verdicts), count, known)
        ledger.proposals, ledger.exhausted = proposals + 1, not len(new)
        return new

    def _learn_verdicts(self, verdicts: WorstCases, asking: int) -> None:
        ledger, optimizer, settled = self._ledger, self._optimizer, verdicts.settled_at
        waiting = np.flatnonzero((settled > ledger.learnt) & ~verdicts.outside)
        waiting = waiting[settled[waiting].argsort()]
        optimizer.budget = ledger.budget and max(ledger.budget // len(verdicts.conditions.cases), 1)
        while len(waiting) and (count := optimizer.takes(len(waiting), asking)):
            told, waiting = waiting[:count], waiting[count:]
            f, g = verdicts.measured.f[told].max(axis=1), verdicts.measured.g[told].max(axis=1)
            f[verdicts.failed[told]] = g[verdicts.failed[told]] = np.nan
            names = verdicts.runs.detail("sequence")[verdicts.first[told]]
            y = np.empty((len(told), 0))
            if optimizer.domain.outputs:
                y = verdicts.runs.y[verdicts.sound[told]][:, verdicts.conditions.needed_in]
                y[verdicts.failed[told]] = np.nan
            optimizer.tell(Results(self._encoded(verdicts.x[told]), f, g, names, y), self._rng)
            ledger.learnt = int(settled[told[-1]])

    def learn(self, asking: int = 0, everything: bool = False) -> None:
        """Verdicts are told in `propose_runs`."""

    def _encoded(self, designs: Floats, clip: bool = True) -> Floats:
        space = self._layout.space
        with np.errstate(invalid="ignore", divide="ignore"):  # a value may be outside a log scale
            return space.encode(space.held(designs), clip)

    def _new_designs(self, count: int, verdicts: WorstCases) -> Floats:
        if count <= 0:
            return verdicts.x[:0]
        inside = verdicts.x[~verdicts.outside]
        keys = StoredKeys(new=np.sort(self._layout.space.keys(inside)))
        known = KnownDesigns(RowCodec(self._layout), keys, [], inside[:0])
        settled, awaited = verdicts.settled_at, np.ones(len(verdicts.x), dtype=np.bool_)
        if self._chooser:  # it leaves most designs without a verdict for good
            awaited &= (verdicts.run_of(~verdicts.ended) >= 0).any(axis=1)
        under_way = verdicts.x[
            ((settled == 0) & awaited | (settled > self._ledger.learnt)) & ~verdicts.outside
        ]
        self._ledger.exhausted = False
        return self.propose(count, known, lambda: self._layout.space.held(under_way))

    def _open(self, verdicts: WorstCases) -> tuple[Bools, Bools]:
        """Return (designs, cases) that are still to be run, and which designs can be finished.

        Unless results are noisy, no run is made twice: not even a withdrawn or an incomplete one.
        """
        tried = verdicts.run_of(np.ones(len(verdicts.runs), dtype=np.bool_)) >= 0
        covered = (verdicts.sound >= 0) | (verdicts.run_of(~verdicts.ended) >= 0)
        lacking = ~covered & np.isin(np.arange(covered.shape[1]), verdicts.conditions.cases)
        blocked = (lacking & tried).any(axis=1) & (not self._layout.repeats)
        return lacking, np.asarray(~(verdicts.outside | verdicts.failed | blocked))

    def _all_cases(self, count: int, verdicts: WorstCases) -> Floats:
        """Finish designs, then start as many new ones as the budget can finish too."""
        found, each = self._finishing(count, verdicts), len(verdicts.conditions.cases)
        wanted = min(math.ceil((count - len(found)) / each), (self._ledger.room - len(found)) // each)
        return np.vstack([found, verdicts.conditions.all_runs(self._new_designs(wanted, verdicts))])

    def _finishing(self, count: int, verdicts: WorstCases) -> Floats:
        """Return the runs that some designs lack: `count`, or a few more, if there are so many."""
        conditions, room = verdicts.conditions, self._ledger.room
        lacking, viable = self._open(verdicts)
        found = [verdicts.runs.x[:0]]
        for design in self._worth_finishing(verdicts, np.flatnonzero(viable & lacking.any(axis=1)), lacking):
            if count > 0 and len(cases := np.flatnonzero(lacking[design])) <= room:
                found.append(conditions.all_runs(self._layout.space.held(verdicts.x[[design]]), cases))
                count, room = count - len(cases), room - len(cases)
        return np.vstack(found)

    def _worth_finishing(self, verdicts: WorstCases, designs: Ints, lacking: Bools) -> list[int]:
        """Return the designs that this search has started, then the others that can still reach the front."""
        runs, first = verdicts.runs, verdicts.first[designs]
        own = (runs.ids[first] > self.codec.last_earlier_id) & ~runs.detail("added")[first]
        broken = verdicts.broken(verdicts.measured)
        others = designs[~own & ~broken[designs]]
        # Further cases can only make these worse.
        so_far = np.nan_to_num(verdicts.measured.f, nan=-np.inf).max(axis=1)
        front = so_far[verdicts.complete & ~(broken | verdicts.failed | verdicts.outside)]
        front = front[nondominated(front)]
        beaten = [((front <= f).all(axis=1) & (front < f).any(axis=1)).any() for f in so_far[others]]
        others = others[~np.array(beaten, dtype=np.bool_)]
        order = np.lexsort((lacking[others].sum(axis=1), ~nondominated(so_far[others].clip(-1e300))))
        return [*designs[own].tolist(), *others[order].tolist()]

    def _standing(self, verdicts: WorstCases) -> Ints:
        """Return the runs that the chooser is to know of, in order of id.

        One that is withdrawn, incomplete or failed counts only while no other takes its place. It then
        keeps the chooser from making it again. Under noise, only a failure does.
        """
        runs, levels = verdicts.runs, len(verdicts.conditions.costs)
        cells = (
            verdicts.design * len(verdicts.conditions.needed_in) + verdicts.case
        ) * levels + verdicts.level
        valid, withdrawn = (verdicts.case >= 0) & (verdicts.level >= 0), runs.detail("withdrawn")
        lacking = runs.incomplete & (verdicts.level == verdicts.conditions.truth)
        good = valid & ~(verdicts.ended & (runs.failed | lacking | withdrawn))
        barring = runs.failed & ~withdrawn | (not self._layout.repeats)
        rows = np.flatnonzero(good | valid & barring & ~np.isin(cells, cells[good]))
        return rows[runs.ids[rows].argsort()]

    def _chosen(self, count: int, verdicts: WorstCases) -> Floats:
        assert self._chooser is not None
        conditions, runs, space = verdicts.conditions, verdicts.runs, self._layout.space
        by_cost = np.argsort([float(cost) for cost in conditions.costs])
        u, context = self._encoded(verdicts.x, clip=False), context_of(self._layout, verdicts.x)
        placed = np.flatnonzero(np.isfinite(np.hstack([u, context])).all(axis=1))
        rows = self._standing(verdicts)
        rows = rows[np.isin(verdicts.design[rows], placed)]
        inside = ~verdicts.outside
        inside[inside] = self.codec.layout.allowed(space.held(verdicts.x[inside]))
        usable = verdicts.ended & ~(runs.failed | runs.detail("withdrawn"))
        history = Runs(
            x=u[placed],
            context=context[placed],
            inside=inside[placed],
            design=placed.searchsorted(verdicts.design[rows]),
            case=verdicts.case[rows],
            level=by_cost.argsort()[verdicts.level[rows]],
            y=np.where(usable[:, None] & np.isfinite(runs.y), runs.y, np.nan)[rows][:, conditions.needed],
            pending=~verdicts.ended[rows],
            failed=(runs.failed & ~runs.detail("withdrawn"))[rows],
        )
        room: float | Fraction = math.inf if self._ledger.budget is None else self._ledger.room
        choice = self._chooser.choose(
            count, history, float(room), lambda k: space.encode(self._new_designs(k, verdicts)), self._rng
        )
        designs = np.vstack([space.held(verdicts.x[placed]), space.decode(choice.x)])[choice.design]
        allowed = self.codec.layout.allowed(designs)
        x = conditions.runs(designs, choice.case, by_cost[choice.level])
        return x[allowed] if allowed.any() else self._all_cases(count, verdicts) if len(x) else x
