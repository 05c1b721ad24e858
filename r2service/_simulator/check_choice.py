"""Which run `check` makes: a default design, case and level, but for what NAME=VALUE says."""

import re
from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np

from r2service._arrays import Floats
from r2service._errors import InvalidArgumentError, suggest
from r2service._numbers import Grammar
from r2service._sessions.layout import Layout
from r2service._simulator.attempt.run_kinds import Params
from r2service._simulator.attempt.templates import formatted
from r2service._space.space import Space
from r2service._spec.box import allowed_values
from r2service._spec.condition_tables import condition_tables
from r2service._spec.formulas import CASE
from r2service._spec.model import Value, Variable
from r2service._spec.validation import shown

_NUMBER = Grammar()


def assigned_values(layout: Layout, assignments: Sequence[str]) -> dict[str, Value]:
    """Return, by column, what words such as "span=12", "t[3]=2" and "case=climb" give.

    An array takes one value for all its entries, or one for each. An entry that is named wins over it.
    """
    names, texts = layout.arrays.grouped(layout.variables), {}
    for word in assignments:
        fitting = (name for name in (*names, *layout.variables) if word.startswith(f"{name}="))
        if (name := max(fitting, key=len, default=None)) is None:  # a name may itself have an = in it
            if "=" not in word:
                raise InvalidArgumentError(f"expected NAME=VALUE, such as {names[0]}=1, got {shown(word)}")
            name = word.partition("=")[0]
            if (array := name.partition("[")[0]) in names and (entries := layout.arrays.entries(array))[1:]:
                raise InvalidArgumentError(f"{shown(name)} is not among {entries[0]} to {entries[-1]}")
            hint = suggest(name, names) or f"; expected one of {shown(names)}"
            raise InvalidArgumentError(f"{shown(name)} is no variable{hint}")
        if name in texts:
            raise InvalidArgumentError(f"{name} is given twice")
        texts[name] = word[len(name) + 1 :]
    for name in layout.arrays.lengths.keys() & texts.keys():
        entries, words = layout.arrays.entries(name), re.split(r"\s*,\s*|\s+", texts.pop(name).strip("[] "))
        if len(words) not in (1, len(entries)):
            raise InvalidArgumentError(f"{name}: expected one value or {len(entries)}, got {len(words)}")
        texts = dict(zip(entries, cycle(words))) | texts
    return {name: _value(name, layout.spec.variables[name], text) for name, text in texts.items()}


def _value(name: str, variable: Variable, text: str) -> Value:
    number = _NUMBER.value(text.strip())
    if variable.choices is None:
        if number is None:
            raise InvalidArgumentError(f"{name}: expected {allowed_values(variable)}, got {shown(text)}")
        return number
    spelt = [choice for choice in variable.choices if formatted(choice) == text]
    equal = [choice for choice in variable.choices if choice == number and not isinstance(choice, bool)]
    if not (spelt or equal):
        hint = suggest(text, map(formatted, variable.choices))
        raise InvalidArgumentError(
            f"{name}: expected one of {shown(variable.choices)}, got {shown(text)}{hint}"
        )
    return (spelt or equal)[0]


def chosen_run(layout: Layout, given: Params) -> Floats:
    """Return the `x` of one run. What is not given is that of the baseline, or else of a central design.

    A variable with a tolerance may be given as built: off its steps, or past a bound.
    """
    space, variables = layout.designs.space, layout.typed_out.variables
    design = {**space.all_params(_default_design(space))[0], **given}
    x = np.array([space.point(design)], dtype=np.float64)
    built = np.array(
        [name in layout.typed_out.tolerances and v.type != "int" for name, v in variables.items()]
    )
    try:
        checked = space.checked(np.where(built, _default_design(space), x))
    except InvalidArgumentError as error:
        raise InvalidArgumentError(str(error).removeprefix("x, row 1: ")) from None
    return _with_conditions(layout, space.held(np.where(built, x, checked)), given)


def recorded_run(layout: Layout, params: Params, given: Params) -> Floats:
    """Return the `x` of the run whose folder has these `params`, which may be of an earlier spec."""
    params = layout.arrays.flat(params, "params")
    known = {name: params.get(name, variable.was) for name, variable in layout.spec.variables.items()}
    space = layout.designs.space
    built: dict[str, Value] = {}
    design = space.checked(np.array([space.point(known | dict(given), True)], dtype=np.float64), True)
    for table in condition_tables(layout.stated):
        if given.keys() & {*table.keys, table.column}:
            known |= dict.fromkeys([*table.keys, table.column])
        else:
            built |= {key: known.pop(key) for key in table.keys if key in layout.typed_out.tolerances}
    x = _with_conditions(layout, design, known | dict(given))
    x[0, list(map(layout.variables.index, built))] = list(built.values())
    return x


def _default_design(space: Space) -> Floats:
    if space.baseline is not None:
        return np.atleast_2d(space.baseline)
    if space.allowed(x := space.decode(np.full((1, len(space.levels)), 0.5)))[0]:
        return x
    space.require_allowed()
    points = space.sample(200, np.random.default_rng(0))
    return space.decode(points[[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]])


def _with_conditions(layout: Layout, design: Floats, given: Mapping[str, object]) -> Floats:
    """Add the first case, and the cheapest level, that have the given names and values."""
    if (conditions := layout.conditions) is None:
        return design
    x = np.hstack([design, [conditions.given(given, keep_outside=False)]])
    for name, columns in conditions.tables.items():
        if not (found := columns.matching(x[0, columns.columns]).tolist()):
            own = [key for key in (name, *columns.table.keys) if given.get(key) is not None]
            wanted = " and ".join(f"{key} = {shown(given[key])}" for key in own)
            raise InvalidArgumentError(f"the spec has no {name} with {wanted}")
        # A case of which nothing is needed is never run, so it comes last.
        unused = [entry not in conditions.cases for entry in range(len(columns.entries))]
        x[0, columns.columns] = columns.entries[
            min(found, key=(unused if name == CASE else conditions.costs).__getitem__)
        ]
    return x
