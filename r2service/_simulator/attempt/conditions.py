"""What depends on a run's `params`: its case and level, and whether a `when` holds for it."""

from collections.abc import Hashable, Mapping
from functools import lru_cache

import numpy as np

from r2service._client import Candidate
from r2service._errors import InvalidArgumentError
from r2service._sessions.layout import Layout
from r2service._simulator.reading.numbers import NoResultError
from r2service._spec.condition_tables import FIDELITY
from r2service._spec.formulas import CASE, Formula
from r2service._spec.model import SessionSpec, Value
from r2service._spec.relations import Relations

Params = Mapping[str, Value]

_parsed = lru_cache(maxsize=1024)(Formula)


def names_in_when(when: str | None) -> tuple[str, ...]:
    return _parsed(when).names if when else ()


def holds(when: str | None, params: Params) -> bool:
    """Say whether a step or a rule is for this run."""
    if when is None:
        return True
    if gone := [name for name in names_in_when(when) if params.get(name) is None]:
        raise NoResultError(f'this run has no {gone[0]}, which when = "{when}" needs')
    given = {node.word: params[node.word] for node in _parsed(when).mentions if node.word in params}
    choices = {name: [value] for name, value in given.items() if isinstance(value, str)}
    columns = {name: np.array(0.0 if name in choices else float(value)) for name, value in given.items()}
    return bool(_parsed(when).evaluate(columns, choices) != 0)


def check_when(key: str, when: str, spec: SessionSpec) -> set[str]:
    """Refuse a `when` that is no condition on the `params` of this run spec. Return its variables."""
    try:
        relations = Relations(spec.model_copy(update={"constraints": spec.constraints | {key: when}}))
    except ValueError as error:
        raise InvalidArgumentError(str(error).removeprefix("constraints.")) from None
    names = relations.uses(relations.comparisons[key])
    for name in (name for name in names if name in relations.simulated):
        what = "a formula over cases" if name in relations.terms else name
        raise InvalidArgumentError(
            f"{key}: {what} is known only after simulating; `when` picks runs, by their variables, case or "
            "fidelity, and `where` picks the rows of a table"
        )
    return relations.sources(names) & spec.variables.keys()


class RunKinds:
    """Tells runs apart by their design, case and level. Without those tables, all runs are of one kind."""

    def __init__(self, layout: Layout) -> None:
        self._layout, conditions = layout, layout.conditions
        self._design = list(layout.stated.variables)
        self._truth = None
        self._required: dict[Value | None, list[str]] = {None: layout.needed}
        if conditions and FIDELITY in conditions.tables:
            self._truth = conditions.tables[FIDELITY].table.names[conditions.truth]
        if conditions and conditions.case_names:
            measured = np.array(conditions.measured, dtype=object)
            cases = zip(conditions.case_names, conditions.needed_in, strict=True)
            self._required = {name: measured[needed].tolist() for name, needed in cases}

    def design(self, candidate: Candidate) -> Hashable:
        """Return what the runs of one design have in common."""
        return tuple(map(candidate.params.get, self._design)) if self._layout.conditions else candidate.id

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

    def examples(self) -> list[dict[str, Value]]:
        """Return the `params` of one design in each case that is run, at each level."""
        space, conditions = self._layout.designs.space, self._layout.conditions
        x = space.decode(np.full((1, len(space.levels)), 0.5), repair=False)
        if conditions:
            cases, levels = map(np.ravel, np.meshgrid(conditions.cases, np.arange(len(conditions.costs))))
            x = conditions.runs(x.repeat(len(cases), axis=0), cases, levels)
        return self._layout.space.all_params(x)
