"""Random sequences of calls, against a plain model of the rules."""

import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from itertools import cycle

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import r2service
from r2service._access import Access, Address
from r2service._client import Client
from r2service._connection.link import Link
from r2service._rpc.server import serving
from r2service._sessions.service import Service
from r2service._sessions.state import known
from r2service._storage import open_store
from tests.support.specs import ALGORITHMS, small_spec

GRID = {"a": {"low": 0, "high": 4, "type": "int"}, "b": {"choices": list("uvwxyz")}}
SIZE = 30
has_ids = precondition(lambda self: self.x)


@dataclass
class Lease:
    request: str | None  # None once it is given back
    expired: bool
    losses: int


class Rules(RuleBasedStateMachine):
    """The model holds `pending`, `results` (None for a failure) and `abandoned`."""

    def __init__(self, open_client, reopen):
        super().__init__()
        self.open_client, self.reopen = open_client, reopen
        self.client = open_client()
        self.x, self.pending, self.results, self.abandoned, self.requests = {}, {}, {}, set(), []

    @initialize(algorithm=st.sampled_from(ALGORITHMS), budget=st.integers(1, 40))
    def create(self, algorithm, budget):
        self.budget = budget
        self.spec = small_spec(uuid.uuid4().hex, algorithm, budget=budget) | {"variables": GRID}
        if algorithm == "auto":
            self.spec["options"] = {"effort": "low"}  # the rules are tested here, not the search
        self.session = self.client.create_session(self.spec)
        # It is given the same calls, but is never reopened.
        self.twin = r2service.local().create_session(self.spec)

    def both(self, method, *arguments, **keywords):
        if self.twin:
            getattr(self.twin, method)(*arguments, **keywords)
        return getattr(self.session, method)(*arguments, **keywords)

    def some_ids(self, data, **sizes):
        return data.draw(st.lists(st.sampled_from(sorted(self.x)), **sizes))

    @rule(n=st.integers(0, 9), expires=st.booleans())
    def ask(self, n, expires):
        for id_, lease in list(self.pending.items()):
            if lease.expired and lease.losses == 2:
                self.finish(id_, None)
                self.abandoned.add(id_)
        again = sorted(i for i, lease in self.pending.items() if lease.expired or not lease.request)[:n]
        new = min(n - len(again), self.budget - len(self.x), SIZE - len(self.x))
        request = uuid.uuid4().hex
        batch = self.both("ask", n, lease_seconds=1e-7 if expires else 1e6, request_id=request)
        assert batch.ids.tolist() == again + list(range(len(self.x) + 1, len(self.x) + 1 + new))
        self.note(batch, request, expires, again)
        assert batch.done == self.done()

    def note(self, batch, request, expires, again):
        for id_, point in zip(batch.ids.tolist(), map(tuple, batch.x.tolist()), strict=True):
            assert point == self.x[id_] if id_ in again else point not in self.x.values()
            old = self.pending.get(id_)
            self.x[id_], self.pending[id_] = (
                point,
                Lease(request, expires, old.losses + old.expired if old else 0),
            )
        self.requests += [request] * bool(len(batch))

    @precondition(lambda self: self.requests)
    @rule(data=st.data())
    def ask_again(self, data):
        request = data.draw(st.sampled_from(self.requests))
        held = sorted(id_ for id_, lease in self.pending.items() if lease.request == request)
        assert self.both("ask", 9, request_id=request).ids.tolist() == held

    @has_ids
    @rule(data=st.data())
    def tell(self, data):
        ids, repeated = self.some_ids(data, max_size=9), []
        f = [data.draw(st.tuples(*[st.sampled_from([0.0, 1.0, 2.0, 3.0, 4.0, np.nan])] * 2)) for _ in ids]
        for id_, outputs in zip(ids, f, strict=True):
            if id_ in self.pending or id_ in self.abandoned:
                self.finish(id_, None if np.isnan(outputs).any() else outputs)
            else:
                repeated.append(id_)
        assert self.both("tell", ids, f).repeated == repeated

    @has_ids
    @rule(data=st.data())
    def tell_badly(self, data):
        ids = [*self.some_ids(data, max_size=3), len(self.x) + 1]
        with pytest.raises(r2service.InvalidArgumentError):
            self.session.tell(ids, np.ones((len(ids), 2)))

    @has_ids
    @rule(data=st.data(), retry=st.booleans())
    def fail(self, data, retry):
        [id_] = self.some_ids(data, min_size=1, max_size=1)
        self.both("fail", id_, "because", retry=retry)
        lease = self.pending.get(id_)
        if lease and (not retry or (lease.request and lease.losses == 2)):
            self.finish(id_, None)
        elif lease and lease.request:
            self.pending[id_] = Lease(None, False, lease.losses + 1)

    @has_ids
    @rule(data=st.data())
    def release(self, data):
        ids = self.some_ids(data, max_size=4)
        self.both("release", ids)
        for id_ in set(ids) & set(self.pending):
            self.pending[id_] = Lease(None, False, self.pending[id_].losses)

    @has_ids
    @rule(data=st.data(), expires=st.booleans())
    def renew_or_expire(self, data, expires):
        ids = self.some_ids(data, max_size=4, unique=True)
        held = {id_ for id_ in ids if id_ in self.pending and self.pending[id_].request}
        assert set(self.both("renew", ids, lease_seconds=1e-7 if expires else 1e6)) == set(ids) - held
        for id_ in held:
            self.pending[id_].expired = expires

    @rule(more=st.integers(0, 9))
    def set_budget(self, more):
        self.budget = max(len(self.x) + more, 1)
        self.both("set_budget", self.budget)

    @rule()
    def close_and_reopen(self):
        self.client = self.reopen(self.client)
        self.session = self.client.create_session(self.spec)

    def finish(self, id_, outputs):
        self.pending.pop(id_, None)
        self.abandoned.discard(id_)
        self.results[id_] = outputs

    def done(self):
        return not self.pending and len(self.x) >= min(self.budget, SIZE)

    @invariant()
    def the_session_agrees_with_the_model(self):
        good = {id_: f for id_, f in self.results.items() if f}
        status, history = self.session.status(), self.session.history()
        assert (status.completed, status.failed) == (len(good), len(self.results) - len(good))
        assert (status.pending, status.done) == (len(self.pending), self.done())
        if self.twin:
            assert status == self.twin.status()
            assert [c.params for c in self.session.pending()] == [c.params for c in self.twin.pending()]
        assert sorted(history.ids) == sorted(self.results)
        assert [tuple(x) for x in history.x.tolist()] == [self.x[id_] for id_ in history.ids]
        assert {r.id: tuple(r.outputs.values()) for r in history if r.reason is None} == good
        front = [
            i
            for i, f in good.items()
            if not any(g != f and max(np.subtract(g, f)) <= 0 for g in good.values())
        ]
        assert sorted(self.session.front().ids) == sorted(front)

    def teardown(self):
        self.client.close()


