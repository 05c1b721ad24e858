"""The cells of an xlsx workbook. A formula gives its saved value, if a spreadsheet has calculated that."""

import io
import re
import warnings
import zipfile
from contextlib import closing
from typing import Any

from r2service._sheets.cells import Cell, Percentage, Unreadable, as_cell

Worksheets = dict[str, dict[int, list[Cell]]]
"""Each sheet's rows, by their numbers."""

_UNCALCULATED = Unreadable(
    "a formula with no saved value; open the workbook in a spreadsheet, recalculate it, and save it"
)
_STALE = Unreadable("a formula whose saved value may be out of date; recalculate the workbook, and save it")
_LITERAL = re.compile(r'"[^"]*"|\\.')  # in a number format


def read_worksheets(data: bytes) -> Worksheets:
    sheets = _worksheets(data, formulas=True)
    places = [
        (title, number, column)
        for title, rows in sheets.items()
        for number, cells in rows.items()
        for column, cell in enumerate(cells)
        if cell is _UNCALCULATED
    ]
    if not places:
        return sheets
    settings, saved = _calculation_settings(data), _worksheets(data, formulas=False)
    # A library that writes formulas cannot calculate them. It saves 0, and asks the spreadsheet to do it.
    placeholders = settings.get("fullCalcOnLoad") in ("1", "true")
    stale = settings.get("calcCompleted") in ("0", "false") or (
        settings.get("calcMode") == "manual" and settings.get("calcOnSave") in ("0", "false")
    )
    for title, number, column in places:
        value = saved[title][number][column]
        if not (placeholders and value == 0):
            sheets[title][number][column] = _STALE if stale else value
    return sheets


def _calculation_settings(data: bytes) -> dict[str, str]:
    """openpyxl fills in `fullCalcOnLoad` where the file leaves it out, so this reads the XML itself."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [archive.read(name) for name in archive.namelist() if re.search(r"workbook\d*\.xml$", name)]
    element = re.search(r"<(?:\w+:)?calcPr\b([^<>]{0,1000})>", b"".join(parts).decode(errors="replace"))
    return dict(re.findall(r"""(\w+)\s*=\s*["']([^"']*)""", element[1])) if element else {}


def _worksheets(data: bytes, formulas: bool) -> Worksheets:
    """openpyxl gives either formulas or their values, never both."""
    import openpyxl

    def content(cell: Any) -> Cell:
        if cell.data_type == "f":
            return _UNCALCULATED
        if cell.data_type == "n" and cell.value is None and not formulas:
            return _UNCALCULATED  # asked only of formulas; one that gives empty text has the type "str"
        if cell.data_type == "n" and cell.value and "%" in _LITERAL.sub("", cell.number_format):
            return Percentage(cell.value)
        return as_cell(cell.value)

    sheets = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas)
        with closing(book):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers state them wrongly
                rows = enumerate(sheet.iter_rows(), 1)
                sheets[sheet.title] = {number: list(map(content, cells)) for number, cells in rows if cells}
    return sheets
