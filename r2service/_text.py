"""Reads text files as people save them."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from r2service._errors import InvalidArgumentError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *(f"cp{number}" for number in (*range(1250, 1259), 874, 932, 936, 949, 950, 437, 850, 866)),
    *("mac-roman", "iso8859-2", "iso8859-15", "koi8-r", "euc-jp"),
)

UNDECODED = re.compile("[\udc80-\udcff]+")
"""How `decode` keeps bytes that are not UTF-8."""


def wide_encoding(data: bytes) -> str | None:
    """Return the name of the encoding if it is UTF-16 or UTF-32, and else None."""
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    # Without a byte order mark, UTF-16 is known by the zero byte in each ASCII character.
    start = data[:1000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 4, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(data: bytes, source: object) -> str:
    """Decode UTF-8, UTF-16 or UTF-32. Other bytes are kept as surrogates, which `UNDECODED` matches.

    A file does not say which code page it is in. The caller may not need those bytes, or may know what
    they should spell (see `readings`).
    """
    encoding = wide_encoding(data)
    if encoding is None:
        return data.decode("utf-8-sig", "surrogateescape")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        raise InvalidArgumentError(
            f"{source}: damaged {encoding.upper()} text ({error.reason}); save the file again as UTF-8"
        ) from None


def readings(text: str) -> set[str]:
    """Return what a piece of `decode`'s text says in each legacy code page."""
    if not UNDECODED.search(text):
        return {text}
    found = set()
    pieces = UNDECODED.split(text)
    for page in _CODE_PAGES:
        with suppress(UnicodeError):
            found.add(text.encode(errors="surrogateescape").decode(page))
        with suppress(UnicodeError):  # UTF-8 that was then edited in an older program
            runs = [run.encode(errors="surrogateescape").decode(page) for run in UNDECODED.findall(text)]
            found.add("".join(piece + run for piece, run in zip(pieces, [*runs, ""], strict=True)))
    return found


def legible(text: str) -> str:
    """Return free text, such as a note, with a replacement mark for bytes whose code page is unknown."""
    return text if text.isascii() else UNDECODED.sub("\ufffd", text)


def not_utf8(source: object, line: int) -> InvalidArgumentError:
    return InvalidArgumentError(f"{source}, line {line}: not UTF-8 text; save the file as UTF-8")


def read_text(path: Path) -> str:
    """Return the text of a file in UTF-8, UTF-16 or UTF-32, and refuse any other."""
    text = decode(path.read_bytes(), path)
    if found := UNDECODED.search(text):
        raise not_utf8(path, text.count("\n", 0, found.start()) + 1)
    return text
