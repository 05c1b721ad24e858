"""Cuts lists of rows into pages that any client accepts, and reads the tokens between pages."""

from collections.abc import Sequence

import numpy as np

from r2service import _limits
from r2service._errors import InvalidArgumentError
from r2service._sessions import checks
from r2service._sessions.api import Page
from r2service._sessions.layout import Layout
from r2service._sessions.rows import GIVEN, Rows
from r2service._spec.validation import shown

_ROW_BYTES = 64  # on the wire, beside a row's numbers and its texts
_NAME_BYTES = 24  # beside a name that travels with its value


def page_size_of(asked: int, most: int) -> int:
    return min(checks.whole(asked, "page_size") or most, most)


def rows_a_page(layout: Layout, by_name: bool = False, more_bytes: int = 0) -> int:
    """Return how many rows fit in half a page, if they travel by position or by name. Texts get the rest."""
    columns = layout.columns
    named = [*layout.variables, *columns.measured, *columns.derived] if by_name else columns.others
    size = 8 * (len(layout.variables) + 2 * len(layout.objectives) + len(layout.constraints))
    size += _named_bytes(layout, named) + 8 * len(layout.variables) * (by_name and bool(layout.arrays))
    if by_name:
        size += sum(
            max(len(str(c).encode()) for c in v.choices or [""]) for v in layout.spec.variables.values()
        )
    return max(_limits.PAGE_BYTES // (size + _ROW_BYTES + more_bytes), 1)


def _named_bytes(layout: Layout, columns: Sequence[str]) -> int:
    """Return the size of one row's values of these columns, with their names. An array's comes once."""
    names = layout.arrays.grouped(columns)
    return sum(len(name.encode()) + _NAME_BYTES + 8 * layout.arrays.lengths.get(name, 0) for name in names)


def fitting(rows: Rows) -> Rows:
    """Return the first rows, as many as their texts leave room for."""
    sizes = np.zeros(len(rows), dtype=np.int64)
    for name in (*GIVEN, "unplaced", "deciding"):
        for row, text in rows.given(name).items():
            sizes[row] += len(str(text).encode())
    if "withdrawn" in rows.details:  # their outputs travel by name
        names = _named_bytes(rows.layout, rows.layout.columns.measured)
        sizes += names * rows.details["withdrawn"]
    return rows[: int(sizes.cumsum().searchsorted(_limits.PAGE_BYTES // 2)) + 1]


def page_from(rows: Rows, start: int, total: int, version: object) -> Page:
    page = fitting(rows)
    return Page(page, f"{version}:{start + len(page)}" if start + len(page) < total else "")


def by_sequence(rows: Rows, page_size: int, token: str) -> Page:
    """Return a page of rows that are in order of arrival."""
    [after] = token_numbers(token, 1) or [0]
    rows = rows[rows.details["sequence"] > after]
    page = fitting(rows[: page_size_of(page_size, rows_a_page(rows.layout))])
    return Page(page, str(page.details["sequence"][-1]) if len(page) < len(rows) else "")


def token_numbers(token: str, count: int) -> list[int]:
    """Return the numbers in a page token; none if it is empty."""
    parts = token.split(":") if token else []
    if parts and (len(parts) != count or not all(p.isascii() and p.isdigit() and len(p) < 19 for p in parts)):
        raise InvalidArgumentError(f"page_token: expected one from an earlier page, got {shown(token)}")
    return [int(part) for part in parts]
