"""Drives a `RunChooser` as a session does, and checks its contract at every ask."""

import numpy as np

from r2service._optimizers.auto.runs.chooser import AutoRunChooser
from r2service._optimizers.base import Domain
from r2service._optimizers.conditions import Conditions, Runs


def box(variables, objectives=2, constraints=1, levels=0, **fields):
    def snap(u):
        return (np.minimum(np.floor(u * levels), levels - 1) + 0.5) / levels if levels else u.clip(0, 1)

    shape = np.full(variables, levels), np.zeros(variables, dtype=bool)
    return Domain(*shape, objectives, constraints, snap, **fields)


def conditions_of(domain, cases=1, costs=(1.0,), **fields):
    """By default the outputs are the objectives and then the constraints, and every case is needed."""
    m, width = domain.objectives, domain.objectives + domain.constraints
    defaults = {
        "cases": np.linspace(0, 1, cases)[:, None],
        "costs": np.array(costs),
        "needed": np.ones((cases, width), dtype=bool),
        "outcomes": lambda x, y: (y[:, :, :m], y[:, :, m:]),
        "across": np.zeros(width, dtype=bool),
    }
    return Conditions(**defaults | fields)


class Study:
    """`simulate(x, case, level)` returns the outputs, or None if it fails."""

    def __init__(self, domain, conditions, simulate, budget=np.inf, seed=0, all_cases=False, effort="low"):
        self.domain, self.conditions, self.simulate, self.budget = domain, conditions, simulate, budget
        self.new_chooser = lambda: AutoRunChooser(domain, conditions, effort, all_cases)
        self.chooser, self.rng = self.new_chooser(), np.random.default_rng(seed)
        self.truth = len(conditions.costs) - 1
        self.needed = set(np.flatnonzero(conditions.needed.any(axis=1)).tolist())
        self.x, self.context, self.inside = [], [], []
        self.made, self.y, self.pending, self.failed = [], [], [], []

    def runs(self):
        x = np.array(self.x).reshape(-1, self.domain.variables)
        context = np.array(self.context) if self.x else np.empty((0, 0))
        made = np.array(self.made, dtype=np.int64).reshape(-1, 3).T
        y = np.array(self.y).reshape(len(self.made), self.conditions.needed.shape[1])
        flags = (np.array(flag, dtype=bool) for flag in (self.pending, self.failed))
        return Runs(x, context, np.array(self.inside, dtype=bool), *made, y, *flags)

    def spent(self, level=None):
        return sum(self.conditions.costs[at] for _, _, at in self.made if level in (None, at))

    def propose(self, n):
        if self.domain.sample:
            return self.domain.sample(n, self.rng)
        return self.domain.snap(self.rng.random((n, self.domain.variables)))

    def design(self, x, context=None, inside=True):
        self.context.append(np.zeros_like(self.context[0] if self.x else []) if context is None else context)
        self.x.append(np.asarray(x, dtype=float))
        self.inside.append(inside)
        return len(self.x) - 1

    def issue(self, design, case, level):
        self.made.append((design, case, level))
        self.y.append(np.full(self.conditions.needed.shape[1], np.nan))
        self.pending.append(True)
        self.failed.append(False)
        return len(self.made) - 1

    def tell(self, run, y=None):
        design, case, level = self.made[run]
        y = self.simulate(self.x[design], case, level) if y is None else y
        self.pending[run], self.failed[run] = False, y is None
        if y is not None:
            self.y[run] = np.array(y, dtype=float)

    def add(self, x, cases):
        design = self.design(x)
        for case in cases:
            self.tell(self.issue(design, case, self.truth))
        return design

    def ask(self, n=1):
        room = self.budget - self.spent()
        choice = self.chooser.choose(n, self.runs(), room, self.propose, self.rng)
        assert len(choice.design) <= n
        assert self.conditions.costs[choice.level].sum() <= room + 1e-6
        assert np.array_equal(self.domain.snap(choice.x), choice.x)
        assert self.domain.allowed is None or self.domain.allowed(choice.x).all()
        first = len(self.x)
        for x in choice.x:
            self.design(x)
        assert set(range(first, len(self.x))) <= set(choice.design.tolist())
        inside = [x.tobytes() for x, inside in zip(self.x, self.inside, strict=True) if inside]
        assert len(set(inside)) == len(inside)
        ids = [self.issue(*run) for run in np.column_stack(choice[1:]).tolist()]
        assert all(self.inside[design] for design in choice.design)
        assert set(choice.case.tolist()) <= self.needed
        assert self.domain.noisy or len(set(self.made)) == len(self.made)
        return ids

    def run(self, batch=1, most=10_000):
        while len(self.made) < most and (ids := self.ask(batch)):
            for run in ids:
                self.tell(run)
        return self

    def cases_of(self, design):
        return [case for d, case, level in self.made if d == design and level == self.truth]

    def verdicts(self):
        """Return the complete designs, with their f and g."""
        y = np.full((len(self.x), *self.conditions.needed.shape), np.nan)
        for (design, case, level), values in zip(self.made, self.y, strict=True):
            if level == self.truth:
                y[design, case] = values
        rows = np.flatnonzero(~np.isnan(y[:, self.conditions.needed]).any(axis=1) & self.inside)
        f, g = self.conditions.outcomes(np.array(self.x)[rows], y[rows])
        return rows, f.max(axis=1), g.max(axis=1)

    def feasible(self):
        _, f, g = self.verdicts()
        return f[(g <= 0).all(axis=1)]
