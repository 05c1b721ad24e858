"""What MOMBI-II and iMOACOR share: weights, reference points, survival by R2 rank, a queue of offspring."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from r2service import _limits
from r2service._arrays import Floats, Ints
from r2service._errors import InvalidArgumentError
from r2service._optimizers import ranking, weights
from r2service._optimizers.base import AlgorithmOptions, Domain, Optimizer, Results, State
from r2service._optimizers.blas import one_thread
from r2service._optimizers.feasibility import failure_risk, violation
from r2service._optimizers.reference import Adaptive, FromRecord

_SMALLEST_POPULATION = 4
_SINGLE_OBJECTIVE_POPULATION = 50
_REMEMBERED = 500  # latest results that show where designs fail

_Weight = Annotated[float, Field(ge=0, le=1e100)]


class GenerationalOptions(AlgorithmOptions):
    divisions: int | None = Field(None, ge=1, le=_limits.POPULATION)
    population_size: int | None = Field(None, ge=2, le=_limits.POPULATION)
    weights: list[list[_Weight]] | None = Field(None, min_length=1, max_length=_limits.POPULATION)
    normalization: Literal["record", "adaptive"] = "record"
    utility: Literal["asf", "tchebycheff", "pbi"] = "asf"
    pbi_penalty: float = Field(5.0, gt=0, le=1e6)  # theta
    record_size: int = Field(5, ge=1, le=1000)
    variance_threshold: float = Field(0.5, ge=0)  # alpha
    tolerance: float = Field(1e-3, ge=0)  # epsilon


class Generational(Optimizer):
    """Selects once a population's worth of results has come in, whichever candidates they belong to."""

    paper_divisions: ClassVar[dict[int, int]]  # by number of objectives
    zero_weight: ClassVar[float]  # what a zero weight becomes, as in the authors' programs
    population_multiple: ClassVar[int] = 1
    holds_blas = True  # few steps use BLAS, and limiting it in every call would add a tenth to the time

    def __init__(self, domain: Domain, options: GenerationalOptions) -> None:
        super().__init__(domain, options)
        self._options = options
        self.size = self._population_size()
        utilities: dict[str, ranking.Utility] = {
            "asf": ranking.asf,
            "tchebycheff": ranking.tchebycheff,
            "pbi": partial(ranking.pbi, theta=options.pbi_penalty),
        }
        self._utility = utilities[options.utility]
        self._reference = (
            FromRecord(options.record_size, options.variance_threshold, options.tolerance)
            if options.normalization == "record"
            else Adaptive()
        )
        self.parents = Results.empty(domain)  # the feasible first, and then by violation
        self._queue: Floats = np.empty((0, domain.variables))
        self._handed_out = 0
        self._recent_x = self._queue
        self._recent_failed = np.empty(0, dtype=np.bool_)

    @abstractmethod
    def _breed(self, n: int, rng: np.random.Generator) -> Floats:
        """Return `n` offspring of two or more parents."""

    @abstractmethod
    def _watched(self, parents: Floats, offspring: Floats) -> Floats:
        """Return the objectives whose nadir goes into the record."""

    @abstractmethod
    def _survival_order(self, rank: Ints, utility: Floats, norm: Floats) -> Ints:
        """Return the indices of the pool, best first."""

    def _layers(self) -> tuple[int, ...]:
        m = self.domain.objectives
        if divisions := self._options.divisions or self.paper_divisions.get(m):
            return (divisions,)
        if m <= 5:
            return (99 if m <= 2 else 7,)
        return (4, 1) if m == 6 else (3, 2) if m <= 9 else (2, 1) if m <= 20 else (1, 1)

    def _population_size(self) -> int:
        options, m = self._options, self.domain.objectives
        given = [key for key in ("divisions", "population_size", "weights") if getattr(options, key)]
        if len(given) > 1:
            raise InvalidArgumentError(f"options: give only one of {' and '.join(given)}")
        for row, w in enumerate(options.weights or ()):
            if len(w) != m or not any(w):
                raise InvalidArgumentError(f"options.weights.{row}: expected {m} numbers, not all 0, got {w}")
        if options.population_size:
            size = options.population_size
        elif m == 1:
            size = _SINGLE_OBJECTIVE_POPULATION
        else:
            size = len(options.weights or ()) or sum(weights.lattice_size(m, h) for h in self._layers())
            size = max(size + -size % self.population_multiple, _SMALLEST_POPULATION)
        largest = min(_limits.POPULATION, _limits.POPULATION_VALUES // max(self.domain.variables, 1))
        if size > largest:
            raise InvalidArgumentError(
                f"options.{given[0]}: expected a population of at most {largest:,}, got {size:,}"
            )
        return size

    @cached_property
    def _weights(self) -> Floats:
        m = self.domain.objectives
        if self._options.weights:
            w = np.array(self._options.weights)
            w /= w.sum(axis=1, keepdims=True)
        elif self._options.population_size:
            w = weights.fitted(m, self.size)
        else:
            w = weights.layered(m, self._layers())
        return np.where(w < 1e-12, self.zero_weight, w)

    def rank(self, f: Floats, needed: int | None = None) -> tuple[Ints, Floats, Floats]:
        """Return the R2 ranks, utilities and norms of feasible objectives."""
        norm = self._reference.norm(f)
        rank, utility = ranking.r2_rank(
            self._reference.normalise(f), norm, self._weights, self._utility, needed
        )
        return rank, utility, norm

    def takes(self, waiting: int, asking: int) -> int:
        return self.size if waiting >= self.size else 0

    def tell(self, results: Results, rng: np.random.Generator) -> None:
        self._remember_failures(results)
        pool = Results.join(self.parents, results[~results.failed])
        feasible = pool.feasible
        order = np.flatnonzero(feasible)
        if len(order):
            f = pool.f[order]
            old = np.count_nonzero(feasible[: len(self.parents)])
            watched = self._watched(f[:old], f[old:])
            self._reference.update(f, watched if len(watched) else f)
            order = order[self._survival_order(*self.rank(f, self.size))]
        if len(order) < min(self.size, len(pool)):
            rest = np.flatnonzero(~feasible)
            order = np.concatenate([order, rest[np.argsort(violation(pool.g[rest]), kind="stable")]])
        self.parents = pool[order[: self.size]]
        self._handed_out = len(self._queue)  # what is left there came from the old parents
        self.generation += 1

    def _remember_failures(self, results: Results) -> None:
        failed = np.concatenate([self._recent_failed, results.failed])[-_REMEMBERED:]
        if failed.any():
            self._recent_x = np.concatenate([self._recent_x, results.x])[-_REMEMBERED:]
            self._recent_failed = failed
        elif len(self._recent_x):
            self._recent_x, self._recent_failed = self._recent_x[:0], failed[:0]

    def ask(self, n: int, pending: Callable[[], Floats], rng: np.random.Generator) -> Floats:
        parts = []
        while n > 0:
            if self._handed_out == len(self._queue):
                self._queue, self._handed_out = self._next_generation(rng), 0
            parts.append(self._queue[self._handed_out : self._handed_out + n])
            self._handed_out += len(parts[-1])
            n -= len(parts[-1])
        return np.concatenate(parts)

    def _next_generation(self, rng: np.random.Generator) -> Floats:
        if not len(self._recent_x):
            return self._sample(self.size, rng)
        x = self.domain.snap(self._sample(4 * self.size, rng))
        with one_thread:
            risk = failure_risk(x, self._recent_x, self._recent_failed, self.domain)
        # The noise lets some risky points through: the best designs often lie beside those that fail.
        return x[np.sort(np.argsort(risk + rng.random(len(x)), kind="stable")[: self.size])]

    def _sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Breed, but draw at random in the proportion by which the population is not yet full."""
        bred = n * len(self.parents) // self.size if len(self.parents) >= 2 else 0
        if bred == n:
            return self._breed(n, rng)
        domain = self.domain
        drawn = domain.sample(n - bred, rng) if domain.sample else rng.random((n - bred, domain.variables))
        return rng.permutation(np.concatenate([self._breed(bred, rng), drawn])) if bred else drawn

    def population(self) -> Results:
        return self.parents

    def reference_points(self) -> tuple[Floats, Floats] | None:
        return (self._reference.z_min, self._reference.z_max) if len(self._reference.z_min) else None

    def dump(self) -> State:
        return {
            "generation": self.generation,
            "weights": self._weights,
            "queue": self._queue,
            "handed_out": self._handed_out,
            "recent.x": self._recent_x,
            "recent.failed": self._recent_failed,
            **self.parents.dump("parents"),
            **self._reference.dump(),
        }

    def load(self, state: State) -> None:
        self.generation = int(state["generation"])
        self._weights = np.asarray(state["weights"])
        self._queue = np.asarray(state["queue"])
        self._handed_out = int(state["handed_out"])
        self._recent_x = np.asarray(state["recent.x"])
        self._recent_failed = np.asarray(state["recent.failed"])
        self.parents = Results.load(state, "parents")
        self._reference.load(state)
