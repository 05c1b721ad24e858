"""The designs that meet the constraints that are known before simulating."""

from collections.abc import Sequence

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._errors import InvalidArgumentError
from r2service._spec.clauses import Clause, Violations
from r2service._spec.cube import Cube
from r2service._spec.relations import Relations


class Region:
    def __init__(self, cube: Cube, relations: Relations, clauses: Sequence[Clause]) -> None:
        self._cube, self._relations, self._clauses = cube, relations, clauses
        self._violations = Violations(clauses, relations)

    def allowed(self, x: Floats) -> Bools:
        return np.asarray((self._violations(self._relations.evaluate(x)) <= 0).all(axis=1))

    def repaired(self, x: Floats) -> Floats:
        return x

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        x = self._relations.held(self._cube.decode(rng.random((max(20 * n, 5000), len(self._cube.levels)))))
        return x[np.argsort(~self.allowed(x), kind="stable")[:n]]

    def require_allowed(self) -> None:
        if not self.allowed(self.sample(1, np.random.default_rng(0))).all():
            names = ", ".join(dict.fromkeys(clause.constraint for clause in self._clauses))
            raise InvalidArgumentError(f"constraints: no design was found that meets {names}")
