"""Makes a new session, and decides whether a spec describes one that exists."""

import json
import secrets
import uuid

import numpy as np

from r2service._errors import ConflictError, InvalidArgumentError
from r2service._optimizers.registry import optimizer_type
from r2service._sessions.codec import RowCodec
from r2service._sessions.differences import differences
from r2service._sessions.layout import Layout, spec_json
from r2service._sessions.rules.meanings import completed
from r2service._sessions.rules.sampling import sample_runs
from r2service._sessions.state.ledger import Ledger
from r2service._sessions.state.no_search import search_if_any
from r2service._sessions.state.pending import DesignQueue
from r2service._spec.model import SessionSpec
from r2service._storage.contract import Store
from r2service._storage.records import Changes, Head

_SHOWN = 5  # differences in one message


def create(store: Store, spec: SessionSpec) -> None:
    """Store a new session, unless its name is taken."""
    if spec.seed is None:
        spec = spec.model_copy(update={"seed": secrets.randbits(32)})
    layout = Layout(spec)
    layout.designs.space.require_allowed()
    ledger = Ledger(spec.budget, optimizer_type(spec.algorithm).state_version)
    contents = Changes()
    search_if_any(codec := RowCodec(layout), ledger).save(contents)
    if len(first := np.vstack([layout.baseline_runs, sample_runs(layout)])):
        DesignQueue(ledger, None).replace(codec.stored(first, layout), contents)
    head = Head(0, uuid.uuid4().hex, 0, ledger.dump())
    store.create(spec.name, json.dumps(spec_json(spec)).encode(), head, [contents])


def require_same(spec: SessionSpec, stored: SessionSpec, budget: int | None) -> None:
    """Refuse a spec that differs from the stored one. It may omit the seed, or give the present budget."""
    try:
        asked = completed(spec, stored)
    except InvalidArgumentError:  # a name that was a variable is now something else
        asked = spec.model_copy(update={"seed": stored.seed}) if spec.seed is None else spec
    if spec.budget == budget:
        asked = asked.model_copy(update={"budget": stored.budget})
    if found := differences(stored, asked):
        more = [f"and {len(found) - _SHOWN:,} more"] if len(found) > _SHOWN else []
        way_out = "To apply that, use update or `r2service update`. Otherwise choose another name"
        if asked.seed != stored.seed:
            way_out = "An update cannot change the seed: choose another name, or delete that session"
        elif all(difference.path == "budget" for difference in found):
            way_out = "To change a budget, use set_budget or `r2service budget`, or else update"
        listed = "; ".join([difference.as_conflict() for difference in found[:_SHOWN]] + more)
        raise ConflictError(f"the session {spec.name!r} exists with another spec: {listed}. {way_out}")