class ConcurrentRules(Rules):
    """Also makes calls at once. Their order is not known, so it demands what holds in every order."""

    callers = None  # gives clients without end

    @rule(data=st.data(), counts=st.lists(st.integers(1, 4), min_size=2, max_size=5))
    def ask_tell_and_renew_at_once(self, data, counts):
        self.twin = None  # other batches give other candidates
        self.ask(0, False)  # abandons what is lost for good
        idle = sorted(i for i, lease in self.pending.items() if lease.expired or not lease.request)
        held = sorted(self.pending.keys() - set(idle))
        told = data.draw(st.lists(st.sampled_from(held), max_size=6)) if held else []
        kept = [id_ for id_ in held if id_ not in told]
        requests = [uuid.uuid4().hex for _ in counts]
        with ThreadPoolExecutor(len(counts) * 2 + len(told) + 1) as threads:
            asks = [
                threads.submit(self.caller().ask, n, lease_seconds=1e6, request_id=request)
                for n, request in [*zip(counts, requests, strict=True)] * 2
            ]
            tells = [threads.submit(self.caller().tell, [i], [(1.0, n)]) for n, i in enumerate(told)]
            renewal = threads.submit(self.caller().renew, kept, lease_seconds=1e6)
        assert renewal.result() == []
        first = [(id_, (1.0, n)) for n, id_ in enumerate(told) if not tells[n].result().repeated]
        assert sorted(id_ for id_, _ in first) == sorted(set(told))
        for id_, outputs in first:
            self.finish(id_, outputs)

        batches = [ask.result() for ask in asks]
        assert all(
            np.array_equal(a.ids, b.ids) for a, b in zip(batches, batches[len(counts) :], strict=False)
        )
        offered = idle + list(range(len(self.x) + 1, min(self.budget, SIZE) + 1))
        assert sorted(i for batch in batches[: len(counts)] for i in batch.ids) == offered[: sum(counts)]
        for batch, request in zip(batches, requests, strict=False):
            self.note(batch, request, False, idle)
        # A plan may have provided for both an ask and its repeat.
        for spare in self.session.pending():
            if spare.id not in self.x:
                assert spare.released
                self.x[spare.id] = (spare.params["a"], GRID["b"]["choices"].index(spare.params["b"]))
                self.pending[spare.id] = Lease(None, False, 0)
        assert len(set(self.x.values())) == len(self.x) <= self.budget
        self.session = self.client.session(self.spec["name"])  # which knows no lease that has changed hands

    def caller(self):
        """Return the session as one of two services on the store has it."""
        return next(self.callers).session(self.spec["name"])


def check(open_client, reopen, monkeypatch, rules=Rules):
    monkeypatch.setattr(known, "_BATCH", 4)  # so that these short runs store keys too
    run_state_machine_as_test(
        lambda: rules(open_client, reopen),
        settings=settings(
            max_examples=15 if rules is Rules else 6,
            stateful_step_count=50,
            deadline=None,
            derandomize=True,
            database=None,
            phases=list(Phase) if rules is Rules else [Phase.generate],  # a race does not shrink
            suppress_health_check=list(HealthCheck),
        ),
    )


def test_in_memory(monkeypatch):
    def forget(client):
        client._link.call(lambda service: service.cache.drop_idle(0))
        return client

    check(r2service.local, forget, monkeypatch)


def test_in_process(store, monkeypatch):
    check(
        lambda: r2service.local(store), lambda client: client.close() or r2service.local(store), monkeypatch
    )


def test_with_concurrent_callers_on_two_services(store, monkeypatch):
    def client_of(service):
        return Client(Link(service, 0, lambda: None))

    with closing(Service(open_store(store))) as one, closing(Service(open_store(store))) as other:
        monkeypatch.setattr(ConcurrentRules, "callers", cycle([client_of(one), client_of(other)]))
        check(
            lambda: client_of(one),
            lambda client: one.cache.drop_idle(0) or client,
            monkeypatch,
            ConcurrentRules,
        )


def test_over_grpc(tmp_path, monkeypatch):
    service = Service(open_store(tmp_path))
    with serving(service, Address("127.0.0.1", 0), Access()) as address:

        def reconnect(client):
            client.close()
            service.cache.drop_idle(0)
            return r2service.connect(str(address))

        check(lambda: r2service.connect(str(address)), reconnect, monkeypatch)
    service.close()
