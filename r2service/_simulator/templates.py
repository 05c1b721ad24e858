"""Text with placeholders. Only the braces around a known name are ours."""

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches

from r2service._errors import InvalidArgumentError
from r2service._spec.model import Value, Variable
from r2service._spec.validation import shown
from r2service._text import wide_encoding

# ${name} belongs to shells and to OpenFOAM.
_BRACES = r"(?<!\$)\{{({names})(?::([^{{}}\r\n]*))?\}}"
_ANY_WORD = re.compile(_BRACES.format(names=r" *[^\W\d][\w.\- ]{0,100}"))
_LIKENESS = 0.7


def formatted(value: Value, form: str | None = None) -> str:
    """Without a format, a float has the fewest digits that read back exactly."""
    if isinstance(value, bool) and not (form or "").endswith("d"):
        value = "true" if value else "false"
    return format(value, form or "")


class Template:
    def __init__(self, text: str, names: Iterable[str], source: str, encoding: str = "utf-8") -> None:
        self.source, self.text, self._encoding = source, text, encoding
        known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        self._placeholder = re.compile(_BRACES.format(names=known))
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


def check_formats(template: Template, variables: Mapping[str, Variable], others: Mapping[str, Value]) -> None:
    """Refuse a format that does not fit its variable, or that rounds the variable away."""
    for field in {field[0]: field for field in reversed(template.fields) if field[2]}.values():
        variable = variables.get(field[1])
        samples = [others[field[1]]] if variable is None else _samples(variable)
        try:
            if re.search(r"\d{4}", field[2]):
                raise ValueError("too many digits")
            texts = [formatted(sample, field[2]) for sample in samples]
        except (ValueError, OverflowError) as error:
            raise InvalidArgumentError(
                f"{template.where(field)}: expected a format such as .6e, 10.4f or d ({error})"
            ) from None
        vanishes = variable is not None and variable.log and texts[0] == formatted(samples[0] * 0, field[2])
        if vanishes or len(set(texts)) < len(set(samples)):
            lost = next(n for n, text in enumerate(texts) if vanishes or text in texts[:n])
            raise InvalidArgumentError(
                f"{template.where(field)} writes {shown(samples[lost])} as {shown(texts[lost])}, "
                "and so loses the variable; use a format with more digits, such as .6e"
            )


def _samples(variable: Variable) -> Sequence[Value]:
    bounds = [variable.low or 0.0, variable.high or 0.0]
    return variable.choices or ([int(bound) for bound in bounds] if variable.type == "int" else bounds)


def check_names(
    templates: Sequence[Template], variables: Sequence[str], others: Sequence[str], passed_anyway: bool
) -> list[str]:
    """Refuse what must be a misspelt placeholder, and return warnings about what may be one.

    Unknown braces may be the program's own. They must be a slip if they look like a variable that reaches
    the program in no other way.
    """
    used = {field[1] for template in templates for field in template.fields}
    unused = [] if passed_anyway else [name for name in variables if name not in used]
    unbraced = "\n".join(_ANY_WORD.sub("", template.text) for template in templates)
    defined = set(re.findall(r"\w+", unbraced))  # as by SPICE's .param
    warnings = []
    for template in templates:
        for field in {field[1]: field for field in _ANY_WORD.finditer(template.text)}.values():
            word = field[1]
            if word in variables or word in others:
                continue
            if meant := _closest(word, unused) or (word not in defined and _closest(word, others, 0.85)):
                raise InvalidArgumentError(
                    f"{template.where(field)} is no placeholder; did you mean {{{meant}}}?"
                )
            if word not in defined and (meant := _closest(word, variables)):
                warnings.append(f"{template.where(field)} is left as it is; did you mean {{{meant}}}?")
    if unused and any(name in used for name in variables):
        warnings.append(f"no placeholder for {', '.join(unused)}: the program must read params.json")
    return warnings


def _closest(word: str, names: Sequence[str], likeness: float = _LIKENESS) -> str | None:
    folded = {name.casefold(): name for name in names}
    close = get_close_matches(word.strip().casefold(), folded, n=1, cutoff=likeness)
    return folded[close[0]] if close else None
