"""A session's specs, from the one that it was created with to the present one."""

from __future__ import annotations

import json
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import Any

from r2service._errors import InvalidArgumentError, NotFoundError, StoreError
from r2service._sessions.api import FIRST_LAYOUT, Ref
from r2service._sessions.codec import RowCodec
from r2service._sessions.layout import Layout, spec_json
from r2service._spec.model import SessionSpec, Value


def require_session(ref: Ref, uid: str) -> None:
    """Refuse a call that is meant for an earlier session of this name."""
    if ref.uid not in ("", FIRST_LAYOUT, uid) and ref.identity.uid != uid:
        raise NotFoundError(f"the session {ref.name!r} was deleted, and another now has its name")


def outdated(name: str) -> StoreError:
    return StoreError(
        f"the session {name!r} was updated, and its variables or outputs are no longer those that this "
        "caller knows. Results can still be told. To go on, open the session again"
    )


class Revisions:
    """Never changes: an amendment gives a new one.

    An amendment is a later spec, or the choices of results that were kept although they lie outside.
    """

    def __init__(self, uid: str, spec: bytes, amendments: Sequence[bytes] = ()) -> None:
        self._uid, self._spec, self._amendments = uid, spec, list(amendments)
        first = Layout(SessionSpec(**json.loads(spec)), uid)
        self.codec = RowCodec(first)
        self.layouts = [first]
        self._last_ids: list[int] = []  # of each revision but the present one, when it ended
        for record in map(json.loads, amendments):
            if "spec" in record:
                layout = Layout(SessionSpec(**record["spec"]), uid, len(self.layouts) + 1, record["time"])
                if layout.positions != first.positions:
                    layout.uid += f".{layout.positions}"
                self.codec.supersede(self.layouts[-1], record["last_id"])
                self.layouts.append(layout)
                self._last_ids.append(record["last_id"])
            self.codec = RowCodec(self.layouts[-1], self.codec)
            self.codec.include(record.get("choices", {}))
        for layout in self.layouts if amendments else ():
            layout.former = sorted(set(self.codec.outputs) - set(layout.columns.measured))
        self.present = self.layouts[-1]
        self.present.lacks_stored_choices = self.codec.lacks_stored_choices
        self._by_uid = {layout.uid: layout for layout in self.layouts}

    def _amended(self, record: Mapping[str, Any]) -> Revisions:
        return Revisions(self._uid, self._spec, [*self._amendments, json.dumps(record).encode()])

    def updated(self, spec: SessionSpec, time: float, last_id: int) -> Revisions:
        return self._amended({"spec": spec_json(spec), "time": time, "last_id": last_id})

    def including(self, choices: Mapping[str, Sequence[Value]]) -> Revisions:
        return self._amended({"choices": choices})

    @property
    def latest_amendment(self) -> dict[int, bytes]:
        return {len(self._amendments): self._amendments[-1]}

    def knows(self, uid: str) -> bool:
        return uid in self._by_uid

    def known_to(self, ref: Ref) -> Layout:
        """Return the latest revision whose columns are in the places that a caller expects."""
        layout = self._by_uid.get(self._uid if ref.uid == FIRST_LAYOUT else ref.uid or self.present.uid)
        if layout is None:
            raise StoreError(
                f"the session {ref.name!r} never had the spec that this caller knows; was a backup restored?"
            )
        return layout

    def require_present(self, ref: Ref) -> None:
        if self.known_to(ref) is not self.present:
            raise outdated(ref.name)

    def numbered(self, revision: int) -> Layout:
        if not 1 <= revision <= len(self.layouts):
            raise InvalidArgumentError(f"revision: expected 1 to {len(self.layouts)}, got {revision}")
        return self.layouts[revision - 1]

    def since(self, id_: int) -> list[Layout]:
        """Return the revision under which a candidate was made, and all later ones."""
        return self.layouts[bisect_left(self._last_ids, id_) :]
