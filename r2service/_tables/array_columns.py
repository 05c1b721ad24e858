"""Arrays in sheets, where each entry has a column: `t[0]`, `t[1]` and so on."""

import re
from collections.abc import Container, Mapping

from r2service._errors import InvalidArgumentError, shown
from r2service._sheets.headers import Header
from r2service._sheets.names import NameMatcher
from r2service._sheets.units import split_brackets
from r2service._spec.arrays import Arrays

_ENTRY = re.compile(r"\s*(.+?)\[(\d{1,9})\]\s*(?:[(\[].*)?")
_NUMBERED = re.compile(r"(.*?)(\d{1,9})(\D*)")


def entry_headers(arrays: Arrays, given: Mapping[str, str]) -> dict[str, str]:
    """Return the user's headers by entry. An array is given its first header, and the others count on."""
    headers: dict[str, str] = {}
    for name, title in given.items():
        parts = split_brackets(title)
        stem = parts[0] if parts and not parts[1].isdecimal() else title  # a unit may hold a digit
        if name not in arrays.lengths or not title or arrays.lengths[name] == 1:
            headers |= dict.fromkeys(arrays.entries(name), title)
        elif numbered := _NUMBERED.fullmatch(stem):
            before, first, after = numbered.groups()
            for step, entry in enumerate(arrays.entries(name)):
                headers[entry] = f"{before}{int(first) + step:0{len(first)}}{after}{title[len(stem) :]}"
        else:
            raise InvalidArgumentError(
                f"--column: {name} is an array; give the numbered header of its first entry, as in "
                f"{shown(f'{name}={title}_1')}"
            )
    return headers


def array_problem(
    arrays: Arrays, header: Header, read: Container[str], given: Mapping[str, str]
) -> str | None:
    """Say why a header's columns are not those of the spec's arrays. `given` is as the user gave it."""
    lengths = {name: length for name, length in arrays.lengths.items() if f"{name}[0]" in read}
    names = NameMatcher(arrays.lengths, headers=True)
    spare = [header.titles[column] for column in header.spare] if lengths else []
    longer = Arrays({name: length + 1 for name, length in lengths.items() if given.get(name)})
    next_titles = entry_headers(longer, {name: given[name] for name in longer.lengths if lengths[name] > 1})
    beyond = {title: longer.owners[entry] for entry, title in next_titles.items() if entry not in read}
    for title in spare:
        entry = _ENTRY.fullmatch(title)
        for name in names.closest(entry[1] if entry else title) & lengths.keys() - given.keys():
            if entry and int(entry[2]) >= lengths[name]:
                beyond[title] = name
            elif not entry and header.missing and header.missing[0] == f"{name}[0]":
                return f"{name} is an array: give a column for each entry, {_span(name, lengths[name])}"
        if name := beyond.get(title, ""):
            return (
                f"there is a column {shown(title)}, but {name} has only {lengths[name]:,} entries"
                + f". If the file counts from 1, give --column {shown(f'{name}={name}[1]')}"
                * (f"{name}[0]" not in header.columns)
            )
    if header.missing and (name := arrays.owners.get(header.missing[0], "")) and name not in given:
        if header.columns.keys().isdisjoint(arrays.entries(name)):
            return (
                f"the header has no columns {_span(name, lengths[name])}. If they have other names, give the "
                f"first, as in --column {name}={name}_1"
            )
        return f"the header has no column {header.missing[0]}, but {name} has {lengths[name]:,} entries"
    return None


def _span(name: str, length: int) -> str:
    return f"{name}[0] to {name}[{length - 1}]"
