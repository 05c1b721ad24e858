"""What the benchmark knows of a problem."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Problem:
    """`variables` and `constraints` are tables of a session spec. Every objective is minimised."""

    name: str
    variables: dict
    objectives: int
    function: Callable  # x -> (objectives, constraints), as `evaluate` describes them
    constraints: dict = field(default_factory=dict)
    tags: frozenset = frozenset()
    true_front: Callable | None = None

    @property
    def spec(self):
        return {
            "name": self.name,
            "variables": self.variables,
            "objectives": {f"f{i + 1}": "minimize" for i in range(self.objectives)},
            "constraints": self.constraints,
        }

    def evaluate(self, x):
        """Return (points, objectives) and (points, constraints). `x` is in user units, a choice its index."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.function(np.asarray(x, dtype=float))

    def excess(self, constraints):
        """Return how far each constraint is past its limit, as a share of that limit: feasible is <= 0."""
        columns = [
            sign * (constraints[:, i] - limits[side]) / (abs(limits[side]) or 1)
            for i, limits in enumerate(self.constraints.values())
            for side, sign in (("min", -1), ("max", 1))
            if side in limits
        ]
        return columns_of(columns, len(constraints))

    def feasible(self, objectives, constraints):
        return np.isfinite(objectives).all(axis=1) & (self.excess(constraints) <= 0).all(axis=1)

    def from_unit(self, unit):
        """Map points of the unit cube to values that the variables can take."""
        x = np.empty_like(unit)
        for i, variable in enumerate(self.variables.values()):
            count = levels(variable)
            if count:
                x[:, i] = level_value(variable, np.minimum(np.floor(unit[:, i] * count), count - 1))
            else:
                low, high = variable["low"], variable["high"]
                x[:, i] = np.clip(low + unit[:, i] * (high - low), low, high)
        return x


def columns_of(columns, rows):
    return np.column_stack(columns) if len(columns) else np.empty((rows, 0))


def levels(variable):
    """Return how many values a discrete variable has, and 0 for a continuous one."""
    if "choices" in variable:
        return len(variable["choices"])
    if "step" in variable or variable.get("type") == "int":
        return round((variable["high"] - variable["low"]) / variable.get("step", 1)) + 1
    return 0


def level_value(variable, index):
    return variable.get("low", 0) + index * variable.get("step", 1)


def real(low, high):
    return {"low": float(low), "high": float(high)}


def integer(low, high):
    return {"low": low, "high": high, "type": "int"}
