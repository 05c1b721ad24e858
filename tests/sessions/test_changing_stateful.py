"""Random sequences of calls that change the user's mind, against a plain model of the rules."""

import math
import random
import uuid
from collections import Counter
from dataclasses import dataclass, field

import pytest

import r2service
from r2service._sessions.state import known
from tests.support.specs import ALGORITHMS

OUTPUTS = ("f", "g", "h")
ROLES = [
    {"objectives": {"f": "minimize", "g": "minimize"}},
    {"objectives": {"g": "maximize", "f": "minimize"}, "outputs": ["h"]},
    {"objectives": {"f": "minimize", "g": "minimize"}, "constraints": {"h": {"max": 2}}},
    {"objectives": {"f": "minimize", "g": "minimize"}, "constraints": {"h": {"max": 3}}},
    {
        "objectives": {"share": "minimize", "a": "maximize"},
        "outputs": ["f", "h"],
        "derived": {"share": "f / h"},
    },
    {"objectives": {"h": "maximize"}, "constraints": {"small": "a <= 3"}},
]


def random_spec(rng, name, with_c):
    variables = {
        "a": {"low": rng.choice([0, 0, 2]), "high": rng.choice([4, 6]), "type": "int"},
        "b": {"choices": rng.sample("uvwx", rng.choice([2, 4, 4]))},
    }
    if with_c:
        variables["c"] = {"values": [1, 2], "was": 1}
    algorithm = rng.choice(ALGORITHMS)
    options = {"effort": "low"} if algorithm == "auto" else {"population_size": 4}
    keys = {"name": name, "seed": 1, "algorithm": algorithm, "options": options}
    return keys | {"variables": dict(rng.sample(list(variables.items()), len(variables)))} | rng.choice(ROLES)


def needed(spec):
    names = {*spec["objectives"], *spec.get("constraints", ())}
    return (names | ({"f", "h"} if "share" in names else set())) & set(OUTPUTS)


def measured(spec):
    return needed(spec) | set(spec.get("outputs", ()))


@dataclass
class Entry:
    design: tuple
    since: int  # the spec under which it was made
    state: str  # held, partial, released, dropped, finished
    outputs: dict = field(default_factory=dict)
    added: bool = False
    failed: bool = False
    withdrawn: bool = False
    unwanted: bool = False


