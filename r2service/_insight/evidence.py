"""The results that models and hints are drawn from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._insight.training_data import Designs, without_penalties
from r2service._space.space import Space
from r2service._spec.columns import Columns
from r2service._spec.model import SessionSpec
from r2service._spec.relations import Relations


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
        return Designs(self.spec, self.x, self.real)

    @cached_property
    def front_designs(self) -> Ints:
        return np.unique(self.designs.of_row[self.front[self.designs.rows]])

    def sources(self, name: str) -> list[int]:
        """Return the measured outputs that a column follows from. It is exact if there are none."""
        places = self._places
        if name not in self.relations.simulated:
            return []
        return (
            [places[name]]
            if name in places
            else [places[s] for s in self.relations.sources([name]) if s in places]
        )

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.columns.measured)}

    @cached_property
    def names(self) -> list[str]:
        """The columns that are predicted and explained: all but the variables that have no other role."""
        return list(
            dict.fromkeys([*self.columns.objectives, *self.columns.constraints, *self.columns.others])
        )
