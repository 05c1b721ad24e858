"""The `when` of steps and of output rules: a condition on a run's `params`."""

from collections.abc import Iterable, Sequence

import numpy as np

from r2service._errors import InvalidArgumentError
from r2service._sessions.layout import Layout
from r2service._simulator.attempt.run_kinds import Params, RunKinds
from r2service._simulator.attempt.settings import Settings, StepSettings
from r2service._simulator.output_rule import Rule
from r2service._simulator.reading.numbers import NoResultError
from r2service._spec.condition_tables import run_spec
from r2service._spec.formulas import CASE, Formula
from r2service._spec.relations import Relations
from r2service._spec.typed_out import typed_out


class Whens:
    """Refuses a bad `when`, and a case or a level that would have no step or could not give its outputs."""

    def __init__(self, layout: Layout, settings: Settings, kinds: RunKinds) -> None:
        self._layout = layout
        self._formulas: dict[str | None, Formula] = {}  # by their text
        if whens := settings.whens:
            self._parse(whens)
            self._check_every_kind(settings, kinds)

    def _parse(self, whens: dict[str, str]) -> None:
        """They are checked as further constraints would be."""
        spec = self._layout.stated
        try:
            relations = Relations(
                run_spec(typed_out(spec.model_copy(update={"constraints": spec.constraints | whens})))
            )
        except ValueError as error:
            raise InvalidArgumentError(str(error).removeprefix("constraints.")) from None
        for key, text in whens.items():
            self._formulas[text] = formula = relations.comparisons[key]
            if formula.tree.length:
                raise InvalidArgumentError(
                    f"{key}: expected one condition, but it gives {formula.tree.length:,}"
                )
            for name in (name for name in formula.reads if name in relations.simulated):
                what = "a formula over cases" if formula.terms else name
                raise InvalidArgumentError(
                    f"{key}: {what} is known only after simulating; `when` picks runs, by their variables, "
                    "case or fidelity, and `where` picks the rows of a table"
                )

    def _check_every_kind(self, settings: Settings, kinds: RunKinds) -> None:
        layout = self._layout
        of_design = {
            when
            for when in self._formulas
            if not layout.relations.sources(self.columns([when])).isdisjoint(layout.designs.variables)
        }

        def never(parts: Sequence[StepSettings | Rule], params: Params) -> bool:
            return not any(part.when in of_design or self.holds(part.when, params) for part in parts)

        for params in kinds.examples():
            problem = f"no `when` holds for {kinds.label(params) or 'any run'}"
            if never(list(settings.programs.values()), params):
                raise InvalidArgumentError(f"simulator.steps: {problem}, so nothing would be run")
            unread = {name for name, rules in settings.outputs.items() if never(rules, params)}
            for name in (name for name in kinds.required(params) if name in unread):
                raise InvalidArgumentError(f"simulator.outputs.{name}: {problem}, which must report it")
            if kinds.is_cheap(params) and kinds.needed and unread.issuperset(kinds.needed):
                raise InvalidArgumentError(f"simulator.outputs: {problem}, so it would report nothing of use")

    def columns(self, whens: Iterable[str | None]) -> list[str]:
        """Return the columns that these conditions read."""
        return [name for when in whens if when for name in self._layout.relations.uses(self._formulas[when])]

    def holds(self, when: str | None, params: Params) -> bool:
        """Say whether a step or a rule is for this run."""
        if when is None:
            return True
        flat, names = self._layout.arrays.flat(params, "params"), self.columns([when])
        if gone := [name for name in names if flat.get(name) is None]:
            raise NoResultError(f'this run has no {gone[0]}, which when = "{when}" needs')
        given = {
            name: flat[name] for name in (*names, CASE) if flat.get(name) is not None
        }  # data may be by case
        choices = {name: [value] for name, value in given.items() if isinstance(value, str)}
        columns = {
            name: np.array([0.0 if name in choices else value], float) for name, value in given.items()
        }
        return bool(self._formulas[when].evaluate(columns, choices) != 0)
