"""Text with placeholders. Braces are filled in only if they hold a known name."""

import re
from collections.abc import Iterable, Mapping

from r2service._spec.model import Value
from r2service._spec.validation import shown
from r2service._text import wide_encoding

# ${name} belongs to shells and to OpenFOAM.
BRACES = r"(?<!\$)\{{({names})(?::([^{{}}\r\n]*))?\}}"


def formatted(value: Value, form: str | None = None) -> str:
    """Without a format, a float has the fewest digits that read back exactly."""
    if isinstance(value, bool) and not (form or "").endswith("d"):
        value = "true" if value else "false"
    return format(value, form or "")


class Template:
    def __init__(self, text: str, names: Iterable[str], source: str, encoding: str = "utf-8") -> None:
        self.source, self.text, self._encoding = source, text, encoding
        known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        self._placeholder = re.compile(BRACES.format(names=known))
        self.fields = list(self._placeholder.finditer(text))

    @classmethod
    def of_file(cls, data: bytes, names: Iterable[str], source: str) -> "Template":
        """Decode so that encoding gives the same bytes: mark, line ends and legacy code page included."""
        encoding = wide_encoding(data) or "utf-8"
        if encoding in ("utf-16", "utf-32"):
            encoding += "-le" if data.startswith(b"\xff") else "-be"
        try:
            return cls(data.decode(encoding, "surrogateescape"), names, source, encoding)
        except UnicodeDecodeError:
            return cls(data.decode("utf-8", "surrogateescape"), names, source)

    def fill(self, values: Mapping[str, Value]) -> str:
        return self._placeholder.sub(lambda field: formatted(values[field[1]], field[2]), self.text)

    def fill_bytes(self, values: Mapping[str, Value]) -> bytes:
        return self.fill(values).encode(self._encoding, "surrogateescape")

    def where(self, field: re.Match[str]) -> str:
        line = self.text.count("\n", 0, field.start()) + 1
        return (
            f"{self.source}{f', line {line}' if len(self.text.splitlines()) > 1 else ''}: {shown(field[0])}"
        )
