"""Stores of every released format open whole, and their sessions go on."""

import numpy as np
import pytest

import r2service
from r2service._client import handle_of
from tests.fixtures import features, tables
from tests.fixtures.keep import FOLDER, REVISED, SESSIONS, contents, simulate, spec, work
from tests.golden.runs import wing
from tests.support.kept import unpack, within
from tests.support.released import RELEASES
from tests.support.wings import wing_spec


@pytest.fixture(params=sorted(kept.name for kept in FOLDER.glob("format-*")))
def expected(request, store):
    return unpack(request.param, store)


def test_all_that_was_stored_is_there(store, expected):
    with r2service.local(store) as client:
        assert (
            within({session.name: contents(session) for session in client.sessions()}, expected) == expected
        )
        assert len(client.create_session({**spec("auto"), "name": "new"}).ask(3)) == 3


@pytest.mark.parametrize("name", SESSIONS)
def test_a_session_goes_on_to_its_budget(store, expected, name):
    before = expected[name]
    with r2service.local(store) as client:
        session = client.create_session(spec(name))
        held = [c["id"] for c in before["pending"] if not c["released"] and c["expires_at"] is None]
        again = session.ask(9, request_id="held")
        assert again.ids.tolist() == held
        session.tell(again.ids, *simulate(again.x))
        for candidate in session.pending():
            session.release(candidate.id)
        offered = session.ask(3)
        assert offered.ids.tolist() == [c["id"] for c in before["pending"] if c["id"] not in held]
        session.tell(offered.ids, *simulate(offered.x))

        old = np.array(before["history"]["x"])
        abandoned = next(i for i, why in enumerate(before["history"]["reasons"]) if "abandoned" in str(why))
        assert not session.tell([before["history"]["ids"][abandoned]], *simulate(old[[abandoned]])).repeated
        assert session.add(old[:2], *simulate(old[:2]), request_id="earlier results").tolist() == [1, 2]

        work(session, 150, 10)
        status, history = session.status(), session.history()
        assert (status.done, status.completed, status.failed, status.added) == (True, 698, 2, 2)
        assert status.generation > before["status"]["generation"]
        assert len(np.unique(history.x, axis=0)) == 702
        # A search that had forgotten its state would be back at random points.
        new, first = history.x[-140:-100, 1], history.x[2:14, 1]
        assert np.median(np.abs(np.log10(new) + 4)) < 0.5 * np.median(np.abs(np.log10(first) + 4))


@pytest.mark.parametrize("expected", ["format-2", "format-3"], indirect=True)
def test_revisions_corrections_and_waiting_designs_are_there(store, expected):
    with r2service.local(store) as client:
        session = client.session(REVISED)
        [log] = handle_of(session).log()
        assert [result.id for result in log if result.id in (2, 3)] == [2, 3, 2, 3]
        assert [(result.note, result.reason) for result in session.history()][-3:-1] == [
            (None, "a broken mesh"),
            ("typed again", None),
        ]
        assert [candidate.outputs for candidate in session.pending()] == [{"lift": 0.9}, {}]
        session.release(27)
        assert session.ask()[0].params["span"] == 10
        session.tell([26, 28], [{"lift": 1.0, "drag": 0.04, "stress": 1}] * 2)
        assert session.history().added[-2:].tolist() == [False, True] and session.history()[-2].note == "CFD"
        wider = {"span": {"low": 8, "high": 20}, "alloy": {"choices": ["wood", "steel", "titanium"]}}
        session.update(wing_spec(REVISED) | {"variables": wing_spec()["variables"] | wider})
        assert 25 in session.front().ids and not session.history().outside.any()


@pytest.mark.parametrize("expected", ["format-3"], indirect=True)
@pytest.mark.parametrize("name", tables.SPECS)
def test_sessions_with_conditions_tolerances_and_arrays_go_on(store, expected, name):
    before = expected[name]
    with r2service.local(store) as client:
        session = client.session(name)
        [held] = session.ask(3, request_id="held")
        assert [held.id] == [c["id"] for c in before["pending"] if not c["released"]][:1]
        session.tell(held.id, tables.evaluate(held.params))
        session.set_budget(budget := int(before["status"]["spent"]) + len(before["pending"]) + 6)
        session.optimize(tables.evaluate, progress=False)
        status = session.status()
        assert status.done and budget - 2 < status.spent <= budget
        assert status.failed == before["status"]["failed"] and len(session.designs())


@pytest.fixture(params=RELEASES[1:])
def with_every_feature(request, store):
    return unpack(f"release-{request.param}", store)


@pytest.mark.parametrize("read_only", [True, False])
def test_every_feature_of_a_release_reads_as_it_did(store, with_every_feature, read_only):
    with r2service.local(store, read_only=read_only) as client:
        found = {session.name: features.all_contents(session) for session in client.sessions()}
    assert len(found) == len(features.SESSIONS)
    assert within(found, with_every_feature) == with_every_feature


@pytest.mark.parametrize("name", features.SESSIONS)
def test_a_session_with_every_feature_goes_on(store, with_every_feature, name):
    before = with_every_feature[name]
    with r2service.local(store) as client:
        session = client.session(name)
        assert session.add(*features.EARLIER, request_id="earlier").tolist() == [1]
        for candidate in session.pending():
            session.tell(candidate.id, wing(candidate.params) | dict.fromkeys(candidate.outputs))
        assert [r.outputs["lift"] for r in session.history() if r.note == "only the CFD"] == [12.25]
        assert session.ask()[0].params["span"] == 12.75  # from the queue
        session.release([candidate.id for candidate in session.pending()])
        session.set_budget(before["status"]["completed"] + before["status"]["failed"] + 8)
        session.optimize(wing, progress=False)
        assert session.status().done and session.status().failed == before["status"]["failed"]
        assert set(before["history"]["ids"]) < set(session.history().ids.tolist())
