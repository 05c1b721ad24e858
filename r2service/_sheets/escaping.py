"""Values as CSV holds them: floats round-trip, and text never becomes a formula."""

import math
import re

# A spreadsheet set to a decimal comma starts a new cell at each semicolon, even inside our quotes. Some take
# the full-width signs for formulas too. Text that starts with an apostrophe gets another, so that reading
# can always remove one.
_FORMULA = r"(?=[\s\"]*['=+\-@\uff1d\uff0b\uff0d\uff20])"
_EXPOSED = re.compile(rf"(^|[;\t\r\n]){_FORMULA}")
_PROTECTED = re.compile(rf"(^|[;\t\r\n])'{_FORMULA}")


def protected(text: str) -> str:
    """Return text with an apostrophe wherever a spreadsheet would start a formula."""
    return _EXPOSED.sub(r"\1'", text)


def unprotected(text: str) -> str:
    """Undo `protected`."""
    return _PROTECTED.sub(r"\1", text)


def cell(value: float | str | None) -> str:
    """Return a value as CSV holds it. What is not finite is left empty: `-inf` would be a formula."""
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else ""
    if isinstance(value, bool):
        return "true" if value else "false"
    return protected(value) if isinstance(value, str) else "" if value is None else str(value)
