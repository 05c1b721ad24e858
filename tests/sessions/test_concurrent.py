"""Calls that come while a plan is being made. A test holds the plan for as long as it likes."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import pytest

import r2service
from benchmarks.faults.scripts import revised, seen, simulate, spec
from r2service import _limits
from r2service._client import Client, handle_of
from r2service._connection.link import Link
from r2service._sessions.rules.planning import Plan
from r2service._sessions.service import Service
from r2service._storage import open_store
from tests.support.planning import HeldPlans
from tests.support.runs import until

SPEC = spec("auto", options={"effort": "low"})


def tell(session, batch):
    return session.tell(batch.ids, *simulate(batch.x))


def start(client, **keys):
    """Return a session whose next ask needs a plan, and two candidates that are pending."""
    session = client.create_session(SPEC | keys)
    x = np.random.default_rng(0).uniform(0, 0.8, (8, 4))
    session.add(x, *simulate(x))
    return session, session.ask(2)


def slot(client):
    return client._link._api.cache._slots["auto"]


@pytest.fixture
def plans(monkeypatch):
    with HeldPlans(monkeypatch) as held:
        yield held


@pytest.fixture
def threads(plans):
    with ThreadPoolExecutor(64) as pool:
        yield pool
        plans.release()


@pytest.fixture
def replicas(store):
    """Two services on one store, as two processes have."""
    with ExitStack() as stack:
        services = [stack.enter_context(closing(Service(open_store(store)))) for _ in range(2)]
        yield [Client(Link(service, 0, lambda: None)) for service in services]


def test_no_other_call_waits_for_a_plan_and_the_lease_starts_after_it(replicas, plans, threads):
    session, held = start(replicas[0])
    asking = plans.hold(threads, session.ask, lease_seconds=100)
    for client, id_ in zip(replicas, held.ids.tolist(), strict=True):
        other = client.session("auto")
        assert other.renew(id_, lease_seconds=50) == []
        renewed_at = next(c.expires_at for c in other.pending() if c.id == id_) - 50
        other.fail(id_, "it diverged")
        assert len(other.front()) and other.ask(0).ids.tolist() == []
    assert len(replicas[0].create_session(spec("mombi2")).ask(3)) == 3 and not asking.done()
    plans.release()
    [candidate], [pending] = asking.result(), session.pending()
    assert pending.id == candidate.id and pending.expires_at - 100 >= renewed_at


def test_an_ask_takes_its_planned_candidates_and_not_those_whose_lease_ran_out_meanwhile(plans, threads):
    session, held = start(r2service.local())
    asking = plans.hold(threads, session.ask, 2)
    session.renew(held.ids, lease_seconds=0.001)
    until(lambda: all(candidate.expires_at < time.time() for candidate in session.pending()))
    plans.release()
    assert min(asking.result().ids) > max(held.ids) and session.ask(2).ids.tolist() == held.ids.tolist()


def test_asks_that_wait_together_share_one_plan_and_keep_their_own_candidates(plans, threads, monkeypatch):
    session, held = start(client := r2service.local())
    monkeypatch.setattr(_limits, "WAITING_CALLS", 2)  # which the asks do not count toward
    first = plans.hold(threads, session.ask)
    asks = [threads.submit(session.ask, 2, request_id=str(n % 15)) for n in range(30)]
    until(lambda: len(slot(client).asks.behind()) == 30)
    assert not tell(session, held).repeated
    commits = slot(client).cached.live.head.commits
    plans.release()
    ids = [ask.result().ids.tolist() for ask in asks]
    assert plans.sizes == [1, 60] and slot(client).cached.live.head.commits - commits < 10
    assert ids[:15] == ids[15:] == [session.ask(2, request_id=str(n)).ids.tolist() for n in range(15)]
    assert len({*first.result().ids.tolist(), *np.ravel(ids).tolist()}) == 31


def test_a_fleet_whose_asks_queue_up_gets_spare_candidates_and_one_caller_none(plans, threads):
    session, _ = start(client := r2service.local())
    session.ask(97)
    assert session.status().pending == 99
    asks = [plans.hold(threads, session.ask), *(threads.submit(session.ask) for _ in range(2))]
    until(lambda: len(slot(client).asks.behind()) == 2)
    plans.release()
    assert [len(ask.result()) for ask in asks] == [1, 1, 1] and plans.sizes == [1, 2 + 5]
    assert session.ask(5).ids.tolist() == [c.id for c in session.pending()[-5:]] and len(plans.sizes) == 2


def test_results_that_come_with_a_waiting_ask_are_stored_at_once(plans, threads):
    session, held = start(client := r2service.local())
    plans.hold(threads, session.ask)
    outputs = {int(held.ids[0]): {"f": 1, "g": 2, "c": 3}}
    exchange = threads.submit(handle_of(session).exchange, outputs, 1)
    until(lambda: slot(client).asks.behind())
    assert session.status().completed == 1
    plans.release()
    receipt, batch = exchange.result()
    assert (receipt.repeated, len(batch)) == ([], 1)


def test_a_plan_is_cut_to_a_budget_that_was_lowered_meanwhile(replicas, plans, threads):
    session, _ = start(replicas[0], budget=20)
    asking = plans.hold(threads, session.ask, 10)
    replicas[1].session("auto").set_budget(5)
    plans.release()
    assert len(asking.result()) == 3 and session.status().pending == 5


def test_a_plan_for_an_earlier_spec_is_not_used(replicas, plans, threads):
    session, _ = start(replicas[0])
    asking = plans.hold(threads, session.ask, 10)
    narrow = {"x0": {"low": 0.4, "high": 0.41}}
    replicas[1].session("auto").update(SPEC | {"variables": SPEC["variables"] | narrow})
    plans.release()
    assert len(x := asking.result().x[:, 0]) == 10 and ((x >= 0.4) & (x <= 0.41)).all()


def test_a_design_that_was_added_meanwhile_is_not_offered(replicas, plans, threads):
    planned = start(r2service.local())[0].ask(4).x
    session, _ = start(replicas[0])
    asking = plans.hold(threads, session.ask, 4)
    replicas[1].session("auto").add(planned[:2], *simulate(planned[:2]))
    plans.release()
    offered = asking.result().x.tolist()
    assert offered[:2] == planned[2:].tolist() and len({*map(tuple, offered + planned.tolist())}) == 6


def test_a_session_that_is_deleted_meanwhile_gets_nothing(replicas, plans, threads):
    session, _ = start(replicas[0])
    asking = plans.hold(threads, session.ask)
    replicas[1].delete_session("auto")
    namesake = replicas[1].create_session(SPEC)
    plans.release()
    with pytest.raises(r2service.NotFoundError):
        asking.result()
    assert namesake.status().pending == 0


@pytest.mark.parametrize("planning_lock", [True, False])
def test_two_replicas_offer_no_design_twice_and_keep_to_the_budget(
    replicas, threads, planning_lock, monkeypatch
):
    if not planning_lock:  # as when its holder is suspended
        monkeypatch.setattr("r2service._storage.process_turns.PLANNING_SECONDS", 0)
    grid = {f"x{n}": {"low": 0, "high": 1, "step": 0.5} for n in range(4)}
    sessions = [client.create_session(SPEC | {"variables": grid, "budget": 30}) for client in replicas]

    def work(session):
        designs = []
        while len(batch := session.ask(2)):
            designs += batch.x.tolist()
            tell(session, batch)
        return designs

    designs = [tuple(x) for found in threads.map(work, sessions * 3) for x in found]
    assert len(designs) == len(set(designs)) == sessions[0].status().completed == 30


def test_a_crash_during_each_plan_changes_no_candidate(store, monkeypatch):
    class Crash(BaseException):
        pass

    def crashing(plan, *arguments, **keywords):
        compute(plan, *arguments, **keywords)
        raise Crash

    compute = Plan.compute
    twin, held = start(r2service.local())
    with r2service.local(store) as client:
        start(client)
    for round_ in range(4):
        tell(twin, held)
        with r2service.local(store) as client, monkeypatch.context() as patched:
            patched.setattr(Plan, "compute", crashing)
            tell(session := client.session("auto"), held)
            with pytest.raises(Crash):
                session.ask(3, request_id=str(round_))
        with r2service.local(store) as client:
            (session := client.session("auto")).ask(3, request_id=str(round_))
            held = twin.ask(3)
            assert seen(session) == seen(twin)


def test_tells_that_wait_together_share_a_commit_and_a_bad_one_spoils_no_other(store):
    with r2service.local(store) as client, ThreadPoolExecutor(16) as threads:
        session = client.create_session(spec("mombi2", "auto"))
        session.update(
            revised(spec("mombi2", "auto"), np.random.default_rng(0))
        )  # so outputs are checked late
        ids, good = session.ask(6).ids.tolist(), {"f": 1, "g": 2, "c": 3}
        calls = [
            *((session.tell, id_, good) for id_ in ids[:3]),
            (session.tell, ids[0], good | {"f": 7}),
            (session.tell, ids[3], {"f": 1}),
            (session.renew, [ids[1], ids[4]]),
            (session.renew, [99]),
            (session.tell, ids[5], good),
        ]
        entry, futures = slot(client), []
        commits = entry.cached.live.head.commits
        with entry.lock:
            for call in calls:
                futures.append(threads.submit(*call))
                until(lambda: len(entry.reports) and len(entry.reports.behind()) == len(futures) - 1)
        assert [futures[n].result().repeated for n in (0, 1, 2, 3, 7)] == [[], [], [], [ids[0]], []]
        assert futures[5].result() == [ids[1]]
        assert "candidate 4" in str(futures[4].exception()) and "99" in str(futures[6].exception())
        assert entry.cached.live.head.commits == commits + 1
    with r2service.local(store) as client:
        history = client.session("auto").history()
        assert history.ids.tolist() == [1, 2, 3, 6] and history.objectives[:, 0].tolist() == [1] * 4
