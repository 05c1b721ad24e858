"""Reads the sheets that a spec's `[data]` names, so that the spec carries their numbers."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import field_validator

from r2service import _limits
from r2service._errors import InvalidArgumentError
from r2service._spec.field_types import FrozenTable
from r2service._spec.study_fields import names_a_file
from r2service._spec.validation import Name, check_text, validated

_PATH_LENGTH = 4096


class _SheetColumn(FrozenTable):
    file: str
    column: Name
    sheet: Name | None = None
    decimal: Literal["point", "comma"] | None = None

    @field_validator("file", mode="before")
    @classmethod
    def _path(cls, file: object) -> object:
        file = os.fspath(file) if isinstance(file, os.PathLike) else file
        return check_text(file, _PATH_LENGTH) if isinstance(file, str) else file


def _named(data: Mapping[Any, Any]) -> Iterator[tuple[tuple[Any, ...], Mapping[str, Any]]]:
    """Yield each entry that names a file, with its name, and its case if it has one."""
    for name, entry in data.items():
        if names_a_file(entry):
            yield (name,), entry
        elif isinstance(entry, Mapping):
            yield from (((name, case), own) for case, own in entry.items() if names_a_file(own))


def with_data_read(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return a spec's keys with the numbers in place of each file, whose path starts from `folder`."""
    data, units = keys.get("data"), keys.get("units")
    if not isinstance(data, Mapping) or len(data) > _limits.DATA:
        return dict(keys)
    tables: dict[tuple[str, str | None, str | None], dict[tuple[Any, ...], str]] = {}
    for place, entry in _named(data):
        source = validated(_SheetColumn, entry, ".".join(map(str, ["data", *place])))
        tables.setdefault((source.file, source.sheet, source.decimal), {})[place] = source.column
    read = {name: dict(entry) if isinstance(entry, Mapping) else entry for name, entry in data.items()}
    for (file, sheet, decimal), columns in tables.items():
        from r2service._sheets.number_columns import read_columns  # slow to import

        stated = units if isinstance(units, Mapping) else {}
        expected = {column: str(stated[place[0]]) for place, column in columns.items() if place[0] in stated}
        try:
            found = read_columns(
                folder / file, list(columns.values()), sheet=sheet, decimal=decimal, units=expected
            )
        except InvalidArgumentError as error:
            raise InvalidArgumentError(f"data: {error}") from None
        for (name, *case), column in columns.items():
            read[name] = read[name] | {case[0]: found[column]} if case else found[column]
    return {**keys, "data": read}
