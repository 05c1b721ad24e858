"""Every stated limit is refused by name, before the memory that it would take is allocated."""

import re
import tracemalloc
from pathlib import Path

import pytest

import r2service
from benchmarks.faults import limits
from benchmarks.faults.scripts import simulate, spec
from r2service import _limits
from r2service._rpc.handlers import Handlers
from r2service._sessions.service import Service
from r2service._storage.memory import MemoryStore


@pytest.fixture(scope="module")
def handlers():
    found = Handlers(Service(MemoryStore()))
    for request in limits.preparation():
        limits.method_of(found, request)(request)
    return found


def test_a_server_refuses_each_limit_and_states_it(tmp_path):
    outcome = limits.check(tmp_path, seconds=float("inf"))
    assert outcome.violations == []
    assert outcome.counts["refusals"] == len(limits.PAST_LIMITS)


@pytest.mark.parametrize("limit", sorted(limits.PAST_LIMITS.keys() - {"message"}))
def test_a_refusal_allocates_next_to_nothing(handlers, limit):
    request = limits.PAST_LIMITS[limit][1]()
    tracemalloc.start()
    try:
        with pytest.raises(r2service.InvalidArgumentError):
            limits.method_of(handlers, request)(request)
        assert tracemalloc.get_traced_memory()[1] < 5 * 2**20
    finally:
        tracemalloc.stop()


def test_the_largest_spec_is_accepted(handlers):
    request = limits.creation(
        "n" * _limits.NAME_LENGTH,
        variables=_limits.VARIABLES - 1,
        objectives=_limits.OBJECTIVES,
        constraints=_limits.CONSTRAINTS,
        choices=[f"{i:0{_limits.CHOICE_LENGTH}}" for i in range(_limits.CHOICES)],
    )
    assert handlers.CreateSession(request).ByteSize() < 4 * 2**20  # what a client accepts by default


def test_pending_candidates_are_limited_until_some_are_told(monkeypatch):
    monkeypatch.setattr(_limits, "PENDING", 50)
    with r2service.local() as client:
        session = client.create_session(spec("mombi2"))
        batch = session.ask(50)
        with pytest.raises(r2service.InvalidArgumentError, match="at most 50 pending"):
            session.ask(1)
        session.tell(batch.ids[:1], *simulate(batch.x[:1]))
        assert session.ask(1).ids.tolist() == [51]


def test_the_docs_state_every_limit():
    text = (Path(__file__).parents[2] / "docs" / "limits.md").read_text()
    stated = {int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", text)}
    stated |= {int(float(size) * 2**20) for size in re.findall(r"([\d.]+) MiB", text)}
    assert {name for name, value in vars(_limits).items() if name.isupper() and value not in stated} == set()
