"""Text with placeholders. Braces are filled in only if they hold a known name."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from r2service._spec.model import Value
from r2service._spec.validation import shown
from r2service._text import wide_encoding

# ${name} belongs to shells and to OpenFOAM.
BRACES = r"(?<!\$)\{{(?P<name>{names}){index}(?::(?P<form>[^{{}}\r\n]*))?\}}"
_INDEX = r"\[(?:-?[0-9]{1,9}|(?:-?[0-9]{1,9})?:(?:-?[0-9]{1,9})?(?::-?[1-9][0-9]{0,8})?)\]"
_Entry = TypeVar("_Entry")


def formatted(value: Value, form: str | None = None) -> str:
    """Without a format, a float has the fewest digits that read back exactly."""
    if isinstance(value, bool) and not (form or "").endswith("d"):
        value = "true" if value else "false"
    return format(value, form or "")


def selected(array: Sequence[_Entry], index: str | None) -> Sequence[_Entry]:
    """Return the entries that "[3]" or "[1:]" picks, or without an index all. Raises IndexError for none."""
    numbers = [int(number) if number else None for number in (index or "[:]")[1:-1].split(":")]
    entries = array[slice(*numbers)] if numbers[1:] else [array[numbers[0] or 0]]
    if not entries:
        raise IndexError(index)
    return entries


class Template:
    """Each of `fields` has the groups `name`, `index` (only an array's may have one) and `form`."""

    def __init__(self, text: str, names: Mapping[str, bool], source: str, encoding: str = "utf-8") -> None:
        """`names` says of each whether it is an array."""
        self.source, self.text, self._encoding = source, text, encoding
        longest_first = sorted(names, key=len, reverse=True)
        known = "|".join(re.escape(name) + ("" if names[name] else r"(?!\[)") for name in longest_first)
        self._placeholder = re.compile(BRACES.format(names=known, index=f"(?P<index>{_INDEX})?"))
        self.fields = list(self._placeholder.finditer(text))

    @classmethod
    def of_file(cls, data: bytes, names: Mapping[str, bool], source: str) -> "Template":
        """Decode so that encoding gives the same bytes: mark, line ends and legacy code page included."""
        encoding = wide_encoding(data) or "utf-8"
        if encoding in ("utf-16", "utf-32"):
            encoding += "-le" if data.startswith(b"\xff") else "-be"
        try:
            return cls(data.decode(encoding, "surrogateescape"), names, source, encoding)
        except UnicodeDecodeError:
            return cls(data.decode("utf-8", "surrogateescape"), names, source)

    def fill(self, values: Mapping[str, Any]) -> str:
        def filled(field: re.Match[str]) -> str:
            value = values[field["name"]]
            entries = selected(value, field["index"]) if isinstance(value, list) else [value]
            return " ".join(formatted(entry, field["form"]) for entry in entries)

        return self._placeholder.sub(filled, self.text)

    def fill_bytes(self, values: Mapping[str, Any]) -> bytes:
        return self.fill(values).encode(self._encoding, "surrogateescape")

    def where(self, field: re.Match[str]) -> str:
        line = self.text.count("\n", 0, field.start()) + 1
        return (
            f"{self.source}{f', line {line}' if len(self.text.splitlines()) > 1 else ''}: {shown(field[0])}"
        )
