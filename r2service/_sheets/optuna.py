"""The columns of Optuna's `trials_dataframe()` that do not map to the spec by name alone."""

import re
from collections.abc import Sequence

from r2service._errors import shown
from r2service._numbers import Grammar
from r2service._sheets.cells import Cell, Unreadable, text_of
from r2service._sheets.names import loose

CONSTRAINTS = "system_attrs_constraints"
"""The header of all that `constraints_func` returned. `set_constraint` writes this, a colon and a name."""

ENTRY = re.compile(rf"{CONSTRAINTS}(?:\[(\d{{1,4}})\])?")
"""How `--column` names that column, or one entry of its lists."""

_AROUND_NUMBERS = re.compile(r"np\.\w+|[][()\s]")  # as in (np.float64(0.5), 2.0)
_NUMBER = Grammar(not_finite=True)


def objective_columns(titles: Sequence[str], count: int) -> list[int | None]:
    """Return the columns `value`, or `values_0` and so on, if a table of trials has `count` of them."""
    plain = [loose(title).replace(" ", "_") for title in titles]
    numbered = {title: c for c, title in enumerate(plain) if re.fullmatch(r"value|values_\d+", title)}
    if len(numbered) != count or not any(title.startswith("params_") for title in plain):
        return []
    return [numbered.get(f"values_{position}", numbered.get("value")) for position in range(count)]


def _entries(cell: Cell) -> list[float | None]:
    text = cell.text if isinstance(cell, Unreadable) else text_of(cell)
    return [_NUMBER.value(part) for part in _AROUND_NUMBERS.sub("", text).split(",") if part]


def entry(cell: Cell, position: int | None) -> Cell:
    """Return one value of a list of constraints; without a position, its only one."""
    values = _entries(cell)
    if not values or None in values:
        return cell
    if len(values) > 1 if position is None else position >= len(values):
        return Unreadable(
            f"Optuna lists the constraints {shown(values)}; pick one as in --column 'NAME={CONSTRAINTS}[0]'"
        )
    return values[position or 0] or 0.0


def is_violation(cell: Cell) -> bool:
    """Say whether a cell of constraints makes its trial infeasible: Optuna's limit is always 0."""
    if "(" not in text_of(cell) and "[" not in text_of(cell) and isinstance(cell, str):
        cell = cell.replace(",", ".")  # one value, which a spreadsheet may have saved again
    return any(value is not None and value > 0 for value in _entries(cell))
