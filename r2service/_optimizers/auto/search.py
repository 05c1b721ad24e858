"""Evolution on the surrogate, toward the points with the largest expected gain in hypervolume."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from r2service._arrays import Floats, Ints
from r2service._optimizers.auto.archive import Archive, fingerprints, first_rows
from r2service._optimizers.auto.breeding import GENERATORS
from r2service._optimizers.auto.descent import descend
from r2service._optimizers.auto.hypervolume import Rays, Utilities, closeness, covered, greedy
from r2service._optimizers.auto.surrogate import Surrogate
from r2service._optimizers.base import Domain

_DRAWS = 16
_RAYS = 1024
_DOUBT = 1.0
_ROUNDS = 4
_BROOD = 120
_DESCENTS = (0, 2)


class Search:
    def __init__(
        self,
        domain: Domain,
        archive: Archive,
        surrogate: Surrogate,
        pending: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._domain, self._archive, self._surrogate, self._rng = domain, archive, surrogate, rng
        self._rays = Rays(_RAYS, domain.objectives, rng)
        quantiles = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
        self._draws = _DOUBT * rng.permuted(np.tile(quantiles[:, None], domain.objectives), axis=0)
        self._best: Utilities = np.zeros(_RAYS, dtype=np.float32)
        if archive.frame is not None:
            self._best = self._rays.utilities(archive.frame.heights(archive.front.f)).max(axis=0)
            if len(pending):
                for u, log_chance in zip(*self._foresee(pending), strict=True):
                    self._best = covered(self._best, u, np.exp(log_chance))

    def _foresee(self, x: Floats) -> tuple[Utilities, Floats]:
        f, log_chance = self._surrogate.predict(x, self._draws)
        frame = self._archive.frame
        if frame is None:
            return np.zeros((len(x), 0), dtype=np.float32), log_chance
        return self._rays.utilities(frame.heights(f)), log_chance

    def _choose(self, u: Utilities, log_chance: Floats, n: int) -> Ints:
        """Return the `n` best rows: those that gain together, then those that come closest to gaining."""
        if self._archive.frame is None:
            return np.argsort(-log_chance, kind="stable")[:n]
        chosen = greedy(u, self._best, np.exp(np.maximum(log_chance, -50)) * (log_chance > -7), n)
        if len(chosen) < n:
            nearness = np.log(np.clip(closeness(u, self._best), 1e-30, 1)) + log_chance
            chosen = np.concatenate([chosen, np.argsort(-nearness, kind="stable")])
        return chosen[first_rows(chosen)][:n]

    def run(self, n: int, parents: Floats, taken: Ints) -> Floats:
        """Return up to `n` points, best first, whose fingerprints are not among `taken`."""
        domain, rng = self._domain, self._rng
        brood = max(_BROOD, 2 * n) // len(GENERATORS)
        x, log_chance = parents[:0], np.empty(0)
        u = np.empty((0, _RAYS if self._archive.front_size else 0), dtype=np.float32)
        mates = parents
        for turn in range(_ROUNDS):
            size = brood if turn else 2 * brood
            children = [
                breed(parents[rng.integers(len(parents), size=size)], mates, domain, rng)
                for breed in GENERATORS
            ]
            if turn in _DESCENTS:
                starts = parents[rng.integers(len(parents), size=brood)]
                if not turn:
                    ends = self._archive.elite.x[
                        self._archive.elite.f[: max(self._archive.front_size, 1)].argmin(axis=0)
                    ]
                    starts = np.vstack([starts, np.repeat(ends, max(1, 12 // len(ends)), axis=0)])
                children.append(descend(starts, domain, self._surrogate, self._archive.frame, rng))
            new = domain.snap(np.vstack(children))
            keys = fingerprints(new)
            rows = first_rows(keys)
            new = new[rows[~np.isin(keys[rows], taken)]]
            if not len(new):
                continue
            taken = np.concatenate([taken, keys])
            new_u, new_chance = self._foresee(new)
            x, u, log_chance = np.vstack([x, new]), np.vstack([u, new_u]), np.hstack([log_chance, new_chance])
            rows = self._choose(u, log_chance, max(n + n // 2, n + 6))
            x, u, log_chance = x[rows], u[rows], log_chance[rows]
            parents = x
            mates = np.vstack([x, self._archive.elite.x[: max(len(x), 24)]])
        return x[:n]
