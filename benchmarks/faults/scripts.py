"""Seeded series of calls, with what each gives when nothing goes wrong, and views of a session to compare."""

import hashlib
import random
from contextlib import closing, contextmanager
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

import r2service
from r2service._storage import open_store

ALGORITHMS = ("mombi2", "imoacor", "auto")
ALWAYS_INSIDE = 0.8  # no update lowers a bound below it


def spec(algorithm, name=None, **keys):
    return {
        "name": name or algorithm,
        "algorithm": algorithm,
        "seed": 1,
        "variables": {f"x{i}": {"low": 0, "high": 1} for i in range(4)},
        "objectives": {"f": "minimize", "g": "maximize"},
        "constraints": {"c": {"min": 0.05}},
        "options": {} if algorithm == "auto" else {"population_size": 12},
    } | keys


def simulate(x):
    """Return objectives and constraints."""
    return np.column_stack([x[:, 0], np.sqrt(x[:, 0]) - x[:, 1:].sum(axis=1)]), x[:, 1:2].copy()


def inside(rng, count):
    return np.array([[rng.uniform(0, ALWAYS_INSIDE) for _ in range(4)] for _ in range(count)])


def revised(keys, rng, reorder=False):
    """Return a spec with another bound and another limit, and perhaps its objectives in another order."""
    objectives = list(keys["objectives"].items())
    return keys | {
        "variables": keys["variables"] | {"x3": {"low": 0, "high": rng.uniform(ALWAYS_INSIDE, 1.2)}},
        "objectives": dict(rng.sample(objectives, 2) if reorder else objectives),
        "constraints": {"c": {"min": rng.uniform(0, 0.3)}},
    }


def results(table):
    return (
        table.ids.tolist(),
        table.reasons,
        np.hstack([table.x, table.objectives, table.constraints]).tobytes(),
    )


def seen(session):
    """Return all that a client can see of a session, but for times and workers' names."""
    pending = [(c.id, c.params, c.released, c.outputs) for c in session.pending()]
    return session.status(), pending, results(session.history()), session.population().ids.tolist()


def _digest(reader):
    records = [reader.head[1:], reader.spec()]
    for part in reader.everything():
        for arrays in (part.arrays, part.points):
            records.append(sorted((key, array.shape, array.tobytes("A")) for key, array in arrays.items()))
        records += [group._replace(values=group.values.tobytes()) for group in part.groups.values()]
        records += [part.blocks, part.superseded, part.amendments, sorted(part.replies)]
    return hashlib.sha256(repr(records).encode()).hexdigest()


@contextmanager
def watching(location):
    """Give a function from a session's name to a digest of all its records, read past any server."""
    with closing(open_store(location, read_only=True)) as store:
        yield lambda name: store.read(name, _digest)


def stored(location, name):
    with watching(location) as digest:
        return digest(name)


class Step(NamedTuple):
    method: str
    call: Any
    reply: Any
    before: Any
    after: Any

    def take(self, session):
        """Make the call, and say whether the reply and the session are then as they should be."""
        return _comparable(self.call(session)) == self.reply and seen(session) == self.after


def _comparable(reply):
    if isinstance(reply, r2service.Batch):
        return reply.ids.tolist(), reply.x.tobytes()
    if isinstance(reply, r2service.Receipt):
        return None  # a repeat is reported in it
    return np.asarray(reply).tolist()


def _next_call(rng, number, held):
    """Return a method and its arguments. `held` has the candidates that this worker may act on."""
    method = rng.choices(
        ["ask", "tell", "fail", "release", "renew", "add", "set_budget"], [5, 5, 2, 1, 1, 1, 1]
    )
    method = method[0] if held else "ask"
    if method == "ask":
        return method, (rng.randint(1, 12),), {"request_id": f"r{number}", "lease_seconds": 1e6}
    if method == "add":
        x = inside(rng, 2)
        return method, (x, *simulate(x)), {"request_id": f"r{number}"}
    if method == "set_budget":
        return method, (10**6 + number,), {}
    ids = rng.sample(sorted(held), rng.randint(1, min(len(held), 12) if method == "tell" else 1))
    if method == "renew":
        return method, (ids,), {}
    f, c = simulate(np.array([held.pop(id_) for id_ in ids]))
    f[0, 0] = np.nan if rng.random() < 0.2 else f[0, 0]
    arguments = {"tell": (ids, f, c), "fail": (ids[0], "no licence", rng.random() < 0.7), "release": (ids,)}
    return method, arguments[method], {}


def _next_amendment(rng, session, algorithm, held):
    """Return a method that changes its mind, and its arguments."""
    standing = [result.id for result in session.history() if result.reason is None]
    untold = [
        candidate.id for candidate in session.pending() if candidate.id in held and not candidate.outputs
    ]
    kind = rng.choice(
        ["update", "enqueue", *["withdraw", "replace"] * bool(standing), *["partial"] * bool(untold)]
    )
    if kind == "update":
        return "update", (revised(spec(algorithm), rng),), {}
    if kind == "enqueue":
        return "enqueue", (inside(rng, 2),), {}
    if kind == "withdraw":
        history = session.history()
        id_ = rng.choice(standing)
        return "withdraw", (id_, "a broken mesh", not history.outside[history.ids == id_][0]), {}
    return "tell", (rng.choice(standing if kind == "replace" else untold), {"f": rng.random()}), {kind: True}


def script(algorithm, calls, seed=0, amendments=0.0):
    """Return steps that change a session of `spec(algorithm)`, as they went in memory.

    `amendments` is the share of update, enqueue, withdraw, replace and partial among them.
    """
    rng, held, steps = random.Random(seed), {}, []
    with r2service.local() as client:
        session = client.create_session(spec(algorithm))
        state = seen(session)
        for number in range(calls):
            if amendments and rng.random() < amendments:
                method, arguments, keywords = _next_amendment(rng, session, algorithm, held)
            else:
                method, arguments, keywords = _next_call(rng, number, held)
            call = methodcaller(method, *arguments, **keywords)
            reply = call(session)
            if method == "ask":
                held.update(zip(reply.ids.tolist(), reply.x, strict=True))
            steps.append(Step(method, call, _comparable(reply), state, state := seen(session)))
    return steps
