"""What a run's `params` say of it: its design, case and level, and so what it must report."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from r2service._client import Candidate
from r2service._sessions.layout import Layout
from r2service._spec.condition_tables import FIDELITY
from r2service._spec.formulas import CASE
from r2service._spec.model import Value

Params = Mapping[str, Any]
"""As in `Candidate.params`: an array is a list."""


class RunKinds:
    """Tells runs apart by their design, case and level. Without those tables, all runs are of one kind."""

    def __init__(self, layout: Layout) -> None:
        self._layout, conditions = layout, layout.conditions
        self._design = list(layout.stated.variables)
        self._truth = None
        self.needed = layout.arrays.grouped(layout.needed)  # in some case
        self._required: dict[Value | None, list[str]] = {None: self.needed}
        if conditions and FIDELITY in conditions.tables:
            self._truth = conditions.tables[FIDELITY].table.names[conditions.truth]
        if conditions and conditions.case_names:
            measured = np.array(conditions.measured, dtype=object)
            cases = zip(conditions.case_names, conditions.needed_in, strict=True)
            self._required = {
                name: layout.arrays.grouped(measured[needed].tolist()) for name, needed in cases
            }

    def design(self, candidate: Candidate) -> Hashable:
        """Return what the runs of one design have in common."""
        return (
            repr(list(map(candidate.params.get, self._design))) if self._layout.conditions else candidate.id
        )

    def _case(self, params: Params) -> Value | None:
        return params.get(CASE) if self._layout.stated.cases else None

    def is_cheap(self, params: Params) -> bool:
        return self._truth is not None and params.get(FIDELITY) != self._truth

    def required(self, params: Params) -> list[str]:
        """Return the outputs without which the run fails. For a case that is new, the session decides."""
        return [] if self.is_cheap(params) else self._required.get(self._case(params), [])

    def names(self, params: Params) -> dict[str, Value]:
        """Return the run's `case` and `fidelity`, as far as the spec has them."""
        tables = self._layout.conditions.tables if self._layout.conditions else ()
        return {name: params[name] for name in tables if params.get(name) is not None}

    def label(self, params: Params) -> str:
        """Return "case climb, fidelity fine", or "" if the spec has neither table."""
        return ", ".join(f"{name} {value}" for name, value in self.names(params).items())

    def examples(self) -> list[Params]:
        """Return the `params` of one design in each case that is run, at each level."""
        space, conditions = self._layout.designs.space, self._layout.conditions
        x = space.decode(np.full((1, len(space.levels)), 0.5), repair=False)
        if conditions:
            cases, levels = map(np.ravel, np.meshgrid(conditions.cases, np.arange(len(conditions.costs))))
            x = conditions.runs(x.repeat(len(cases), axis=0), cases, levels)
        return list(map(self._layout.arrays.nested, self._layout.space.all_params(x)))