class Model:
    def __init__(self, rng, open_client):
        self.rng, self.open_client = rng, open_client
        self.specs = [random_spec(rng, uuid.uuid4().hex, with_c=False)]
        self.entries, self.queue = {}, []
        self.client = open_client(None)
        self.session = self.client.create_session(self.spec)

    @property
    def spec(self):
        return self.specs[-1]

    def ids(self, *states):
        return [id_ for id_, entry in self.entries.items() if entry.state in states]

    def inside(self, design):
        (a, b, c), variables = design, self.spec["variables"]
        in_range = variables["a"]["low"] <= a <= variables["a"]["high"]
        return in_range and b in variables["b"]["choices"] and (c == 1 or "c" in variables)

    def allowed(self, design, spec=None):
        return design[0] <= 3 or "small" not in (spec or self.spec).get("constraints", ())

    def params(self, design):
        return {
            name: value
            for name, value in zip("abc", design, strict=True)
            if name in self.session.spec.variables
        }

    def known(self, withdrawn):
        return {
            e.design for e in self.entries.values() if e.state != "dropped" and (withdrawn or not e.withdrawn)
        }

    def outputs(self, names):
        return {name: self.rng.choice([0.0, *[1.0, 2.0, 3.0, 4.0] * 4, math.nan]) for name in sorted(names)}

    def kept(self, outputs):
        return {name: v for name, v in outputs.items() if v == v or name in needed(self.spec)}

    def verdict(self, entry):
        """Return "failed", "incomplete", or the columns."""
        values = {name: entry.outputs[name] for name in needed(self.spec) if name in entry.outputs}
        if entry.failed or entry.withdrawn or any(map(math.isnan, values.values())):
            return "failed"
        if len(values) < len(needed(self.spec)):
            return "incomplete"
        if "share" in self.spec["objectives"]:
            if not values["h"]:
                return "failed" if entry.design[1] in self.spec["variables"]["b"]["choices"] else values
            values["share"] = values["f"] / values["h"]
        return values | {"a": entry.design[0]}

    def give_up(self, entry):
        if entry.state == "released":
            entry.state = "partial" if entry.outputs else "dropped"
        entry.unwanted = True

    def evaluated(self, design):
        self.queue = [queued for queued in self.queue if queued != design]
        for id_ in self.ids("held", "partial", "released"):
            if self.entries[id_].design == design:
                self.give_up(self.entries[id_])

    def do_ask(self):
        n = self.rng.randint(1, 6)
        again, batch = self.ids("released")[:n], self.session.ask(n)
        assert batch.ids.tolist()[: len(again)] == again
        for candidate in batch:
            design = (candidate.params["a"], candidate.params["b"], candidate.params.get("c", 1))
            if candidate.id in again:
                assert design == self.entries[candidate.id].design
                self.entries[candidate.id].state = "held"
                continue
            if self.queue:
                assert design == self.queue.pop(0)
            else:
                assert self.allowed(design) and design not in self.known(withdrawn=True)
            assert self.inside(design) and candidate.id not in self.entries
            self.entries[candidate.id] = Entry(design, len(self.specs) - 1, "held")
        if len(batch) < n:
            space = {(a, b, c) for a in range(7) for b in "uvwx" for c in (1, 2)}
            assert {d for d in space if self.inside(d) and self.allowed(d)} <= self.known(withdrawn=True)

    def do_tell(self):
        for id_ in self.ids("held", "partial", "released", "dropped")[: self.rng.randint(1, 5)]:
            entry = self.entries[id_]
            outputs = self.outputs(measured(self.spec))
            if self.rng.random() < 0.3:
                outputs = dict.fromkeys(measured(self.specs[entry.since]), 1.0)
            assert not self.session.tell(id_, outputs).repeated
            assert self.session.tell(id_, self.outputs(OUTPUTS)).repeated == [id_]
            entry.outputs = self.kept(outputs) | entry.outputs
            entry.added, entry.state = entry.state == "dropped", "finished"
            if entry.added:
                self.evaluated(entry.design)

    def do_partial(self):
        for id_ in self.ids("held", "partial", "released")[:1]:
            entry, outputs = self.entries[id_], self.outputs([self.rng.choice(sorted(measured(self.spec)))])
            receipt = self.session.tell(id_, outputs, partial=True)
            entry.outputs = self.kept(outputs) | entry.outputs
            entry.state = "partial" if self.verdict(entry) == "incomplete" else "finished"
            assert receipt.pending == [id_] * (entry.state == "partial")

    def do_fail(self):
        for id_ in self.ids("held", "partial")[-1:]:
            self.session.fail(id_, "because")
            self.entries[id_].state, self.entries[id_].failed = "finished", True

    def do_release(self):
        for id_ in self.ids("held", "partial")[-2:]:
            self.session.release(id_)
            self.entries[id_].state = "dropped" if self.entries[id_].unwanted else "released"

    def random_design(self):
        c = self.rng.choice([1, 2]) if "c" in self.spec["variables"] else 1
        return self.rng.randint(0, 7), self.rng.choice("uvwxy"), c

    def do_add(self):
        design, outputs = self.random_design(), self.outputs(measured(self.spec))
        [id_] = self.session.add(self.params(design), outputs, keep_outside=not self.inside(design))
        self.entries[id_] = Entry(design, len(self.specs) - 1, "finished", self.kept(outputs), added=True)
        if self.inside(design):
            self.evaluated(design)

    def do_enqueue(self):
        if self.inside(design := self.random_design()):
            new = design not in self.known(withdrawn=False) and design not in self.queue
            assert self.session.enqueue(self.params(design)) == new
            self.queue += [design] * new

    def do_withdraw(self):
        if finished := self.ids("finished"):
            entry = self.entries[id_ := self.rng.choice(finished)]
            retry = self.inside(entry.design) and self.rng.random() < 0.5
            for _ in range(2):
                self.session.withdraw(id_, "a broken mesh", retry=retry)
            first, entry.withdrawn = not entry.withdrawn, True
            waiting = {self.entries[i].design for i in self.ids("held", "partial", "released")}
            if retry and entry.design not in {
                *self.queue,
                *(waiting if first else self.known(withdrawn=False)),
            }:
                self.queue.append(entry.design)

    def do_replace(self):
        if finished := self.ids("finished"):
            entry = self.entries[id_ := self.rng.choice(finished)]
            outputs = {
                name: self.rng.choice([1.0, 2.0, 5.0])
                for name in measured(self.spec)
                if self.rng.random() < 0.7
            }
            self.session.tell(id_, outputs, replace=True)
            assert self.session.tell(id_, outputs, replace=True).repeated == [id_]
            if not entry.withdrawn:
                entry.outputs |= outputs
                whole = all(not math.isnan(entry.outputs.get(name, math.nan)) for name in needed(self.spec))
                entry.failed &= not (outputs and whole)

    def do_update(self):
        spec = random_spec(self.rng, self.spec["name"], with_c=self.rng.random() < 0.4)
        before = len(self.session.front())
        planned = self.session.update(spec, dry_run=True)
        assert self.session.update(spec) == planned and not self.session.update(spec).changes
        if not planned.changes:
            return
        self.specs.append(spec)
        history = self.session.history()
        assert (planned.front_before, planned.front_after) == (before, len(self.session.front()))
        assert (planned.outside, planned.incomplete) == (history.outside.sum(), history.incomplete.sum())
        for id_ in self.ids("partial", "released"):
            if self.entries[id_].outputs and self.verdict(self.entries[id_]) != "incomplete":
                self.entries[id_].state = "finished"
        done = {e.design for e in self.entries.values() if e.state == "finished" and not e.withdrawn}
        for entry in map(self.entries.get, self.ids("held", "partial", "released")):
            entry.unwanted = False
            forbidden = self.allowed(entry.design, self.specs[entry.since]) and not self.allowed(entry.design)
            if forbidden or not self.inside(entry.design) or entry.design in done:
                self.give_up(entry)
        self.queue = [d for d in self.queue if self.inside(d) and d not in self.known(withdrawn=False)]
        self.compare_with_a_new_session()

    def do_restart(self):
        self.client = self.open_client(self.client)
        self.session = self.client.create_session(self.spec)

    def compare_with_a_new_session(self):
        fresh, ids = r2service.local().create_session(self.session.spec), {}
        for id_ in self.ids("finished"):
            entry = self.entries[id_]
            if not (entry.failed or entry.withdrawn):
                ids[fresh.add(self.params(entry.design), entry.outputs, keep_outside=True)[0]] = id_
        assert sorted(ids[id_] for id_ in fresh.front().ids) == sorted(self.session.front().ids)

    def check(self):
        finished = {id_: self.entries[id_] for id_ in self.ids("finished")}
        verdicts = {id_: self.verdict(entry) for id_, entry in finished.items()}
        status, history = self.session.status(), self.session.history()
        assert sorted(history.ids) == sorted(finished)
        for row, result in enumerate(history):
            entry, verdict = finished[result.id], verdicts[result.id]
            assert result.params == self.params(entry.design)
            assert history.status[row] == (
                "withdrawn" if entry.withdrawn else "failed" if verdict == "failed" else "completed"
            )
            marks = (history.added[row], history.outside[row], history.incomplete[row])
            assert marks == (entry.added, not self.inside(entry.design), verdict == "incomplete")
            shown = {
                name: value for name, value in result.outputs.items() if name in OUTPUTS and value == value
            }
            told = {n: v for n, v in entry.outputs.items() if n in measured(self.spec) and v == v}
            assert shown == ({} if entry.withdrawn else told)

        limit = self.spec.get("constraints", {}).get("h", {}).get("max")
        signs = {name: 1 if way == "minimize" else -1 for name, way in self.spec["objectives"].items()}
        f = {
            id_: [sign * columns[name] for name, sign in signs.items()]
            for id_, columns in verdicts.items()
            if isinstance(columns, dict)
            and self.inside(design := finished[id_].design)
            and self.allowed(design)
            if limit is None or columns["h"] <= limit
        }
        front = [
            i
            for i, p in f.items()
            if not any(q != p and all(map(float.__le__, map(float, q), map(float, p))) for q in f.values())
        ]
        assert sorted(self.session.front().ids) == sorted(front)

        counts = Counter(
            "added" if e.added else "failed" if verdicts[i] == "failed" else "completed"
            for i, e in finished.items()
        )
        assert (status.completed, status.failed, status.added) == (
            counts["completed"],
            counts["failed"],
            counts["added"],
        )
        waiting = self.ids("held", "partial", "released")
        assert (status.pending, status.feasible, status.queued) == (len(waiting), len(f), len(self.queue))
        assert [(c.id, c.params) for c in self.session.pending()] == [
            (i, self.params(self.entries[i].design)) for i in waiting
        ]


