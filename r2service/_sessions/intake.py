"""What callers give, by name or by position, as checked rows.

The Python client and the server both go through here, so a mistake reads the same on every transport.
Messages call row i `owner owners[i]`, as in "candidate 17".
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from r2service._arrays import Floats
from r2service._errors import InvalidArgumentError, suggest
from r2service._sessions import checks
from r2service._sessions.checks import Matrix
from r2service._sessions.codec import widened
from r2service._sessions.layout import Layout
from r2service._sessions.rows import MISSING, Rows, objects
from r2service._spec.field_types import is_list
from r2service._spec.model import Variable

Checked = tuple[Floats, dict[str, NDArray[Any]]]
"""The `x` or the `y` of `Rows`, and the details that go with it."""


def lacking(who: str, name: str, unknown: Iterable[object] = ()) -> InvalidArgumentError:
    hint = suggest(name, map(str, unknown)).replace("; did you mean", "; is it")
    return InvalidArgumentError(f"{who}: {name} is missing{hint}")


def by_position(
    layout: Layout, objectives: Matrix, constraints: Matrix | None, owners: Sequence[int], owner: str
) -> Checked:
    roles = len(layout.objectives) + len(layout.constraints)
    if owners and not (layout.columns.positional and len(layout.needed) == roles):
        raise InvalidArgumentError(
            "this spec's objectives and constraints are not simply its outputs, so give those by name: "
            + (", ".join(layout.arrays.grouped(layout.needed)) or "it needs none")
        )
    if not owners and not len(objectives):
        return np.empty((0, len(layout.columns.measured))), {}
    y = checks.matrix(objectives, "objectives", layout.objectives, owners, owner)
    if layout.constraints or constraints is not None:
        limited = np.empty((len(owners), 0)) if constraints is None else constraints
        y = np.concatenate(
            [y, checks.matrix(limited, "constraints", layout.constraints, owners, owner)], axis=1
        )
    return widened(y, len(layout.columns.measured)), {}


def flat_outputs(layout: Layout, row: Mapping[str, Any], who: str) -> Mapping[str, Any]:
    """Return outputs with each curve as its entries. So is a curve that only other revisions have."""
    row = layout.arrays.flat(row, who, layout.outputs.__contains__)
    if layout.former:
        lists = [name for name in row if f"{name}[0]" in layout.former and is_list(row[name])]
        row = {**row, **{f"{name}[{i}]": value for name in lists for i, value in enumerate(row[name])}}
    return row


def by_name(
    layout: Layout, rows: Sequence[Mapping[str, Any]], owners: Sequence[int], owner: str, complete: bool
) -> Checked:
    """Unless the rows must be `complete`, any output may be left out. Unknown keys are ignored."""
    names = layout.columns.measured
    checks.batch_size(len(rows), len(names), "results")
    if len(rows) != len(owners):
        raise InvalidArgumentError(f"objectives: expected {len(owners)} rows, one a {owner}, got {len(rows)}")
    required = set(layout.needed if complete and not layout.conditions else ())  # else it depends on the run
    rows = [flat_outputs(layout, row, f"{owner} {who}") for who, row in zip(owners, rows, strict=True)]

    def number(row: Mapping[str, Any], name: str, who: int) -> float:
        value = row[name] if name in row else None  # noqa: SIM401 (a protobuf map has no sound `get`)
        if type(value) is float:
            return value
        if value is None and name not in required:
            return MISSING
        if name not in row:
            unknown = (key for key in row if key not in layout.outputs)
            raise lacking(f"{owner} {who}", layout.arrays.lacking(name, row), unknown)
        return checks.number(value, f"{owner} {who}: {name}")

    y = np.array([[number(row, name, who) for name in names] for who, row in zip(owners, rows, strict=True)])
    details: dict[str, NDArray[Any]] = {}
    if layout.former:
        details["unplaced"] = objects(
            [
                {name: number(row, name, who) for name in layout.former if name in row}
                for who, row in zip(owners, rows, strict=True)
            ]
        )
    return y.reshape(len(rows), len(names)), details


def unknown_keys(layout: Layout, rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return the keys that name no column of this layout, in order of appearance."""
    columns = {
        "id",
        "status",
        *layout.variables,
        *layout.spec.derived,
        *layout.columns.measured,
        *layout.former,
        *layout.arrays.lengths,
    }
    return list(dict.fromkeys(str(key) for row in rows for key in row if key not in columns))


