"""The contract between a session and its optimizer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, field_validator

from r2service._arrays import Bools, Floats, Ints

State = dict[str, NDArray[Any] | int | float]
"""Plain data. An array is stored again only when it is another object: replace arrays, never change them."""

_COLUMNS = ("x", "f", "g", "ids", "y")
_NO_OUTPUTS: Floats = np.empty((0, 0))


@dataclass(frozen=True)
class Domain:
    """The shape of a problem. Fixed variables are not part of it.

    Choice k of L sits at (k + 0.5) / L, and so does level k of an evenly spaced grid.
    """

    levels: Ints  # (variables,): how many values each variable has; 0 if it is continuous
    categorical: Bools  # (variables,): True where those values have no order
    objectives: int
    constraints: int
    snap: Callable[[Floats], Floats]  # moves points of the cube to the nearest ones that can be evaluated
    # Both are None for a plain box. Otherwise `snap` also repairs toward the allowed region, and may miss it.
    sample: Callable[[int, np.random.Generator], Floats] | None = None  # evenly over the allowed region
    allowed: Callable[[Floats], Bools] | None = None  # which snapped points meet the constraints on variables
    # 0 and None if each column of f and g is a measured output of its own.
    outputs: int = 0  # the width of `Results.y`
    outcomes: Callable[[Floats, Floats], tuple[Floats, Floats]] | None = None  # (f, g) of points and their y
    exact: Bools | None = None  # (objectives + constraints,): True where the variables alone decide the value
    noisy: bool = False  # a repeat gives another value, so a point may be proposed and told again
    curves: tuple[Ints, ...] = ()  # the columns of `Results.y` of each curve that a formula reduces
    entries: tuple[Ints, ...] = ()  # the columns of g of each long curve whose every entry is limited
    fixed: int = 0  # how many variables are fixed; see `Optimizer.inform`

    @property
    def variables(self) -> int:
        return len(self.levels)

    @property
    def fits_curves(self) -> bool:
        """Whether there is one objective, and curves that are reduced, as in a calibration."""
        return bool(self.curves) and self.objectives == 1


@dataclass(frozen=True)
class Results:
    """Evaluated points. A failed one has NaN in every objective and constraint; all else is finite."""

    x: Floats  # (points, variables), in the unit cube
    f: Floats  # (points, objectives), minimised, of any scale, at most 1e150 in magnitude
    g: Floats  # (points, constraints), feasible where <= 0, likewise
    ids: Ints  # (points,): the session's names for them, carried along untouched
    y: Floats = field(default_factory=lambda: _NO_OUTPUTS)  # (points, `Domain.outputs`), NaN where missing

    def __post_init__(self) -> None:
        if self.y is _NO_OUTPUTS:
            object.__setattr__(self, "y", np.empty((len(self.x), 0)))

    @classmethod
    def empty(cls, domain: Domain) -> Results:
        x, f, g = (np.empty((0, n)) for n in (domain.variables, domain.objectives, domain.constraints))
        return cls(x, f, g, np.empty(0, dtype=np.int64), np.empty((0, domain.outputs)))

    @classmethod
    def join(cls, *parts: Results) -> Results:
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS))

    @classmethod
    def load(cls, state: State, prefix: str) -> Results:
        names = _COLUMNS if f"{prefix}.y" in state else _COLUMNS[:-1]
        return cls(*(np.asarray(state[f"{prefix}.{name}"]) for name in names))

    def dump(self, prefix: str) -> State:
        names = _COLUMNS if self.y.shape[1] else _COLUMNS[:-1]
        return {f"{prefix}.{name}": getattr(self, name) for name in names}

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Results:
        return Results(self.x[rows], self.f[rows], self.g[rows], self.ids[rows], self.y[rows])

    @property
    def failed(self) -> Bools:
        return np.isnan(self.f[:, 0])

    @property
    def feasible(self) -> Bools:
        return np.asarray(~self.failed & (self.g <= 0).all(axis=1))


def context(offsets: Floats) -> Floats:
    """Scale the offsets (points, fixed variables) to a range of 1, and drop the columns that are all 0."""
    offsets = offsets[:, offsets.any(axis=0)]
    return np.asarray(offsets / (offsets.max(axis=0, initial=0) - offsets.min(axis=0, initial=0)))


class AlgorithmOptions(BaseModel):
    """An algorithm's `[options]` table. The base has no keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _plain(cls, value: object) -> object:
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        if isinstance(value, bool):  # pydantic would read it as 0 or 1
            raise ValueError("expected a number or a word")
        return value


class Optimizer(ABC):
    """Proposes points and learns from their results.

    The session keeps results waiting, on disk, until `takes` wants them, and stores the generator that it
    passes in. So an optimizer's arrays need change only once a generation. A new instance that is given
    `dump()` through `load` must behave exactly as the old one would have.
    """

    options_type: ClassVar[type[AlgorithmOptions]] = AlgorithmOptions
    state_version: ClassVar[int] = 1
    holds_blas: ClassVar[bool] = False  # True if it limits BLAS to one thread itself; else the session does
    generation: int = 0
    budget: int | None = None  # the session's, which it sets before each ask and tell; not part of the state

    def __init__(self, domain: Domain, options: AlgorithmOptions) -> None:
        """Raise `InvalidArgumentError` if the options do not fit the domain. Keep this cheap."""
        self.domain = domain

    @abstractmethod
    def takes(self, waiting: int, asking: int) -> int:
        """Say how many of the waiting results to `tell` now; called until it says 0.

        `asking` is the size of the ask that is about to be made, or 0 after a tell.
        """

    def is_slow(self, waiting: int, asking: int) -> bool:
        """Say whether taking the waiting results and proposing so many points would fit or search a model.

        The session then does both on a copy, through `dump` and `load`, without holding its lock.
        """
        return False

    @abstractmethod
    def tell(self, results: Results, rng: np.random.Generator) -> None:
        """Learn from 1 or more results, which it need not have proposed. They are parents from now on."""

    def inform(self, results: Results, rng: np.random.Generator) -> None:  # noqa: B027
        """Learn from results that can be neither on the front nor parents. By default they are ignored.

        Their `x` is finite but may lie outside the cube, and any of `f`, `g` and `y` may be NaN. It has a
        further column for each fixed variable: how far it was from its present value, on any scale.
        """

    @abstractmethod
    def ask(self, n: int, pending: Callable[[], Floats], rng: np.random.Generator) -> Floats:
        """Return `n` points of the unit cube. `pending()` gives the points issued and not yet told.

        The session snaps the points, drops those it has seen before and asks again for the rest.
        """

    @abstractmethod
    def population(self) -> Results:
        """Return the results that it breeds from, exactly as they were told."""

    @abstractmethod
    def reference_points(self) -> tuple[Floats, Floats] | None:
        """Return (z_min, z_max), by which it normalises objectives, or None if it has none yet."""

    @abstractmethod
    def dump(self) -> State:
        """Return the whole state, always under the same keys. Called after every ask and tell: no copies."""

    @abstractmethod
    def load(self, state: State) -> None:
        """Restore a state that `dump` returned. Its arrays are read-only."""
