"""Converts between a session's stored rows and the columns that one revision of its spec has.

A stored row has a column for every variable and output that the session ever had. Columns are only added, so
an older row is a shorter one, and nothing is rewritten when the spec changes. Numbers are stored as they
are. A choice is stored as its place in a list of all the values that the variable has had.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from r2service._arrays import Bools, Floats, Ints
from r2service._sessions.layout import Layout
from r2service._sessions.rows import MISSING, Rows, missing, objects
from r2service._spec.condition_tables import identity
from r2service._spec.model import Value, Variable
from r2service._spec.run_columns import TableColumns

_NUMBER, _CHOICE, _OUTPUT = "number", "choice", "output"  # a variable may be each of the first two in turn
_BUILT, _BUILD = "built", "build"  # a variable's as-built value; and which verifying build a run is of


def widened(stored: Floats, width: int) -> Floats:
    """Return rows with so many columns, of which those that they lack are missing."""
    if stored.shape[1] >= width:
        return stored if stored.shape[1] == width else stored[:, :width]
    return np.concatenate([stored, np.full((len(stored), width - stored.shape[1]), MISSING)], axis=1)


def _in_x(variable: Variable, values: Iterable[Value]) -> Floats:
    """Return values as `x` holds them; NaN for those that the variable cannot take."""
    if variable.choices is None:
        return np.array([np.nan if isinstance(v, str | bool) else v for v in values], dtype=np.float64)
    places = {identity(choice): index for index, choice in enumerate(variable.choices)}
    return np.array([places.get(identity(value), np.nan) for value in values], dtype=np.float64)


class RowCodec:
    def __init__(self, layout: Layout, earlier: RowCodec | None = None) -> None:
        """Without `earlier`, the stored columns are simply those of `x` and then of `y`."""
        self.layout = layout
        # Before any amendment, rows need no conversion. benchmarks/speed/shortcuts.py has what that saves.
        self.amended = earlier is not None or layout.conditions is not None
        self.first_variables: int = earlier.first_variables if earlier else len(layout.variables)
        self._columns: dict[tuple[str, str], int] = dict(earlier._columns) if earlier else {}
        self._codes: dict[str, dict[tuple[bool, Value], int]] = (
            {name: dict(codes) for name, codes in earlier._codes.items()} if earlier else {}
        )
        self._was: dict[str, Value | None] = dict(earlier._was) if earlier else {}
        for name, variable in layout.spec.variables.items():
            if variable.choices is None:
                self._column(_NUMBER, name)
            else:
                self.include({name: variable.choices})
            if earlier and name not in earlier.layout.spec.variables:
                self._was[name] = variable.was
        # Each earlier revision, by the last id that it issued.
        self._earlier: dict[int, Layout] = dict(earlier._earlier) if earlier else {}
        self.by_name: set[tuple[str, str]] = set(earlier.by_name) if earlier else set()
        """The cases and levels that, in any revision, only their name told apart from others."""
        for column, columns in layout.conditions.tables.items() if layout.conditions else ():
            self.by_name.update((column, name) for name in columns.table.by_name)
        if layout.scatter:
            for kind, name in [
                *((_BUILT, name) for name in layout.scatter.names),
                (_BUILD, "tolerances"),
                (_BUILD, "number"),
            ]:
                self._column(kind, name)
        self._outputs = [self._column(_OUTPUT, name) for name in layout.stored_outputs]

    def _column(self, kind: str, name: str) -> int:
        return self._columns.setdefault((kind, name), len(self._columns))

    def include(self, choices: Mapping[str, Iterable[Value]]) -> None:
        for name, values in choices.items():
            self._column(_CHOICE, name)
            codes = self._codes.setdefault(name, {})
            for value in values:
                codes.setdefault(identity(value), len(codes))

    def supersede(self, layout: Layout, last_id: int) -> None:
        """Note the revision that issued the ids up to `last_id`."""
        self._earlier.setdefault(last_id, layout)

    @property
    def last_earlier_id(self) -> int:
        """The last id that an earlier revision issued."""
        return max(self._earlier, default=0)

    def seen_by(self, layout: Layout) -> RowCodec:
        """Return the same columns, as an earlier revision sees them."""
        if layout is self.layout:
            return self
        seen = RowCodec(layout, self)
        seen._was = self._was
        return seen

    def unknown_choices(self, rows: Rows) -> dict[str, list[Value]]:
        """Return the rows' choices that must be included before the rows can be stored."""
        found: dict[str, dict[tuple[bool, Value], Value]] = {}
        for strays in rows.given("strays").values():
            for name in strays.keys() & rows.layout.spec.variables.keys():
                if identity(strays[name]) not in self._codes.get(name, ()):
                    found.setdefault(name, {})[identity(strays[name])] = strays[name]
        return {name: list(found[name].values()) for name in sorted(found)}

    @property
    def lacks_stored_choices(self) -> bool:
        """Whether a variable has ever had a choice that the spec does not list."""
        variables = self.layout.spec.variables.items()
        return any(len(self._codes.get(name, ())) > len(v.choices or ()) for name, v in variables)

    @property
    def width(self) -> int:
        return len(self._columns)

    @property
    def outputs(self) -> list[str]:
        """Every output that can be told by its name alone, which a curve over some data cannot."""
        return [name for kind, name in self._columns if kind == _OUTPUT and "\0" not in name]

    def has_outputs(self, stored: Floats) -> Bools:
        """Say which stored rows have any output."""
        places = [place for (kind, _), place in self._columns.items() if kind == _OUTPUT]
        return np.asarray(~missing(widened(stored, self.width)[:, places]).all(axis=1))

    def incomplete(self, ids: Ints, stored: Floats, layout: Layout) -> Bools:
        """Say which stored rows lack an output that some revision requires of them."""
        rows = self.seen_by(layout).rows(ids, stored, {})
        return np.asarray((missing(rows.y) & layout.columns.required(rows.x)).any(axis=1))

    def rows(self, ids: Ints, stored: Floats, details: dict[str, NDArray[Any]]) -> Rows:
        """Return stored rows as the spec sees them."""
        layout, stored = self.layout, widened(stored, self.width)
        if not self.amended:
            n = len(layout.variables)
            return Rows(layout, ids, layout.space.held(stored[:, :n]), stored[:, n:], details)
        strays = np.full(len(stored), None, dtype=object)
        x = self._as_run(ids, stored)
        for row, place in np.argwhere(np.isnan(x)).tolist():
            name = layout.variables[place]
            strays[row] = (strays[row] or {}) | {name: self._value(stored[row], name)}
        details = details | {"outside": layout.space.outside(x)}
        if strays.any():
            details["strays"] = strays
        if layout.scatter:
            nominal, x = x, self._built(x, stored, layout)
            scattered = (~np.isnan(x) & (x != nominal)).any(axis=1).tolist()
            details["nominal"] = objects(
                [row if own else None for row, own in zip(nominal.tolist(), scattered, strict=True)]
            )
            details["build"] = self._builds(stored)
        return Rows(layout, ids, x, stored[:, self._outputs], details)

    def _built(self, nominal: Floats, stored: Floats, layout: Layout) -> Floats:
        """Return `x` with the as-built values that runs have."""
        x = nominal.copy()
        for place, (name, variable) in enumerate(layout.spec.variables.items()):
            if (column := self._columns.get((_BUILT, name))) is not None:
                has = ~np.isnan(stored[:, column])
                x[has, place] = _in_x(variable, stored[has, column].tolist())
        return np.where((x != nominal).any(axis=1, keepdims=True), layout.space.held(x), x)

    def _builds(self, stored: Floats) -> Ints:
        assert self.layout.scatter is not None
        digests, numbers = (stored[:, self._columns[_BUILD, name]] for name in ("tolerances", "number"))
        return np.where(digests == self.layout.scatter.digest, numbers, 0).astype(np.int64)

    def outdated_builds(self, stored: Floats) -> Bools:
        """Say which rows were drawn to verify a design under other tolerances than the present ones."""
        if (column := self._columns.get((_BUILD, "tolerances"))) is None:
            return np.zeros(len(stored), dtype=np.bool_)
        digests, scatter = widened(stored, self.width)[:, column], self.layout.scatter
        return np.asarray(~np.isnan(digests) & (digests != (scatter.digest if scatter else -1)))

    def _x(self, stored: Floats, layout: Layout) -> Floats:
        variables = layout.spec.variables
        x = np.column_stack([self._variable(stored, name, variables[name]) for name in variables])
        if (
            layout.scatter is None and (_BUILD, "number") in self._columns
        ):  # a build is then a design of its own
            x = self._built(x, stored, layout)
        for columns in layout.conditions.tables.values() if layout.conditions else ():
            names = stored[:, self._columns[_CHOICE, columns.table.column]]
            given = np.nan_to_num(np.column_stack([x[:, columns.keys], names]), nan=np.inf)
            _, firsts, groups = np.unique(given, True, True, axis=0)
            entries = [self._entry(columns, x[row, columns.keys], stored[row]) for row in firsts.tolist()]
            x[:, columns.name] = np.array(entries, dtype=np.float64)[groups.ravel()]
        return x

    def _entry(self, columns: TableColumns, values: Floats, stored: Floats) -> float:
        """Return the case or level that has a run's values, or NaN. Among equals, the name decides."""
        table, name = columns.table, self._value(stored, columns.table.column)
        found = [] if np.isnan(values).any() else columns.matching(np.append(values, np.nan)).tolist()
        for index in found:
            if table.names[index] == name:
                return float(index)
        named = name is not None and ((table.column, name) in self.by_name or not table.keys)
        return float(found[0]) if len(found) == 1 and not named else np.nan

    def _as_run(self, ids: Ints, stored: Floats) -> Floats:
        """Return `x` with inactive variables held, but for those that were active when the run was made."""
        x = self._x(stored, self.layout)
        held = self.layout.space.held(x)
        if held is x:
            return x
        moved, first = (held != x) & ~np.isnan(x), 0
        for last, layout in self._earlier.items():
            if len(rows := np.flatnonzero(moved.any(axis=1) & (ids > first) & (ids <= last))):
                then = layout.relations.active(self._x(stored[rows], layout))
                for place, name in enumerate(self.layout.variables):
                    if name in layout.spec.variables:
                        own = rows[then[:, layout.variables.index(name)] & moved[rows, place]]
                        held[own, place] = x[own, place]
            first = last
        return held

    def _variable(self, stored: Floats, name: str, variable: Variable) -> Floats:
        was = self._was.get(name)
        column = np.full(len(stored), np.nan if was is None else _in_x(variable, [was])[0])
        if (place := self._columns.get((_NUMBER, name))) is not None:
            has = ~np.isnan(stored[:, place])
            numbers = stored[has, place]
            column[has] = numbers if variable.choices is None else _in_x(variable, numbers.tolist())
        if (place := self._columns.get((_CHOICE, name))) is not None:
            has = ~np.isnan(stored[:, place])
            by_code = _in_x(variable, (value for _, value in self._codes[name]))
            column[has] = by_code[stored[has, place].astype(np.int64)]
        return column

    def _value(self, row: Floats, name: str) -> Value | None:
        """Return a variable's value in one stored row, whatever the spec now says of it."""
        for kind in (_NUMBER, _CHOICE):
            if (place := self._columns.get((kind, name))) is not None and not np.isnan(row[place]):
                return float(row[place]) if kind == _NUMBER else list(self._codes[name])[int(row[place])][1]
        return self._was.get(name)

    def designs(self, stored: Floats) -> Floats:
        """Return the stored rows that lie inside the present space, in the form of `Rows.runs`."""
        if self.layout.scatter:
            rows = self.rows(np.zeros(len(stored), dtype=np.int64), stored, {})
            return rows[~rows.detail("outside")].runs()
        if not self.amended:
            return self.layout.space.held(stored[:, : len(self.layout.variables)])
        x = self.layout.space.held(self._x(widened(stored, self.width), self.layout))
        return np.asarray(x[~self.layout.space.outside(x)])

    def keys(self, stored: Floats) -> Ints:
        """Return the keys of those designs."""
        return self.layout.keys(self.designs(stored))

    def stored(self, x: Floats, layout: Layout, strays: Mapping[int, Mapping[str, Any]] = {}) -> Floats:
        """Return the designs of any revision as rows to store, up to their last variable."""
        if not self.amended:
            return x
        stored = np.full((len(x), self.width), MISSING)
        if layout.scatter and x.shape[1] > len(layout.variables):
            x, built, builds = x[:, : len(layout.variables)], layout.as_built(x), x[:, -1]
            for place, name in enumerate(layout.variables):
                if (column := self._columns.get((_BUILT, name))) is not None:
                    stored[:, column] = np.where(built[:, place] == x[:, place], MISSING, built[:, place])
            stored[builds > 0, self._columns[_BUILD, "tolerances"]] = layout.scatter.digest
            stored[builds > 0, self._columns[_BUILD, "number"]] = builds[builds > 0]
        for values, (name, variable) in zip(x.T, layout.spec.variables.items(), strict=True):
            has = ~np.isnan(values)
            if variable.choices is None:
                stored[has, self._columns[_NUMBER, name]] = values[has]
            else:
                codes = np.array([self._codes[name][identity(choice)] for choice in variable.choices])
                stored[has, self._columns[_CHOICE, name]] = codes[values[has].astype(np.int64)]
        for row, by_name in strays.items():
            for name in by_name.keys() & layout.spec.variables.keys():
                stored[row, self._columns[_CHOICE, name]] = self._codes[name][identity(by_name[name])]
        return stored[:, : 1 + max(place for (kind, _), place in self._columns.items() if kind != _OUTPUT)]

    def filled(self, stored: Floats, told: Rows, overwrite: bool = False) -> Floats:
        """Return stored rows with the outputs that were told, in the columns of their names."""
        needed, y = told.layout.columns.needed, told.y
        if not self.amended and len(told.layout.needed) == y.shape[1] == self.width - stored.shape[1]:
            return np.concatenate([stored, y], axis=1)
        places = [self._columns[_OUTPUT, name] for name in told.layout.stored_outputs]
        new, erased = np.full((len(y), self.width), MISSING), np.zeros((len(y), self.width), dtype=np.bool_)
        new[:, places] = y
        erased[:, places] = np.isnan(y) & ~missing(y) & ~needed  # stored as missing, so never a failure
        for row, by_name in told.given("strays").items():
            for name, value in by_name.items():
                if name not in told.layout.spec.variables and not np.isnan(value):
                    new[row, self._columns[_OUTPUT, name]] = value
        stored = widened(stored, self.width)
        taken = ~missing(new) & (overwrite | missing(stored))
        return np.where(taken, np.where(erased, MISSING, new), stored)
