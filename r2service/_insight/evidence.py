"""The results that models and hints are drawn from."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._insight.training_data import Designs, without_penalties
from r2service._keys import point_keys
from r2service._space.space import Space
from r2service._spec.clauses import Clause
from r2service._spec.columns import Columns
from r2service._spec.model import SessionSpec
from r2service._spec.relations import Relations
from r2service._spec.run_columns import CaseValues, RunColumns


class Outcomes(NamedTuple):
    """The results inside the space that can be judged by the constraints."""

    rows: Ints
    f: Floats  # (rows, objectives), minimised
    g: Floats  # (rows, clauses), met where <= 0
    whole: Bools  # False for a design that broke a limit before all its cases ran: its f and g may be worse
    clauses: list[Clause]
    spec: SessionSpec  # that states the constraints


@dataclass(frozen=True)
class Evidence:
    """Results in order of arrival. None is withdrawn; some may be outside the space, or incomplete."""

    spec: SessionSpec
    space: Space
    columns: Columns
    ids: Ints
    x: Floats  # (results, variables)
    y: Floats  # (results, measured outputs), as they were told
    failed: Bools
    front: Bools
    total: int  # results in the session, of which these may be a sample
    noun: ClassVar[str] = "result"  # what sentences call a row

    @cached_property
    def relations(self) -> Relations:
        return Relations(self.spec)

    @cached_property
    def real(self) -> Floats:
        """`y`, with NaN for failures and penalties."""
        return without_penalties(np.where(self.failed[:, None], np.nan, self.y), self.columns.needed)

    @cached_property
    def crashed(self) -> Bools:
        """Which failed, or gave a penalty in place of failing."""
        penalised = (np.isnan(self.real) & ~np.isnan(self.y))[:, self.columns.needed].any(axis=1)
        return np.asarray(self.failed | penalised)

    @cached_property
    def inside(self) -> Bools:
        return ~self.space.outside(self.x)

    @cached_property
    def designs(self) -> Designs:
        width = self.columns.design_width if isinstance(self.columns, RunColumns) else None
        return Designs(self.spec, self.x, self.real, width)

    @cached_property
    def outcomes(self) -> Outcomes:
        rows = np.flatnonzero(self.inside & ~self.crashed)
        rows = rows[~np.isnan(self.real[rows][:, self.columns.needed]).any(axis=1)]
        f, g = self.columns.outcomes(self.x[rows], self.real[rows])
        whole = np.asarray(~(np.isnan(f).any(axis=1) | np.isnan(g).any(axis=1)))
        return Outcomes(rows[whole], f[whole], g[whole], whole[whole], self.columns.clauses, self.spec)

    def case(self, x: Floats) -> Ints:
        """Return the case of each run; 0 without cases."""
        return self.columns.case(x) if isinstance(self.columns, RunColumns) else np.zeros(len(x), np.int64)

    @cached_property
    def front_designs(self) -> Ints:
        return np.unique(self.designs.of_row[self.front[self.designs.rows]])

    def sources(self, name: str) -> list[int]:
        """Return the measured outputs that a column follows from. It is exact if there are none."""
        places, entries = self._places, self.entries([name])
        if self.relations.simulated.isdisjoint(entries):
            return []
        sources = entries if entries[0] in places else self.relations.sources(entries)
        return [places[source] for source in sources if source in places]

    def entries(self, names: list[str]) -> list[str]:
        """Return the columns of some `names`: an array has one for each entry."""
        return [entry for name in names for entry in self.relations.arrays.entries(name)]

    def split(self, names: list[str], values: Floats) -> dict[str, Floats]:
        """Cut (rows, the entries of `names`) into (rows,) for a number and (rows, entries) for an array."""
        lengths = self.relations.arrays.lengths
        parts = np.hsplit(values, np.cumsum([lengths.get(name, 1) for name in names]))
        return {
            name: part if name in lengths else part[:, 0] for name, part in zip(names, parts, strict=False)
        }

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.columns.measured)}

    @cached_property
    def names(self) -> list[str]:
        """The columns and arrays that are predicted and explained: all but variables with no other role."""
        columns = self.columns
        return self.relations.arrays.grouped([*columns.objectives, *columns.constraints, *columns.others])


@dataclass(frozen=True)
class Verdicts(Evidence):
    """One row a design, with its deciding values, in a session with cases or fidelities."""

    conditions: RunColumns
    levels: list[Evidence]  # the runs at each fidelity
    values: CaseValues  # as measured at the truth
    complete: Bools
    noun: ClassVar[str] = "design"

    @property
    def truth(self) -> Evidence:
        return self.levels[self.conditions.truth]

    @cached_property
    def designs(self) -> Designs:
        """Those with a result at the truth, whether or not any of their values is decided."""
        told = np.isin(point_keys(self.x), point_keys(self.truth.designs.x[:, : self.x.shape[1]]))
        return Designs(self.spec, self.x, np.where(told, 0.0, np.nan)[:, None])

    @cached_property
    def outcomes(self) -> Outcomes:
        f, g = (np.fmax.reduce(part, axis=1) for part in self.values[1:])
        rows = np.flatnonzero(self.inside & ~self.crashed & (self.complete | (g > 0).any(axis=1)))
        conditions = self.conditions
        return Outcomes(rows, f[rows], g[rows], self.complete[rows], conditions.clauses, conditions.spec)
