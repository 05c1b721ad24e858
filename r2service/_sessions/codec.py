"""Reads a session's stored rows as the columns that one revision of its spec has."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from r2service._arrays import Bools, Floats, Ints
from r2service._sessions.layout import Layout
from r2service._sessions.rows import Rows, missing, objects
from r2service._sessions.stored_columns import BUILD, BUILT, CHOICE, NUMBER, StoredColumns, widened
from r2service._spec.condition_tables import identity
from r2service._spec.model import Value, Variable
from r2service._spec.run_columns import TableColumns

__all__ = ["RowCodec", "widened"]


def _in_x(variable: Variable, values: Iterable[Value]) -> Floats:
    """Return values as `x` holds them; NaN for those that the variable cannot take."""
    if variable.choices is None:
        return np.array([np.nan if isinstance(v, str | bool) else v for v in values], dtype=np.float64)
    places = {identity(choice): index for index, choice in enumerate(variable.choices)}
    return np.array([places.get(identity(value), np.nan) for value in values], dtype=np.float64)


class RowCodec(StoredColumns):
    def seen_by(self, layout: Layout) -> RowCodec:
        """Return the same columns, as an earlier revision sees them."""
        if layout is self.layout:
            return self
        seen = RowCodec(layout, self)
        seen._was = self._was
        return seen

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
        unplaced = np.full(len(stored), None, dtype=object)
        x = self._as_run(ids, stored)
        for row, place in np.argwhere(np.isnan(x)).tolist():
            name = layout.variables[place]
            unplaced[row] = (unplaced[row] or {}) | {name: self._value(stored[row], name)}
        details = details | {"outside": layout.space.outside(x)}
        if unplaced.any():
            details["unplaced"] = unplaced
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
            if (column := self._columns.get((BUILT, name))) is not None:
                has = ~np.isnan(stored[:, column])
                x[has, place] = _in_x(variable, stored[has, column].tolist())
        return np.where((x != nominal).any(axis=1, keepdims=True), layout.space.held(x), x)

    def _builds(self, stored: Floats) -> Ints:
        assert self.layout.scatter is not None
        digests, numbers = (stored[:, self._columns[BUILD, name]] for name in ("tolerances", "number"))
        return np.where(digests == self.layout.scatter.digest, numbers, 0).astype(np.int64)

    def outdated_builds(self, stored: Floats) -> Bools:
        """Say which rows were drawn to verify a design under other tolerances than the present ones."""
        if (column := self._columns.get((BUILD, "tolerances"))) is None:
            return np.zeros(len(stored), dtype=np.bool_)
        digests, scatter = widened(stored, self.width)[:, column], self.layout.scatter
        return np.asarray(~np.isnan(digests) & (digests != (scatter.digest if scatter else -1)))

    def _x(self, stored: Floats, layout: Layout) -> Floats:
        variables = layout.spec.variables
        x = np.column_stack([self._variable(stored, name, variables[name]) for name in variables])
        if (
            layout.scatter is None and (BUILD, "number") in self._columns
        ):  # a build is then a design of its own
            x = self._built(x, stored, layout)
        for columns in layout.conditions.tables.values() if layout.conditions else ():
            names = stored[:, self._columns[CHOICE, columns.table.column]]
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
        if (place := self._columns.get((NUMBER, name))) is not None:
            has = ~np.isnan(stored[:, place])
            numbers = stored[has, place]
            column[has] = numbers if variable.choices is None else _in_x(variable, numbers.tolist())
        if (place := self._columns.get((CHOICE, name))) is not None:
            has = ~np.isnan(stored[:, place])
            by_code = _in_x(variable, (value for _, value in self._codes[name]))
            column[has] = by_code[stored[has, place].astype(np.int64)]
        return column

    def _value(self, row: Floats, name: str) -> Value | None:
        """Return a variable's value in one stored row, whatever the spec now says of it."""
        for kind in (NUMBER, CHOICE):
            if (place := self._columns.get((kind, name))) is not None and not np.isnan(row[place]):
                return float(row[place]) if kind == NUMBER else list(self._codes[name])[int(row[place])][1]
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
