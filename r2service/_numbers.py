"""The one grammar for a number in text. Logs, sheets, formulas and requests differ only in its options."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

_NOT_FINITE = "(?i:nan|infinity|inf)"
_BARE_EXPONENT = re.compile(r"(?<=[0-9])(?=[-+])")


class Number(NamedTuple):
    value: float
    last_digit: float  # what the last digit written is worth, which bounds the rounding
    grouping: str | None  # the thousands separator, if it has one


@dataclass(frozen=True)
class Grammar:
    """By default: a sign, ASCII digits with a decimal point, and an exponent with `e` or `E`.

    >>> Grammar(decimal=",", grouping=". ").parse("1.234,5")
    Number(value=1234.5, last_digit=0.1, grouping='.')
    >>> Grammar().parse("4.7k") is None
    True
    """

    decimal: str = "."
    grouping: str = ""  # the marks that may separate thousands; one number uses only one, and no exponent
    exponents: str = "eE"  # the letters that may start an exponent
    bare_exponent: bool = False  # 0.1234567-101, where Fortran drops the letter to fit a third digit
    underscores: bool = False  # 1_000_000
    signed: bool = True
    not_finite: bool = False  # nan, inf and infinity, in any letter case

    @cached_property
    def pattern(self) -> str:
        """A regular expression with no capturing group, to use inside another."""
        digits = "[0-9]+(?:_[0-9]+)*" if self.underscores else "[0-9]+"
        point = f"[{self.decimal}]"
        forms = [f"[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+(?:{point}[0-9]*)?" for mark in self.grouping]
        if self.bare_exponent:
            forms.append(f"[0-9]*{point}[0-9]+[-+][0-9]{{3}}")
        forms.append(
            f"(?:{digits}(?:{point}(?:{digits})?)?|{point}{digits})(?:[{self.exponents}][-+]?[0-9]+)?"
        )
        if self.not_finite:
            forms.append(_NOT_FINITE)
        return f"(?:{'[-+]?' if self.signed else ''}(?:{'|'.join(forms)}))"

    @cached_property
    def _compiled(self) -> re.Pattern[str]:
        return re.compile(self.pattern, re.ASCII)

    def matches(self, text: str) -> bool:
        """Say whether the whole text is one number. Blanks around it are not allowed."""
        return self._compiled.fullmatch(text) is not None

    def value(self, text: str) -> float | None:
        """Return None unless the whole text is one number. One too large for a float is infinite."""
        return float(self._for_python(text)) if self.matches(text) else None

    def parse(self, text: str) -> Number | None:
        """Like `value`, and also say how the number was written."""
        if not self.matches(text):
            return None
        plain = self._for_python(text)
        if plain[-1].isalpha():
            return Number(float(plain), 0.0, None)
        mantissa, _, exponent = plain.partition("e")
        places = len(mantissa.partition(".")[2])
        last_digit = f"0.{'0' * (places - 1)}1" if places else "1"
        grouping = next((mark for mark in self.grouping if mark in text), None)
        return Number(float(plain), float(f"{last_digit}e{exponent or 0}"), grouping)

    @cached_property
    def _respelling(self) -> dict[int, str | None]:
        marks = {
            **dict.fromkeys(self.grouping + "_"),
            self.decimal: ".",
            **dict.fromkeys(self.exponents, "e"),
        }
        return str.maketrans(marks)

    def _for_python(self, text: str) -> str:
        plain = text.translate(self._respelling)
        return _BARE_EXPONENT.sub("e", plain) if self.bare_exponent and "e" not in plain else plain
