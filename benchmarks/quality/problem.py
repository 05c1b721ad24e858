"""What the benchmark knows of a problem."""

from collections.abc import Callable
from dataclasses import dataclass, field

import moocore
import numpy as np


@dataclass(frozen=True)
class Statement:
    """What a spec can say of a problem beyond a box and a list of outputs. Peers get the plain problem."""

    spec: dict  # replaces keys of the plain spec; further variables come after the problem's own
    outputs: Callable | None = None  # x -> measured outputs by name, if they are not the plain ones


@dataclass(frozen=True)
class Problem:
    """`variables` and `constraints` are tables of a session spec. Every objective is minimised."""

    name: str
    variables: dict
    objectives: int
    function: Callable  # x -> (objectives, constraints), as `evaluate` describes them
    constraints: dict = field(default_factory=dict)
    tags: frozenset = frozenset()
    true_front: Callable | None = None  # () -> objectives, exact or by a method made for the problem
    good_designs: Callable | None = None  # () -> x, for the search for the best front to start from
    statement: Statement | None = None
    limits: tuple = ()  # the most that is of use, for each objective; only the statement says so
    narrow: dict = field(default_factory=dict)  # variable -> a bound that cuts off part of the front
    noise: float = 0.0  # standard deviation of each objective as told, in widths of the front
    scored_as: str = ""  # the problem whose best known front this one shares
    second_best: float | None = None  # with one objective, a value that only the deepest basin gets below

    @property
    def objective_names(self):
        return [f"f{i + 1}" for i in range(self.objectives)]

    @property
    def spec(self):
        return {
            "name": self.name,
            "variables": self.variables,
            "objectives": dict.fromkeys(self.objective_names, "minimize"),
            "constraints": self.constraints,
        }

    def evaluate(self, x):
        """Return (points, objectives) and (points, constraints). `x` is in user units, a choice its index."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.function(np.asarray(x, dtype=float))

    def stated_outputs(self, x, objectives, constraints):
        """Return what a session with the statement is told, by name."""
        if self.statement.outputs:
            return self.statement.outputs(x)
        return dict(
            zip([*self.objective_names, *self.constraints], [*objectives.T, *constraints.T], strict=True)
        )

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
        wanted = np.isfinite(objectives) & (objectives <= (self.limits or np.inf))
        return wanted.all(axis=1) & (self.excess(constraints) <= 0).all(axis=1)

    def front_of(self, x):
        """Return the feasible designs that no other dominates, and their objectives."""
        objectives, constraints = self.evaluate(x)
        rows = np.flatnonzero(self.feasible(objectives, constraints))
        rows = rows[moocore.is_nondominated(objectives[rows])]
        return x[rows], objectives[rows]

    def to_unit(self, x):
        low, high = self.from_unit(np.array([[0.0], [1.0]]).repeat(x.shape[1], axis=1))
        return (x - low) / (high - low)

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


def from_columns(variables, objectives, constraints=None, tags=(), kind=None, **fields):
    """Make a problem of a function from a column a variable to the objectives, then the constraints."""

    def decorate(function):
        def evaluate(x):
            outputs = function(*x.T)
            return columns_of(outputs[:objectives], len(x)), columns_of(outputs[objectives:], len(x))

        kinds = {kind, *tags} - {None}
        if constraints:
            kinds.add("constrained")
        if any(map(levels, variables.values())):
            kinds.add("mixed")
        return Problem(
            function.__name__, variables, objectives, evaluate, constraints or {}, frozenset(kinds), **fields
        )

    return decorate


def tagged(problems, tag):
    return [problem for problem in problems if tag is None or tag in problem.tags]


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


def reals(prefix, count, low, high):
    return {f"{prefix}{i + 1}": real(low, high) for i in range(count)}


def integer(low, high):
    return {"low": low, "high": high, "type": "int"}
