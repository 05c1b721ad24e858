"""`auto`: plans a step of candidates at a time, and hands them out as they are asked for."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._keys import point_keys
from r2service._optimizers.auto.archive import Archive, unseen_rows
from r2service._optimizers.auto.breeding import GENERATORS, drawn
from r2service._optimizers.auto.credit import SURROGATE, Credit
from r2service._optimizers.auto.hypervolume import gains
from r2service._optimizers.auto.search import Search
from r2service._optimizers.auto.surrogate import Surrogate, untuned
from r2service._optimizers.base import Domain, Optimizer, Options, Results, State
from r2service._optimizers.feasibility import failure_risk, violation
from r2service._optimizers.rays import Rays
from r2service._optimizers.variation import latin_hypercube

_LARGEST_STEP = 100
_LARGEST_TELL = 2000
_MOST_MODELLED = 300  # candidates of one ask that the surrogate may choose
_MOST_PENDING = 300  # pending points that it takes into account
_FEWEST_MODELLED = 5  # sound results that it needs


class Auto(Optimizer):
    def __init__(self, domain: Domain, options: Options) -> None:
        super().__init__(domain, options)
        choices = int(domain.levels[domain.categorical].max(initial=0))
        self._design = min(max(10, domain.variables + 4, choices), 50)
        self._archive = Archive(Results.empty(domain), 0, Results.empty(domain))
        self._credit = Credit.empty()
        self._settings = untuned(domain)
        self._plan = np.empty((0, domain.variables))
        self._handed_out = 0
        self._told = 0
        self._failed = 0
        self._tuned_at = 0

    @property
    def _age(self) -> int:
        """The length of the history. Failures teach little, so they count for little."""
        return max(self._told - self._failed, self._told // 4)

    @property
    def _step(self) -> int:
        """How many candidates to plan at once: the longer the history, the less a few more results change."""
        steady = min(max(self._age // 16, (self._age - 100) // 8, 1), _LARGEST_STEP)
        return max(steady, self._design - self._told)

    def takes(self, waiting: int, asking: int) -> int:
        must_plan = asking > len(self._plan) - self._handed_out
        return min(waiting, _LARGEST_TELL) if must_plan or waiting >= self._step else 0

    def tell(self, results: Results, rng: np.random.Generator) -> None:
        before, self._archive = self._archive, self._archive.updated(results, rng)
        if len(before.elite):
            self._credit = self._credit.rewarded(point_keys(results.x), self._gains(results, before, rng))
        self._told += len(results)
        self._failed += int(results.failed.sum())
        self._handed_out = len(self._plan)
        self.generation += 1

    def _gains(self, results: Results, before: Archive, rng: np.random.Generator) -> Floats:
        """Return what each result adds to the archive as it was: hypervolume or, before that, feasibility."""
        gained = np.zeros(len(results))
        frame = self._archive.frame
        if frame is None or not before.front_size:
            excess = violation(np.vstack([before.elite.g[:1], results.g[~results.failed]]))
            gained[~results.failed] = excess[1:] < excess[0]
            return gained
        rays = Rays(1024, self.domain.objectives, rng)
        best = rays.utilities(frame.heights(before.front.f)).max(axis=0)
        kept = np.isin(point_keys(results.x), point_keys(self._archive.front.x)) & results.feasible
        gained[kept] = gains(rays.utilities(frame.heights(results.f[kept])), best)
        return gained

    def ask(self, n: int, pending: Callable[[], Floats], rng: np.random.Generator) -> Floats:
        x = self._plan[self._handed_out : self._handed_out + n]
        self._handed_out += len(x)
        missing = n - len(x)
        if missing:
            # Whole asks, so that a steady caller's next ask does not straddle two plans.
            size = missing + n * max(0, -((missing - self._step) // n))
            self._plan = self._planned(size, np.vstack([pending(), x]), rng)
            self._handed_out = missing
        return np.vstack([x, self._plan[:missing]])

    def _planned(self, n: int, pending: Floats, rng: np.random.Generator) -> Floats:
        archive = self._archive
        if (
            self._told + len(pending) < self._design
            or self._told < _FEWEST_MODELLED
            or not len(archive.elite)
        ):
            return latin_hypercube(n, self.domain, rng)
        taken = np.concatenate([self._credit.keys, point_keys(archive.known.x), point_keys(pending)])
        parents = self._parents(rng)
        shares = self._credit.shares(self._age)
        x = np.empty((0, self.domain.variables))
        wanted = min(int(n * shares[SURROGATE] + rng.random()), _MOST_MODELLED)
        if shares[SURROGATE] < 0.5:
            # The search costs much the same for few candidates as for many: so many, but seldom.
            wanted = min((n + 1) // 2, _MOST_MODELLED) * (rng.random() < 2 * shares[SURROGATE])
        if wanted and np.count_nonzero(~archive.crashed) >= _FEWEST_MODELLED:
            search = Search(self.domain, archive, self._surrogate(), pending[-_MOST_PENDING:], rng)
            x = search.run(wanted, parents, taken)
        bred, sources = self._bred(n - len(x), parents, shares, np.concatenate([taken, point_keys(x)]), rng)
        sources = np.concatenate([np.full(len(x), SURROGATE), sources])
        x = np.vstack([x, bred])
        self._credit = self._credit.proposed(point_keys(x), sources)
        return np.vstack([x, latin_hypercube(n - len(x), self.domain, rng)])

    def _surrogate(self) -> Surrogate:
        tune = self._age >= self._tuned_at + min(self._tuned_at // (3 if self._tuned_at < 250 else 1), 4000)
        surrogate = Surrogate(self.domain, self._archive, self._settings, tune)
        self._settings = surrogate.settings
        self._tuned_at = self._age if tune else self._tuned_at
        return surrogate

    def _parents(self, rng: np.random.Generator) -> Floats:
        """Return points to breed from, each as often as it deserves: mostly by the rays that it wins."""
        archive = self._archive
        rows = (len(archive.elite) * rng.random(64) ** 2).astype(np.int64)
        if archive.frame is not None:
            u = Rays(192, self.domain.objectives, rng).utilities(archive.frame.heights(archive.front.f))
            rows = np.concatenate([rows, u.argmax(axis=0), np.tile(archive.front.f.argmin(axis=0), 4)])
        return np.asarray(archive.elite.x[rng.permutation(rows)])

    def _bred(
        self, n: int, parents: Floats, shares: Floats, taken: Ints, rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        """Return up to `n` new points from the generators, and which made each."""
        if not n:
            return parents[:0], taken[:0]
        counts = rng.multinomial(2 * n + 8, shares[:SURROGATE] / shares[:SURROGATE].sum())
        children = [
            breed(drawn(parents, count, rng), parents, self.domain, rng)
            for breed, count in zip(GENERATORS, counts, strict=True)
        ]
        x, sources = self.domain.snap(np.vstack(children)), np.repeat(np.arange(SURROGATE), counts)
        rows = rng.permutation(unseen_rows(point_keys(x), taken))
        archive = self._archive
        if archive.crashed.any() and len(rows):
            risk = failure_risk(x[rows], archive.known.x, archive.crashed, self.domain)
            # Small risks are all alike, or only the most timid children would ever be chosen.
            rows = rows[np.argsort(np.maximum(risk, rng.random(len(rows)) / 2), kind="stable")]
        return x[rows[:n]], sources[rows[:n]]

    def population(self) -> Results:
        return self._archive.elite

    def reference_points(self) -> tuple[Floats, Floats] | None:
        frame = self._archive.frame
        return None if frame is None else (frame.ideal.copy(), frame.ideal + frame.width)

    def dump(self) -> State:
        return {
            **self._archive.elite.dump("elite"),
            **self._archive.latest.dump("latest"),
            **self._credit.dump(),
            "front_size": self._archive.front_size,
            "settings": self._settings,
            "plan": self._plan,
            "handed_out": self._handed_out,
            "told": self._told,
            "failed": self._failed,
            "tuned_at": self._tuned_at,
            "generation": self.generation,
        }

    def load(self, state: State) -> None:
        self._archive = Archive(
            Results.load(state, "elite"), int(state["front_size"]), Results.load(state, "latest")
        )
        self._credit = Credit.load(state)
        self._settings, self._plan = np.asarray(state["settings"]), np.asarray(state["plan"])
        self._handed_out, self._told = int(state["handed_out"]), int(state["told"])
        self._failed = int(state["failed"])
        self._tuned_at, self.generation = int(state["tuned_at"]), int(state["generation"])
