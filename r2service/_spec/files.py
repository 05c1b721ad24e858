"""Specs from wherever users keep them: a model, a dict, or a TOML or JSON file."""

import json
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from r2service._errors import InvalidArgumentError
from r2service._spec.model import SessionSpec
from r2service._spec.validation import shown
from r2service._text import read_text

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

SpecSource = SessionSpec | Mapping[str, Any] | str | os.PathLike[str]


def read_spec_file(path: Path) -> dict[str, Any]:
    """Return a spec file's tables, not yet validated, with `[simulator]` if it has one."""
    try:
        text = read_text(path)
        if text.lstrip().startswith("{"):
            return dict(json.loads(text, object_pairs_hook=_without_repeats))
        return dict(tomllib.loads(text))
    except InvalidArgumentError:
        raise
    except OSError as error:
        raise InvalidArgumentError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InvalidArgumentError(f"{path}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {shown(key)} appears twice")
        table[key] = value
    return table


def load_spec(source: SpecSource) -> SessionSpec:
    """Return the spec. A `[simulator]` table is left behind: it never leaves the worker."""
    if isinstance(source, SessionSpec):
        return source
    keys = read_spec_file(Path(source)) if isinstance(source, str | os.PathLike) else source
    if not isinstance(keys, Mapping):
        raise InvalidArgumentError(
            f"spec: expected a dict, a SessionSpec or a file's path, got {shown(keys)}"
        )
    return SessionSpec(**{str(key): value for key, value in keys.items() if key != "simulator"})
