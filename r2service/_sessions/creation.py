"""Makes a new session, and decides whether a spec describes one that exists."""

import json
import secrets
import uuid
from typing import Any

from r2service._errors import ConflictError
from r2service._optimizers.registry import optimizer_type
from r2service._sessions.layout import Layout, spec_json
from r2service._sessions.ledger import Ledger
from r2service._sessions.search import Search
from r2service._spec.model import SessionSpec
from r2service._spec.validation import shown
from r2service._storage.contract import Store
from r2service._storage.records import Changes, Head


def create(store: Store, spec: SessionSpec) -> None:
    """Store a new session, unless its name is taken."""
    if spec.seed is None:
        spec = spec.model_copy(update={"seed": secrets.randbits(32)})
    layout = Layout(spec)
    ledger = Ledger(spec.budget, optimizer_type(spec.algorithm).state_version)
    contents = Changes()
    Search(layout, ledger).save(contents)
    store.create(spec.name, layout.dump(), Head(0, uuid.uuid4().hex, 0, ledger.dump()), [contents])


def require_same(spec: SessionSpec, stored: SessionSpec, budget: int | None) -> None:
    """Refuse a spec that differs from the stored one. It may omit the seed, or give the present budget."""
    asked, known = spec_json(spec), spec_json(stored)
    if spec.seed is None:
        del known["seed"]
    if spec.budget == budget:
        asked.pop("budget", None)
        known.pop("budget", None)
    if difference := _difference(asked, known, ""):
        way_out = (
            "To change a budget, use set_budget or `r2service budget`"
            if difference.startswith("budget ")
            else "Choose another name, or delete that session"
        )
        raise ConflictError(f"the session {spec.name!r} exists with another spec: {difference}. {way_out}")


def _difference(asked: Any, known: Any, path: str) -> str | None:
    if not (isinstance(asked, dict) and isinstance(known, dict)):
        if json.dumps(asked) == json.dumps(known):
            return None
        there, here = ("not set" if value is None else shown(value) for value in (known, asked))
        return f"{path} is {there} there and {here} here"
    for key in {**known, **asked}:
        if found := _difference(asked.get(key), known.get(key), f"{path}.{key}" if path else key):
            return found
    return f"the {path} are in another order" if path and list(asked) != list(known) else None
