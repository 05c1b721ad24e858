"""One interface to the three suites."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from r2service import _limits
from r2service._arrays import Floats
from r2service._errors import InvalidArgumentError, suggest
from r2service.problems import _dtlz, _wfg, _zdt

NAMES = (
    *(f"zdt{number}" for number in _zdt.VARIABLES),
    *(f"dtlz{number}" for number in _dtlz.DISTANCE_VARIABLES),
    *(f"wfg{number}" for number in range(1, 10)),
)
MOST_FRONT_POINTS = 1_000_000


@dataclass(frozen=True)
class Problem:
    """A test problem, as `get` returns it. The first `position_variables` move a point along the front.

    >>> get("zdt1")
    Problem(name='zdt1', objectives=2, variables=30, position_variables=1)
    """

    name: str
    objectives: int
    variables: int
    position_variables: int

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest value of each variable."""
        low, high = np.zeros(self.variables), np.ones(self.variables)
        if self.name == "zdt4":
            low[1:], high[1:] = -5, 5
        return low, _wfg.scales(self.variables) if self.name.startswith("wfg") else high

    def spec(self, **fields: Any) -> dict[str, Any]:
        """Return a session spec with variables x1, x2 ..., objectives f1, f2 ..., and any other fields.

        >>> get("zdt1").spec(budget=100)["objectives"]
        {'f1': 'minimize', 'f2': 'minimize'}
        """
        bounds = np.column_stack(self.bounds).tolist()
        return {
            "name": self.name,
            "variables": {f"x{i}": {"low": low, "high": high} for i, (low, high) in enumerate(bounds, 1)},
            "objectives": {f"f{i + 1}": "minimize" for i in range(self.objectives)},
            **fields,
        }

    def evaluate(self, x: ArrayLike) -> Floats:
        """Return the objectives, (points, objectives), of `x`, (points, variables).

        >>> get("zdt1", variables=2).evaluate([[0.25, 0]]).tolist()
        [[0.25, 0.5]]
        """
        points = self._inside_bounds(x)
        suite, number = _split(self.name)
        if suite == "zdt":
            return _zdt.evaluate(number, points)
        if suite == "dtlz":
            return _dtlz.evaluate(number, self.objectives, points)
        return _wfg.evaluate(number, self.objectives, self.position_variables, points)

    def front(self, points: int = 1000) -> Floats:
        """Return at most this many points of the true front, always the same ones.

        Where the front is a simplex or an ellipsoid, they are the largest simplex lattice that fits.

        >>> get("dtlz1", objectives=2).front(3).tolist()
        [[0.0, 0.5], [0.25, 0.25], [0.5, 0.0]]
        """
        points = _count("points", points, 2, MOST_FRONT_POINTS)
        suite, number = _split(self.name)
        if suite == "zdt":
            return _zdt.front(number, points)
        if suite == "dtlz":
            return _dtlz.front(number, self.objectives, points)
        return _wfg.front(number, self.objectives, points)

    def _inside_bounds(self, x: ArrayLike) -> Floats:
        try:
            points = np.asarray(x, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InvalidArgumentError(f"x: expected a table of numbers ({error})") from None
        if points.ndim != 2 or points.shape[1] != self.variables:
            raise InvalidArgumentError(f"x: expected shape (points, {self.variables}), got {points.shape}")
        low, high = self.bounds
        inside = (points >= low) & (points <= high)
        if not inside.all():
            row, column = np.argwhere(~inside)[0]
            raise InvalidArgumentError(
                f"x[{row}, {column}]: expected {low[column]:g} to {high[column]:g}, got {points[row, column]}"
            )
        return points


def _split(name: str) -> tuple[str, int]:
    return name[:-1], int(name[-1])


def _count(field: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        expected = str(low) if low == high else f"a whole number from {low} to {high}"
        raise InvalidArgumentError(f"{field}: expected {expected}, got {value!r}")
    return int(value)


def get(
    name: str,
    *,
    objectives: int | None = None,
    variables: int | None = None,
    position_variables: int | None = None,
) -> Problem:
    """Return a problem by name, at its authors' sizes unless told otherwise.

    >>> get("dtlz2", objectives=5).variables
    14
    """
    if not isinstance(name, str) or name.lower() not in NAMES:
        hint = suggest(str(name), NAMES) or f"; there are {', '.join(NAMES)}"
        raise InvalidArgumentError(f"no problem {name!r}{hint}")
    name = name.lower()
    suite, number = _split(name)
    most = 2 if suite == "zdt" else _limits.OBJECTIVES
    m = min(3, most) if objectives is None else _count(f"objectives of {name}", objectives, 2, most)

    if suite == "wfg":
        k, most, distance = max(4, 2 * (m - 1)), _limits.VARIABLES - 1, _wfg.DISTANCE_VARIABLES
    else:
        k = most = m - 1
        distance = _zdt.VARIABLES[number] - 1 if suite == "zdt" else _dtlz.DISTANCE_VARIABLES[number]
    if position_variables is not None:
        k = _count(f"position_variables of {name}", position_variables, m - 1, most)
    if k % (m - 1):
        raise InvalidArgumentError(f"position_variables of {name}: expected a multiple of {m - 1}, got {k}")

    n = k + distance if variables is None else variables
    n = _count(f"variables of {name}", n, k + 1, _limits.VARIABLES)
    if name in ("wfg2", "wfg3") and (n - k) % 2:
        raise InvalidArgumentError(f"variables of {name}: expected {k} plus an even number, got {n}")
    return Problem(name, m, n, k)
