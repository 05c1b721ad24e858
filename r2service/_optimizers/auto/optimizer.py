"""`auto`: plans a step of candidates at a time, and hands them out as they are asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Literal

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._keys import point_keys
from r2service._optimizers.auto import tuning
from r2service._optimizers.auto.archive import Archive
from r2service._optimizers.auto.generators import GENERATORS, drawn, parents_of
from r2service._optimizers.auto.normalised_front import improvements
from r2service._optimizers.auto.placement import Novelty, snapped, space_filling
from r2service._optimizers.auto.portfolio import MODEL, Portfolio
from r2service._optimizers.base import AlgorithmOptions, Domain, Optimizer, Results, State
from r2service._optimizers.blas import one_thread
from r2service._optimizers.feasibility import failure_risk, violation
from r2service._optimizers.rays import Rays


class AutoOptions(AlgorithmOptions):
    effort: tuning.Level | None = None  # by default it follows the budget and the length of the history
    cases: Literal["all"] | None = None  # run every case of each design, even of one that is ruled out


class Auto(Optimizer):
    options_type = AutoOptions
    state_version = 2

    def __init__(self, domain: Domain, options: AlgorithmOptions) -> None:
        super().__init__(domain, options)
        self._level = options.effort if isinstance(options, AutoOptions) else None
        self._archive = Archive.empty(domain)
        self._portfolio = Portfolio.empty()
        self._hyperparameters = np.empty((0, 0))
        self._fitted_at = 0  # the age at which they were last fitted
        self._plan = np.empty((0, domain.variables))
        self._handed_out = 0
        self._told = 0
        self._failed = 0
        self._close = 0  # candidates that nearly repeated an earlier one

    @property
    def _age(self) -> int:
        """The length of the history. Failures teach little, so they count for little."""
        return max(self._told - self._failed, self._told // 4)

    @property
    def _effort(self) -> tuning.SearchEffort:
        level = self._level or tuning.default_level(self.budget, self._age, self.domain.variables)
        return tuning.SearchEffort.at(level, self.domain.variables, self._age)

    @property
    def _design_left(self) -> int:
        """How many results the initial design still lacks. Informed results count toward it."""
        choices = int(self.domain.levels[self.domain.categorical].max(initial=0))
        size = tuning.design_size(self.domain.variables, choices) - len(self._archive.informed)
        return max(size, tuning.FEWEST_MODELLED) - self._told

    @property
    def _step(self) -> int:
        """How many candidates to plan at once: the longer the history, the less a few more results change."""
        return max(min(int(self._age * self._effort.step_share), tuning.LARGEST_STEP), self._design_left, 1)

    def takes(self, waiting: int, asking: int) -> int:
        if not asking:
            # Import the model's code at the first tell. Later, the process may have dropped the privileges
            # to read it; earlier, it would slow a command that only hands out a planned candidate.
            for module in ("moocore", f"{__package__}.bayesian"):
                import_module(module)
        must_plan = asking > len(self._plan) - self._handed_out
        return min(waiting, tuning.LARGEST_TELL) if must_plan or waiting >= self._step else 0

    def is_slow(self, waiting: int, asking: int) -> bool:
        return asking > len(self._plan) - self._handed_out or waiting >= self._step

    def inform(self, results: Results, rng: np.random.Generator) -> None:
        self._archive = self._archive.with_informed(results)

    def tell(self, results: Results, rng: np.random.Generator) -> None:
        before = self._archive
        self._archive = before.with_told(results, max(self._effort.points, tuning.LATEST), rng)
        # Under noise, gains are mostly luck.
        if len(before.elite) and len(self._portfolio.keys) and not self.domain.noisy:
            gains = self._gains(results, before, rng)
            self._portfolio = self._portfolio.rewarded(point_keys(results.x), gains)
        self._told += len(results)
        self._failed += int(results.failed.sum())
        self._handed_out = len(self._plan)
        self.generation += 1

    def _gains(self, results: Results, before: Archive, rng: np.random.Generator) -> Floats:
        """Return what each result adds to the archive as it was: hypervolume or, before that, feasibility."""
        gained, archive = np.zeros(len(results)), self._archive
        if archive.front is None or not before.front_size:
            excess = violation(np.vstack([before.elite.g[:1], results.g[~results.failed]]))
            gained[~results.failed] = excess[1:] < excess[0]
            return gained
        kept = np.isin(results.ids, archive.elite.ids[: archive.front_size])
        if kept.any():
            rays = Rays(tuning.RAYS, self.domain.objectives, rng)
            best = rays.best(archive.front.heights(before.elite.f[: before.front_size]))
            gained[kept] = improvements(rays.utilities(archive.front.heights(results.f[kept])), best)
        return gained

    def ask(self, n: int, pending: Callable[[], Floats], rng: np.random.Generator) -> Floats:
        x = self._plan[self._handed_out : self._handed_out + n]
        self._handed_out += len(x)
        missing = n - len(x)
        if missing:
            # Plan for a whole number of asks of this size, so that the next ones do not span two plans.
            size = missing + n * max(0, -((missing - self._step) // n))
            self._plan = self._planned(size, np.vstack([pending(), x]), rng)
            self._handed_out = missing
        return np.vstack([x, self._plan[:missing]])

    def _planned(self, n: int, pending: Floats, rng: np.random.Generator) -> Floats:
        archive = self._archive
        if len(pending) < self._design_left or self._told < tuning.FEWEST_MODELLED or not len(archive.elite):
            return self._initial(n, pending, rng)
        close_allowed = int(tuning.CLOSE_SHARE * self._told) - self._close
        novelty = Novelty(
            self.domain, np.vstack([archive.known.x, pending]), self._portfolio.keys, close_allowed
        )
        shares = self._portfolio.shares(self._age, self._effort.economical)
        wanted = int(n * shares[MODEL] + rng.random())
        if shares[MODEL] < 0.5:
            # The model costs about the same for few candidates as for many, so use it seldom but for many.
            wanted = (n + 1) // 2 * (rng.random() < 2 * shares[MODEL])
        x = self._modelled(wanted, novelty, pending[-tuning.MOST_PENDING :], rng)
        bred, sources = self._bred(n - len(x), shares[:MODEL], novelty, rng)
        sources = np.concatenate([np.full(len(x), MODEL), sources])
        x = np.vstack([x, bred])
        self._portfolio = self._portfolio.proposed(point_keys(x), sources)
        self._close += close_allowed - novelty.close_allowed
        return np.vstack([x, self._filling(n - len(x), novelty, rng)]) if len(x) < n else x

    def _initial(self, n: int, pending: Floats, rng: np.random.Generator) -> Floats:
        """Return more of the initial design. It starts with the best of earlier studies, until one fails."""
        archive, domain = self._archive, self.domain
        if self._failed or not len(archive.earlier_best):
            u = space_filling(n, domain, rng, centred=not self._told + len(pending))
            if domain.fits_curves and domain.sample is None and not self._failed:
                u = snapped(np.where(domain.levels > 0, u, 0.5 + tuning.FIT_DESIGN * (u - 0.5)), domain)
            return u
        novelty = Novelty(
            replace(domain, noisy=False), np.vstack([archive.known.x, pending]), self._portfolio.keys, 0
        )
        again = domain.snap(archive.earlier_best)
        again = again[novelty.rows(again)[:n]]
        return np.vstack([again, space_filling(n - len(again), domain, rng)]) if len(again) < n else again

    def _filling(self, n: int, novelty: Novelty, rng: np.random.Generator) -> Floats:
        """Return `n` points from anywhere: new ones, unless a finite space has few left."""
        x = space_filling(n, self.domain, rng)
        if len(novelty.rows(x)) < n:
            more = np.vstack([x, space_filling(tuning.EXPLORATION_TRIALS, self.domain, rng)])
            x = np.vstack([more[novelty.rows(more)], x])
        return x[:n]

    def _modelled(self, n: int, novelty: Novelty, pending: Floats, rng: np.random.Generator) -> Floats:
        """Return up to `n` points that the acquisition function chooses."""
        archive, effort = self._archive, self._effort
        if not n or len(archive.sound) < tuning.FEWEST_MODELLED:
            return pending[:0]
        from r2service._optimizers.auto.bayesian import propose
        from r2service._optimizers.auto.surrogate import Surrogate

        refit = self._age - self._fitted_at >= min(
            int(self._fitted_at * effort.refit_growth), tuning.LONGEST_REFIT
        )
        with one_thread:
            model = Surrogate(archive, self._hyperparameters, effort, refit, n)
            self._hyperparameters = model.hyperparameters
            self._fitted_at = self._age if refit else self._fitted_at
            return propose(min(n, model.effort.candidates), model, archive, novelty, pending, rng)

    def _bred(
        self, n: int, shares: Floats, novelty: Novelty, rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        """Return up to `n` new points from the generators, and which made each."""
        archive = self._archive
        if not n:
            return archive.elite.x[:0], np.empty(0, dtype=np.int64)
        parents = parents_of(archive.elite.x, archive.front, rng)
        counts = rng.multinomial(2 * n + 8, shares / shares.sum())
        children = [
            breed(drawn(parents, count, rng), parents, self.domain, rng)
            for breed, count in zip(GENERATORS, counts, strict=True)
        ]
        x, sources = snapped(np.vstack(children), self.domain), np.repeat(np.arange(MODEL), counts)
        rows = rng.permutation(novelty.rows(x))
        if archive.crashed.any() and len(rows):
            risk = failure_risk(x[rows], archive.known.x, archive.crashed, self.domain)
            # Randomise the order of small risks, or only children far from every failure would be chosen.
            rows = rows[np.argsort(np.maximum(risk, rng.random(len(rows)) / 2), kind="stable")]
        rows = rows[novelty.accept(x[rows], n)]
        return x[rows], sources[rows]

    def population(self) -> Results:
        return self._archive.elite

    def reference_points(self) -> tuple[Floats, Floats] | None:
        front = self._archive.front
        return None if front is None else (front.ideal.copy(), front.ideal + front.width)

    def dump(self) -> State:
        return {
            **self._archive.dump(),
            **self._portfolio.dump(),
            "hyperparameters": self._hyperparameters,
            "fitted_at": self._fitted_at,
            "plan": self._plan,
            "handed_out": self._handed_out,
            "told": self._told,
            "failed": self._failed,
            "close": self._close,
            "generation": self.generation,
        }

    def load(self, state: State) -> None:
        self._archive = Archive.load(self.domain, state)
        self._plan, self._handed_out = np.asarray(state["plan"]), int(state["handed_out"])
        self._told, self._failed = int(state["told"]), int(state["failed"])
        self.generation = int(state["generation"])
        if "hyperparameters" in state:  # from version 1, only the results and the plan carry over
            self._portfolio = Portfolio.load(state)
            self._hyperparameters = np.asarray(state["hyperparameters"])
            self._fitted_at, self._close = int(state["fitted_at"]), int(state["close"])
