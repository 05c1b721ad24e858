"""What a new spec may leave out, and how it would change the meaning of the results so far."""

from collections.abc import Iterator

from r2service._sessions.layout import Layout, spec_json
from r2service._sessions.state.revisions import Revisions
from r2service._spec.condition_tables import condition_tables, run_spec
from r2service._spec.formulas import names_in
from r2service._spec.model import SessionSpec, Variable
from r2service._spec.syntax import parse


def _fixed(variable: Variable, was: object) -> dict[str, object]:
    """Return the keys of a variable that stays at the value that it had."""
    if variable.choices or variable.values:
        return {"choices" if variable.choices else "values": [was], "was": was}
    whole = {"type": "int"} if variable.type == "int" and isinstance(was, int) else {}
    return {"low": was, "high": was, **whole, "was": was}


def completed(spec: SessionSpec, present: SessionSpec) -> SessionSpec:
    """Return the spec with what it may leave out: the seed, each `was`, and variables that stay at theirs."""
    keys = spec_json(spec)
    variables = keys["variables"]
    runs = {**run_spec(spec).variables, **spec.variables}
    for title in ("cases", "fidelities"):
        earlier = getattr(present, title).get("was", {})
        if title in keys and (
            was := {key: earlier[key] for key in earlier.keys() & runs.keys() - variables.keys()}
        ):
            keys[title]["was"] = dict(sorted((was | keys[title].get("was", {})).items()))
    for name, variable in present.variables.items():
        if variable.was is None or (name in runs and name not in variables):
            continue
        if name in variables:
            if not isinstance(variable.was, tuple) or variable.count == spec.variables[name].count:
                variables[name].setdefault("was", variable.was)
        elif variable.count:
            own = variable.was if isinstance(variable.was, tuple) else (variable.was,)
            if f"{name}[0]" not in runs and len(set(own)) == 1:
                variables[name] = _fixed(variable, own[0]) | {"count": variable.count}
        else:
            variables[name] = _fixed(variable, variable.was)
    if keys == spec_json(spec):
        return spec if spec.seed is not None else spec.model_copy(update={"seed": present.seed})
    return SessionSpec(**{"seed": present.seed} | keys)


def refusals(new: Layout, revisions: Revisions) -> Iterator[str]:
    """Yield a refusal for each way in which the new spec would change what existing results mean."""
    old = revisions.present
    yield from _lost_conditions(new, revisions)
    for name, variable in new.spec.variables.items():
        before = old.spec.variables.get(name)
        if before is None and variable.was is None and name in new.typed_out.variables:
            yield f"variables.{name}: it is new, so give `was`, the value that it had in the results so far"
        elif before and None not in (before.was, variable.was) and before.was != variable.was:
            yield f"variables.{name}.was: the earlier results had {before.was!r}, which cannot change"
    for name in old.typed_out.variables:
        if name not in new.spec.variables and (array := old.arrays.owners.get(name)) in new.arrays.lengths:
            yield (
                f"variables.{array}.count: the results depend on {name}, so the count cannot fall; hold that "
                f'entry with a constraint instead, such as "{name} == 1"'
            )
        elif name not in new.spec.variables:
            yield (
                f"variables.{name}: the results depend on it, so it cannot be removed; fix it instead, with "
                "low equal to high or a single choice"
            )
    for earlier in revisions.since(1):
        for name, unit in earlier.spec.units.items():
            if new.spec.units.get(name, unit) != unit:
                yield (
                    f"units.{name}: the results are in {unit}, and are never converted; for "
                    f"{new.spec.units[name]}, derive a column under another name"
                )
        for name in set(earlier.columns.measured) & {*new.spec.derived, *new.variables}:
            yield f"{name} was measured in earlier results, so it stays an output; choose another name"
        for name in set(earlier.spec.derived) & set(new.columns.measured):
            yield f"{name} was derived in earlier results, so it cannot be measured; choose another name"


def _lost_conditions(new: Layout, revisions: Revisions) -> Iterator[str]:
    """Yield a refusal wherever it would no longer be known which case or level a result is of."""
    old = revisions.present
    for table in condition_tables(new.stated):
        for key in [*table.keys, table.column] if table.by_name and len(table.names) > 1 else table.keys:
            if key not in old.spec.variables and key not in table.was:
                yield (
                    f"{table.title}: {key} is new, so give the value that it had in the results so far, as "
                    f"was = {{ {key} = ... }} in [{table.title}]"
                )
    for table in condition_tables(old.stated):
        named = len(table.names) > 1 and any(column == table.column for column, _ in revisions.codec.by_name)
        for key in [*table.keys, table.column] if named else table.keys:
            if key not in new.spec.variables:
                yield (
                    f"{table.title}: the results depend on {key}, so it cannot be removed; keep it, or "
                    "make it a fixed variable"
                )


def _renamed(new: Layout, old: Layout) -> Iterator[str]:
    tables = {table.title: table for table in condition_tables(old.stated)}
    for table in condition_tables(new.stated):
        before = tables.get(table.title)
        for name, settings in zip(before.names, before.settings, strict=True) if before else ():
            same = [n for n, own in zip(table.names, table.settings, strict=True) if own == settings]
            if before and len(same) == 1 and same != [name] and name not in before.by_name:
                yield (
                    f"{table.title}: the runs of {name} now count for {same[0]}, which has its values. "
                    f"If the simulator goes by {table.column}, withdraw them"
                )


def _moved_curves(new: Layout, old: Layout) -> Iterator[str]:
    stored, names = set(old.stored_outputs), dict(zip(new.columns.measured, new.stored_outputs, strict=True))
    for curve, over in new.arrays.curves.items():
        lacking = sum(names[entry] not in stored for entry in new.arrays.entries(curve))
        if lacking and curve in old.arrays.curves:
            points = f"values of {over}" if over else "entries"
            yield (
                f"curves.{curve}: {lacking:,} of its {new.arrays.lengths[curve]:,} {points} are new. Results "
                "that were not taken there are incomplete: tell them again with `replace`, or use "
                "`run --reread`"
            )


def cautions(new: Layout, old: Layout) -> Iterator[str]:
    yield from _renamed(new, old)
    yield from _moved_curves(new, old)
    edited = {name for name, data in old.arrays.data.items() if new.arrays.data.get(name, data) != data}
    for name in old.arrays.grouped(old.columns.derived_params):
        formula = new.stated.derived.get(name)
        if formula is None:
            continue
        data = sorted(edited & names_in(parse(formula, arrays=True))) if edited else []
        if (other := formula.split() != old.stated.derived[name].split()) or data:
            yield (
                f"derived.{name}: the simulator was given this value. If it used it, the results so far were "
                f"computed with the old {'formula' if other else data[0]}, and no longer hold; withdraw them"
            )