WEIGHTS = {"ask": 5, "tell": 3, "partial": 2, "fail": 1, "release": 1, "add": 1, "enqueue": 1}
WEIGHTS |= {"withdraw": 1, "replace": 1, "update": 2, "restart": 1}


def run(seed, open_client, steps=50):
    rng = random.Random(seed)
    model = Model(rng, open_client)
    try:
        for call in rng.choices(list(WEIGHTS), list(WEIGHTS.values()), k=steps):
            getattr(model, f"do_{call}")()
            model.check()
    finally:
        model.client.close()


@pytest.fixture(autouse=True)
def small_batches_of_keys(monkeypatch):
    monkeypatch.setattr(known, "_BATCH", 4)  # so that these short runs store keys too


def in_memory(client):
    if client:
        client._link.call(lambda service: service.cache.drop_idle(0))
    return client or r2service.local()


@pytest.mark.parametrize("seed", range(12))
def test_in_memory(seed):
    run(seed, in_memory)


@pytest.mark.parametrize("seed", [100, 101])
def test_in_process(store, seed):
    run(seed, lambda client: (client and client.close()) or r2service.local(store))


@pytest.mark.parametrize("seed", [200, 201, 202])
def test_over_grpc(server, seed):
    run(seed, lambda client: (client and client.close()) or r2service.connect(server.address))
