"""The checks notice the faults that they are there for."""

import numpy as np
import pytest

import r2service
from benchmarks.faults.journal import Journal
from benchmarks.faults.outcome import Outcome
from benchmarks.faults.scripts import script, simulate, spec, stored
from r2service._client import Table, table_rows


@pytest.fixture
def session():
    with r2service.local() as client:
        yield client.create_session(spec("mombi2", budget=2))


def violations(session, told, promised, shift=0.0, then=lambda session: None):
    outcome, batch = Outcome(), session.ask(2)
    journal, (f, c) = Journal(outcome), simulate(batch.x)
    session.tell(batch.ids[:told], f[:told], c[:told])
    rows = np.hstack([batch.x, f + shift, c])
    journal.acknowledged(session.name, batch.ids[:promised].tolist(), rows[:promised])
    then(session)
    journal.audit(session)
    return " ".join(outcome.violations)


def test_the_audit_passes_a_sound_session(session):
    assert violations(session, told=2, promised=2) == ""


def test_the_audit_notices_a_lost_result_and_an_unmet_budget(session):
    found = violations(session, told=1, promised=2)
    assert "result 2 is lost" in found and "budget is not met" in found


def test_the_audit_notices_another_result_under_the_same_id(session):
    assert "result 1 is lost" in violations(session, told=2, promised=2, shift=1e-12)


def test_the_audit_notices_a_result_that_nobody_gave(session):
    assert "nobody gave it" in violations(session, told=2, promised=1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda session: session.update(spec("mombi2", budget=2, constraints={"c": {"min": 0.5}})),
            "its specs",
        ),
        (lambda session: session.enqueue([[0.5] * 4]), "1 designs are in line, and 0 should be"),
        (lambda session: session.withdraw(1, "wrong"), "result 1 is lost"),
        (lambda session: session.tell(1, {"f": 9}, replace=True), "in the log 2 times"),
    ],
)
def test_the_audit_notices_an_amendment_that_nobody_was_promised(session, call, words):
    assert words in violations(session, told=2, promised=2, then=call)


def test_the_audit_notices_a_front_that_lacks_a_result(session, monkeypatch):
    monkeypatch.setattr(session, "front", lambda: Table(table_rows(session.history())[:0]))
    assert "the front or the counts" in violations(session, told=2, promised=2)


def test_the_journal_notices_an_id_with_two_workers(session):
    outcome, batch = Outcome(), session.ask(1)
    journal = Journal(outcome)
    for worker in ("one", "another"):
        journal.take(session.name, batch, worker)
    assert outcome.violations == ["mombi2: id 1 is live with two workers"]


def test_a_script_and_a_digest_notice_one_extra_call(tmp_path):
    first, second = script("mombi2", 2)
    with r2service.local(tmp_path) as client:
        session = client.create_session(spec("mombi2"))
        assert first.take(session)
        before = stored(tmp_path, "mombi2")
        session.ask(1)
        assert stored(tmp_path, "mombi2") != before
        assert not second.take(session)
