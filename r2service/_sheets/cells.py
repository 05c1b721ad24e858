"""What a cell of any kind of file can hold."""

import re
import unicodedata
from dataclasses import dataclass

from r2service._errors import shown

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
_TRUTHS = {
    **dict.fromkeys(("1", "true", "t", "yes", "y", "on", "wahr", "vrai", "verdadero", "vero"), True),
    **dict.fromkeys(("0", "false", "f", "no", "n", "off", "falsch", "faux", "falso"), False),
}


@dataclass(frozen=True)
class Unreadable:
    """A cell that holds neither text nor a number. It matters only if its column does."""

    problem: str
    text: str = ""
    """Of a list in a JSON file."""


class Percentage(float):
    """A number that its workbook shows a hundred times as large."""


Cell = str | float | int | bool | Unreadable
Row = tuple[int, list[Cell]]
"""A row's number, as a spreadsheet shows it, and its cells. An empty cell is ""."""


def as_cell(value: object) -> Cell:
    """Return what openpyxl or json has read as a cell."""
    if isinstance(value, str | float | int):
        return value
    if isinstance(value, list | dict):
        return Unreadable(f"expected one value, got {shown(value)}", str(value))
    if value is None:
        return ""
    return Unreadable(
        f"the spreadsheet has made it a date or time ({value}); format the cell as a number or text"
    )


def text_of(cell: Cell) -> str:
    """Return a cell as a CSV file would hold it."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, Unreadable):
        return "?"
    return str(cell).lower().removesuffix(".0")


def tidy(text: str) -> str:
    """Return text without the differences that a reader cannot see."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def is_empty(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return False
    return not (cell.strip() if cell.isascii() else tidy(cell.replace("\udca0", " ")))


def truth(text: str) -> bool | None:
    """Return what a cell says as a flag, or None if it is no flag."""
    return _TRUTHS.get(re.sub(r"(?<=^[01])[.,]0{0,2}$", "", tidy(text).casefold()))
