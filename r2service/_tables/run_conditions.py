"""Which case and level a row of a sheet is of: it gives the name, the values, or both."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from r2service._arrays import Floats
from r2service._errors import suggest
from r2service._sheets.cells import Cell, text_of
from r2service._sheets.decimals import SIX_DIGITS
from r2service._spec.run_columns import TableColumns
from r2service._spec.validation import shown
from r2service._tables.recording import KEEP


def entry_of(
    columns: TableColumns, given: Sequence[float], cells: Mapping[str, Cell], keep_outside: bool | None
) -> list[float]:
    """Return a table's columns of `x`, completed from those that are `given`; all NaN if none is.

    NaN is an empty cell, or one that is no known choice. With `keep_outside`, the row may be of a case or
    level that the spec lacks, if it has all its values. Raise ValueError otherwise. None means that the
    command has no such option.
    """
    table, entries = columns.table, columns.entries
    names = [*table.keys, table.column]
    if not cells:
        return list(given)
    asked = np.array([-math.inf if v != v and n in cells else v for n, v in zip(names, given, strict=True)])

    def fitting(wanted: Floats) -> list[int]:
        close = (np.abs(entries - wanted) <= SIX_DIGITS * np.abs(entries)) | np.isnan(wanted)
        return list(columns.matching(wanted).tolist() or np.flatnonzero(close.all(axis=1)).tolist())

    if len(found := fitting(asked)) == 1:
        return list(entries[found[0]].tolist())
    values = ", ".join(f"{key} = {text_of(cells[key])}" for key in table.keys if key in cells)
    if found:
        several = shown([table.names[index] for index in found])
        raise ValueError(f"{values} fits several {table.title}, {several}; add a column {table.column}")
    by_values = fitting(np.append(asked[:-1], np.nan)) if values else []
    keepable = values and not by_values and not np.isnan(asked[:-1]).any()
    if keepable and keep_outside:
        return list(given)
    raise ValueError(
        _mismatch(columns, given, cells) + (f". {KEEP}" if keepable and keep_outside is not None else "")
    )


def _mismatch(columns: TableColumns, given: Sequence[float], cells: Mapping[str, Cell]) -> str:
    """Say why a row is of no case or level that the spec has."""
    table = columns.table
    if given[-1] == given[-1]:
        index = int(given[-1])
        key = next(
            key
            for key, value, own in zip(table.keys, given, columns.entries[index], strict=False)
            if key in cells and not math.isclose(value, own, rel_tol=SIX_DIGITS)
        )
        own, name = table.settings[index][key], table.names[index]
        return f"the {table.column} {shown(name)} has {key} = {text_of(own)}, not {text_of(cells[key])}"
    if table.column in cells:
        name = text_of(cells[table.column])
        hint = suggest(name, table.names) or f"; it has {shown(table.names)}"
        return f"the spec has no {table.column} {shown(name)}{hint}"
    values = ", ".join(f"{key} = {text_of(cells[key])}" for key in table.keys if key in cells)
    return f"the spec has no {table.column} with {values}"