def require_an_output(layout: Layout, rows: Iterable[Mapping[str, Any]], ids: Iterable[int]) -> None:
    """Refuse a correction or a partial result that would store nothing, because its keys are unknown."""
    outputs = [*layout.arrays.grouped(layout.columns.measured), *layout.former]
    for id_, row in zip(ids, rows, strict=False):
        if not any(name in outputs or name in layout.outputs for name in row) and (
            unknown := unknown_keys(layout, [row])
        ):
            hint = suggest(unknown[0], outputs) or f"; expected {', '.join(outputs[:10]) or 'none'}"
            raise InvalidArgumentError(f"candidate {id_}: {unknown[0]!r:.60} is not an output{hint}")


def designs(layout: Layout, rows: Any, keep_outside: bool = False) -> Checked:
    """Return the designs of an array, or of a list of rows and dicts. Their bounds are not checked.

    A run's conditions may be given by name or by their values. If they are left out, they are NaN.
    """
    checks.batch_size(len(rows), layout.width, "x")
    given, conditions, width = rows, layout.conditions, len(layout.designs.variables)

    def point(row: Any) -> Any:
        if isinstance(row, Mapping):
            design = layout.designs.space.point(row, keep_outside)
            return design + conditions.given(row, keep_outside) if conditions else design
        alone = conditions and np.ndim(row) == 1 and len(row) == width
        return [*row, *[np.nan] * (len(layout.variables) - width)] if alone else row

    if isinstance(rows, list) or conditions:
        rows = [point(row) for row in rows]
    x = checks.matrix(rows, "x", layout.variables, range(1, len(rows) + 1), "row")
    unplaced: list[dict[str, Any]] = [{} for _ in range(len(x) if keep_outside else 0)]
    unknown = np.zeros(x.shape, dtype=np.bool_)
    for row, column in np.argwhere(np.isnan(layout.space.held(x))).tolist() if keep_outside else ():
        name = layout.variables[column]
        value = layout.arrays.flat(given[row], "x").get(name) if isinstance(given[row], Mapping) else None
        if layout.spec.variables[name].choices and (column < width or not _is_gap(value)):
            unplaced[row][name], unknown[row, column] = _choice(value, f"x, row {row + 1}: {name}"), True
    if conditions:
        x = conditions.completed(x, unknown, keep_outside)
    return x, {"unplaced": objects(unplaced)} if any(unplaced) else {}


def require_conditions(runs: Rows) -> None:
    """Refuse results that do not say which case or level they are of."""
    unplaced = runs.detail("unplaced")
    for name, columns in runs.layout.conditions.tables.items() if runs.layout.conditions else ():
        for row in np.flatnonzero(np.isnan(runs.x[:, columns.columns]).all(axis=1)).tolist():
            if not (unplaced[row] or {}).keys() & {name, *columns.table.keys}:
                values = f", or its {' and '.join(columns.table.keys)}" if columns.table.keys else ""
                raise InvalidArgumentError(f"x, row {row + 1}: give the run's `{name}`{values}")


def runs_of(layout: Layout, x: Floats) -> Floats:
    """Return the runs that designs stand for. No case means all that are needed; no level, the truth."""
    if (conditions := layout.conditions) is None:
        return x
    case, level = conditions.case(x), conditions.level(x)
    counts = np.where(case < 0, len(conditions.cases), 1)
    checks.batch_size(int(counts.sum()), layout.width, "x")
    cases = np.array(
        [c for own in case.tolist() for c in (conditions.cases if own < 0 else [own])], dtype=np.int64
    )
    levels = np.where(level < 0, conditions.truth, level).repeat(counts)
    return conditions.runs(x[:, : conditions.design_width].repeat(counts, axis=0), cases, levels)


def _choice(value: object, field: str) -> Any:
    try:
        [choice] = Variable(choices=[value]).choices or ()  # type: ignore[arg-type]
    except ValueError:
        raise InvalidArgumentError(f"{field}: expected a choice by its value, got {value!r:.60}") from None
    return choice


def texts(count: int, **columns: Any) -> dict[str, NDArray[Any]]:
    """Return details such as notes, each given as one text for all the rows, or as one for each."""
    found = {}
    for name, given in columns.items():
        if given is None:
            continue
        several = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
        values = list(given) if several else [given] * count
        if len(values) != count:
            raise InvalidArgumentError(f"{name}: expected a text, or {count} of them, got {len(values)}")
        cleaned = [None if _is_gap(v) else checks.storable(v) or None for v in values]
        if any(cleaned):
            found[name] = objects(cleaned)
    return found


def _is_gap(value: object) -> bool:
    """None, or what a data frame has in an empty cell."""
    return not isinstance(value, str) and str(value) in ("None", "nan", "<NA>")


def merged(*parts: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Return the details of all the parts. Unplaced values may come from both the designs and the outputs."""
    details = {name: column for part in parts for name, column in part.items()}
    if len(unplaced := [part["unplaced"] for part in parts if "unplaced" in part]) > 1:
        details["unplaced"] = objects([a | b for a, b in zip(*unplaced, strict=True)])
    return details
