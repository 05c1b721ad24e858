"""The columns of a session's stored rows, and how designs and outputs are written into them.

A stored row has a column for every variable and output that the session ever had. Columns are only added, so
an older row is a shorter one, and nothing is rewritten when the spec changes. Numbers are stored as they
are. A choice is stored as its place in a list of all the values that the variable has had.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._sessions.layout import Layout
from r2service._sessions.rows import MISSING, Rows, missing
from r2service._spec.condition_tables import identity
from r2service._spec.model import Value

NUMBER, CHOICE, OUTPUT = "number", "choice", "output"  # a variable may be each of the first two in turn
BUILT, BUILD = "built", "build"  # a variable's as-built value; and which verifying build a run is of


def widened(stored: Floats, width: int) -> Floats:
    """Return rows with so many columns, of which those that they lack are missing."""
    if stored.shape[1] >= width:
        return stored if stored.shape[1] == width else stored[:, :width]
    return np.concatenate([stored, np.full((len(stored), width - stored.shape[1]), MISSING)], axis=1)


class StoredColumns:
    def __init__(self, layout: Layout, earlier: StoredColumns | None = None) -> None:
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
                self._column(NUMBER, name)
            else:
                self.include({name: variable.choices})
            if earlier and name not in earlier.layout.spec.variables:
                self._was[name] = cast("Value | None", variable.was)  # a layout has no arrays
        # Each earlier revision, by the last id that it issued.
        self._earlier: dict[int, Layout] = dict(earlier._earlier) if earlier else {}
        self.by_name: set[tuple[str, str]] = set(earlier.by_name) if earlier else set()
        """The cases and levels that, in any revision, only their name told apart from others."""
        for column, columns in layout.conditions.tables.items() if layout.conditions else ():
            self.by_name.update((column, name) for name in columns.table.by_name)
        if layout.scatter:
            for kind, name in [
                *((BUILT, name) for name in layout.scatter.names),
                (BUILD, "tolerances"),
                (BUILD, "number"),
            ]:
                self._column(kind, name)
        self._outputs = [self._column(OUTPUT, name) for name in layout.stored_outputs]

    def _column(self, kind: str, name: str) -> int:
        return self._columns.setdefault((kind, name), len(self._columns))

    def include(self, choices: Mapping[str, Iterable[Value]]) -> None:
        for name, values in choices.items():
            self._column(CHOICE, name)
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

    def unknown_choices(self, rows: Rows) -> dict[str, list[Value]]:
        """Return the rows' choices that must be included before the rows can be stored."""
        found: dict[str, dict[tuple[bool, Value], Value]] = {}
        for unplaced in rows.given("unplaced").values():
            for name in unplaced.keys() & rows.layout.spec.variables.keys():
                if identity(unplaced[name]) not in self._codes.get(name, ()):
                    found.setdefault(name, {})[identity(unplaced[name])] = unplaced[name]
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
        return [name for kind, name in self._columns if kind == OUTPUT and "\0" not in name]

    def has_outputs(self, stored: Floats) -> Bools:
        """Say which stored rows have any output."""
        places = [place for (kind, _), place in self._columns.items() if kind == OUTPUT]
        return np.asarray(~missing(widened(stored, self.width)[:, places]).all(axis=1))

    def stored(self, x: Floats, layout: Layout, unplaced: Mapping[int, Mapping[str, Any]] = {}) -> Floats:
        """Return the designs of any revision as rows to store, up to their last variable."""
        if not self.amended:
            return x
        stored = np.full((len(x), self.width), MISSING)
        if layout.scatter and x.shape[1] > len(layout.variables):
            x, built, builds = x[:, : len(layout.variables)], layout.as_built(x), x[:, -1]
            for place, name in enumerate(layout.variables):
                if (column := self._columns.get((BUILT, name))) is not None:
                    stored[:, column] = np.where(built[:, place] == x[:, place], MISSING, built[:, place])
            stored[builds > 0, self._columns[BUILD, "tolerances"]] = layout.scatter.digest
            stored[builds > 0, self._columns[BUILD, "number"]] = builds[builds > 0]
        for values, (name, variable) in zip(x.T, layout.spec.variables.items(), strict=True):
            has = ~np.isnan(values)
            if variable.choices is None:
                stored[has, self._columns[NUMBER, name]] = values[has]
            else:
                codes = np.array([self._codes[name][identity(choice)] for choice in variable.choices])
                stored[has, self._columns[CHOICE, name]] = codes[values[has].astype(np.int64)]
        for row, by_name in unplaced.items():
            for name in by_name.keys() & layout.spec.variables.keys():
                stored[row, self._columns[CHOICE, name]] = self._codes[name][identity(by_name[name])]
        return stored[:, : 1 + max(place for (kind, _), place in self._columns.items() if kind != OUTPUT)]

    def filled(self, stored: Floats, told: Rows, overwrite: bool = False) -> Floats:
        """Return stored rows with the outputs that were told, in the columns of their names."""
        needed, y = told.layout.columns.needed, told.y
        if not self.amended and len(told.layout.needed) == y.shape[1] == self.width - stored.shape[1]:
            return np.concatenate([stored, y], axis=1)
        places = [self._columns[OUTPUT, name] for name in told.layout.stored_outputs]
        new, erased = np.full((len(y), self.width), MISSING), np.zeros((len(y), self.width), dtype=np.bool_)
        new[:, places] = y
        erased[:, places] = np.isnan(y) & ~missing(y) & ~needed  # stored as missing, so never a failure
        for row, by_name in told.given("unplaced").items():
            for name, value in by_name.items():
                if name not in told.layout.spec.variables and not np.isnan(value):
                    new[row, self._columns[OUTPUT, name]] = value
        stored = widened(stored, self.width)
        taken = ~missing(new) & (overwrite | missing(stored))
        return np.where(taken, np.where(erased, MISSING, new), stored)
