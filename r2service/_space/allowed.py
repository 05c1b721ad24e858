"""Finds allowed designs: any at all, the nearest to given ones, or an even sample.

An anchor is an allowed design that was found once, toward which others are moved when a repair fails.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from r2service._arrays import Floats
from r2service._space.clashes import clash
from r2service._space.cube import Cube
from r2service._space.design_rules import MANY_OPERATIONS, DesignRules
from r2service._space.enumeration import designs
from r2service._space.hit_and_run import walked
from r2service._space.projection import IterationLimits, projected
from r2service._space.tabu import TabuSearch
from r2service._spec.clauses import Clause
from r2service._spec.relations import Relations

_EXACT = IterationLimits(steps=12, nearest=64, pivots=8)
_QUICK = IterationLimits(steps=2, nearest=16, pivots=3)  # for more linear constraints than _EXACT looks at
_THOROUGH = IterationLimits(steps=24, nearest=128, pivots=8)  # to find the anchors
_BALANCE = IterationLimits(steps=1, nearest=0, pivots=8)  # meets the equalities alone
_ROUNDS = 12  # of tabu search in one repair
_JUMP_COST = 2_000  # work of one round for one design, above which it is skipped if projection can do the job
_ISOLATED = 1 / 3  # chance that a sampled variable is put on a value that is allowed on its own
_HALVINGS = 22  # steps of the bisection between an anchor and a design
_ANCHORS = 32
_POOL = 256  # designs from which short walks start
_DRAWS = 40  # random designs for each one that is wanted, above which walking is cheaper than rejecting
_ENUMERATED = 5_000  # a grid with no more allowed designs than this is sampled from their list
_ENTRIES = 1_000_000  # most numbers in one array of random designs


class AllowedRegion:
    """Every answer depends only on the spec and the arguments, so a restart changes nothing."""

    def __init__(self, cube: Cube, relations: Relations, clauses: Sequence[Clause]) -> None:
        self.rules = DesignRules(cube, relations, clauses)

    def designs(self, start: int, n: int) -> tuple[Floats, int]:
        return designs(self.rules, start, n)

    def clash(self) -> str:
        """Return the message that names the constraints which leave no allowed design."""
        return clash(
            self.rules,
            lambda r: len(AllowedRegion(r.cube, r.relations, r.clauses)._find_designs(exhaustive=False)) > 0,
        )

    def repaired(self, x: Floats) -> Floats:
        """Return the designs, with each one that is not allowed moved to a near one that is."""
        rules = self.rules
        rows = np.flatnonzero(~rules.allowed(x))
        if len(rows):
            x = x.copy()
            x[rows] = self._moved_inside(x[rows], thorough=False)
            rows = rows[~rules.allowed(x[rows])]
        if len(rows) and len(self.anchors):
            x[rows] = self._retracted(x[rows])
        return x

    def _moved_inside(self, x: Floats, thorough: bool) -> Floats:
        """Project as if there were no steps, and round. Then alternate tabu search and projection."""
        rules = self.rules
        heavy = rules.operations > MANY_OPERATIONS
        quick = (heavy or len(rules.polytope.matrix) > _EXACT.nearest) and not thorough
        limits = _QUICK if quick else _THOROUGH if thorough and not heavy else _EXACT
        wanted = projected(rules, x, rules.ordered, limits)
        x = rules.rounded(wanted)
        if rules.convex:
            return x
        smooth = not (rules.nonlinear or rules.relations.conditions)
        costly = quick or (smooth and rules.cost * rules.involved.sum() > _JUMP_COST)
        costly &= not rules.polytope.equal.any()
        rounds = 1 if heavy else _ROUNDS * 2 if thorough else 0 if costly else _ROUNDS
        tabu, rows = TabuSearch(rules, wanted), np.arange(len(x))
        for round_ in range(rounds + 1):
            if round_:
                x[rows] = tabu.improved(x[rows], rows)
            if len(rows := rows[~rules.allowed(x[rows])]):
                x[rows] = projected(rules, x[rows], rules.continuous, limits)
            if not len(rows := tabu.progressing(rows[~rules.allowed(x[rows])])):
                break
        return x

    def _retracted(self, x: Floats) -> Floats:
        """Return where the line from the nearest anchor to each design leaves the region."""
        rules = self.rules
        u, v = rules.cube.encode(x), rules.cube.encode(self.anchors)
        anchors = self.anchors[((v**2).sum(axis=1) - 2 * u @ v.T).argmin(axis=1)]
        way = x - anchors
        best, reached = anchors.copy(), np.zeros((len(x), 1))
        direct = rules.convex and not rules.polytope.equal.any()
        for halving in range(1, 2 if direct else _HALVINGS + 1):
            share = rules.polytope.reach(anchors, x)[:, None] if direct else reached + 0.5**halving
            trials = rules.rounded(np.where(rules.involved, anchors + share * way * rules.ordered, x))
            if rules.polytope.equal.any():  # rounding to steps has broken the equalities
                trials = projected(rules, trials, rules.continuous, _BALANCE)
            allowed = rules.allowed(trials) & rules.polytope.balanced(trials)
            best[allowed], reached[allowed] = trials[allowed], share[allowed]
        return rules.relations.held(np.where(rules.involved, best, x))

    @cached_property
    def anchors(self) -> Floats:
        """Some allowed designs, away from the edge where that is possible; none if none was found."""
        x, rng = self._find_designs(), np.random.default_rng(0)
        if 0 < len(x) < _ANCHORS:
            x = walked(
                self.rules, self._toward_mean(x[np.arange(_ANCHORS) % len(x)], rng), x, rng, long=False
            )
        return self._toward_mean(x[:_ANCHORS], rng) if len(x) else x

    def _find_designs(self, exhaustive: bool = True) -> Floats:
        """Return allowed designs from the cheapest method that finds any."""
        rules, rng = self.rules, np.random.default_rng(0)
        exhaustive &= rules.operations <= MANY_OPERATIONS
        x = self._by_rejection(_ANCHORS, rng)
        if not len(x) and len(rules.polytope.matrix) > _THOROUGH.nearest and rules.polytope.centre() is None:
            return x  # with so many constraints, a proof is cheaper than a search that fails
        if len(x) < _ANCHORS:
            x = np.concatenate([x, self._allowed_near(rules.random(_ANCHORS, rng))])
        if len(x):
            return x
        if len(rules.polytope.matrix):
            centre = rules.polytope.centre(on_steps=True)
            if centre is None:
                return x
            if len(centre) and len(x := self._allowed_near(rules.rounded(centre))):
                return x
        if rules.cube.size and len(x := designs(rules, 0, _ANCHORS, 200 if exhaustive else 20)[0]):
            return x
        if exhaustive and not len(x := self._by_rejection(_ANCHORS**2, rng)):
            x = self._allowed_near(rules.random(max(min(_ANCHORS * 8, 50_000 // rules.cost**2), 1), rng))
        return x

    def _allowed_near(self, x: Floats) -> Floats:
        x = np.where(self.rules.allowed(x)[:, None], x, self._moved_inside(x, thorough=True))
        return x[self.rules.allowed(x)]

    def _toward_mean(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Move designs toward their mean, where that is allowed, because a corner traps a walk."""
        rules = self.rules
        way = (x.mean(axis=0) - x) * (rules.ordered & rules.involved)
        trials = rules.rounded(x + way * rng.uniform(0.2, 0.6, (len(x), 1)))
        return np.where(rules.allowed(trials)[:, None], trials, x)

    def _by_rejection(self, n: int, rng: np.random.Generator) -> Floats:
        """Return at most `n` allowed designs, by rejection. It stops as soon as it is seen to be too slow."""
        rules = self.rules
        size = min(max(2 * n, 1_000), max(_ENTRIES // rules.cost, 1))
        found, count, draws = [], 0, 0
        while count < n and (draws <= _DRAWS * count or draws < _DRAWS * min(n, _ANCHORS**2) // 2):
            x = rules.random(size, rng)
            found.append(x[rules.allowed(x)])
            count, draws = count + len(found[-1]), draws + size
            if not count and n < _ANCHORS**2:
                break
        return np.concatenate(found)[:n]

    @cached_property
    def _enumerated(self) -> Floats | None:
        """Every allowed design, if they are few."""
        rules = self.rules
        if not rules.cube.size or rules.cube.size > _ENUMERATED**2 or rules.relations.conditions:
            return None
        x, stop = designs(rules, 0, _ENUMERATED)
        return x if stop == rules.cube.size and len(x) else None

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Return `n` allowed designs, spread evenly, but with a share on each isolated value."""
        rules, x = self.rules, self._even(n, rng)
        if not n or np.isnan(rules.isolated).all():
            return x
        trials = x.copy()
        for column in np.flatnonzero(~np.isnan(rules.isolated).all(axis=0)):
            values, chosen = rules.isolated[:, column], rng.random(n) < _ISOLATED
            trials[chosen, column] = rng.choice(values[~np.isnan(values)], chosen.sum())
        trials = rules.relations.held(trials)
        wanted, pinned = trials.copy(), (trials[:, None] == rules.isolated).any(axis=1)
        if len(rows := np.flatnonzero(~rules.allowed(trials))):
            trials[rows] = self._moved_inside(trials[rows], thorough=False)
        kept = rules.allowed(trials) & ((trials == wanted) | ~pinned).all(axis=1)
        x = np.where(kept[:, None], trials, x)
        return walked(rules, x, x, rng, long=False, pinned=(x[:, None] == rules.isolated).any(axis=1))

    def _even(self, n: int, rng: np.random.Generator) -> Floats:
        rules = self.rules
        x = self._by_rejection(n, rng) if n else rules.random(0, rng)
        if not (missing := n - len(x)):
            return x
        if self._enumerated is not None:
            return self._enumerated[np.resize(rng.permutation(len(self._enumerated)), n)]
        if not len(self.anchors):
            return rules.random(n, rng)
        starts = self._pool[np.resize(rng.permutation(_POOL), missing)]
        return np.concatenate([x, walked(rules, starts, self._pool, rng, long=False)])

    @cached_property
    def _pool(self) -> Floats:
        """An even sample, made once by a long walk, from which short walks give others."""
        rules, rng = self.rules, np.random.default_rng(0)
        starts = self._toward_mean(self.repaired(rules.random(_POOL, rng)), rng)
        return walked(rules, starts, starts, rng, long=True)
