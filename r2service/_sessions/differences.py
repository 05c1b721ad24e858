"""How two specs differ, in sentences."""

import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from r2service._sessions.layout import spec_json
from r2service._spec.model import SessionSpec
from r2service._spec.validation import shown

_LISTED = 20  # entries of a list in one sentence
_ORDERED = (
    "variables",
    "objectives",
    "constraints",
    "derived",
    "cases",
    "fidelities",
    "curves",
)  # tables whose order sets that of columns


class Difference(NamedTuple):
    path: str
    old: Any  # None if it is not set; so are both if only the order of a table differs
    new: Any

    def as_change(self) -> str:
        path, old, new = self
        if old is None:
            return self.as_conflict() if new is None else f"{path} is new: {_written(new)}"
        if new is None:
            return f"{path} is removed: it was {_written(old)}"
        if isinstance(old, tuple) and isinstance(new, tuple) and self._by_position:
            return f"{path} {self._entries('goes from {} to {}')}"
        if isinstance(old, tuple) and isinstance(new, tuple):
            both = set(map(repr, old)) & set(map(repr, new))
            gained, lost = ([v for v in values if repr(v) not in both] for values in (new, old))
            parts = [
                f"{verb} {_listed(values)}" for verb, values in (("gains", gained), ("loses", lost)) if values
            ]
            return f"{path} {' and '.join(parts) or 'is in another order'}"
        return f"{path} goes from {_written(old)} to {_written(new)}"

    @property
    def _by_position(self) -> bool:
        return self.path.startswith(("data.", "baseline.", "sample.")) or self.path.endswith(".was")

    def _entries(self, form: str) -> str:
        """Describe how two lists differ whose entries go by position."""
        if len(self.old) != len(self.new):
            return form.format(f"{len(self.old):,} entries", f"{len(self.new):,}")
        places = [i for i, (a, b) in enumerate(zip(self.old, self.new, strict=True)) if repr(a) != repr(b)]
        first = form.format(_written(self.old[places[0]]), _written(self.new[places[0]]))
        return f"differs in {len(places):,} of {len(self.old):,} entries: entry {places[0]} {first}"

    def as_conflict(self) -> str:
        if isinstance(self.old, tuple) and isinstance(self.new, tuple) and self._by_position:
            return f"{self.path} {self._entries('is {} there and {} here')}"
        if self.old is None and self.new is None:
            return f"the {self.path} are in another order"
        there, here = ("not set" if value is None else _written(value) for value in self[1:])
        return f"{self.path} is {there} there and {here} here"


def differences(old: SessionSpec, new: SessionSpec) -> list[Difference]:
    return list(_between(spec_json(old), spec_json(new), ""))


def changes(old: SessionSpec, new: SessionSpec) -> list[str]:
    return [difference.as_change() for difference in differences(old, new)]


def _listed(values: Sequence[Any]) -> str:
    more = f", and {len(values) - _LISTED:,} more" if len(values) > _LISTED else ""
    return ", ".join(map(_written, values[:_LISTED])) + more


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_written(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return repr(value if len(value) < 200 else f"{value[:200]}…")
    return f"[{_listed(value)}]" if isinstance(value, tuple) else shown(value)


def _between(old: Any, new: Any, path: str) -> Iterator[Difference]:
    if "." not in path and isinstance(new if old is None else old, dict):  # a whole table may be left out
        old, new = old or {}, new or {}
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from _between(old.get(key), new.get(key), f"{path}.{key}" if path else key)
        if path in _ORDERED and [key for key in old if key in new] != [key for key in new if key in old]:
            yield Difference(path, None, None)
    elif json.dumps(old) != json.dumps(new):
        yield Difference(path, old, new)
