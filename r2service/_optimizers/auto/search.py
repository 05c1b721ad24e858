"""Evolution on the surrogate, toward the points with the largest expected gain in hypervolume."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from r2service._arrays import Floats, Ints
from r2service._keys import point_keys
from r2service._optimizers.auto.archive import Archive, first_rows, unseen_rows
from r2service._optimizers.auto.breeding import GENERATORS, drawn
from r2service._optimizers.auto.descent import descend
from r2service._optimizers.auto.hypervolume import closeness, covered, greedy
from r2service._optimizers.auto.surrogate import Surrogate
from r2service._optimizers.base import Domain
from r2service._optimizers.feasibility import squared_distances
from r2service._optimizers.rays import Rays, Utilities

_RAYS = 1024
_DRAWS = 16  # of each point's objectives, from the models
_ROUNDS = 4
_DESCENTS = (0, 2)  # the rounds that take Newton steps
_BROOD = 120  # children in a round, at least
_HOPELESS = -7  # a log chance of being feasible below which no gain counts
_SPACING = 0.5  # between candidates, as a share of their distance to the nearest result


class Search:
    """One step's search. Pending points count as if they had come back as predicted."""

    def __init__(
        self,
        domain: Domain,
        archive: Archive,
        surrogate: Surrogate,
        pending: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._domain, self._archive, self._surrogate, self._rng = domain, archive, surrogate, rng
        self._pending = pending
        self._rays = Rays(_RAYS, domain.objectives, rng)
        quantiles = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
        # Narrower than normal in the middle, to exploit; wider in the tails, as the models' errors are.
        quantiles *= 0.6 + 0.15 * quantiles**2
        self._draws = rng.permuted(np.tile(quantiles[:, None], domain.objectives), axis=0)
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

    def _choose(self, x: Floats, u: Utilities, log_chance: Floats, n: int) -> Ints:
        """Return up to `n` rows: those that gain together, then those that come closest to gaining."""
        if self._archive.frame is None:
            return self._spaced(x, np.argsort(-log_chance, kind="stable"), 0, n)
        chosen = greedy(u, self._best, np.exp(np.maximum(log_chance, -50)) * (log_chance > _HOPELESS), n)
        # Along a front, gains keep candidates apart. Around a single best point, they do not.
        settled = len(chosen) if self._archive.front_size > 1 else 0
        if settled == n:
            return chosen
        nearness = np.log(np.clip(closeness(u, self._best), 1e-30, 1)) + log_chance
        order = np.concatenate([chosen, np.argsort(-nearness, kind="stable")])
        return self._spaced(x, order[first_rows(order)], settled, n)

    def _spaced(self, x: Floats, order: Ints, settled: int, n: int) -> Ints:
        """Take up to `n` rows in order, but none that is much closer to another candidate than to any result.

        Such a point would teach nothing more. The first `settled` rows are taken regardless.
        """
        x, domain = x[order], self._domain
        room = _SPACING**2 * squared_distances(x, self._archive.known.x, domain).min(axis=1)
        crowded = (squared_distances(self._pending, x, domain) < room).any(axis=0)
        too_close = squared_distances(x, x, domain) < room
        taken: list[int] = []
        for i in range(len(x)):
            if i < settled or not crowded[i]:
                taken.append(i)
                crowded |= too_close[i]
                if len(taken) == n:
                    break
        return order[taken]

    def _children(self, parents: Floats, turn: int, size: int) -> Floats:
        domain, archive, rng = self._domain, self._archive, self._rng
        mates = np.vstack([parents, archive.elite.x[: max(len(parents), 24)]]) if turn else parents
        children = [
            breed(drawn(parents, size if turn else 2 * size, rng), mates, domain, rng) for breed in GENERATORS
        ]
        if turn in _DESCENTS:
            starts = drawn(parents, size, rng)
            if not turn and archive.front_size:
                starts = np.vstack([starts, drawn(archive.front.x[archive.front.f.argmin(axis=0)], 12, rng)])
            children.append(descend(starts, domain, self._surrogate, archive.frame, rng))
        return domain.snap(np.vstack(children))

    def run(self, n: int, parents: Floats, taken: Ints) -> Floats:
        """Return up to `n` points, best first, whose fingerprints are not among `taken`."""
        x, log_chance = parents[:0], np.empty(0)
        u = np.empty((0, _RAYS if self._archive.front_size else 0), dtype=np.float32)
        for turn in range(_ROUNDS):
            new = self._children(x if len(x) else parents, turn, max(_BROOD, 2 * n) // len(GENERATORS))
            keys = point_keys(new)
            new, taken = new[unseen_rows(keys, taken)], np.concatenate([taken, keys])
            if not len(new):
                continue
            new_u, new_chance = self._foresee(new)
            x, u, log_chance = np.vstack([x, new]), np.vstack([u, new_u]), np.hstack([log_chance, new_chance])
            rows = self._choose(x, u, log_chance, n if turn == _ROUNDS - 1 else n + 6)
            x, u, log_chance = x[rows], u[rows], log_chance[rows]
        return x[:n]
